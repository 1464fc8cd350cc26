"""What one run gave counts against the limits of the run that follows it."""

import math
import os
import shutil
from dataclasses import replace

import pytest

from hemobench import plan_protocol, run_protocol
from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.protocol.earlier_files import read_named
from hemobench.acquisition.protocol.ledger import Ledger
from hemobench.acquisition.storage.names import journal_of
from hemobench.core.errors import InputError
from hemobench.protocols import Drug, Infuse, Protocol, Stage, Wait
from support.protocols import DRUG, RIG, hours_later, protocol_of, real_pump, session, small_rig
from support.recordings import sealing_in_process

# 4 ug/kg, which is 0.4 ml.
DOSE = Infuse(DRUG, rate="12 ug/kg/min", duration="20 s")
SMALL = Infuse(DRUG, dose="0.5 ug/kg", duration="3 s")
NAMED = 'subject.id = "D7"'


def limited(*steps):
    return protocol_of(list(steps), max_total="4 ug/kg")


def follow(protocol, out, rig, **keys):
    with sealing_in_process():
        return run_protocol(protocol, out, rig, speed=math.inf, **keys)[0]


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """One run, paused at 3 s and aborted at 8 s, as a sealed file and as if it had been killed.

    It is not in the ledger of any test, so it stands for another user's or another computer's.
    """
    folder = tmp_path_factory.mktemp("first")

    def kill(running):
        running.engine.add_event("flush", durable=True)
        shutil.copy(journal_of(running.path), folder / "killed.h5.journal")

    script = [(3, "pause"), (4, "resume"), (7, kill), (8, "abort")]
    with session(limited(Stage("Pressor"), DOSE), script, more=NAMED) as running:
        running.runner.run()
        shutil.copy(running.engine.stop_recording().path, folder / "aborted.h5")
    running.ledger = Ledger()
    running.ledger.read()
    running.folder, running.dose = folder, 10 * running.twin.delivered_ml
    return running


@pytest.fixture
def rig(tmp_path):
    return small_rig(tmp_path, NAMED)


def earlier_dose(protocol, rig, after):
    return plan_protocol(protocol, rig, after=after).doses[0].earlier_dose


def test_the_same_protocol_is_refused_and_the_rest_is_not(first, rig):
    aborted = first.folder / "aborted.h5"
    with pytest.raises(InputError, match=r"above its max_total.*given earlier"):
        plan_protocol(limited(DOSE), rig, after=aborted)
    plan = plan_protocol(limited(SMALL), rig, after=str(aborted))
    assert first.dose <= plan.doses[0].earlier_dose < first.dose + 0.01
    assert "aborted at step 2 (stage 'Pressor')" in plan.after[0]


@pytest.mark.parametrize("name", ["killed.h5", "killed.h5.journal"])
def test_a_dose_that_was_begun_and_not_confirmed_counts_in_full(first, rig, tmp_path, name):
    journal = shutil.copy(first.folder / "killed.h5.journal", tmp_path / "killed.h5.journal")
    before = journal.read_bytes()
    assert earlier_dose(limited(Wait("1 s")), rig, tmp_path / name) == pytest.approx(4, 1e-3)
    assert journal.read_bytes() == before


def test_an_account_that_reaches_the_end_overrules_one_that_does_not(first, rig):
    counted = earlier_dose(limited(Wait("1 s")), rig, first.folder / "killed.h5")
    assert counted == pytest.approx(first.dose, abs=0.01)


@pytest.mark.parametrize(
    ("concentration", "max_total", "weight_kg", "factor"),
    [
        ("400 ug/ml", "400 ug", 10, 10),
        ("0.1 mg/ml", "40 ug/kg", 5, 2),
        ("0.05 mg/ml", "9 ml", 10, 0.2),
        ("0.2 mg/ml", "9 ml", 10, 0.1),
        (None, "9 ml", 10, 0.1),
    ],
)
def test_the_amount_counts_whatever_the_solution(
    first, rig, concentration, max_total, weight_kg, factor
):
    drug = Drug(concentration=concentration or "1 U/ml", max_rate="1 ml/min", max_total=max_total)
    protocol = Protocol(drugs={DRUG.upper(): drug}, steps=[Wait("1 s")])
    rig = rig.with_subject({"weight_kg": weight_kg})
    counted = earlier_dose(protocol, rig, first.folder / "aborted.h5")
    assert counted == pytest.approx(factor * first.dose, 0.01)


@pytest.mark.parametrize("typed", ["0.00001 g/ml", "1000000 U/ml", "0.12345678 mg/ml"])
def test_a_concentration_is_recorded_with_all_its_digits(typed):
    drug = Drug(concentration=typed, max_rate="1 ml/min", max_total="1 ml")
    assert str(drug.concentration) == typed


def test_a_series_counts_each_run_once_and_needs_only_its_last_file(first, rig, tmp_path):
    aborted, second = first.folder / "aborted.h5", tmp_path / "second.h5"
    outcome = follow(limited(SMALL), second, rig, after=aborted)
    assert float(outcome.given[DRUG].split()[0]) == pytest.approx(first.dose + 0.5, abs=0.01)
    for after in ([second], [aborted, second, second]):
        assert earlier_dose(limited(SMALL), rig, after) == pytest.approx(first.dose + 0.5, abs=0.01)
    with open_recording(second) as recording:
        texts = [event.text for event in recording.events]
    told = [n for n, text in enumerate(texts) if "aborted.h5" in text or "Given earlier" in text]
    assert len(told) == 2
    assert told[-1] < next(n for n, text in enumerate(texts) if text.startswith("Pump starts"))


def test_logic_cannot_pass_what_is_left(first, rig, tmp_path):
    def logic():
        while (yield SMALL.model_copy(update={"measure": 3.0}))["abp.mean_mmhg"] < 500:
            pass

    protocol = protocol_of(logic, max_total="3 ug/kg")
    outcome = follow(protocol, tmp_path / "b.h5", rig, after=first.folder / "aborted.h5")
    assert "given earlier" in outcome.cause
    assert 2.5 < float(outcome.given[DRUG].split()[0]) <= 3


def test_the_ledger_accounts_for_a_run_as_its_file_does(first):
    (read,) = read_named(first.folder / "aborted.h5")[0].runs
    entered = first.ledger.runs[read.id]
    assert replace(entered, recording=read.recording, ended_s=read.ended_s) == read


def test_a_file_that_is_not_this_subjects_record_is_refused(first, rig, tmp_path):
    aborted, text = first.folder / "aborted.h5", tmp_path / "small.toml"
    real = rig.edited(["pump", "port"], "COM9").edited(["pump", "simulated"], False)
    (tmp_path / "cut.h5").write_bytes(aborted.read_bytes()[:300])
    for after, on, message in [
        (aborted, rig.with_subject({"id": "D8"}), "is 'D7', not 'D8'"),
        (aborted, real, "was simulated, and this rig's is real"),
        (tmp_path / "none.h5", rig, "There is no recording"),
        (tmp_path, rig, "There is no recording"),
        (text, rig, "not a hemobench recording"),
        (tmp_path / "cut.h5", rig, "truncated"),
    ]:
        with pytest.raises(InputError, match=message):
            plan_protocol(limited(SMALL), on, after=after)
    with session(limited(SMALL)) as running, pytest.raises(InputError, match="still being rec"):
        plan_protocol(limited(SMALL), rig, after=running.path)


def test_a_drug_under_another_name_is_not_passed_over_in_silence(first, rig):
    drug = Drug(concentration="0.1 mg/ml", max_rate="1 ml/min", max_total="1 mg")
    protocol = Protocol(drugs={"PE": drug}, steps=[Wait("1 s")])
    warnings = plan_protocol(protocol, rig, after=first.folder / "aborted.h5").warnings
    assert "count against no limit" in warnings[-1]


def test_a_run_that_followed_the_named_one_counts_too(first, tmp_path):
    """The same command, given twice, on a subject that only `after` identifies."""
    aborted, rig = shutil.copy(first.folder / "aborted.h5", tmp_path), small_rig(tmp_path)
    follow(limited(SMALL), tmp_path / "second.h5", rig, after=aborted)
    assert earlier_dose(limited(SMALL), rig, aborted) == pytest.approx(first.dose + 0.5, abs=0.01)


def test_a_complete_run_counts_until_the_next_day(rig, tmp_path):
    once, out = protocol_of([SMALL], max_total="0.6 ug/kg"), tmp_path / "a.h5"
    follow(once, out, rig)
    with pytest.raises(InputError, match=r"given earlier, in .*a\.h5"):
        follow(once, out, rig, force=True)
    with hours_later(11), pytest.raises(InputError, match="given earlier"):
        follow(once, tmp_path / "b.h5", rig)
    with hours_later(13):
        assert follow(once, tmp_path / "b.h5", rig).state == "complete"


def test_a_renamed_run_in_the_working_folder_is_noticed(first, rig, tmp_path, monkeypatch):
    shutil.copy(first.folder / "aborted.h5", tmp_path / "aborted.bak")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "again").mkdir()
    with pytest.raises(InputError, match=r"--after aborted\.bak"):
        follow(limited(DOSE), "again/a.h5", rig)
    with pytest.raises(InputError, match=r"--after aborted\.bak"):
        plan_protocol(limited(DOSE), rig)


def test_the_weight_stands_in_for_an_id_that_was_forgotten(tmp_path):
    with real_pump(tmp_path) as bench:
        bench.run(limited(DOSE), "a.h5", [(8, "abort")], subject={"id": "D7"})
    with pytest.raises(InputError, match="'D7' ended early"):
        plan_protocol(limited(SMALL), bench.rig)
    assert not plan_protocol(limited(SMALL), bench.rig, subject={"weight_kg": 9}).after


def test_a_changed_weight_is_pointed_out(first, rig):
    after = first.folder / "aborted.h5"
    plan = plan_protocol(limited(SMALL), rig, subject={"weight_kg": 20}, after=after)
    assert any("weighed 10 kg" in warning for warning in plan.warnings)


@pytest.mark.parametrize("name", ["aborted.h5", "killed.h5.journal"])
def test_a_run_that_ended_early_is_noticed_beside_the_new_file(first, rig, tmp_path, name):
    shutil.copy(first.folder / name, tmp_path)
    (tmp_path / "broken.h5").write_bytes(b"not a recording")
    (tmp_path / "empty.h5.journal").touch()
    with pytest.raises(InputError, match=f"'D7' ended early.*--after .*{name.split('.')[0]}.h5"):
        follow(limited(DOSE), tmp_path / "again.h5", rig.with_subject({"id": "d7"}))
    assert not list(tmp_path.glob("again*"))


def test_there_is_no_false_alarm(first, rig, tmp_path):
    aborted = shutil.copy(first.folder / "aborted.h5", tmp_path)
    follow(limited(SMALL), tmp_path / "other subject.h5", rig, subject={"id": "D8"})
    follow(Protocol(steps=[Wait("1 s")]), tmp_path / "no drug.h5", rig)
    os.utime(aborted, (0, 0))
    follow(limited(SMALL), tmp_path / "another day.h5", rig)
    os.utime(aborted)
    follow(limited(SMALL), tmp_path / "sequel.h5", rig, after=aborted)
    assert follow(limited(SMALL), tmp_path / "later.h5", rig).state == "complete"


def test_on_the_command_line(cli, first, tmp_path):
    (tmp_path / "rig.toml").write_text(RIG + NAMED, encoding="utf-8")
    (tmp_path / "rest.toml").write_text(
        'rig = "rig.toml"\n'
        f'drugs.{DRUG} = {{ concentration = "0.1 mg/ml", max_rate = "1 ml/min", '
        'max_total = "4 ug/kg" }\n'
        f'steps = [{{ infuse = "{DRUG}", dose = "0.5 ug/kg", duration = "3 s" }}]',
        encoding="utf-8",
    )
    aborted = shutil.copy(first.folder / "aborted.h5", tmp_path)
    flags = ("run", tmp_path / "rest.toml", "--after", aborted, "--yes", "--speed", "max")
    assert "Given earlier" in cli(*flags, "--dry-run").out
    assert "record of the earlier doses" in cli(*flags, "--out", aborted, "--force").err
    with sealing_in_process():
        done = cli(*flags, "--out", tmp_path / "b.h5")
    assert "Counted against the limits" in done.err
    assert f"Given, with the earlier runs: {first.dose + 0.5:.2f}"[:-1] in done.out
