"""An aborted protocol goes on from a chosen step, and no dose is repeated."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from hemobench import plan_protocol
from hemobench.acquisition.protocol.ledger import Ledger
from hemobench.core.errors import InputError
from hemobench.protocols import Infuse, Ladder, Measure, MoveProbe, Note, Repeat, Stage, Until, Wait
from support.protocols import DRUG, RIG, protocol_of, real_pump, run, small_rig
from support.recordings import sealing_in_process

VERSION_1 = Path(__file__).parent / "version-1"
NAMED = 'subject.id = "D7"'
BOLUS = Infuse(DRUG, dose="1 ug/kg", duration="5 s")
# 0.1 and 0.2 ml.
LADDER = Ladder(DRUG, rates=["6 ug/kg/min", "12 ug/kg/min"], each="10 s")
BACK = Until("abp.mean_mmhg", near_baseline="50 %", timeout="20 s", on_timeout="abort")
# The limit has room for all of it twice, so it is not the limit that prevents a repeat.
STUDY = protocol_of([Stage("Drug"), Measure("6 s"), BOLUS, LADDER, BOLUS, BACK])


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def follow(folder, name, protocol=STUDY, abort_s=None, **keys):
    script = [(abort_s, "abort")] if abort_s else []
    return run(protocol, script, more=NAMED, out=folder / name, **keys)


@pytest.mark.parametrize("abort_s", [9, 15, 27, 34])
def test_whichever_step_is_chosen_each_dose_is_given_once(tmp_path, abort_s):
    first = follow(tmp_path, "a.h5", abort_s=abort_s)
    rig = first.opened.rig
    for step in range(1, int(first.outcome.resume_step) + 1):
        (dose,) = plan_protocol(STUDY, rig, from_step=step).doses
        assert dose.dose + dose.earlier_dose == pytest.approx(5)
    second = follow(tmp_path, "b.h5", from_step=first.outcome.resume_step)
    assert second.outcome.state == "complete"
    assert 0.498 < first.twin.delivered_ml + second.twin.delivered_ml <= 0.5 + 1e-9
    assert second.events("stage")[0].text.startswith(("Drug", DRUG))
    assert second.events("condition")[0].data["met"]


def test_it_can_be_aborted_and_gone_on_with_again_and_again(tmp_path):
    runs = [follow(tmp_path, "a.h5", abort_s=25)]
    for name, abort_s in (("b.h5", 3), ("c.h5", 0.1), ("d.h5", 3), ("e.h5", None), ("f.h5", None)):
        runs.append(follow(tmp_path, name, abort_s=abort_s, from_step=3))
    assert 0.498 < sum(each.twin.delivered_ml for each in runs) <= 0.5 + 1e-9
    assert not runs[-1].twin.delivered_ml


def test_the_plan_says_what_is_left_out(tmp_path):
    first = follow(tmp_path, "a.h5", abort_s=27)
    texts = [step.text for step in plan_protocol(STUDY, first.opened.rig, from_step=3).steps]
    assert texts[0] == "Stage: Drug"
    assert texts[1].startswith("Left out, as it was given earlier: Infuse")
    assert texts[2].startswith("The last ")
    assert "at 12 ug/kg/min" in texts[2]


@pytest.mark.parametrize(("step", "notes"), [("2.1", 2), ("2.3", 2), ("2", 3), ("3", 0)])
def test_in_a_repeat_it_goes_on_in_the_pass_that_was_reached(tmp_path, step, notes):
    passes = Repeat(3, steps=[Wait("2 s"), BOLUS, Note("done")])
    protocol = protocol_of([Stage("One"), passes, Wait("1 s")])
    first = follow(tmp_path, "a.h5", protocol, abort_s=12)
    second = follow(tmp_path, "b.h5", protocol, from_step=step)
    assert (first.outcome.resume_step, len(second.events("note"))) == ("2.2", notes)
    given_ml = first.twin.delivered_ml + second.twin.delivered_ml
    assert given_ml <= 0.3 + 1e-9
    assert (given_ml > 0.299) == (step in ("2.1", "2"))


def test_a_probe_is_put_back_where_the_steps_left_out_had_it():
    steps = [MoveProbe("probe", to=site) for site in ("aortic", "pulmonary")]
    plan = plan_protocol(protocol_of([*steps, Wait("1 s")]), "sim-mouse", from_step=3)
    assert [step.text for step in plan.steps] == ["Move probe probe to pulmonary", "Wait 1 s"]


def test_a_later_measurement_does_not_pass_for_a_baseline_that_is_not_known(tmp_path):
    protocol = protocol_of([Measure("6 s"), BOLUS, Measure("6 s"), BACK])
    with pytest.raises(InputError, match="baseline of step 1 is not known"):
        plan_protocol(protocol, small_rig(tmp_path), from_step=2)


def test_steps_that_have_moved_are_refused_but_later_edits_are_not(tmp_path):
    rig = follow(tmp_path, "a.h5", abort_s=15).opened.rig
    with pytest.raises(InputError, match="Step 4 was 'Dose ladder"):
        plan_protocol(replace(STUDY, steps=STUDY.steps[1:]), rig, from_step=3)
    renamed = replace(STUDY, name="copy", steps=STUDY.steps[:4])
    (dose,) = plan_protocol(renamed, rig, from_step=1).doses
    assert dose.dose + dose.earlier_dose == pytest.approx(4)


def test_what_cannot_be_gone_on_with_says_why(tmp_path):
    def logic():
        yield BOLUS

    rig = small_rig(tmp_path)
    with pytest.raises(InputError, match="Python logic"):
        plan_protocol(protocol_of(logic), rig, from_step=1)
    with pytest.raises(InputError, match=r"no step '9'\. Its steps run from 1 to 6"):
        plan_protocol(STUDY, rig, from_step=9)
    assert "given in full" in plan_protocol(STUDY, rig, from_step=1).warnings[0]


def test_the_advice_after_an_abort_is_a_command_that_works(cli, tmp_path):
    (tmp_path / "rig.toml").write_text(RIG, encoding="utf-8")
    dose = f'{{ infuse = "{DRUG}", dose = "0.1 ml", duration = "6 s" }}'
    until = '{ until = "abp.mean_mmhg", above = LEVEL, timeout = "2 s", on_timeout = "abort" }'
    text = (
        f'rig = "rig.toml"\ndrugs.{DRUG} = {{ max_rate = "1 ml/min", max_total = "0.2 ml" }}\n'
        f"steps = [{dose}, {until}, {dose}]"
    )
    flags = ("run", "mine.toml", "--yes", "--speed", "max")
    with sealing_in_process():
        (tmp_path / "mine.toml").write_text(text.replace("LEVEL", "300"), encoding="utf-8")
        assert "--after a.h5 --from-step 2 and" in cli(*flags, "--out", "a.h5").err
        (tmp_path / "mine.toml").write_text(text.replace("LEVEL", "30"), encoding="utf-8")
        Ledger().path.unlink()
        done = cli(*flags, "--out", "b.h5", "--after", "a.h5", "--from-step", 2, "--json")
    assert done.json["given"] == {DRUG: "0.2 ml"}


def test_a_run_that_the_first_release_recorded_counts_and_can_be_gone_on_with(tmp_path):
    shutil.copy(VERSION_1 / "aborted.h5", tmp_path)
    with pytest.raises(InputError, match=r"--after aborted\.h5.*--from-step 4"):
        plan_protocol(STUDY, small_rig(tmp_path, NAMED))
    done = follow(tmp_path, "b.h5", from_step=4)
    assert done.runner.plan.doses[0].earlier_dose == pytest.approx(3.1, abs=0.11)
    assert (done.outcome.state, done.outcome.given) == ("complete", {DRUG: "5 ug/kg"})


def test_a_ledger_of_version_1_still_opens():
    ledger = Ledger()
    shutil.copy(VERSION_1 / "dose-ledger.txt", ledger.path)
    ledger.read()
    (entered,) = ledger.runs.values()
    assert (entered.subject_id, entered.last_dose.rung, entered.state) == ("D7", 1, "aborted")
    assert entered.doses[0].volume_ml == pytest.approx(0.31, abs=0.011)
    assert ledger.damaged_until_s < 0


def left_to_give(protocol, rig, step, **keys):
    return pytest.approx(
        plan_protocol(protocol, rig, from_step=step, **keys).doses[0].dose, abs=0.1
    )


def test_another_protocol_or_a_false_start_in_between_does_not_undo_what_was_given(tmp_path):
    protocol = protocol_of([BOLUS, LADDER])
    first = follow(tmp_path, "a.h5", protocol, abort_s=21)
    rig = first.opened.rig
    left = left_to_give(protocol, rig, 2).expected
    follow(tmp_path, "b.h5", replace(protocol, name="check", steps=[BOLUS]))
    assert left_to_give(protocol, rig, 2) == left < 1.5
    follow(tmp_path, "c.h5", protocol, abort_s=2)
    assert left_to_give(protocol, rig, 1) == left


def test_a_second_round_goes_on_as_itself(tmp_path):
    rig = follow(tmp_path, "a.h5").opened.rig
    assert "Its doses are left out" in plan_protocol(STUDY, rig, from_step=1).warnings[0]
    follow(tmp_path, "b.h5", abort_s=2)
    assert left_to_give(STUDY, rig, 1) == 5


def test_a_dose_that_has_moved_among_its_equals_is_noticed(tmp_path):
    steps = [BOLUS, Wait("2 s"), BOLUS, Wait("20 s")]
    rig = follow(tmp_path, "a.h5", protocol_of(steps), abort_s=18).opened.rig
    with pytest.raises(InputError, match="no telling"):
        plan_protocol(protocol_of([Note("a"), Note("b"), *steps]), rig, from_step=4)


def test_a_run_that_may_be_the_one_to_go_on_from_is_not_passed_over(tmp_path):
    protocol = protocol_of([LADDER])
    with real_pump(tmp_path) as bench:
        bench.run(protocol, "a.h5", [(15, "abort")])
        longer = Ladder(DRUG, rates=[*map(str, LADDER.rates), "12 ug/kg/min"], each="10 s")
        with pytest.raises(InputError, match="no telling"):
            plan_protocol(replace(protocol, name="copy", steps=[longer]), bench.rig, from_step=1)
        bench.run(protocol, "b.h5", from_step=1)
    with pytest.raises(InputError, match="no telling"):
        plan_protocol(protocol, bench.rig, from_step=1)


def test_an_infusion_that_was_running_in_the_background_is_not_forgotten(tmp_path):
    background = Infuse(DRUG, dose="2 ug/kg", duration="20 s", background=True)
    protocol = protocol_of([Stage("Drug"), background, Wait("15 s")])
    first = follow(tmp_path, "a.h5", protocol, abort_s=10)
    assert first.outcome.resume_step == "2"
    assert "cut short" in plan_protocol(protocol, first.opened.rig, from_step=3).warnings[0]


def test_after_a_ladder_that_is_left_out_the_stage_is_its_last(tmp_path):
    protocol = protocol_of([Stage("Baseline"), LADDER, Wait("1 s")])
    plan = plan_protocol(protocol, small_rig(tmp_path), from_step=3)
    assert plan.steps[0].text == f"Stage: {DRUG} 12 ug/kg/min"
