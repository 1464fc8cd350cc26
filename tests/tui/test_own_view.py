"""The operator's own view: chosen readings, ranges, the slow chart and the loops."""

import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from hemobench.core.errors import InputError
from hemobench.core.quantity import NUMBER
from hemobench.core.recording import Event, Recording
from hemobench.instruments.rig import load_rig
from hemobench.instruments.rig.saving import save_view
from hemobench.instruments.rig.view import Limits, ViewSettings
from hemobench.tui.drawing.colours import Ink
from hemobench.tui.drawing.scales import Scale
from hemobench.tui.readings.history import Course, History
from hemobench.tui.readings.readings import Reading
from hemobench.tui.views.filling import Filler
from hemobench.tui.views.happenings import Happenings
from support.screens import at_bench, attached_to, driven, in_replay, served

RIG = """\
species = "rat"  # Wistar

[devices.daq]
driver = "nidaq"
simulated = true
rate_hz = 1000

[ecg.ecg]
device = "daq"
input = "ai0"
gain = 1000

[pressure.abp]
device = "daq"
input = "ai1"
site = "systemic"
mmhg_per_v = 100
"""


def rig_with(folder, more=""):
    (folder / "mine.toml").write_text(RIG + more, encoding="utf-8")
    return folder / "mine.toml"


def labels(user):
    return [reading.label for reading in user.screen.panel.readings]


async def filled(user):
    """Without drawing each point."""
    screen = user.screen
    while screen.filler.is_filling or screen.filler.background.is_busy:
        finish(screen.filler)
        screen._state_at = 0.0
        screen.advance()
    await user.settle()


def finish(filler):
    if filler.background.is_busy:
        filler.background._delivery.result()
    filler.background.poll()
    filler.background._rested_at = 0.0


async def saved_picture(user, path):
    user.screen.action_export()
    await user.settle()
    user.app.focused.value = str(path)
    await user.press("enter")
    return path.read_text(encoding="utf-8")


@driven
async def test_choices_are_shown_saved_and_outlive_the_screen(tmp_path):
    path = rig_with(tmp_path, '\n# Mine\n[view.alarms]\n"ecg.pr_s" = {max=0.2} # block\n')
    before = path.read_text(encoding="utf-8")
    with served(path, tmp_path) as desk:
        async with attached_to(desk, (80, 24)) as user:
            await user.wait(3)
            await user.press("V", "1")
            await user.press("delete")
            for typed in ("abp.dia", "abp.sys"):
                user.app.focused.value = typed
                await user.press("space")
            user.app.focused.value = ""
            await user.type("ecg.qtc_s")
            assert labels(user) == ["abp", "ecg QTc"]
            assert re.search(r"QTc ms", user.text)
            assert "▲" not in user.text
            await user.press("V", "4")
            await user.press("2")
            user.app.focused.value = "90"
            await user.press("tab")
            await user.type("80")
            assert "higher top" in user.text
            user.app.focused.value = ""
            await user.type("100")
            assert all(arrow in user.text for arrow in "▲▼")
            await user.press("l", "1")
            assert path.read_text(encoding="utf-8") == before
        async with attached_to(desk, (80, 24)) as user:
            await user.wait(1)
            assert labels(user) == ["abp", "ecg QTc"]
            assert all(part in user.text for part in ("▲", "Hidden (l): ecg"))
            await user.press("V", "6")
            assert "saved in mine.toml" in user.text
    saved = path.read_text(encoding="utf-8")
    assert set(before.splitlines()) <= set(saved.splitlines())
    assert tomllib.loads(saved)["view"] == {
        "readings": ["abp.diastolic_mmhg", "abp.systolic_mmhg", "ecg.qtc_s"],
        "hidden": ["ecg"],
        "ranges": {"abp": [90, 100]},
        "alarms": {"ecg.pr_s": {"max": 0.2}},
    }


@driven
async def test_a_watching_screen_changes_only_its_own_view(tmp_path):
    more = '[view]\nreadings = ["abp.maen_mmhg", "ABP.mean_mmhg", "ecg.rmssd_s"]\n'
    more += 'ranges = {"ABP.mean_mmhg" = [0, 200]}'
    with served(rig_with(tmp_path, more), tmp_path) as desk:
        desk.screens.join("another")
        async with attached_to(desk, (80, 24)) as user:
            await user.wait(3)
            assert user.screen.shown_trends()[0].fixed.high == 200
            assert labels(user) == ["abp Mean", "ecg RMSSD"]
            assert "Did you mean 'abp.mean_mmhg'?" in " ".join(user.text.split())
            assert user.screen.named["ecg.rmssd_s"].doubt == "It needs 60 s of signal."
            await user.press("V")
            assert "alarm" not in user.text
            await user.press("3")
            await user.press("1")
            assert desk.view.hidden == ()
            desk.view = ViewSettings(alarms={"abp.mean_mmhg": Limits(max=20)})
            await user.wait(1)
            assert all(part in user.text for part in ("Hidden (l): ecg", "above its limit of 20"))
            with pytest.raises(InputError, match="control"):
                user.screen.session.commands.set_view(ViewSettings())


@driven
async def test_the_slow_chart_comes_back_with_its_history(tmp_path):
    more = (
        '[view]\ntrends = ["abp.mean_mmhg"]\n[[simulation.changes]]\nat_s = 17\n'
        'drug = "phenylephrine"\ndose_ug_kg_min = 10\n[simulation]\nresponse_speed = 20\n'
    )
    with served(rig_with(tmp_path, more), tmp_path / "rat.h5") as desk:
        engine = desk.session.engine
        engine.history.length_s = 15
        engine.wait(5)
        desk.session.start_recording()
        engine.wait(12)
        engine.add_event("", {"kind": "bolus", "drug": "PE", "dose": 3, "dose_unit": "ug/kg"})
        engine.wait(10)
        engine.add_event("Rising", {"kind": "note"})
        engine.wait(18)
        async with attached_to(desk, (100, 24)) as user:
            await user.press("T")
            await filled(user)
            await user.press("c", *["shift+left"] * 3)
            assert all(part in user.text for part in ("◆PE 3 ug/kg", "▲Rising", "┴00:30"))
            live = [float(n) for n in re.search(r"A (\d+)  B (\d+)  Δ", user.text).groups()]
            assert live[1] > live[0] + 10
            assert "PE 3 ug/kg" in await saved_picture(user, tmp_path / "slow.svg")
            assert user.screen.is_moving
            await user.press("S")
            await user.type("Rise")
            (kept,) = user.screen.session.state.selections
            assert [kept.start_s, kept.end_s] == user.screen.slow.cursors_s
            desk.session.stop_recording()
            desk.session.start_recording()
            await user.wait(1)
            assert not user.screen.slow.cursors_s
    async with in_replay(tmp_path / "rat.h5", (100, 24)) as user:
        await user.press("T")
        await filled(user)
        await user.press("c", *["shift+left"] * 3)
        assert "◆PE 3 ug/kg" in user.text
        replayed = [float(n) for n in re.search(r"A (\d+)  B (\d+)  Δ", user.text).groups()]
        assert replayed == pytest.approx(live, abs=3)
        at_s = user.screen.slow.cursors_s[0]
        assert user.screen.selection_s == tuple(user.screen.slow.cursors_s)
        await user.press("T")
        assert user.screen.view.start_s < at_s < user.screen.view.end_s


@driven
async def test_the_trends_in_force_are_ticked_and_hidden_cursors_have_no_readout(tmp_path):
    async with at_bench(rig_with(tmp_path), tmp_path, (100, 24)) as user:
        await user.wait(3)
        await user.press("V", "2")
        assert "[ 1] heart_rate_bpm" in user.text
        await user.press("escape")
        await user.press("c")
        for is_shown in (True, False, True):
            assert ("Δt" in user.text) == is_shown
            await user.press("T")


@given(st.floats(-1e4, 1e4), st.floats(1e-3, 1e4), st.integers(2, 40), st.booleans())
@example(60, 70, 5, False)
def test_an_axis_has_numbers_in_two_rows_at_least(low, span, rows, is_upside_down):
    scale = Scale(low + span, low) if is_upside_down else Scale(low, low + span)
    values, _ = scale.labelled(rows)
    assert len({scale.row(value, rows) for value in values}) == len(values) >= 2


@driven
async def test_loops_are_drawn_where_there_is_a_volume(tmp_path):
    async with at_bench("sim-mouse-pv", tmp_path, size=(80, 24)) as user:
        await user.wait(2)
        await user.press("O")
        assert all(part in user.text for part in ("lvp (mmHg)  over 1 s", "lvv (µl)", "┴30"))
        assert "ecg (mV)" not in user.text
        user.screen.change(ranges={"lvv": (20.0, 50.0)})
        await user.pilot.resize_terminal(120, 24)
        user.screen._looped_at = 0.0
        await user.wait(0.1)
        assert all(part in user.text for part in ("◀", "ecg (mV)"))
        assert "lvv (µl)" in (svg := await saved_picture(user, tmp_path / "loops.svg"))
        assert "ecg (mV)" not in svg
        for keys in ([], ["T"]):
            await user.press(*keys)
            for size in ((20, 6), (3, 2)):
                await user.pilot.resize_terminal(*size)
                await user.wait(0.1)
                assert user.text
        with pytest.raises(InputError, match="shipped rig"):
            user.screen.session.commands.save_view()


@driven
async def test_nothing_is_shown_that_the_rig_cannot_measure(tmp_path):
    rig = load_rig("sim-rat").edited(["ecg"], None)
    async with at_bench(rig, tmp_path, (80, 24)) as user:
        await user.wait(3)
        assert labels(user) == ["HR", "abp", "pap", "AT", "ET", "Peak"]
        assert not {"probe.ri", "probe.pi", "pasp_mmhg"} & set(user.screen.named)
        await user.press("O")
        assert not user.screen.loops.display


def test_hours_of_points_take_bounded_memory_and_keep_their_peaks_and_breaks():
    course, values = Course(), np.full(30_000, 100.0)
    values[[500, 9000, 20_000]] = 160, 40, np.nan
    for time_s, value in enumerate(values):
        course.add(time_s, value)
    assert len(course) <= 8192
    assert [course.near(time_s, 0) for time_s in (500, 9000)] == [160, 40]
    assert 20_000 in course.times_s
    assert np.array_equal(course.times_s[-3600:], np.arange(26_400, 30_000))


def test_two_vessels_never_share_a_trend():
    history = History()
    reading = Reading("at", "AT", NUMBER, Ink.TEXT, "", fresh_until_s=np.inf, names=("probe.at_s",))
    for time_s, site in enumerate(("aortic", "pulmonary", "aortic")):
        history.add(time_s, [here := replace(reading, site=site, values=(time_s,))], time_s)
    np.testing.assert_equal(history.courses_of(here)[0].points(0, 2)[1], [0, np.nan, 2])


def test_an_infusion_is_marked_with_each_rate_and_only_while_it_flows():
    events = (
        Event(1, "", {"kind": "infusion", "state": "start", "drug": "PE", "rate": "2"}),
        Event(1.5, "", {"kind": "pump", "action": "start", "drug": "PE"}),
        Event(3, "", {"kind": "pump", "action": "stop", "drug": "PE"}),
        Event(3.5, "", {"kind": "pump", "action": "start", "drug": "PE"}),
        Event(4, "", {"kind": "pump", "action": "rate", "drug": "PE", "rate": "3"}),
        Event(5, "", {"kind": "infusion", "state": "end"}),
        Event(6, "", {"kind": "pump", "action": "purge"}),
        Event(9, "", {"kind": "infusion", "state": "start", "drug": "PE", "rate": "2"}),
        Event(9.5, "", {"kind": "pump", "action": "start", "drug": "PE"}),
    )
    happenings = Happenings()
    for _ in range(2):
        happenings.note(Recording((), events))
    found = sorted((each.start_s, each.end_s, each.text) for each in happenings.between(3, 20))
    assert found == [(1.5, 3, "PE 2"), (3.5, 4, "PE 2"), (4, 5, "PE 3"), (9.5, np.inf, "PE 2")]


def test_one_pump_does_not_end_or_rename_the_flow_of_another():
    a, b = {"pump": "a", "drug": "A"}, {"pump": "b", "drug": "B"}
    events = (
        Event(1, "", {"kind": "infusion", "state": "start", "rate": "1", **a}),
        Event(2, "", {"kind": "pump", "action": "start", **a}),
        Event(3, "", {"kind": "infusion", "state": "start", "rate": "2", **b}),
        Event(4, "", {"kind": "pump", "action": "start", **b}),
        Event(5, "", {"kind": "pump", "action": "stop", **b}),
    )
    happenings = Happenings()
    happenings.note(Recording((), events))
    found = [(each.start_s, each.end_s, each.text) for each in happenings.between(0, 9)]
    assert found == [(2, np.inf, "A 1"), (4, 5, "B 2")]


def test_a_short_response_to_a_bolus_is_filled_in_early_in_a_long_recording():
    history, happenings, faults = History(), Happenings(), []
    happenings.note(Recording((), (Event(5003, "PE", {"kind": "bolus"}),)))
    filler = Filler(history, happenings, load_rig("sim-rat").species, faults.append)
    reading = Reading("abp", "abp", NUMBER, Ink.TEXT, "", fresh_until_s=np.inf, names=("abp",))
    filler._measure = lambda lacking, time_s, samples: (
        [replace(reading, values=(140 if 5008 < time_s < 5012 else 100,))],
        Recording(()),
    )
    (course,) = history.courses_of(reading)
    while len(course) < 250:
        filler.advance([reading], (0, 14_400), 1.2, None)
        finish(filler)
    assert course.points(0, 14_400)[1].max() == 140
    assert filler.remark.startswith("filling in")


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("[view.alarms]\nabp.mean_mmhg = { min = 60 }", 'in quotes: "abp.mean_mmhg"'),
        ('[view.alarms]\n"abp.mean_mmhg" = { min = 60, max = 50 }', "must be below"),
        ('[view.alarms]\n"abp.mean_mmhg" = { over_s = 5 }', "give min, max or both"),
        ('[view.alarms]\n"abp.mean_mmhg" = { mini = 60 }', "Did you mean 'min'"),
        ("[view.ranges]\nabp = [160, 40]", "from a lower value to a higher"),
    ],
)
def test_a_faulty_view_is_refused(tmp_path, table, said):
    with pytest.raises(InputError, match=said):
        load_rig(rig_with(tmp_path, table))


def test_a_rig_that_saving_would_spoil_is_left_alone(tmp_path):
    path, text = tmp_path / "mine.toml", f'view.readings = ["a.b"]\nview.hidden = ["ecg"]\n{RIG}'
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=r"under a \[view\] heading"):
        save_view(ViewSettings(readings=("a",), hidden=("b",), ranges={"abp": (0, 1)}), path)
    assert path.read_text(encoding="utf-8") == text


def test_saving_again_removes_what_was_undone(tmp_path):
    path = rig_with(tmp_path)
    view = ViewSettings(trends=("a.b",), ranges={"a.b": (0, 1)}, alarms={"a.b": Limits(min=0)})
    for each in (view, ViewSettings()):
        save_view(each, path)
        assert load_rig(path).tables.view == each
    assert path.read_text(encoding="utf-8").startswith(RIG)
