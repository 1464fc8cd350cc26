import pytest

from hemobench.acquisition.formats import open_recording
from support.screens import at_bench, driven

PROTOCOL = """
[drugs.phenylephrine]
concentration = "50 ug/ml"
max_rate = "10 ug/kg/min"
max_total = "100 ug/kg"

[[guards]]
watch = "abp.mean_mmhg"
min = 55

[[steps]]
infuse = "phenylephrine"
rate = "2 ug/kg/min"
duration = "10 min"

[[steps]]
ask = "How deep is the [b]anaesthesia[/]?"
name = "depth"
max = 5
"""


@driven
async def test_a_protocol_is_steered_by_keys(tmp_path):
    (tmp_path / "mine.toml").write_text(PROTOCOL, encoding="utf-8")
    async with at_bench("sim-rat", tmp_path / "rat.h5", speed=4) as user:
        session, steering = user.screen.session, user.screen.steering

        def is_flowing():
            return bool(steering.status.infusion and steering.status.infusion.flowing)

        session.engine.set_subject({"weight_kg": 0.5})
        await user.press("P", "1")
        assert "for 0.5 kg" in user.text
        assert "20 ug/kg in 0.2 ml" in user.text
        await user.press("2")
        await user.until(lambda: steering.status.prompt)
        assert "Load the" in user.text
        await user.press("enter", "enter")
        await user.until(is_flowing)
        assert "Pump RUNNING: phenylephrine 2 ug/kg/min" in user.text
        assert "Next: " in user.text

        session.opened.apply_pressure("abp", 0)
        await user.until(lambda: steering.status.alarms)
        assert "ALARM" in user.text
        assert "Pump stopped" in user.text
        session.opened.apply_pressure("abp", None)
        mended_s = session.now_s + 5
        await user.until(lambda: session.now_s > mended_s)
        await user.press("k")
        await user.until(lambda: steering.status.state == "paused")
        await user.press("h")
        await user.until(is_flowing)

        await user.press("n", "x")
        assert is_flowing()
        await user.press("f8")
        await user.until(lambda: not steering.status.infusion)
        await user.press("escape")
        await user.until(lambda: steering.status.state == "paused")
        await user.press("h")
        await user.until(lambda: steering.status.prompt)
        assert "[b]anaesthesia[/]" in user.text
        await user.press("enter")
        await user.type("9")
        assert steering.status.prompt
        await user.press("ctrl+u")
        await user.type("3")
        await user.until(lambda: not steering.runner)
        assert "Protocol mine complete. Given, at most" in user.text
        assert "● REC" in user.text

    with open_recording(tmp_path / "rat.h5") as recording:
        (dose,) = [
            event.data
            for event in recording.events
            if "delivered_ml" in event.data and "commanded_ml" in event.data
        ]
        assert recording.metadata["protocol_text"] == PROTOCOL
    assert dose["commanded_ml"] == pytest.approx(0.2)
    assert 0 < dose["delivered_ml"] < 0.1


@driven
async def test_a_protocol_after_an_abort_counts_what_was_given(tmp_path):
    (tmp_path / "mine.toml").write_text(PROTOCOL, encoding="utf-8")
    async with at_bench("sim-rat", tmp_path / "rat.h5", speed=4) as user:
        steering = user.screen.steering
        await user.press("P", "1")
        await user.press("2")
        await user.until(lambda: steering.status.prompt)
        await user.press("enter", "enter")
        await user.until(lambda: (given := steering.status.infusion) and given.delivered_ml)
        await user.press("P", "3")
        await user.until(lambda: not steering.runner)
        await user.press("P", "1")
        assert "Counted against the limits" in user.text


@driven
async def test_x_works_under_a_dialog_and_quitting_ends_the_protocol(tmp_path):
    (tmp_path / "mine.toml").write_text(PROTOCOL, encoding="utf-8")
    async with at_bench("sim-rat", tmp_path / "rat.h5", speed=4) as user:
        steering = user.screen.steering
        await user.press("P", "1")
        await user.press("2")
        await user.until(lambda: steering.status.prompt)
        await user.press("enter", "enter")
        await user.until(lambda: steering.status.infusion)
        await user.press("question_mark", "x")
        await user.until(lambda: not steering.status.infusion)
        await user.press("escape", "q")
        assert "aborts the protocol" in user.text
        await user.press("2")
    with open_recording(tmp_path / "rat.h5") as recording:
        assert recording.events[-1].data["state"] == "aborted"
