"""A ladder on one pump, a background on a second, and an anaesthetic on a third."""

import threading
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import pytest

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.protocol import plan_protocol
from hemobench.acquisition.protocol.guards import Guards
from hemobench.acquisition.protocol.lanes import Lanes
from hemobench.acquisition.protocol.ledger import Ledger
from hemobench.acquisition.storage.names import journal_of
from hemobench.cli.operator import ConsoleOperator
from hemobench.core.clock import SystemClock, VirtualClock
from hemobench.core.errors import InputError
from hemobench.instruments.driver import TwinWorld
from hemobench.instruments.rig.loading import parse_rig
from hemobench.instruments.transport.serial_port import serve_serial
from hemobench.protocols import (
    Ask,
    Bolus,
    Drug,
    Guard,
    Infuse,
    Ladder,
    Protocol,
    Stage,
    StopInfusion,
    Wait,
)
from hemobench.report import log
from support.protocols import DRUG, run, session, small_rig
from support.pump import START, Line, joined

SYRINGE = "simulated = true, syringe_diameter_mm = 14.43, syringe_ml = 10"
MORE = f'pumps.left = {{ driver = "harvard", {SYRINGE} }}\npumps.propofol = {{ {SYRINGE} }}\n'
DRUGS = {
    DRUG: Drug(concentration="0.1 mg/ml", max_rate="12 ug/kg/min", max_total="3 ug/kg"),
    "saline": Drug(max_rate="1 ml/min", max_total="0.4 ml", pump="left"),
    "propofol": Drug(max_rate="1 ml/min", max_total="8 ml", maintenance=True),
}
# Both give 0.01 ml a second. The ladder gives 0.1 ml and then 0.2.
ANAESTHETIC = Infuse("propofol", rate="0.6 ml/min", duration="12 min", background=True)
BACKGROUND = Infuse("saline", rate="0.6 ml/min", duration="40 s", background=True)
LADDER = Ladder(DRUG, rates=["6 ug/kg/min", "12 ug/kg/min"], each="10 s")
STEPS = [ANAESTHETIC, BACKGROUND, LADDER]
PRESSURE = Guard(watch="abp.mean_mmhg", min=60)
EXACT = 1 + 1e-9


def protocol_of(steps=STEPS, *guards, **drugs):
    return Protocol(drugs=DRUGS | drugs, guards=list(guards), steps=steps)


def go(actions=(), protocol=None, answers=("end",), **keys):
    return run(protocol or protocol_of(), actions, **{"more": MORE} | keys, answers=answers)


def flowing_at(done, time_s):
    return {each.drug for each in done.status_at(time_s).infusions if each.flowing}


def unbroken(done):
    """The anaesthetic flowed from its start to the protocol's end, in one run."""
    twin = done.twins["propofol"]
    (start,) = done.events("pump", action="start", pump="propofol")
    flowed_s = done.operator.events[-1].time_s - start.time_s
    return twin.delivered_ml == pytest.approx(0.01 * flowed_s, abs=0.02)


def hold_pressure(mmhg):
    return lambda running: running.opened.apply_pressure("abp", mmhg)


def silence(name, is_silent=True):
    return lambda running: setattr(running.lines[name], "fate", lambda _: "unsent" * is_silent)


def test_a_ladder_runs_over_a_background_and_the_report_tells_them_apart(tmp_path):
    with session(protocol_of(), more=MORE, answers=["end"], out=tmp_path / "a.h5") as done:
        outcome = done.runner.run()
        done.engine.stop_recording()
    assert outcome.state == "complete"
    assert flowing_at(done, 8) == {DRUG, "saline", "propofol"}
    assert done.status_at(8).infusion.drug == DRUG
    assert done.twin.delivered_ml == pytest.approx(0.3)
    assert done.twins["left"].delivered_ml == pytest.approx(0.4)
    assert unbroken(done)
    assert "of the pump 'left' with at least 0.4 ml of saline" in done.events("answer")[1].text
    assert "stops the maintenance with propofol" in done.events("answer")[-1].text
    (entered,) = done.history.ledger.own.values()
    counted = {dose.drug: dose.volume_ml for dose in entered.doses}
    assert counted["propofol"] == pytest.approx(done.twins["propofol"].delivered_ml, abs=0.002)
    with open_recording(tmp_path / "a.h5") as recording:
        flows = log.flows_of(recording)
    assert log.tested_during(flows, 5, 9) == f"{DRUG} 6 ug/kg/min"
    assert log.infused_during(flows, 5, 18).endswith(f"saline 0.6 ml/min, {DRUG}, not steady")


def test_a_pause_holds_every_test_drug_and_each_then_gives_its_rest():
    done = go([(8, "pause"), (20, "resume")])
    assert flowing_at(done, 10) == {"propofol"}
    assert 0.399 < done.twins["left"].delivered_ml <= 0.4 * EXACT
    assert 0.299 < done.twin.delivered_ml <= 0.3 * EXACT
    assert unbroken(done)


def test_the_stop_key_ends_every_test_drug_and_not_the_maintenance():
    done = go([(8, "stop_infusion"), (20, "resume")])
    assert max(done.twin.stopped_s, done.twins["left"].stopped_s) <= 9
    assert "Running: propofol" in done.events("control")[0].text
    assert unbroken(done)


def test_a_skip_ends_only_the_infusion_of_its_step():
    done = go([(8, "skip")])
    assert flowing_at(done, 10) == {"saline", "propofol"}


@pytest.mark.parametrize(
    ("step", "left"), [(StopInfusion(), "propofol"), (StopInfusion("Propofol"), "saline")]
)
def test_a_step_stops_maintenance_only_by_its_name(step, left):
    done = go(protocol=protocol_of([ANAESTHETIC, BACKGROUND, step, Wait("5 s")]))
    assert flowing_at(done, 4) == {left}


def test_the_last_question_outlasts_other_keys_and_an_abort_stops_every_pump():
    script = [(4, "skip"), (5, "stop_infusion"), (6, "resume"), (9, "abort")]
    done = go(script, protocol_of([ANAESTHETIC]), [])
    assert (done.outcome.state, flowing_at(done, 8)) == ("aborted", {"propofol"})
    done = go([(8, "abort")])
    assert all(twin.stopped_s <= 9 for twin in done.twins.values())


def test_maintenance_has_its_own_stop_which_no_resume_and_no_step_undoes():
    slower = Infuse("propofol", rate="0.3 ml/min", duration="2 min", background=True)
    steps = [ANAESTHETIC, BACKGROUND, Wait("10 s"), slower]
    script = [(5, "stop_maintenance"), (7, "pause"), (8, "resume"), (25, "start_maintenance")]
    done = go(script, protocol_of(steps))
    assert flowing_at(done, 6) == flowing_at(done, 24) == {"saline"}
    starts = done.events("pump", action="start", pump="propofol")
    assert [(e.time_s > 25, e.data["rate_ml_min"]) for e in starts] == [(False, 0.6), (True, 0.3)]


def test_its_stop_key_while_it_is_being_programmed_prevents_the_start():
    with session(protocol_of([ANAESTHETIC]), more=MORE, answers=["end"]) as running:
        line, controls = running.lines["propofol"], running.runner.controls

        def press(_):
            """At the look that comes before the run is prepared."""
            if running.events("infusion"):
                line.fate = lambda _: ""
                controls.stop_maintenance()

        line.fate = press
        running.runner.run()
    assert "RUN" not in line.sent


def test_a_guard_stops_maintenance_until_its_own_key_starts_it_and_the_fault_has_passed():
    script = [(10, hold_pressure(0)), (20, "confirm"), (21, "start_maintenance")]
    script += [(23, hold_pressure(None)), (35, "confirm"), (37, "start_maintenance")]
    done = go(script, protocol_of([ANAESTHETIC, Wait("20 s")], PRESSURE))
    assert [flowing_at(done, at_s) for at_s in (9, 19, 22, 36, 39)] == [
        {"propofol"}, set(), set(), set(), {"propofol"}
    ]  # fmt: skip
    assert sum("propofol was STOPPED" in event.text for event in done.events("alarm")) == 2
    assert done.lines["propofol"].sent.count("RUN") == 2


def test_a_guard_that_spares_maintenance_stops_only_the_test_drugs():
    sparing = PRESSURE.model_copy(update={"spares": ("propofol",)})
    done = go([(8, hold_pressure(0)), (20, "abort")], protocol_of(STEPS, sparing))
    assert flowing_at(done, 19) == {"propofol"}


@pytest.mark.parametrize(("spares", "flowing"), [(["propofol"], {"propofol"}), ([], set())])
def test_maintenance_waits_only_for_its_own_guards(spares, flowing):
    slow = Guard(watch="abp.rmssd_s", max=1, spares=spares)
    assert flowing_at(go([(12, "abort")], protocol_of(STEPS, PRESSURE, slow)), 11) == flowing


def test_the_cautions_of_like_pumps_are_said_once(tmp_path):
    alike = MORE.replace("propofol = { ", 'propofol = { driver = "harvard", ')
    said = plan_protocol(protocol_of(), small_rig(tmp_path, alike)).pumps
    assert str(said).count("no checksum") == 1
    assert said[-1].endswith("It behaves as the pump 'left' does.")


@pytest.mark.parametrize(("guards", "left"), [([PRESSURE], set()), ([], {"propofol"})])
def test_a_lost_device_stops_maintenance_that_has_a_guard(guards, left):
    lost = "faults = [{ device = 'board', kind = 'unplug', at_s = 10, duration_s = 30 }]"
    done = go([(14, "abort")], protocol_of(STEPS, *guards), more=MORE + lost)
    assert flowing_at(done, 11.5) == left


def test_a_silent_pump_stops_the_other_test_drugs_and_does_not_starve_the_maintenance():
    done = go([(5, silence("pump")), (30, "abort")])
    assert done.twins["left"].stopped_s < 11
    assert not [event for event in done.events("alarm") if "propofol" in event.text]
    assert done.twins["propofol"].stopped_s >= 30


def test_a_fault_of_its_own_pump_holds_maintenance_and_the_test_drugs():
    stall = (5, lambda running: running.twins["propofol"].suffer("stall"))
    done = go([stall, (8, "confirm"), (9, "resume")])
    assert (flowing_at(done, 7), flowing_at(done, 11)) == (set(), {DRUG, "saline"})
    assert done.events("alarm")[0].text.startswith("Alarm: propofol: The pump reported: stall")


def test_maintenance_goes_on_in_portions_through_a_pause_and_its_end_is_an_alarm(monkeypatch):
    monkeypatch.setattr("hemobench.acquisition.protocol.dosing._PORTION_MIN", 0.1)
    brief = Infuse("propofol", rate="0.6 ml/min", duration="20 s", background=True)
    done = go([(2, "pause"), (30, "abort")], protocol_of([brief, Wait("1 min")]))
    assert all(flowing_at(done, at_s / 2) == {"propofol"} for at_s in range(4, 40))
    assert done.lines["propofol"].sent.count("RUN") == 4
    assert 0.199 < done.twins["propofol"].delivered_ml <= 0.2 * EXACT
    assert "has ENDED" in done.events("alarm")[0].text


def test_a_dose_by_hand_comes_off_what_maintenance_may_give():
    drug = DRUGS["propofol"].model_copy(update={"max_total": Drug(max_total="0.5 ml").max_total})
    brief = Infuse("propofol", rate="0.6 ml/min", duration="50 s", background=True)
    steps = [brief, Bolus("propofol", dose="0.3 ml")]
    # The question stays open, and the dose is counted all that while.
    done = go([(40, "abort")], protocol_of(steps, propofol=drug), [])
    assert 0.19 < done.twins["propofol"].delivered_ml <= 0.2 * EXACT


@pytest.mark.parametrize(
    ("steps", "drugs", "words"),
    [
        ([ANAESTHETIC.model_copy(update={"background": False})], {}, "background = true"),
        ([Bolus("propofol", dose="0.1 ml", by="pump")], {}, "only by infuse"),
        ([StopInfusion("propofl")], {}, "No limits are declared"),
        (STEPS, {"saline": DRUGS["saline"].model_copy(update={"pump": "lft"})}, "no pump 'lft'"),
        (STEPS, {"saline": DRUGS["saline"].model_copy(update={"pump": "propofol"})}, "to itself"),
    ],
)
def test_a_protocol_that_does_not_fit_the_pumps_is_refused(tmp_path, steps, drugs, words):
    with pytest.raises(InputError, match=words):
        plan_protocol(protocol_of(steps, **drugs), small_rig(tmp_path, MORE))


def test_no_pump_is_guessed_and_no_test_drug_is_spared(tmp_path):
    with pytest.raises(InputError, match="one of: left, propofol"):
        plan_protocol(protocol_of(), small_rig(tmp_path, MORE).edited(["pump"], None))
    with pytest.raises(InputError, match="Every guard stops a test drug"):
        protocol_of(STEPS, Guard(watch="abp.mean_mmhg", min=60, spares=["saline"]))


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (MORE.replace("simulated = true", 'port = "COM4"', 1), "neither a rehearsal"),
        (f"pumps.Pump = {{ {SYRINGE} }}", "two devices are named"),
        (f'pumps.a = {{ driver = "harvrd", {SYRINGE} }}', "'harvard'"),
        (f"pumps = {{ {SYRINGE} }}", r"\[pumps.NAME\]"),
    ],
)
def test_a_rig_with_unsound_pumps_is_refused(tmp_path, more, words):
    with pytest.raises(InputError, match=words):
        small_rig(tmp_path, more)


def test_the_plan_lets_pumps_overlap_and_warns_of_maintenance_that_runs_out(tmp_path):
    rig = small_rig(tmp_path, MORE)
    plan = plan_protocol(protocol_of(), rig)
    starts_s = [step.latest_start_s for step in plan.steps]
    assert [*starts_s, plan.longest_s] == pytest.approx([0, 0, 0, 10, 40])
    assert "runs on through a pause" in plan.pumps[-1]
    assert "may run out" not in str(plan.warnings)
    assert "may run out" in str(plan_protocol(protocol_of([*STEPS, Wait("1 h")]), rig).warnings)


class RealPumps:
    """A rig that calls its pumps real. The same twins stand in for them in every run."""

    def __init__(self, folder, stack):
        self.folder, self.clock, self.twins = folder, VirtualClock(), {}
        text = small_rig(folder, MORE).text
        for pump in small_rig(folder, MORE).pumps:
            twin = pump.kind.make_twin(pump.settings, self.clock, (), lambda *_: None)
            port = stack.enter_context(serve_serial(twin, TwinWorld(self.clock, {})))
            text = text.replace("simulated = true, syringe", f'port = "{port}", syringe', 1)
            self.twins[pump.name] = twin
        self.lines = {name: Line(twin) for name, twin in self.twins.items()}
        self.text = text

    def rig(self):
        return parse_rig(self.folder / "real.toml", self.text).with_subject({"id": "D7"})

    def run(self, name, ending="", at_s=0, protocol=None, **keys):
        left_behind = {}

        def end(running):
            if ending == "kill":
                paths = Ledger().path, journal_of(running.path)
                left_behind.update({path: path.read_bytes() for path in paths})
                self.reach(False)
            running.runner.controls.abort()

        actions = [(self.clock.now_s() + at_s, end)] * bool(ending)
        keys |= {"rig": self.rig(), "clock": self.clock, "out": self.folder / name}
        done = run(protocol or protocol_of(), actions, answers=["end"], **keys)
        self.clock.sleep(10)
        self.reach(True)
        for path, content in left_behind.items():
            done.path.unlink(missing_ok=True)
            path.write_bytes(content)
        return done

    def reach(self, is_reached):
        for line in self.lines.values():
            line.fate = lambda _: "" if is_reached else "unsent"

    @property
    def delivered_ml(self):
        return [twin.delivered_ml for twin in self.twins.values()]


@pytest.fixture
def bench(tmp_path):
    with ExitStack() as stack:
        yield RealPumps(tmp_path, stack)


def test_going_on_gives_each_pump_its_rest_and_starts_the_maintenance_first(bench):
    first = bench.run("a.h5", "abort", 15)
    assert first.outcome.resume_step == "2"
    second = bench.run("b.h5", "abort", 4, from_step=2)
    assert [dose.data["drug"] for dose in second.events("infusion", state="start")] == [
        "propofol", "saline", DRUG
    ]  # fmt: skip
    for name in ("c.h5", "d.h5"):
        assert bench.run(name, from_step=1).outcome.state == "complete"
        assert 0.298 < bench.delivered_ml[0] <= 0.3 * EXACT
        assert 0.398 < bench.delivered_ml[1] <= 0.4 * EXACT


def test_a_background_that_the_stop_key_dropped_is_not_offered_again(bench):
    script = [(5, "stop_infusion"), (7, "resume_ladder"), (10, "abort")]
    first = go(script, rig=bench.rig(), clock=bench.clock, out=bench.folder / "a.h5")
    assert first.outcome.resume_step == "3"
    for step, is_warned in ((2, True), (3, False)):
        warnings = plan_protocol(protocol_of(), bench.rig(), from_step=step).warnings
        assert ("The operator STOPPED saline of step 2" in str(warnings)) == is_warned


def test_going_on_from_a_background_before_a_ladder_makes_no_empty_stage(bench):
    protocol = protocol_of([ANAESTHETIC, Stage("Baseline"), BACKGROUND, LADDER])
    bench.run("a.h5", "abort", 15, protocol)
    done = bench.run("b.h5", "abort", 4, protocol, from_step=3)
    assert [stage.text for stage in done.events("stage")] == [f"{DRUG} 12 ug/kg/min"]


def test_going_back_takes_up_the_maintenance_that_was_in_force_and_only_once(bench):
    slower = Infuse("propofol", rate="0.3 ml/min", duration="2 min", background=True)
    protocol = protocol_of([ANAESTHETIC, Wait("2 s"), slower, Wait("5 s")])
    bench.run("a.h5", "abort", 6, protocol)
    done = bench.run("b.h5", protocol=protocol, from_step=1)
    (start,) = done.events("infusion", state="start")
    assert start.data["rate_ml_min"] == 0.3
    assert start.data["commanded_ml"] < 0.6


@pytest.mark.parametrize("at_s", [8, 30])
def test_after_a_kill_no_dose_is_repeated_and_maintenance_goes_on(bench, at_s):
    bench.run("a.h5", "kill", at_s)
    assert bench.delivered_ml[1] <= 0.01 * (at_s + 4) * EXACT
    saline_ml, propofol_ml = bench.delivered_ml[1:]
    done = bench.run("b.h5", from_step=2, protocol=protocol_of([*STEPS, Wait("2 s")]))
    assert "steps go on without saline" in str(done.runner.plan.warnings)
    assert bench.delivered_ml[0] <= 0.3 * EXACT
    assert bench.delivered_ml[1] == saline_ml
    assert bench.delivered_ml[2] > propofol_ml
    # The crash cost one portion of 5 minutes.
    assert done.events("infusion", state="start")[0].data["commanded_ml"] == pytest.approx(4.2)


def test_the_start_key_of_any_pump_after_a_kill_is_found_by_the_next_run(bench):
    bench.run("a.h5", "kill", 8)
    bench.twins["left"].key_in("tvolume 1 ml")
    bench.twins["left"].press_start_stop()
    bench.clock.sleep(200)
    done = bench.run("b.h5", "abort", 5, from_step=2)
    assert done.events("alarm")[0].text.startswith("Alarm: left: The pump gave 0.6 ml")


@pytest.mark.parametrize("after", ["step", "infusion"])
def test_maintenance_waits_for_a_doubt_about_the_ledger_to_be_confirmed(bench, after):
    def spoil(running):
        if running.events(after) and not Ledger().path.is_dir():
            Ledger().path.unlink()
            Ledger().path.mkdir()

    keys = {"rig": bench.rig(), "clock": bench.clock}
    with session(protocol_of([ANAESTHETIC]), [(9, "abort")], **keys) as running:
        tell = running.operator.tell
        running.operator.tell = lambda event: (spoil(running), tell(event))
        running.runner.run()
    assert running.events("infusion", state="start")
    assert not any(sent in START for sent in bench.lines["propofol"].sent)
    assert not flowing_at(running, 8)


def test_two_pumps_on_one_port_are_refused(bench):
    rig = bench.rig()
    with pytest.raises(InputError, match="same port"):
        rig.edited(["pumps", "left", "port"], rig.pumps[0].settings.port)


def test_a_served_twin_beside_a_real_pump_is_refused(bench, monkeypatch):
    monkeypatch.setattr("hemobench.instruments.pump.harvard.Harvard.is_twin", lambda _: True)
    assert "neither a rehearsal" in bench.run("a.h5").outcome.cause
    assert not any(bench.delivered_ml)


@contextmanager
def in_real_time():
    """With all three flowing."""
    steps = [ANAESTHETIC, BACKGROUND, Infuse(DRUG, rate="1 ug/kg/min", duration="2 min")]
    with session(protocol_of(steps), more=MORE, clock=SystemClock()) as running:
        thread = threading.Thread(target=running.runner.run)
        thread.start()
        try:
            wait_for(lambda: all(twin.stopped_s is None for twin in running.twins.values()))
            yield running
        finally:
            running.runner.controls.abort()
            thread.join()


def wait_for(condition):
    for _ in range(3000):
        if condition():
            return
        SystemClock().sleep(0.01)
    raise AssertionError("it never happened")


@pytest.mark.parametrize(
    ("holder", "passed_on"), [("a pump", False), ("a pump", True), ("the guards", True)]
)
def test_the_stop_key_reaches_the_pumps_while_the_loop_is_held_up(holder, passed_on, monkeypatch):
    held, released = threading.Event(), threading.Event()

    def hold(*_, **__):
        held.set()
        released.wait(60)

    with in_real_time() as running:
        stop = running.runner.controls.stop_infusion
        if holder == "a pump":
            running.lines["propofol"].fate = hold
        else:
            monkeypatch.setattr(Guards, "check", hold)
        try:
            assert held.wait(60)
            if passed_on:
                running.operator.actions.append((0, "stop_infusion"))
            else:
                stop()
            wait_for(lambda: running.twin.stopped_s and running.twins["left"].stopped_s)
            # Neither stopped merely for want of being read.
            assert "STP" in running.line.sent[-3:]
            assert "stp" in running.lines["left"].sent[-5:]
        finally:
            released.set()
        wait_for(lambda: running.runner.status.state == "paused")
        assert running.twins["propofol"].stopped_s is None
    assert not running.events("alarm")


def test_at_the_console_maintenance_is_shown_and_has_its_own_words(capsys):
    typed = {4: "\x1b", 6: "stop propofl\nstop propofol\n", 8: "start maintenance\n", 10: "abort\n"}
    with session(protocol_of([ANAESTHETIC, Ask("Well?", name="well")]), more=MORE) as running:

        def keys():
            return "".join(typed.pop(s) for s in list(typed) if s <= running.clock.now_s())

        console = ConsoleOperator(keys, keyboard=True, yes=False, racing=False)
        running.operator.each_turn = lambda status, controls: console.show(
            replace(status, prompt=None), controls
        )
        running.runner.run()
    lines = capsys.readouterr().err.splitlines()
    said = [line.split()[4] for line in lines if line.startswith("Maintenance")]
    assert said == ["RUNNING.", "RUNNING.", "STOPPED.", "RUNNING."]
    assert any(line.endswith("type stop and one of: propofol.") for line in lines)


def test_maintenance_whose_pump_is_silent_is_not_shown_as_running():
    script = [(5, silence("propofol")), (20, "confirm"), (30, "start_maintenance"), (45, "abort")]
    done = go(script, protocol_of([ANAESTHETIC, Wait("1 min")]))
    assert done.twins["propofol"].stopped_s < 10
    assert flowing_at(done, 28) == flowing_at(done, 44) == set()
    # Its key is answered by the alarm again.
    assert done.status_at(44).alarms


def test_a_change_of_its_syringe_says_that_maintenance_is_stopped_and_cannot_be_skipped():
    drug = Drug(max_rate="1 ml/min", max_total="30 ml", maintenance=True)
    full = Infuse("propofol", rate="1 ml/min", duration="10 min", background=True)
    protocol = protocol_of([ANAESTHETIC, Wait("2 s"), full], propofol=drug)
    with session(protocol, [(9, "abort")], more=MORE) as running:
        asked = []

        def skip_once(status, controls):
            if status.prompt and "STOPPED" in status.prompt.text and not asked:
                asked.append(status.prompt)
                status.prompt.answer = lambda _: None
                controls.skip()

        running.operator.each_turn = skip_once
        running.runner.run()
    assert running.events("control", action="skip")
    assert flowing_at(running, 8) == {"propofol"}


def test_the_answer_end_stops_maintenance_at_once_even_in_a_pause():
    def answer(running):
        running.runner.status.prompt.answer("end")

    done = go([(4, "pause"), (6, answer), (20, "resume")], protocol_of([ANAESTHETIC]), [])
    assert (done.outcome.state, done.outcome.cause) == ("complete", "")
    assert done.twins["propofol"].stopped_s < 8


def test_an_abort_says_that_it_stopped_the_maintenance():
    assert "maintenance with propofol has STOPPED" in str(go([(4, "abort")]).outcome)
    assert go([(3, "stop_maintenance"), (4, "abort")]).outcome.cause == "the operator"


def test_a_stop_that_comes_just_before_the_start_calls_it_off():
    with joined() as bench:
        lane = Lanes(bench.clock).add(bench.pump)
        lane.prepare(bench.pump.plan(1, 1, 1))
        lane.cut()
        lane.start()
        assert "RUN" not in bench.line.sent
