"""A bolus by the bench's key is counted as a protocol's is."""

from functools import partial
from unittest.mock import patch

import pytest
from textual.events import Key

import hemobench as hb
from hemobench.acquisition.protocol.ledger import Ledger
from hemobench.acquisition.session.boluses import BenchBolus
from hemobench.acquisition.session.session import open_session
from hemobench.analysis.stages import events_of
from hemobench.core.clock import VirtualClock
from hemobench.core.errors import HemobenchError, InputError
from hemobench.protocols import Bolus, Infuse, Wait
from support.protocols import DRUG, protocol_of, small_rig
from support.screens import at_bench, driven


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setenv("HEMOBENCH_STATE", str(tmp_path / "state"))
    return small_rig(tmp_path).with_subject({"id": "D1"})


async def fill(user, *texts):
    for text in texts[:-1]:
        user.app.focused.value = text
        await user.press("tab")
    user.app.focused.value = texts[-1]
    await user.press("enter")


def words(user):
    return " ".join(word for word in user.text.split() if word.isascii())


def boluses(path):
    with hb.open_recording(path) as recording:
        return [(e.data["dose"], e.data["route"]) for e in events_of(recording, "bolus")]


@driven
async def test_hand_doses_are_warned_of_recorded_and_counted_later(rig, tmp_path):
    async with at_bench(rig, tmp_path / "d.h5") as user:
        await user.press("j")
        assert "Start recording first" in user.text
        await user.press("r")
        await user.wait(2)
        await user.press("j")
        await fill(user, DRUG, "12 ug/kg", "0.1 mg/ml", "20 ug/kg")
        assert "Draw up 1.2 ml" in user.text
        assert "WARNING" not in user.text
        assert "By the pump" not in user.text
        await user.press("2")
        for choice in ("enter", "2"):
            await user.press("j", "1")
            await fill(user, "9 ug/kg")
            assert "WARNING: This takes phenylephrine to 21 ug/kg" in user.text
            await user.press(choice)
        subject = user.session.opened.subject
        (before, *_), (after, *_) = subject.beats(0, 2), subject.beats(18, 20)
        assert after.cycle_s > 1.1 * before.cycle_s
    assert boluses(tmp_path / "d.h5") == [(12, "hand"), (9, "hand")]
    later = protocol_of([Bolus(DRUG, dose="1 ug/kg", by="pump")])
    ledger = Ledger()
    ledger.read()
    assert [run.doses[0].volume_ml for run in ledger.runs.values()] == pytest.approx([1.2, 0.9])
    for _ in ("with the ledger", "from the recording alone"):
        with pytest.raises(InputError, match="22 ug/kg in all"):
            hb.plan_protocol(later, rig, after=tmp_path / "d.h5")
        ledger.path.unlink(missing_ok=True)


@driven
async def test_the_pump_gives_a_declared_drug_within_what_the_hand_has_left(rig, tmp_path):
    async with at_bench(rig, tmp_path / "d.h5") as user:
        conductor = user.session.conductor
        await user.press("r", "j")
        await fill(user, DRUG, "3 ug/kg", "0.1 mg/ml", "5 ug/kg", "30 ug/kg/min")
        await user.press("2", "j", "1")
        await fill(user, "3 ug/kg")
        await user.press("3")
        assert "6 ug/kg in all" in words(user)
        assert "start it" not in user.text.casefold()
        await user.press("1", "j", "1")
        await fill(user, "2 ug/kg")
        await user.press("3")
        await user.press("2")
        await user.until(lambda: user.screen.steering.status.prompt)
        await user.press("enter", "enter")
        await user.until(lambda: conductor.outcomes)
    assert boluses(tmp_path / "d.h5") == [(3, "hand"), (pytest.approx(2, rel=0.01), "pump")]


@driven
async def test_a_hand_dose_stops_the_pump_of_a_protocol_and_keeps_to_its_limit(rig, tmp_path):
    protocol = protocol_of([Infuse(DRUG, rate="1 ug/kg/min", dose="15 ug/kg")])
    async with at_bench(rig, tmp_path / "d.h5", speed=4) as user:
        steering, session = user.screen.steering, user.session
        steering.propose("Mine", partial(user.desk.offers.make, protocol))
        await user.press()
        await user.press("2")
        await user.until(lambda: steering.status.prompt)
        await user.press("enter", "enter")
        await user.until(lambda: steering.status.infusion and steering.status.infusion.flowing)
        typed = {"concentration": "0.1 mg/ml", "max_total": "1 mg/kg", "max_rate": "1 ml/min"}
        bolus = BenchBolus(session, DRUG.upper(), {"dose": "20 ug/kg", **typed})
        assert "above its max_total of 20 ug/kg" in bolus.look_back()[1][0]
        with pytest.raises(InputError, match="while a protocol runs"):
            bolus.pump_protocol()
        bolus.record()
        await user.until(lambda: steering.status.alarms and not steering.status.infusion.flowing)
        await user.press("k")
        await user.until(lambda: steering.status.state == "paused")
        await user.press("h")
        await user.until(lambda: session.conductor.outcomes)
    with hb.open_recording(tmp_path / "d.h5") as recording:
        assert events_of(recording, "infusion")[-1].data["outcome"] == "stopped at max_total"


@driven
async def test_a_hand_dose_is_recorded_even_if_the_ledger_cannot_be_written(rig, tmp_path):
    async with at_bench(rig, tmp_path / "d.h5") as user:
        await user.press("r")
        await user.wait(1)
        Ledger().path.mkdir(parents=True)
        typed = {"dose": "1 ml", "concentration": "", "max_total": "", "max_rate": ""}
        bolus = BenchBolus(user.session, "saline", typed)
        assert "cannot be read" in bolus.look_back()[1][0]
        with pytest.raises(HemobenchError, match="may miss this dose"):
            bolus.record()
    assert boluses(tmp_path / "d.h5") == [(1, "hand")]


LIMITS = {"concentration": "0.1 mg/ml", "max_total": "20 ug/kg", "max_rate": "12 ug/kg/min"}


def conduct(session, protocol):
    conductor = session.conductor
    runner = conductor.prepare(protocol, conductor.look_back(protocol, session.folder), None)
    conductor.start(runner)
    conductor.end("the test")


@pytest.mark.parametrize(
    ("max_total", "typed", "key"),
    [
        ("20 ug/kg", {"max_total": "1 mg/kg"}, "max_total"),
        ("20 ug/kg", {"max_rate": "1 mg/kg/min"}, "max_rate"),
        ("2 ml", {"max_total": "2 ml", "concentration": "1 mg/ml"}, "max_total"),
    ],
)
def test_a_protocols_limits_outlast_a_bolus_and_hold_whatever_is_typed(
    rig, tmp_path, max_total, typed, key
):
    with open_session(rig, VirtualClock(), tmp_path / "d.h5") as session:
        session.start_recording()
        conduct(session, protocol_of([Wait("1 s")], max_total=max_total))
        for drug in (DRUG, "adenosine"):
            conduct(session, BenchBolus(session, drug, {"dose": "1 ug", **LIMITS}).pump_protocol())
        bolus = BenchBolus(session, DRUG.upper(), {"dose": "30 ug/kg", **LIMITS, **typed})
        assert any(f"above its max_total of {max_total}" in w for w in bolus.look_back()[1])
        with pytest.raises(InputError, match=f"the protocol's {key}"):
            bolus.pump_protocol()
        session.stop_recording()


@driven
async def test_a_doubled_key_gives_one_dose_and_a_changed_limit_or_name_is_shown(rig, tmp_path):
    async with at_bench(rig, tmp_path / "d.h5") as user:
        await user.press("r", "j")
        await fill(user, "SNP", "1 ug/kg", "0.1 mg/ml", "5 ug/kg")
        for _ in range(2):
            user.app.post_message(Key("2", "2"))
        await user.press()
        await user.press("j", "1")
        await fill(user, "9 ug/kg", "1 mg/ml", "50 ug/kg")
        assert "max_total was 5 ug/kg, and is now 50 ug/kg" in user.text
        assert "concentration was 0.1 mg/ml, and is now 1 mg/ml" in user.text
        await user.press("1", "j", "2")
        await fill(user, "nitroprusside", "1 ug/kg", "0.1 mg/ml")
        assert "Counted apart" in user.text
        assert "SNP." in user.text
    assert boluses(tmp_path / "d.h5") == [(1, "hand")]


def test_a_dose_for_a_weight_that_was_then_corrected_is_counted_and_doubted(rig, tmp_path):
    with open_session(rig, VirtualClock(), tmp_path / "d.h5") as session:
        session.start_recording()
        session.engine.wait(1)
        BenchBolus(session, DRUG, {"dose": "4 ug/kg", **LIMITS}).record()
        session.set_subject({**session.engine.subject, "weight_kg": 8})
        bolus = BenchBolus(session, DRUG, {"dose": "4 ug/kg", **LIMITS})
        assert bolus.order.volume_ml == pytest.approx(0.32)
        assert "Given so far: 5 ug/kg" in bolus.look_back()[0]
        session.engine.wait(10)
        bolus.record()
        session.engine.wait(2)
        session.stop_recording()
    with hb.open_recording(tmp_path / "d.h5") as recording:
        first, second = (r for r in hb.measure_boluses(recording) if r.name == "abp.mean_mmhg")
    assert "The dose was drawn up for 10 kg, and the subject weighs 8 kg." in first.warnings
    assert "drawn up" not in str(second.warnings)


def test_a_hand_dose_on_a_real_rig_counts_against_a_real_pump_later(rig, tmp_path):
    with open_session(rig, VirtualClock(), tmp_path / "d.h5") as session:
        session.start_recording()
        session.engine.wait(1)
        with patch.object(type(rig), "has_real_device", True):
            BenchBolus(session, DRUG, {"dose": "15 ug/kg", **LIMITS}).record()
        session.stop_recording()
    real = rig.edited(["pump", "port"], "COM4").edited(["pump", "simulated"], False)
    with pytest.raises(InputError, match="21 ug/kg in all"):
        hb.plan_protocol(protocol_of([Bolus(DRUG, dose="6 ug/kg", by="pump")]), real)
