"""Whatever happens, the pump stops and no dose is given twice."""

import threading

import pytest

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.storage.journal import JournalWriter
from hemobench.acquisition.storage.names import journal_of
from hemobench.core.clock import SystemClock
from hemobench.core.errors import HemobenchError
from hemobench.protocols import Ask, Drug, Guard, Infuse, Ladder, Measure, Note, Protocol, Wait
from support.protocols import DRUG, protocol_of, run, session
from support.pump import say

# 0.4 ml, at 0.02 ml a second.
DOSE = Infuse(DRUG, rate="12 ug/kg/min", duration="20 s")
PRESSURE = Guard(watch="abp.mean_mmhg", min=60, max=200)


def hold_pressure(mmhg):
    return lambda running: running.opened.apply_pressure("abp", mmhg)


def fault(device, kind, at_s, duration_s):
    keys = f"device = '{device}', kind = '{kind}', at_s = {at_s}, duration_s = {duration_s}"
    return f"faults = [{{ {keys} }}]"


def test_pauses_give_the_rest_of_the_dose_and_no_more():
    script = [(5, "pause"), (15, "resume"), (18, "pause"), (19, "pause"), (25, "resume")]
    done = run(protocol_of([DOSE]), script)
    assert done.status_at(10).state == "paused"
    assert not done.status_at(10).infusion.flowing
    assert 0.398 < done.twin.delivered_ml <= 0.4
    (dose,) = done.doses
    assert dose["delivered_ml"] == pytest.approx(done.twin.delivered_ml, abs=0.001)
    assert len(done.events("pump", action="start")) == 3


def test_the_stop_key_drops_the_ladder_and_recording_goes_on():
    ladder = Ladder(DRUG, rates=["6 ug/kg/min", "12 ug/kg/min"], each="20 s")
    script = [(10, "stop_infusion"), (30, "resume")]
    with session(protocol_of([ladder, Note("after")]), script) as running:
        assert running.runner.run().state == "complete"
        assert running.engine.stop_recording().duration_s > 29
    assert running.twin.stopped_s <= 11
    assert [dose["outcome"] for dose in running.doses] == ["stopped by the operator"]
    assert running.events("note")[0].time_s > 30


@pytest.mark.parametrize("stop_s", [10, 22, 30])
def test_after_the_stop_key_the_operator_can_go_on_with_the_ladder(stop_s):
    ladder = Ladder(DRUG, rates=["6 ug/kg/min", "12 ug/kg/min"], each="20 s", washout="5 s")
    stops = [(stop_s, "stop_infusion"), (stop_s + 2, "stop_infusion")]
    done = run(protocol_of([ladder], max_total="6 ug/kg"), [*stops, (40, "resume_ladder")])
    assert done.status_at(39).stopped_ladder.endswith("12 ug/kg/min")
    assert not done.status_at(39).infusion
    assert 0.599 < done.twin.delivered_ml <= 0.6 + 1e-9
    assert len(done.events("stage")) == 2


@pytest.mark.parametrize(
    "keys",
    [["skip", "resume_ladder", "resume"], ["resume_ladder", "stop_infusion", "resume"]],
)
def test_a_ladder_that_was_left_stays_left(keys):
    ladder = Ladder(DRUG, rates=["6 ug/kg/min", "12 ug/kg/min"], each="20 s")
    done = run(protocol_of([ladder]), [(10, "stop_infusion"), *((20, key) for key in keys)])
    assert (done.outcome.state, done.line.sent.count("RUN")) == ("complete", 1)


def test_the_stop_key_works_while_a_question_is_open():
    steps = [DOSE.model_copy(update={"background": True}), Ask("Well?", name="well")]
    with session(protocol_of(steps), [(10, "stop_infusion"), (15, "abort")]) as running:
        running.runner.run()
    assert 10 <= running.twin.stopped_s <= 11


def test_a_key_pressed_while_the_pump_is_being_programmed_prevents_the_start():
    with session(protocol_of([DOSE]), [(5, "resume")]) as running:
        controls = running.runner.controls
        running.line.fate = lambda sent: controls.stop_infusion() if sent == "CLDINF" else ""
        running.runner.run()
    assert "RUN" not in running.line.sent


@pytest.mark.parametrize("key", ["stop_infusion", "abort"])
def test_so_does_a_key_or_a_signal_that_the_operator_passes_on_only_when_shown(key):
    with session(protocol_of([DOSE]), [(5, "abort")]) as running:
        running.operator.each_turn = lambda _, controls: (
            "CLDINF" in running.line.sent and getattr(controls, key)()
        )
        running.runner.run()
    assert "RUN" not in running.line.sent


def explode(_):
    raise KeyboardInterrupt


@pytest.mark.parametrize("ending", ["abort", explode])
def test_an_abort_or_an_interrupt_stops_the_pump(ending):
    with session(protocol_of([DOSE]), [(5, ending)]) as running:
        try:
            state = running.runner.run().state
        except KeyboardInterrupt:
            state = "interrupted"
        assert state == ("aborted" if ending == "abort" else "interrupted")
        assert running.twin.stopped_s <= 6
        assert running.doses[0]["delivered_ml"] == pytest.approx(running.twin.delivered_ml, 0.01)
        with pytest.raises(HemobenchError, match="runs once"):
            running.runner.run()


def test_an_exception_in_the_logic_stops_the_pump_and_names_its_line():
    def logic():
        yield DOSE.model_copy(update={"background": True})
        values = yield Measure("5 s")
        yield Note(values["no such key"])

    done = run(protocol_of(logic))
    assert done.outcome.state == "failed"
    assert done.outcome.cause.startswith("test_safety.py, line ")
    assert done.twin.stopped_s < 8


def test_logic_cannot_pass_the_total_that_the_plan_could_not_foresee():
    def logic():
        while (yield Measure("3 s"))["abp.mean_mmhg"] < 500:
            yield DOSE

    done = run(protocol_of(logic, max_total="10 ug/kg"))
    assert "above its max_total" in done.outcome.cause
    assert done.twin.delivered_ml == pytest.approx(0.8)


def test_a_loop_that_hangs_is_stopped_by_the_watchdog():
    script = [(5, lambda running: running.clock.sleep(10)), (20, "abort")]
    done = run(protocol_of([DOSE]), script)
    assert done.twin.stopped_s < 9.6
    assert "watchdog" in " ".join(done.status_at(19).alarms)


def test_a_guard_stops_the_drug_and_stays_tripped_until_it_is_confirmed():
    guard = Guard(watch="abp.mean_mmhg", max=115)
    script = [(100, "resume"), (110, "confirm"), (120, "abort")]
    long_dose = Infuse(DRUG, rate="12 ug/kg/min", duration="90 s")
    done = run(protocol_of([long_dose], guard), script, more="simulation.response_speed = 5")
    (alarm,) = done.events("alarm")
    assert " mmHg, above its limit of 115 mmHg." in alarm.text
    assert done.twin.stopped_s <= alarm.time_s < 20
    assert (done.status_at(105).state, done.status_at(115).state) == ("alarm", "paused")
    assert done.line.sent.count("RUN") == 1


def test_confirming_does_not_let_the_drug_flow_while_the_fault_lasts():
    script = [(8, hold_pressure(0)), (20, "confirm"), (21, "resume"), (25, hold_pressure(None))]
    script += [(35, "confirm"), (36, "resume")]
    done = run(protocol_of([DOSE], PRESSURE), script)
    first, second = done.events("alarm")
    assert 8 < first.time_s < 8 + 6.5
    assert 21 < second.time_s < 23
    assert [event.time_s > 36 for event in done.events("pump", action="start")] == [False, True]
    assert done.twin.delivered_ml == pytest.approx(0.4, abs=0.001)


def test_a_confirmed_fault_does_not_block_steps_without_a_drug():
    done = run(protocol_of([Wait("20 s")], PRESSURE), [(1, hold_pressure(0)), (15, "confirm")])
    assert (done.outcome.state, len(done.events("alarm"))) == ("complete", 1)


def test_no_drug_flows_before_the_guards_have_seen_the_subject():
    done = run(protocol_of([DOSE], Guard(watch="heart_rate_bpm", min=200)), [(15, "abort")])
    assert "RUN" not in done.line.sent
    assert "below its limit" in done.events("alarm")[0].text


def test_a_guard_may_be_given_time():
    guard = Guard(watch="heart_rate_bpm", min=200, over="10 s")
    done = run(protocol_of([Wait("60 s")], guard), [(25, "abort")])
    assert 15 < done.events("alarm")[0].time_s < 19


@pytest.mark.parametrize("kind", ["unplug", "stall"])
def test_a_lost_or_stale_signal_stops_the_drug_even_without_a_guard(kind):
    done = run(protocol_of([DOSE]), [(19, "abort")], more=fault("board", kind, 5, 10))
    assert "signals of board" in done.events("alarm")[0].text
    assert done.twin.stopped_s < 8.1
    assert done.status_at(18).state == "alarm"


def test_guards_and_the_watchdog_go_on_while_the_operator_is_awaited():
    steps = [DOSE.model_copy(update={"background": True}), Ask("Well?", name="well")]
    with session(protocol_of(steps, PRESSURE), [(15, hold_pressure(0)), (30, "abort")]) as running:
        running.runner.run()
    assert running.status_at(14).state == "asking"
    assert 15 < running.twin.stopped_s < 21.5


@pytest.mark.parametrize("kind", ["unplug", "corrupt"])
def test_after_a_lost_link_only_the_rest_is_given(kind):
    script = [(12, "confirm"), (13, "resume"), (30, "confirm"), (31, "resume")]
    done = run(protocol_of([DOSE]), script, more=fault("pump", kind, 5, 15))
    assert [event.time_s > 30 for event in done.events("pump", action="start")] == [False, True]
    assert 0.399 < done.twin.delivered_ml <= 0.4
    assert done.doses[0]["certain"]


def test_a_link_that_never_returns_counts_the_whole_target():
    done = run(protocol_of([DOSE]), [(10, "abort")], more=fault("pump", "unplug", 5, 999))
    assert done.twin.stopped_s <= 5 + 4
    assert (done.doses[0]["delivered_ml"], done.doses[0]["certain"]) == (0.4, False)


def test_a_dose_that_was_given_up_on_is_counted_once():
    script = [(10, "skip"), (11, "confirm"), (30, "resume")]
    protocol = protocol_of([DOSE, DOSE], max_total="8 ug/kg")
    done = run(protocol, script, more=fault("pump", "unplug", 5, 15))
    assert [dose["delivered_ml"] for dose in done.doses] == pytest.approx([0.4, 0.4])
    assert done.outcome.given == {DRUG: "8 ug/kg"}


def test_after_a_reset_the_whole_target_counts_as_given():
    script = [(10, "confirm"), (11, "resume")]
    done = run(protocol_of([DOSE]), script, more=fault("pump", "reset", 5, 0))
    (dose,) = done.doses
    assert (dose["delivered_ml"], dose["outcome"]) == (0.4, "count lost")
    assert dose["reported_ml"] <= done.twin.delivered_ml < 0.1
    assert done.outcome.given == {DRUG: "4 ug/kg"}


@pytest.mark.parametrize("fate", ["unanswered", "unsent"])
def test_a_start_that_is_lost_either_way_gives_one_dose(fate):
    with session(protocol_of([DOSE]), [(8, "confirm"), (9, "resume")]) as running:
        running.line.once(fate, "RUN")
        running.runner.run()
    assert running.twin.delivered_ml == pytest.approx(0.4, abs=2e-4)
    assert len(running.events("alarm")) == (fate == "unsent")


def press_start(running):
    running.twin.press_start_stop()


def key_in_the_dose_and_start(running):
    running.twin.key_in("VOL400")
    running.twin.press_start_stop()


@pytest.mark.parametrize("more", ["", fault("pump", "unplug", 22, 30)])
def test_the_start_key_on_the_pump_cannot_repeat_the_dose(more):
    script = [(25, press_start), (30, press_start), (70, "confirm"), (71, "resume")]
    done = run(protocol_of([DOSE, Wait("45 s"), DOSE], max_total="8 ug/kg"), script, more=more)
    done.twin.press_start_stop()
    done.clock.sleep(60)
    assert done.twin.delivered_ml == pytest.approx(0.8, abs=1e-5)
    assert [dose["outcome"] for dose in done.doses] == ["complete", "complete"]


def test_two_doses_of_6_ml_and_the_start_key_while_the_link_is_lost_give_12_ml():
    drug = Drug(max_rate="8 ml/min", max_total="12 ml")
    dose = Infuse("saline", dose="6 ml", rate="8 ml/min")
    protocol = Protocol(drugs={"saline": drug}, steps=[dose, Wait("70 s"), dose])
    script = [(52, press_start), (125, "confirm"), (126, "resume")]
    done = run(protocol, script, more=fault("pump", "unplug", 50, 60))
    assert "while it did not answer" in done.events("alarm")[0].text
    assert 11.99 < done.twin.delivered_ml <= 12
    assert done.outcome.given == {"saline": "12 ml"}


def test_a_dose_that_is_keyed_in_on_the_pump_is_stopped_and_comes_off_the_last():
    script = [(25, key_in_the_dose_and_start), (30, "confirm")]
    done = run(protocol_of([DOSE, Wait("10 s"), DOSE], max_total="8 ug/kg"), script)
    assert "by hand" in done.events("alarm")[0].text
    assert 0.799 < done.twin.delivered_ml <= 0.8 + 1e-9
    assert [dose["outcome"] for dose in done.doses] == ["complete", "stopped at max_total"]


@pytest.mark.parametrize("keys", [["confirm"], ["skip", "confirm"]])
def test_the_start_key_on_a_run_that_lost_its_link_is_counted_and_raises_its_own_alarm(keys):
    script = [*((10, key) for key in keys), (15, press_start), (60, "confirm"), (61, "resume")]
    protocol = protocol_of([DOSE, Wait("1 s"), DOSE], max_total="8 ug/kg")
    done = run(protocol, script, more=fault("pump", "unplug", 5, 45))
    assert "counts as given" in done.events("alarm")[-1].text
    assert 0.799 < done.twin.delivered_ml <= 0.8 + 1e-9


def test_a_start_by_hand_before_the_first_dose_counts_against_the_drug_in_the_syringe():
    script = [(2, lambda running: running.twin.key_in("VOL1")), (3, press_start), (6, "confirm")]
    with session(protocol_of([Wait("5 s")]), script) as running:
        say(running.twin, "VER", "RAT1MM")
        outcome = running.runner.run()
    assert running.twin.delivered_ml > 0
    counted = float(outcome.given[DRUG].split()[0])
    assert counted == pytest.approx(10 * running.twin.delivered_ml, abs=0.011)


@pytest.mark.parametrize("wait", ["32 s", "33 s", "34 s", "45 s"])
def test_a_dose_that_is_repeated_by_hand_while_the_link_is_down_is_found_and_counted(wait):
    script = [(28, key_in_the_dose_and_start), (70, "confirm"), (71, "resume")]
    protocol = protocol_of([DOSE, Wait(wait), DOSE], max_total="10 ug/kg")
    done = run(protocol, script, more=fault("pump", "unplug", 22, 30))
    assert "while it did not answer" in done.events("alarm")[0].text
    assert 0.99 < done.twin.delivered_ml <= 1 + 1e-9


def test_a_purge_is_on_the_record_but_is_not_counted():
    def purge(running):
        running.twin._motor.totals_ml["INF"] += 0.25

    done = run(protocol_of([DOSE, Wait("5 s")]), [(23, purge)])
    (event,) = done.events("pump", action="purge")
    assert event.data["reported_ml"] == pytest.approx(0.25, abs=0.001)
    assert (done.outcome.given, done.events("alarm")) == ({DRUG: "4 ug/kg"}, [])


def test_each_start_is_synced_to_the_disk_before_it_happens(monkeypatch):
    synced, sync = [b""], JournalWriter.sync
    with session(protocol_of([DOSE]), [(5, "pause"), (6, "resume")]) as running:

        def keep(journal):
            written = journal_of(running.path).read_bytes()
            sync(journal)
            synced.append(written)

        monkeypatch.setattr(JournalWriter, "sync", keep)
        seen = []
        running.line.fate = lambda sent: sent == "RUN" and seen.append(synced[-1])
        running.runner.run()
        monkeypatch.undo()
        running.engine.stop_recording()
        with open_recording(running.path) as recording:
            texts = [event.text for event in recording.events]
    assert [journal.count(b"Pump starts") for journal in seen] == [1, 2]
    assert texts == [event.text for event in running.operator.events]


@pytest.mark.parametrize(
    "mishap",
    [
        lambda running: running.engine.stop_recording(),
        lambda running: setattr(running.engine.recorder, "fault", "The disk is full."),
    ],
)
def test_no_drug_flows_off_the_record(mishap):
    done = run(protocol_of([DOSE]), [(5, mishap)])
    assert done.outcome.state != "complete"
    assert done.twin.stopped_s < 8


def test_in_real_time_another_thread_can_stop_the_pump():
    steps = [Measure("0.3 s"), Infuse(DRUG, rate="1 ug/kg/min", duration="10 min")]
    with session(protocol_of(steps), clock=SystemClock()) as running:
        flowing, paused = threading.Event(), threading.Event()

        def notice(status, _):
            if status.infusion and status.infusion.flowing:
                flowing.set()
            if status.state == "paused":
                paused.set()

        running.operator.each_turn = notice
        thread = threading.Thread(target=running.runner.run)
        thread.start()
        try:
            assert flowing.wait(60)
            running.runner.controls.stop_infusion()
            assert paused.wait(60)
            assert running.twin.stopped_s is not None
        finally:
            running.runner.controls.abort()
            thread.join()
    assert running.runner.status.state == "aborted"
