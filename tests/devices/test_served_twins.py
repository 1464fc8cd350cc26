"""A rig that gives the addresses of `hemobench twins` as those of real devices."""

import json
import subprocess
import sys

import pytest

from hemobench import load_rig, run_protocol
from hemobench.acquisition.doctor.transducer import calibrate_transducer
from hemobench.acquisition.engine.reader import DeviceReader
from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.protocol.ledger import Ledger
from hemobench.core.errors import InputError
from hemobench.instruments.bench import BenchDevice, ChannelSpec
from hemobench.instruments.keysight.twin import KeysightTwin
from hemobench.protocols import Drug, Note, Protocol
from support.devices import fault, tone, twinned
from support.pump import SYRINGE, joined
from support.recordings import sealing_in_process

# Each device's key for its address, and an input.
DEVICES = {"daq": ("server", "ai1"), "bitalino": ("port", "A2"), "meter": ("resource", "dcv")}


@pytest.fixture(scope="module")
def served():
    command = [sys.executable, "-m", "hemobench", "twins", "sim-dog-split", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            yield {twin["device"]: twin for twin in json.loads(server.stdout.readline())["twins"]}
        finally:
            server.terminate()


@pytest.fixture
def rig_of(served, tmp_path):
    def write(*names):
        lines = ['species = "dog"']
        for name in names:
            (key, wired), twin = DEVICES[name], served[name]
            lines += [f"[devices.{name}]", f'driver = "{twin["driver"]}"']
            lines += [f'{key} = "{twin["address"].split()[-1]}"', f"[pressure.on_{name}]"]
            lines += [f'device = "{name}"', f'input = "{wired}"', "mmhg_per_v = 25"]
        (tmp_path / "rig.toml").write_text("\n".join(lines), encoding="utf-8")
        return tmp_path / "rig.toml"

    return write


@pytest.mark.parametrize("name", DEVICES)
def test_its_recording_is_marked_as_simulated(cli, rig_of, tmp_path, name):
    outcome = cli("record", rig_of(name), "--duration", 0.5, "--out", tmp_path / "a.h5")
    assert outcome.code == 0, outcome.err
    with open_recording(tmp_path / "a.h5") as recording:
        assert recording.simulated


def test_doctor_says_that_it_is_simulated(cli, rig_of, tmp_path):
    outcome = cli("doctor", rig_of("meter"), "--duration", 2, "--folder", tmp_path, "--json")
    report = json.loads(outcome.out)
    assert report["simulated"]
    assert report["checks"][0]["detail"].startswith("Simulated: 34465A")


def test_no_zero_or_delay_is_taken_from_it(cli, rig_of):
    with pytest.raises(InputError, match="says that it is simulated"):
        calibrate_transducer(rig_of("meter"), "on_meter", [0], lambda mmhg: None)
    outcome = cli("calibrate", "delay", rig_of("daq", "meter"), "--channels", "on_daq,on_meter")
    assert "says that it is simulated" in " ".join(outcome.err.split())


@pytest.mark.parametrize("pump_is_served", [True, False])
def test_its_signal_never_guards_a_real_pump(served, rig_of, tmp_path, pump_is_served):
    drug = Drug(max_rate="1 ml/min", max_total="1 ml")
    protocol = Protocol(drugs={"saline": drug}, steps=[Note("Nothing is given.")])
    with joined() as stand_in, sealing_in_process():
        port = served["pump"]["address"] if pump_is_served else stand_in.pump.settings.port
        rig = load_rig(rig_of("meter")).edited(["pump"], {"port": port, **SYRINGE})
        outcome, _ = run_protocol(protocol, tmp_path / "a.h5", rig, operator=Answering())
    assert ("never guarded" in outcome.cause) != pump_is_served
    ledger = Ledger()
    ledger.read()
    assert [bool(run.served_twin_port) for run in ledger.runs.values()] == [pump_is_served]


class Answering:
    def show(self, status, controls):
        if status.prompt:
            status.prompt.answer()

    def tell(self, event):
        pass


def test_a_meter_with_a_serial_number_is_real(monkeypatch):
    monkeypatch.setattr(KeysightTwin, "identity", "Keysight Technologies,34465A,MY54500000,A.03")
    with twinned("keysight-34465a", {"dcv": tone(1)}) as (driver, _):
        assert not driver.open().simulated


def test_a_twin_cannot_take_the_place_of_a_real_device_that_was_lost(monkeypatch):

    monkeypatch.setattr(KeysightTwin, "identity", "Keysight Technologies,34465A,MY54500000,A.03")
    with twinned("keysight-34465a", {"dcv": tone(1)}, [fault("corrupt", 1)]) as (driver, clock):
        device = BenchDevice("meter", driver, (ChannelSpec("x", "V"),))
        reader = DeviceReader(0, device, clock, lambda samples: None, lambda note: None)
        reader.open()
        reader.start()
        monkeypatch.undo()
        for _ in range(10):
            clock.sleep(0.5)
            reader.poll()
    assert not reader.connected
    assert not reader.setup.stream.simulated
