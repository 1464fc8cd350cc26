"""The dose ledger: what it makes count, and what happens when it fails."""

import math
import shutil
import subprocess
import sys
import zlib
from dataclasses import replace
from pathlib import Path

import h5py
import pytest

from hemobench import plan_protocol, run_protocol
from hemobench.acquisition.protocol import ledger as ledger_module
from hemobench.acquisition.protocol.earlier_counting import History
from hemobench.acquisition.protocol.earlier_run import EarlierRun, Given
from hemobench.acquisition.protocol.ledger import Ledger, LedgerError
from hemobench.acquisition.storage.system import try_lock
from hemobench.core.errors import InputError
from hemobench.protocols import Infuse, Wait
from support.protocols import DRUG, hours_later, protocol_of, real_pump, run, small_rig
from support.recordings import sealing_in_process

SMALL = Infuse(DRUG, dose="0.5 ug/kg", duration="3 s")
LARGE = Infuse(DRUG, dose="3 ug/kg", duration="15 s")
BOTH = protocol_of([SMALL, Wait("10 s"), LARGE], max_total="4 ug/kg")
ONCE = protocol_of([SMALL], max_total="0.6 ug/kg")
WATCH = protocol_of([Wait("1 s")], max_total="4 ug/kg")
D7 = {"id": "D7"}


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with real_pump(tmp_path) as opened:
        yield opened


@pytest.fixture
def ledger_file():
    return Ledger().path


def plan(rig, subject=D7, **keys):
    return plan_protocol(WATCH, rig, subject=subject, **keys)


def used(rig, subject=D7, **keys):
    return pytest.approx(plan(rig, subject, **keys).doses[0].earlier_dose, abs=0.01)


def rehearse(protocol, out, rig):
    with sealing_in_process():
        return run_protocol(protocol, out, rig, subject=D7, speed=math.inf)[0]


def another_run(volume_ml, **keys):
    doses = (Given(DRUG, "0.1 mg/ml", volume_ml),)
    done = EarlierRun("other", "other", "/elsewhere/b.h5", "D7", 10, False, "complete", doses=doses)
    return replace(done, **{"ended_s": ledger_module.time.time()} | keys)


def test_a_real_dose_counts_from_any_folder_even_if_its_recording_is_gone(bench):
    bench.run(ONCE, "elsewhere/a.h5", subject=D7)
    shutil.rmtree("elsewhere")
    assert used(bench.rig, {"id": " d7 "}) == 0.5
    assert used(bench.rig, {"id": "D8"}) == 0
    with hours_later(13):
        assert used(bench.rig) == 0
        assert "Not counted: protocol in" in plan(bench.rig).warnings[0]
    with hours_later(100):
        assert used(bench.rig, after="elsewhere/a.h5") == 0.5


def test_a_run_that_ended_early_must_be_named_for_24_hours(bench):
    bench.run(BOTH, "elsewhere/a.h5", [(8, "abort")], subject=D7)
    with hours_later(23), pytest.raises(InputError, match=r"--after .*a\.h5.*--from-step 2"):
        plan(bench.rig)
    with hours_later(25):
        assert not plan(bench.rig).after


def test_a_killed_infusion_is_recent_for_as_long_as_it_may_have_run(bench):
    slow = protocol_of([Infuse(DRUG, dose="3 ug/kg", duration="30 h")])
    lines = []
    script = [(5, lambda _: lines.append(Ledger().path.read_bytes())), (6, "abort")]
    bench.run(slow, "elsewhere/a.h5", script, subject=D7)
    Ledger().path.write_bytes(lines[0])
    with hours_later(40), pytest.raises(InputError, match="ended early"):
        plan(bench.rig)


def test_a_rehearsal_counts_only_in_its_folder_and_never_against_an_animal(bench, monkeypatch):
    rig = small_rig(bench.folder)
    rehearse(ONCE, "a.h5", rig)
    assert used(bench.rig) == 0
    Path("a.h5").write_bytes(b"damaged")
    assert used(rig) == 0.5
    Path("new").mkdir()
    monkeypatch.chdir("new")
    for _ in range(2):
        assert rehearse(ONCE, "a.h5", rig).state == "complete"
        Path("a.h5").unlink()


def test_a_name_that_another_subject_has_taken_still_names_this_ones_run(bench):
    bench.run(BOTH, "a.h5", [(8, "abort")], subject=D7)
    Path("a.h5").unlink()
    bench.run(ONCE, "a.h5", subject={"id": "D8"})
    assert used(bench.rig, after="a.h5") == 0.5


def test_the_start_key_after_a_run_lost_its_pump_is_found_by_the_next(bench):
    def lose_link(_):
        bench.line.fate = lambda _: "unsent"

    protocol = protocol_of([LARGE, LARGE], max_total="6 ug/kg")
    bench.run(protocol, "a.h5", [(10, lose_link), (20, "abort")], subject=D7)
    bench.twin.press_start_stop()
    bench.clock.sleep(60)
    bench.line.fate = lambda _: ""
    done = bench.run(protocol, "b.h5", [(5, "confirm")], subject=D7, from_step=1)
    assert "not ordered" in done.events("alarm")[0].text
    assert 0.599 < bench.twin.delivered_ml <= 0.6 + 1e-9


def test_the_target_that_a_killed_run_left_in_the_pump_is_cut(bench):
    for setting in ("RAT1MM", "VOL6"):
        bench.twin.key_in(setting)
    bench.run(WATCH, "a.h5")
    bench.twin.press_start_stop()
    bench.clock.sleep(600)
    assert bench.twin.delivered_ml <= 0.001


@pytest.mark.parametrize("text", [b"{}", b"[1]", b"{", b'{"format_version": 1, "run": 3}'])
def test_a_line_of_another_shape_counts_as_damage(bench, ledger_file, text):
    ledger_file.write_bytes(b"%08x %b\n" % (zlib.crc32(text), text))
    assert "damaged" in plan(bench.rig).warnings[0]


def test_a_served_twin_counts_against_itself_but_not_against_an_animal(bench):
    Ledger().enter(another_run(0.1, served_twin_port="/dev/pts/9"))
    for port, dose in [("/dev/pts/9", 1), ("/dev/pts/8", 0), ("COM4", 0)]:
        assert used(bench.rig.edited(["pump", "port"], port)) == dose


@pytest.mark.parametrize("span", [("--end", 10), ("--start", 5, "--end", 10), ("--start", 15)])
@pytest.mark.parametrize("kept", ["the ledger", "the original"])
def test_an_excerpt_hides_no_dose(bench, cli, ledger_file, span, kept):
    bench.run(BOTH, "r1.h5", subject=D7)
    assert cli("convert", "r1.h5", "part.h5", *span).code == 0
    (Path("r1.h5") if kept == "the ledger" else ledger_file).unlink()
    for after in ((), "part.h5"):
        assert used(bench.rig, after=after) == 3.5
        assert "missing" not in str(plan(bench.rig, after=after).warnings)
    with pytest.raises(InputError, match="given earlier"):
        plan_protocol(BOTH, bench.rig, subject=D7, after="part.h5")


@pytest.mark.parametrize("span", [("--end", 10), ("--start", 15)])
def test_an_excerpt_alone_is_not_taken_for_the_whole(bench, cli, ledger_file, span):
    bench.run(BOTH, "r1.h5", subject=D7)
    cli("convert", "r1.h5", "part.h5", *span)
    Path("r1.h5").unlink()
    ledger_file.unlink()
    with pytest.raises(InputError, match="Give the original"):
        plan(bench.rig, after="part.h5")


def test_a_copy_counts_once_and_does_not_make_its_run_recent(bench):
    bench.run(ONCE, "a.h5", subject=D7)
    shutil.copy("a.h5", "copy.h5")
    assert used(bench.rig, after=["a.h5", "copy.h5"]) == 0.5
    with hours_later(-13):
        bench.run(ONCE, "b.h5", subject={"id": "D8"})
    assert used(bench.rig, {"id": "D8"}) == 0


@pytest.mark.parametrize("content", [b"", b"\0" * 5000, None])
def test_a_recording_that_cannot_be_read_is_not_passed_over(bench, ledger_file, content):
    bench.run(ONCE, "a.h5", subject=D7)
    Path("a.h5").write_bytes(Path("a.h5").read_bytes()[:900] if content is None else content)
    with h5py.File("another program's.h5", "w") as file:
        file["x"] = 1
    assert used(bench.rig) == used(bench.rig, after="a.h5").expected == 0.5
    assert "missing" not in str(plan(bench.rig).warnings)
    ledger_file.unlink()
    (doubt,) = (text for text in plan(bench.rig).warnings if "A dose may be missing" in text)
    assert "a.h5" in doubt
    done = bench.run(ONCE, "b.h5", [(9, "abort")], subject=D7)
    assert (done.outcome.given, len(done.events("alarm"))) == ({DRUG: "0 ug/kg"}, 1)


def test_each_start_is_synced_to_the_ledger_before_it_happens(bench, monkeypatch):
    synced_ml, seen_ml = [], []

    def sync(file):
        file.flush()
        synced_ml.append(Ledger().path.read_bytes().splitlines()[-1])

    monkeypatch.setattr(ledger_module, "sync_file", sync)
    bench.line.fate = lambda sent: sent == "RUN" and seen_ml.append(synced_ml[-1])
    bench.run(BOTH, "a.h5")
    totals_ml = [float(line.split(b'"volume_ml": ')[1].split(b"}")[0]) for line in seen_ml]
    assert totals_ml == pytest.approx([0.05, 0.35])


def damage(path):
    path.parent.mkdir(exist_ok=True)
    Ledger().enter(another_run(0.1, subject_id="D1"))
    path.write_bytes(path.read_bytes().replace(b"0.1}", b"0.0}"))


def tear(path):
    Ledger().enter(another_run(0.1, subject_id="D1"))
    path.write_bytes(path.read_bytes()[:-40])


@pytest.mark.parametrize("spoil", [damage, tear, Path.mkdir])
def test_a_failing_ledger_holds_a_real_pump_until_the_operator_confirms(bench, ledger_file, spoil):
    spoil(ledger_file)
    assert "dose ledger" in plan(bench.rig).warnings[0]
    done = bench.run(BOTH, "a.h5", [(5, "resume"), (20, "confirm")], subject=D7)
    assert all("dose ledger" in alarm.text for alarm in done.events("alarm"))
    assert done.events("pump", action="start")[0].time_s > 20
    assert used(bench.rig) == 3.5


@pytest.mark.parametrize("spoil", [damage, Path.mkdir])
def test_a_rehearsal_is_only_told(ledger_file, spoil):
    spoil(ledger_file)
    done = run(ONCE)
    assert (done.outcome.state, done.events("alarm")) == ("complete", [])
    assert "dose ledger" in done.events("earlier")[0].text


def test_a_ledger_that_fails_at_a_start_calls_that_start_off(bench, monkeypatch):
    def full(file):
        raise OSError(28, "No space left on device")

    def fill_the_disk(sent):
        if sent == "VOL300.0":
            monkeypatch.setattr(ledger_module, "sync_file", full)

    bench.line.fate = fill_the_disk
    done = bench.run(BOTH, "a.h5", [(30, "confirm"), (31, "resume")])
    (alarm,) = done.events("alarm")
    assert "No space left" in alarm.text
    assert done.status_at(29).infusion.delivered_ml < 0.001
    assert bench.twin.delivered_ml == pytest.approx(0.35, abs=0.001)


def test_a_torn_line_costs_no_other_and_is_forgotten_after_a_day(bench, ledger_file):
    tear(ledger_file)
    Ledger().enter(another_run(0.2))
    assert used(bench.rig) == 2
    with hours_later(25):
        assert "ledger" not in str(plan(bench.rig).warnings)


def test_a_ledger_that_an_editor_saved_reads_the_same(bench, ledger_file):
    bench.run(ONCE, "elsewhere/a.h5", subject=D7)
    ledger_file.write_bytes(b"\xef\xbb\xbf" + ledger_file.read_bytes().replace(b"\n", b"\r\n")[:-2])
    assert (used(bench.rig), "ledger" in str(plan(bench.rig).warnings)) == (0.5, False)


@pytest.mark.parametrize("moment", ["VER", "VOL300.0"])
def test_what_another_program_gives_meanwhile_comes_off_the_limit(bench, moment):
    bench.line.fate = lambda sent: sent == moment and Ledger().enter(another_run(0.2))
    script = [(at_s, key) for at_s in (30, 60) for key in ("confirm", "resume")]
    done = bench.run(BOTH, "a.h5", script, subject=D7)
    (alarm,) = done.events("alarm")
    assert "up to 2 ug/kg" in alarm.text
    assert 0.199 < bench.twin.delivered_ml <= 0.2 + 1e-9
    assert 3.99 < float(done.outcome.given[DRUG].split()[0]) <= 4


def test_so_does_what_was_given_under_an_id_that_is_typed_during_the_run(bench):
    Ledger().enter(another_run(0.2))
    rename = (8, lambda running: running.engine.set_subject(D7))
    bench.run(BOTH, "a.h5", [rename, (30, "confirm"), (31, "resume")], subject={"id": "D77"})
    assert 0.199 < bench.twin.delivered_ml <= 0.2 + 1e-9


APPENDING = """
import sys
import zlib
from hemobench.acquisition.protocol.earlier_run import EarlierRun
from hemobench.acquisition.protocol.ledger import Ledger
ledger = Ledger()
print(flush=True)
sys.stdin.readline()
for number in range(25):
    ledger.enter(EarlierRun(f"{sys.argv[1]}{number}", "x" * 20_000, "", "", 1, False))
    ledger.read()
sys.exit(ledger.damaged_until_s > 0)
"""


def test_programs_that_write_at_once_lose_no_line():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    children = [subprocess.Popen([sys.executable, "-c", APPENDING, n], **pipes) for n in "ab"]
    for child in children:
        child.stdout.readline()
    for child in children:
        child.stdin.write(b"\n")
        child.stdin.flush()
    assert [child.communicate() and child.returncode for child in children] == [0, 0]
    ledger = Ledger()
    ledger.read()
    assert (len(ledger.runs), ledger.damaged_until_s) == (50, -math.inf)


def test_nothing_is_written_while_another_program_holds_the_lock(ledger_file, monkeypatch):
    monkeypatch.setattr(ledger_module, "_LOCK_WAIT_S", 0.02)
    with ledger_file.open("a+b") as held, pytest.raises(LedgerError, match="keeps it locked"):
        try_lock(held) and Ledger().enter(another_run(0.1))
    assert not ledger_file.read_bytes()


def test_a_dry_run_writes_nothing(bench, state):
    plan(bench.rig)
    assert not list(state.iterdir())


def test_a_recording_has_one_subject_even_without_an_id(bench):
    with bench.session(ONCE, "a.h5") as running:
        running.runner.run()
        under_way = History(ONCE, bench.rig, recorder=running.engine.recorder)
        assert len(under_way.count.runs) == 1
    assert not History(ONCE, bench.rig).count.runs


def test_an_id_that_is_corrected_while_the_drug_flows_stops_it_at_once(bench):
    Ledger().enter(another_run(0.35))
    script = [(2, lambda running: running.engine.set_subject(D7)), (20, "confirm"), (21, "resume")]
    bench.run(protocol_of([LARGE], max_total="4 ug/kg"), "a.h5", script, subject={"id": "D77"})
    assert 0.049 < bench.twin.delivered_ml <= 0.05 + 1e-9


def test_going_on_without_an_id_takes_the_named_runs_and_never_merges_two_animals(bench):
    for name, abort_s in (("A", 16), ("B", 20)):
        bench.run(BOTH, f"{name}.h5", [(abort_s, "abort")], subject={"id": name})
    (run_counted,) = plan_protocol(BOTH, bench.rig, after="A.h5", from_step=3).after
    assert "A.h5" in run_counted
    for keys in ({"after": ["A.h5", "B.h5"]}, {}):
        with pytest.raises(InputError, match="subject id"):
            plan_protocol(BOTH, bench.rig, from_step=3, **keys)


def test_an_id_that_is_typed_a_little_otherwise_is_pointed_out(bench):
    Ledger().enter(another_run(0.1))
    assert "Not counted" in plan(bench.rig, {"id": "d-7"}).warnings[0]


def test_a_state_folder_that_moves_with_the_working_folder_is_pointed_out(bench, monkeypatch):
    monkeypatch.setenv("HEMOBENCH_STATE", "state")
    assert "not a whole path" in plan(bench.rig).warnings[0]


def test_an_id_taken_from_after_does_not_hide_a_run_that_had_none(bench):
    large = protocol_of([LARGE], max_total="4 ug/kg")
    bench.run(protocol_of([SMALL], max_total="4 ug/kg"), "a.h5", subject=D7)
    bench.run(large, "b.h5", [(13, "abort")])
    with pytest.raises(InputError, match=r"b\.h5"):
        plan_protocol(large, bench.rig, after="a.h5")
