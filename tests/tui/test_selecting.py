import math
import shutil

import pytest

import hemobench as hb
from hemobench.acquisition.storage.names import journal_of
from support.recordings import sealing_in_process
from support.screens import at_bench, driven, in_replay


@pytest.fixture(autouse=True, scope="module")
def quick_sealing():
    with sealing_in_process():
        yield


def saved(path):
    with hb.open_recording(path, edits=False) as recording:
        return hb.EditFile(recording).read()


def rows_of(path):
    with hb.open_recording(path) as recording:
        return [event.text for event in recording.events if event.data["kind"] == "selection"]


async def fill(user, *texts):
    for field, text in zip(user.app.screen.query("Input"), texts, strict=True):
        field.value = text
    await user.press("enter")


@driven
async def test_replay_names_measures_and_changes_a_selection(tmp_path):
    path = hb.record("sim-dog", tmp_path / "dog.h5", 6, speed=math.inf).path
    async with in_replay(path) as user:
        assert "S Select" in user.text
        await user.press("c")
        first, second = user.screen.view.cursors.pair
        first.time_s, second.time_s = 0.5, 4.0
        await user.press("S")
        await user.type("[b]=Rest")
        await user.settle()
        assert saved(path) == (hb.Selection(0.5, 4.0, "[b]=Rest"),)
        with hb.open_recording(path) as recording:
            (stage,) = hb.measure_stages(recording)
        (row,) = [line for line in user.text.splitlines() if "[b]=Rest" in line and "0.50" in line]
        assert f" {stage.heart_rate_bpm:.0f} " in row
        assert f" {stage.systemic_mean_mmhg:.1f} " in row
        assert "aortic PEP" not in user.text
        await user.press("right")
        assert "aortic PEP" in user.text

        await user.press("r")
        await fill(user, "Calm")
        await user.press("m")
        await fill(user, "3", "2")
        assert "must end after" in user.text
        await fill(user, "1", "2")
        assert saved(path) == (hb.Selection(1, 2, "Calm"),)
        await user.press("d")
        assert saved(path) == ()
        assert "There are none" in user.text
        await user.press("u", "enter")
        assert saved(path) == (hb.Selection(1, 2, "Calm"),)
        assert "Calm ─" in user.text


@driven
async def test_a_row_is_measured_again_after_its_beats_are_rejected(tmp_path):
    path = hb.record("sim-dog", tmp_path / "dog.h5", 4, speed=math.inf).path
    async with in_replay(path) as user:
        await user.press("c")
        first, second = user.screen.view.cursors.pair
        first.time_s, second.time_s = 0.1, 3.9
        await user.press("S")
        await user.type("Rest")
        await user.settle()
        assert "abp Mean" in user.text
        await user.press("escape", "x", "L")
        await user.settle()
        assert "Selections" in user.text
        assert "abp Mean" not in user.text


@driven
async def test_a_selection_at_the_bench_reaches_the_edits_even_after_a_crash(tmp_path):
    path, crashed = tmp_path / "dog.h5", tmp_path / "crashed.h5"
    async with at_bench("sim-dog", path) as user:
        engine = user.session.engine
        await user.wait(3)
        await user.press("S")
        assert "would not be saved" in user.text
        await user.press("r")
        await user.wait(4)
        await user.press("S")
        await user.type("Rest")
        assert "Rest, 0.00 to 4.00 s (L lists all): HR " in user.text

        await user.press("c")
        span_s = [t - user.screen.view.origin_s for t in user.screen.view.cursors.span_s]
        await user.press("S")
        await user.type("Slip")
        await user.press("L", "r")
        await fill(user, "Peak")
        await user.press("up", "d", "u", "U", "u", "escape")
        engine.add_event("On the disk", {"kind": "note"}, durable=True)
        shutil.copy(journal_of(path), journal_of(crashed))
    hb.recover(crashed)

    for each in (path, crashed):
        assert each.with_name(f"{each.name}.edits.json").exists()
        rest, peak = saved(each)
        assert (rest.name, peak.name) == ("Rest", "Peak")
        times_s = [rest.start_s, rest.end_s, peak.start_s, peak.end_s]
        assert times_s == pytest.approx([0, 4, *span_s], abs=0.02)

    with hb.open_recording(path, edits=False) as recording:
        hb.EditFile(recording).change(saved(path)[0], None)
    assert rows_of(path) == ["Selection: Peak"]
    path.with_name("dog.h5.edits.json").unlink()
    assert rows_of(path) == ["Selection: Rest", "Selection: Peak"]
