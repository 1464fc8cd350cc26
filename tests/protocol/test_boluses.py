"""A bolus is counted before it is given, whoever gives it, and is never given twice."""

import sys
from subprocess import PIPE, Popen
from unittest.mock import patch

import pytest

import hemobench as hb
from hemobench.acquisition.protocol.ledger import Ledger
from hemobench.core.errors import InputError
from hemobench.protocols import Bolus, Drug, Guard, Infuse, Measure, Protocol, Wait
from hemobench.report.log import dose_table
from support.protocols import DRUG, protocol_of, real_pump, run, session, small_rig

R7 = {"id": "R7"}


def hand(ug_kg):
    return Bolus(DRUG, dose=f"{ug_kg} ug/kg")


def prompts(running):
    return list(dict.fromkeys(s.prompt.text for _, s in running.operator.statuses if s.prompt))


def boluses(running):
    return [event.data for event in running.events("bolus")]


def in_ledger_ml():
    ledger = Ledger()
    ledger.read()
    return sum(dose.volume_ml for each in ledger.runs.values() for dose in each.doses)


@pytest.fixture(autouse=True)
def own_ledger(tmp_path, monkeypatch):
    monkeypatch.setenv("HEMOBENCH_STATE", str(tmp_path / "state"))


@pytest.fixture
def bench(tmp_path):
    with real_pump(tmp_path) as pump:
        yield pump


def test_a_bolus_is_by_hand_unless_it_says_otherwise_and_acts_on_the_subject(tmp_path):
    steps = [Measure("5 s"), hand(3), Wait("12 s"), Measure("5 s")]
    done = run(protocol_of(steps), answers=[""], out=tmp_path / "a.h5")
    assert prompts(done) == [
        "Draw up 0.3 ml of phenylephrine at 0.1 mg/ml, which is 3 ug/kg for 10 kg. "
        "Answer as you inject it."
    ]
    assert not done.events("pump")
    (given,) = boluses(done)
    assert (given["dose"], given["dose_unit"], given["route"]) == (3, "ug/kg", "hand")
    before, after = (e.data["values"]["abp.mean_mmhg"] for e in done.events("measure"))
    assert after > 1.15 * before
    with hb.open_recording(done.path) as recording:
        (row,) = dose_table(recording).rows
    assert (row["dose"], row["route"]) == ("3 ug/kg", "hand")


@pytest.mark.parametrize(
    ("answer", "ug_kg"), [("given", 3), ("none", 0), ("1 ug/kg", 1), ("3 ml", 30)]
)
def test_what_the_operator_says_is_recorded_even_past_the_limit(answer, ug_kg):
    done = run(protocol_of([hand(3)]), answers=[answer])
    assert [given["dose"] for given in boluses(done)] == [ug_kg] * bool(ug_kg)
    assert done.outcome.given == {DRUG: f"{ug_kg} ug/kg"}
    assert in_ledger_ml() == pytest.approx(ug_kg / 10)


def test_a_hand_dose_is_in_the_ledger_before_it_is_asked_for_and_unclear_answers_are_refused():
    seen = []

    def look(status, controls):
        if status.prompt and not seen:
            seen.append(in_ledger_ml())
            for unclear in ("2", "1,5 ml", "2 U", "maybe"):
                with pytest.raises(InputError):
                    status.prompt.answer(unclear)

    with session(protocol_of([hand(3)]), answers=["none"]) as running:
        running.operator.each_turn = look
        assert running.runner.run().state == "complete"
    assert seen == [pytest.approx(0.3)]


@pytest.mark.parametrize("ending", ["abort", "skip"])
def test_an_unanswered_dose_counts_and_is_not_asked_for_again(bench, ending):
    protocol = protocol_of([hand(3), Wait("5 s"), hand(1)])
    first = bench.run(protocol, "a.h5", [(2, ending), (4, "abort")], R7)
    assert [(given["dose"], given["certain"]) for given in boluses(first)] == [(3, False)]
    rest = bench.run(protocol, "b.h5", subject=R7, from_step=1, answers=["", ""])
    assert [given["dose"] for given in boluses(rest)] == [1]
    assert rest.outcome.given == {DRUG: "4 ug/kg"}


def test_an_answer_that_comes_with_an_abort_is_kept():
    def both(running):
        running.runner.status.prompt.answer("7 ug/kg")
        running.runner.controls.abort()

    done = run(protocol_of([hand(3), Wait("5 s")]), [(2, both)])
    assert [(given["dose"], given["certain"]) for given in boluses(done)] == [(7, True)]


def test_a_hand_dose_counts_in_a_later_run_from_the_recording_alone(bench, tmp_path):
    bench.run(protocol_of([hand(15)]), "a.h5", subject=R7, answers=[""])
    Ledger().path.unlink()
    pumped = protocol_of([Bolus(DRUG, dose="6 ug/kg", by="pump")])
    with pytest.raises(InputError, match="21 ug/kg in all"):
        bench.run(pumped, "b.h5", subject=R7)


def test_a_hand_dose_past_the_limit_is_warned_of_and_has_no_default(tmp_path):
    protocol, rig = protocol_of([hand(15), hand(6)]), small_rig(tmp_path)
    plan = hb.plan_protocol(protocol, rig)
    assert [step.volume_ml for step in plan.steps] == pytest.approx([1.5, 0.6])
    assert any("Step 2" in text and "21 ug/kg in all" in text for text in plan.warnings)
    done = run(protocol, answers=["", "given"])
    assert ["WARNING" in text for text in prompts(done)] == [False, True]
    assert done.outcome.given == {DRUG: "21 ug/kg"}
    assert "Type given" in run(protocol, answers=["", ""]).outcome.cause
    outcome, _ = hb.run_protocol(protocol, tmp_path / "a.h5", rig, speed=float("inf"))
    assert outcome.given == {DRUG: "15 ug/kg"}


def test_the_pump_gives_only_what_the_hand_has_left_of_the_limit(tmp_path):
    pumped = Bolus(DRUG, dose="4 ug/kg", by="pump")
    with pytest.raises(InputError, match="22 ug/kg in all"):
        hb.plan_protocol(protocol_of([hand(18), pumped]), small_rig(tmp_path))
    done = run(protocol_of([hand(1), pumped]), answers=["19 ug/kg"])
    assert boluses(done)[1]["dose"] == pytest.approx(1, rel=0.02)


def test_a_hand_dose_cuts_short_an_infusion_that_would_pass_the_limit():
    flowing = Infuse(DRUG, rate="12 ug/kg/min", dose="6 ug/kg", background=True)
    done = run(protocol_of([flowing, hand(1)]), answers=["18 ug/kg"])
    assert done.doses[0]["dose"] == pytest.approx(2, rel=0.02)


def test_stopping_an_infusion_behind_a_hand_dose_does_not_bring_that_back(bench):
    flowing = Infuse(DRUG, rate="6 ug/kg/min", dose="6 ug/kg", background=True)
    protocol = protocol_of([flowing, hand(3), Wait("10 s")])
    bench.run(protocol, "a.h5", [(6, "abort")], R7, answers=[""])
    assert not boluses(bench.run(protocol, "b.h5", subject=R7, from_step=1, answers=[""]))


def test_a_tripped_guard_holds_a_hand_dose_back_and_is_named_in_its_prompt():
    protocol = protocol_of([hand(1)], Guard(watch="abp.mean_mmhg", max=20))
    done = run(protocol, [(12, "confirm")], answers=["none"])
    assert done.events("hand")[0].time_s >= 12
    assert "WARNING" in prompts(done)[0]


def test_a_pump_bolus_keeps_to_max_rate_and_the_stop_key(tmp_path):
    with pytest.raises(InputError, match="above its max_rate"):
        hb.plan_protocol(
            protocol_of([Bolus(DRUG, dose="4 ug/kg", by="pump", over="5 s")]), small_rig(tmp_path)
        )
    protocol = protocol_of([Bolus(DRUG, dose="4 ug/kg", by="pump")])
    done = run(protocol, [(10, "stop_infusion"), (12, "resume")])
    (event,) = done.events("bolus", route="pump", ordered_dose=4)
    assert event.data["dose"] == pytest.approx(2, abs=0.2)
    assert event.time_s == pytest.approx(done.events("pump", action="start")[0].time_s, abs=0.1)


def test_the_shipped_protocol_plans_without_a_warning():
    plan = hb.plan_protocol("rat-vasodilator")
    assert plan.doses[0].dose == pytest.approx(23.3)
    assert not plan.warnings


def test_a_hand_dose_between_two_runs_does_not_hide_the_start_key_of_a_lost_pump(bench):
    def lose_link(_):
        bench.line.fate = lambda _: "unsent"

    protocol = protocol_of([Bolus(DRUG, dose="3 ug/kg", by="pump")])
    bench.run(protocol, "a.h5", [(10, lose_link), (20, "abort")], R7)
    bench.twin.press_start_stop()
    bench.clock.sleep(60)
    bench.line.fate = lambda _: ""
    bench.run(protocol_of([hand(1)]), "b.h5", subject=R7, answers=[""])
    done = bench.run(protocol_of([Wait("1 s")]), "c.h5", [(5, "confirm")], R7)
    assert "not ordered" in done.events("alarm")[0].text


def test_an_alarm_of_the_ledger_holds_a_hand_dose_back_and_an_abort_then_counts_nothing(bench):
    def spoil_the_ledger(_):
        Ledger().path.unlink()
        Ledger().path.mkdir()

    protocol = protocol_of([Wait("2 s"), hand(3)])
    done = bench.run(protocol, "a.h5", [(1, spoil_the_ledger), (8, "abort")], R7, answers=[""])
    assert done.events("hand")
    assert not prompts(done)
    assert done.outcome.given == {DRUG: "0 ug/kg"}


@pytest.mark.parametrize("kept", ["the ledger", "the journal"])
def test_a_dose_counts_and_is_not_asked_for_again_after_a_kill_at_its_prompt(tmp_path, kept):
    path, out = tmp_path / "two.toml", tmp_path / "a.h5"
    path.write_text(
        f'drugs.{DRUG} = {{ concentration = "0.1 mg/ml", max_total = "20 ug/kg" }}\n'
        f'steps = [{{ bolus = "{DRUG}", dose = "3 ug/kg" }}, '
        f'{{ bolus = "{DRUG}", dose = "1 ug/kg" }}]',
        encoding="utf-8",
    )
    rig = small_rig(tmp_path).with_subject(R7)
    flags = ["--rig", tmp_path / "small.toml", "--subject", "id=R7", "--out", out]
    command = [sys.executable, "-m", "hemobench", "run", path, *flags]
    with Popen(command, stdin=PIPE, stderr=PIPE, encoding="utf-8") as process:
        assert any("Draw up" in line for line in process.stderr)
        process.kill()
    assert in_ledger_ml() == pytest.approx(0.3)
    for lost in [Ledger().path] if kept == "the journal" else tmp_path.glob("a.h5*"):
        lost.unlink()
    rest = run(hb.load_protocol(path), rig=rig, after=[out], from_step=1, answers=["", ""])
    assert [given["dose"] for given in boluses(rest)] == [1]
    assert rest.outcome.given == {DRUG: "4 ug/kg"}


def test_only_a_drug_that_the_pump_may_give_needs_a_max_rate():
    drugs = {DRUG: Drug(concentration="0.1 mg/ml", max_total="20 ug/kg")}
    assert run(Protocol(drugs=drugs, steps=[hand(1)]), answers=[""]).outcome.state == "complete"
    for steps in ([hand(1), Bolus(DRUG, dose="1 ug/kg", by="pump")], lambda: (yield hand(1))):
        with pytest.raises(InputError, match="max_rate"):
            Protocol(drugs=drugs, steps=steps)


def test_a_hand_dose_on_a_real_rig_is_no_rehearsal_though_its_pump_is_simulated(bench, tmp_path):
    rig = small_rig(tmp_path).with_subject(R7)
    later = protocol_of([Bolus(DRUG, dose="6 ug/kg", by="pump")])
    with patch.object(type(rig), "has_real_device", True):
        run(protocol_of([hand(15)]), rig=rig, answers=[""])
        for each in (rig, bench.rig.with_subject(R7)):
            with pytest.raises(InputError, match="21 ug/kg in all"):
                hb.plan_protocol(later, each)
    assert not hb.plan_protocol(later, rig).after
