"""The operator's alarms on the readings."""

from dataclasses import replace

import pytest

from hemobench.acquisition.engine import Engine
from hemobench.acquisition.formats import open_recording
from hemobench.analysis.stages import events_of
from hemobench.core.clock import VirtualClock
from hemobench.instruments.rig import load_rig, open_bench
from hemobench.instruments.rig.view import Limits, ViewSettings
from hemobench.tui.live.alarms import Alarms
from hemobench.tui.live.monitor import Monitor
from support.screens import at_bench, attached_to, driven, served

RAT = load_rig("sim-rat").edited(["doppler"], None).edited(["devices", "daq", "rate_hz"], 1000)
RAT = RAT.edited(["pressure", "pap"], None)


class Watch:
    def __init__(self, opened, engine):
        self.opened, self.engine = opened, engine
        self.monitor = Monitor(opened.rig.species)
        self.alarms = Alarms(self.monitor)

    def run(self, seconds, limits, *, is_measuring=True):
        """The states of the events that these seconds bring."""
        events, self.monitor.wanted = [], tuple(limits)
        for _ in range(seconds):
            self.engine.wait(1)
            now_s = self.engine.clock.now_s()
            if is_measuring:
                self.monitor.take(*self.monitor.measure(self.engine.recent(3), now_s))
            events += self.alarms.judge(limits, now_s, self.monitor.judged_s(now_s))
        return [event.data.get("state", "end") for event in events]


@pytest.fixture
def watch(request):
    rig = getattr(request, "param", RAT)
    with open_bench(rig, VirtualClock()) as opened, Engine(opened.bench) as engine:
        yield Watch(opened, engine)


@driven
async def test_an_alarm_is_set_in_the_unit_shown_rings_and_is_recorded(tmp_path):
    async with at_bench(RAT, tmp_path / "rat.h5", size=(80, 24)) as user:
        bells = []
        user.app.bell = lambda: bells.append(user.screen.session.now_s)
        await user.wait(3)
        await user.press("V", "5")
        await user.type("ecg.pr_s")
        assert "Above (ms)" in user.text
        await user.press("tab")
        await user.type("20")
        await user.wait(1)
        assert user.desk.view.alarms == {"ecg.pr_s": Limits(max=0.02)}
        assert all(part in user.text for part in ("above its limit of 20 ms", "! PR", "alarms: 1"))
        user.session.start_recording()
        await user.wait(10)
        assert len(bells) == 2
        await user.press("k")
        await user.wait(11)
        assert len(bells) == 2
        assert "above its limit" in user.text
        await user.press("q")
        assert "No alarm on a reading" in user.text
        # Alarms go on under a dialog.
        user.desk.view = ViewSettings()
        await user.wait(1)
        assert "its limit" not in user.text
    with open_recording(tmp_path / "rat.h5") as recording:
        (alarm,), (end,) = (events_of(recording, kind) for kind in ("alarm", "alarm-end"))
    assert (alarm.data["watch"], alarm.data["state"]) == ("ecg.pr_s", "above")
    assert "switched off" in end.text


@pytest.mark.parametrize("ends_unseen", [False, True])
@driven
async def test_an_alarm_that_spans_an_attach_is_one_alarm(tmp_path, ends_unseen):
    low, wide = (ViewSettings(alarms={"abp.mean_mmhg": Limits(min=low)}) for low in (200, 20))
    with served(RAT, tmp_path / "rat.h5") as desk:
        desk.view = low
        desk.session.start_recording()
        async with attached_to(desk, (80, 24)) as user:
            await user.wait(4)
            await user.until(lambda: desk.open_alarms)
            user.screen.session.detach()
        desk.session.engine.wait(20)
        desk.view = wide if ends_unseen else low
        async with attached_to(desk, (80, 24)) as user:
            await user.wait(1)
            desk.view = wide
            for _ in range(3):
                await user.wait(3)
            assert ("Earlier: abp Mean fell to" in user.text) != ends_unseen
            desk.session.stop_recording()
            desk.session.start_recording()
            await user.wait(1)
            assert "Earlier" not in user.text
    with open_recording(tmp_path / "rat.h5") as recording:
        (alarm,), (end,) = (events_of(recording, kind) for kind in ("alarm", "alarm-end"))
    assert f"after {'at most ' * ends_unseen}{end.time_s - alarm.time_s:.0f} s" in end.text


def test_an_alarm_that_nobody_saw_gives_its_worst_value_even_after_a_relapse(watch):
    name, monitor = "abp.mean_mmhg", watch.monitor
    limits = {name: Limits(min=90)}
    watch.run(4, {name: Limits(min=20)})
    for now_s, value in enumerate([85, 70, 89, *[95] * 6, 89.4, *[95] * 6], start=5):
        monitor.named[name] = replace(monitor.named[name], values=(value,), fresh_until_s=99)
        watch.alarms.judge(limits, now_s, now_s)
    (line,) = watch.alarms.lines
    assert line.startswith("Earlier: abp Mean fell to 70 mmHg, below its limit of 90 mmHg.")


def test_a_line_without_a_pulse_is_lost_although_its_mean_is_within_limits(watch):
    limits = {"abp.mean_mmhg": Limits(min=50, max=150)}
    assert watch.run(5, limits) == []
    watch.opened.apply_pressure("abp", 100)
    assert watch.run(5, limits) == ["lost"]
    assert "abp Mean cannot be measured" in watch.alarms.lines[0]
    watch.opened.apply_pressure("abp", None)
    assert watch.run(9, limits) == ["end"]
    # Nobody has seen it yet.
    assert watch.alarms.lines[0].startswith("Earlier: abp Mean")
    watch.alarms.confirm()
    assert not watch.alarms.lines


def test_a_second_loss_rings_again_within_an_alarm_that_was_confirmed(watch):
    limits = {"abp.mean_mmhg": Limits(min=200)}
    assert watch.run(3, limits) == ["below"]
    for pressure_mmhg, seconds, state in ((100, 4, "lost"), (None, 7, ""), (100, 4, "lost")):
        watch.alarms.confirm()
        watch.opened.apply_pressure("abp", pressure_mmhg)
        states = watch.run(seconds, limits)
        assert not state or (states == [state] and watch.alarms.is_ringing)


def test_a_pause_between_rounds_is_not_stale_and_a_stopped_analysis_is(watch):
    limits = {"heart_rate_bpm": Limits(min=100)}
    assert watch.run(4, limits) + watch.run(4, limits, is_measuring=False) == []
    assert watch.run(2, limits, is_measuring=False) == ["lost"]
    # A point belongs in the middle of the seconds that it covers.
    monitor = watch.monitor
    (course,) = monitor.history.courses_of(monitor.named["heart_rate_bpm"])
    assert course.times_s[-1] == pytest.approx(monitor.found.end_s - monitor.span_s() / 2)


def test_an_analysis_that_never_ran_is_an_alarm(watch):
    assert watch.run(10, {"heart_rate_bpm": Limits(min=100)}, is_measuring=False) == ["lost"]


def test_a_delay_lets_a_short_excursion_pass(watch):
    high, wide = ({"abp.mean_mmhg": Limits(min=low, over_s=3)} for low in (200, 20))
    assert watch.run(3, wide) + watch.run(2, high) + watch.run(1, wide) + watch.run(3, high) == []
    assert watch.run(1, high) == ["below"]


@pytest.mark.parametrize("watch", [load_rig("sim-rat")], indirect=True)
def test_what_cannot_be_watched_says_so(watch):
    said = {
        "abp.mean_mmgh": "Did you mean 'abp.mean_mmhg'",
        "ecg.qt_s": "For 90 ms, write 0.09",
        "probe.e_m_s": "not on a site that gives it",
        "probe.ri": "does not give it here",
        "pasp_mmhg": "needs a site",
    }
    watch.alarms.judge({}, 0.0, 0.0)
    watch.engine.wait(2.5)
    states = watch.run(1, dict.fromkeys(said, Limits(max=90)) | {"probe.e_m_s": Limits(max=1)})
    assert states == ["setting", "setting", "lost", "lost", "lost"]
    for line, words in zip(watch.alarms.lines, said.values(), strict=True):
        assert words in line
