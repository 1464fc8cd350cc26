import threading
import time
from dataclasses import replace
from unittest.mock import patch

import pytest
from textual import events

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.protocol.earlier_run import EarlierRun, Given
from hemobench.acquisition.protocol.ledger import Ledger
from support.protocols import small_rig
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


async def start_with_a_loaded_syringe(user):
    await user.press("P", "1")
    await user.press("2")
    await user.until(lambda: user.screen.steering.status.prompt)
    await user.press("enter", "enter")


@driven
async def test_a_protocol_is_steered_by_keys(tmp_path):
    (tmp_path / "mine.toml").write_text(PROTOCOL, encoding="utf-8")
    async with at_bench("sim-rat", tmp_path / "rat.h5", size=(80, 24), speed=4) as user:
        session, steering = user.session, user.screen.steering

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
        session.fault = "A long alarm. " * 20 + "Its end."
        await user.settle()
        assert all(part in user.text for part in ("ALARM", "Press k", "2 alarms", "end."))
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
        await user.until(lambda: not steering.status)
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
        await start_with_a_loaded_syringe(user)
        await user.until(lambda: (given := steering.status.infusion) and given.delivered_ml)
        await user.press("P", "3")
        await user.until(lambda: not steering.status)
        await user.press("P", "1")
        assert "Counted against the limits" in user.text
        assert "Go on from step 1, where it ended" in user.text
        await user.press("4")
        assert "Step 1 (it ended here): Infuse" in user.text
        await user.press("1")
        assert "Go on from step 1, and record" in user.text
        await user.press("2")
        (planned,) = user.session.conductor.runner.plan.doses
        assert planned.earlier_dose > 0
        assert planned.dose + planned.earlier_dose == pytest.approx(20)


@driven
async def test_a_complete_run_counts_against_the_next_on_the_same_id(tmp_path):
    head = PROTOCOL[: PROTOCOL.index("[[steps]]")].replace("100 ug/kg", "0.3 ug/kg")
    step = '[[steps]]\ninfuse = "phenylephrine"\nrate = "10 ug/kg/min"\nduration = "1 s"\n'
    (tmp_path / "mine.toml").write_text(head + step, encoding="utf-8")
    async with at_bench("sim-rat", tmp_path / "rat.h5", speed=4) as user:
        steering, engine = user.screen.steering, user.session.engine
        engine.set_subject({"id": "R1", "weight_kg": 0.3})
        await start_with_a_loaded_syringe(user)
        await user.until(lambda: not steering.status)
        await user.press("P", "1")
        assert "above its max_total" in " ".join(user.text.replace("│", " ").split())
        assert "tart it" not in user.text

        await user.press("escape", "s", "7", "enter", "P", "1")
        assert engine.subject["id"] == "7"
        assert "above its max_total" in " ".join(user.text.replace("│", " ").split())
        ledger = Ledger()
        ledger.read()
        assert [run.subject_ids for run in ledger.runs.values()] == [["R1", "7"]]

        user.session.stop_recording()
        await user.press("escape", "P", "1")
        assert "tart it" not in user.text
        user.session.set_subject({"id": "R2", "weight_kg": 0.3})
        await user.press("escape", "P", "1")
        assert "Start it, and record" in user.text


@driven
async def test_x_works_under_a_dialog_and_quitting_ends_the_protocol(tmp_path):
    (tmp_path / "mine.toml").write_text(PROTOCOL, encoding="utf-8")
    async with at_bench("sim-rat", tmp_path / "rat.h5", speed=4) as user:
        steering = user.screen.steering
        await start_with_a_loaded_syringe(user)
        await user.until(lambda: steering.status.infusion)
        await user.press("question_mark", "X")
        await user.until(lambda: not steering.status.infusion)
        await user.press("escape", "q")
        assert "aborts the protocol" in user.text
        await user.press("2")
    with open_recording(tmp_path / "rat.h5") as recording:
        assert recording.events[-1].data["state"] == "aborted"


@driven
async def test_the_screen_runs_on_while_earlier_runs_are_looked_for(tmp_path, monkeypatch):
    may_end = threading.Event()
    monkeypatch.setattr(Ledger, "read", lambda _: may_end.wait(5))
    (tmp_path / "mine.toml").write_text(PROTOCOL, encoding="utf-8")
    async with at_bench("sim-rat", tmp_path / "rat.h5", size=(80, 24)) as user:
        await user.pilot.press("P", "1", "2")
        assert "Looking for earlier runs" in user.text
        may_end.set()
        await user.settle()
        assert "ug/kg in" in user.text
        # The command palette reaches the subject's details from under the dialog.
        user.session.engine.set_subject({"weight_kg": 0.2})
        await user.press("2")
        assert "Nothing was started" in user.text
        assert not user.screen.steering.status


@driven
async def test_a_complete_run_heads_a_proposal_that_is_too_long_to_fit(tmp_path):
    given = (Given("phenylephrine", "50 ug/ml", 0.25),)
    done = EarlierRun("1", "mine", "old.h5", "R1", 0.3, True, "complete", doses=given)
    # From the day before: too long ago to be counted.
    done = replace(done, ended_s=time.time() - 20 * 3600)
    for run in (done, replace(done, id="2", recording="other.h5", subject_id="R2")):
        (tmp_path / run.recording).write_bytes(b"damaged")
        Ledger().enter(
            replace(run, recording=str(tmp_path / run.recording), recording_began_s=int(run.id))
        )
    guards = "".join(f'[[guards]]\nwatch = "abp.mean_mmhg"\nmin = {n}\n' for n in range(20, 40))
    (tmp_path / "mine.toml").write_text(PROTOCOL + guards, encoding="utf-8")
    async with at_bench("sim-rat", tmp_path / "rat.h5", size=(80, 24)) as user:
        user.session.engine.set_subject({"id": "R1", "weight_kg": 0.3})
        await user.press("P", "1")
        await user.press("down")
        parts = ("counts its doses from 0", "0.25 ml", "limit 100", "Dose again", "PgDn")
        assert all(part in user.text for part in parts)
        assert "other.h5" not in user.text
        assert "39" not in user.text
        await user.press("pagedown")
        assert "39" in user.text


@driven
async def test_after_the_stop_key_the_operator_chooses_about_the_ladder(tmp_path):
    head = PROTOCOL[: PROTOCOL.index("[[guards]]")]
    step = 'ladder = "phenylephrine"\nrates = ["1 ug/kg/min", "2 ug/kg/min"]\neach = "10 min"'
    (tmp_path / "mine.toml").write_text(f"{head}[[steps]]\n{step}", encoding="utf-8")
    async with at_bench("sim-rat", tmp_path / "rat.h5", size=(80, 24), speed=4) as user:
        steering = user.screen.steering
        await start_with_a_loaded_syringe(user)
        for choice in "32":
            await user.until(lambda: steering.status.infusion)
            await user.press("x")
            await user.until(lambda: steering.status.stopped_ladder)
            await user.press("h")
            assert "Left of it: 1 ug/kg/min, 2 ug/kg/min" in user.text
            await user.press(choice)
        await user.until(lambda: not steering.status)
        assert "complete" in user.text


@driven
async def test_a_number_that_is_typed_straight_at_a_prompt_is_its_answer(tmp_path):
    ask = '[[steps]]\nask = "How much?"\nname = "amount"\nunit = "ml"\ndefault = 50\n'
    (tmp_path / "mine.toml").write_text(ask * 4, encoding="utf-8")
    async with at_bench("sim-rat", tmp_path / "rat.h5", speed=4) as user:
        steering, answered = user.screen.steering, None
        await user.press("P", "1")
        await user.press("2")
        for keys in (["0", "full_stop", "5"], ["minus", "3"], ["enter"]):
            await user.until(lambda old=answered: steering.status.prompt not in (None, old))
            answered = steering.status.prompt
            await user.press(*keys, "enter")
        await user.until(lambda: steering.status.prompt not in (None, answered))
        user.app.post_message(events.Paste("125"))
        await user.settle()
        await user.press("enter")
        await user.until(lambda: not steering.status)
    with open_recording(tmp_path / "rat.h5") as recording:
        values = [event.data["value"] for event in recording.events if "question" in event.data]
    assert values == [0.5, -3, 50, 125]


MAINTAINED = """
drugs.propofol = { max_rate = "1 ml/min", max_total = "9 ml", maintenance = true }
drugs.saline = { max_rate = "1 ml/min", max_total = "9 ml" }
steps = [
    { infuse = "propofol", rate = "0.1 ml/min", duration = "1 h", background = true },
    { infuse = "saline", rate = "0.1 ml/min", duration = "1 h" },
]
"""


@driven
async def test_maintenance_is_shown_outlasts_the_stop_key_and_a_lost_screen_and_has_its_key(
    tmp_path,
):
    (tmp_path / "mine.toml").write_text(MAINTAINED, encoding="utf-8")
    more = "pumps.propofol = { simulated = true, syringe_diameter_mm = 14.43, syringe_ml = 10 }"
    async with at_bench(
        small_rig(tmp_path, more), tmp_path / "a.h5", size=(80, 24), speed=4
    ) as user:
        steering, twin = user.screen.steering, user.session.opened.lines["propofol"].twin
        await start_with_a_loaded_syringe(user)
        await user.until(lambda: "saline" in getattr(steering.status.prompt, "text", ""))
        await user.press("enter", "enter")
        await user.until(lambda: steering.status.infusion and steering.status.infusion.flowing)
        user.session.conductor.pause_unattended()
        await user.until(lambda: steering.status.state == "paused")
        assert "Pump stopped: saline" in user.text
        await user.press("x")
        await user.until(lambda: not steering.status.infusion)
        assert "MAINTENANCE RUNNING  propofol 0.1 ml/min" in user.text
        assert twin.stopped_s is None
        with patch.object(type(user.screen.session), "link_fault", "It hangs."):
            assert "MAINTENANCE MAY HAVE STOPPED" in steering.lines().plain
        await user.press("M", "2")
        await user.until(lambda: not steering.maintenance[0].flowing)
        assert "MAINTENANCE STOPPED" in user.text
        assert twin.stopped_s is not None
        await user.press("M", "2")
        await user.until(lambda: twin.stopped_s is None)
