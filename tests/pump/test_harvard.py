"""What only the Harvard driver and its twin do. test_conformance.py has the rest."""

import importlib.util
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest

from hemobench.acquisition.protocol import plan_protocol
from hemobench.core.clock import SystemClock
from hemobench.core.errors import DeviceError
from hemobench.instruments.driver import TwinWorld
from hemobench.instruments.pump.harvard import Harvard, HarvardSettings, HarvardTwin
from hemobench.instruments.transport.serial_port import serve_serial
from hemobench.protocols import Infuse
from support.protocols import DRUG, protocol_of, run, small_rig
from support.pump import SYRINGE, joined
from support.windows import not_on_windows


@contextmanager
def prepared(*left_behind, **keys):
    """For 1 ml in 10 s."""
    with joined(driver="harvard", **keys) as bench:
        for command in left_behind:
            bench.twin.key_in(command)
        bench.pump.open()
        bench.pump.prepare(bench.pump.plan(6, 1, 6))
        yield bench


def watch(bench, seconds):
    for _ in range(seconds):
        bench.clock.sleep(1)
        reading = bench.pump.read()
    return reading


def tamper(twin, change):
    obey = twin.machine.carry_out
    twin.machine.carry_out = lambda command: obey(change(command))


@pytest.mark.parametrize(
    ("left_behind", "address"),
    [(["ttime 600"], 0), (["irun"], 7), (["diameter 4", "tvolume 5 ml"], 0)],
)
def test_whatever_the_last_user_left_only_the_dose_is_given(left_behind, address):
    with prepared(*left_behind, address=address) as bench:
        bench.pump.start()
        assert watch(bench, 15).infused_ml == pytest.approx(bench.twin.delivered_ml) == 1
        assert sum(sent.endswith("irun") for sent in bench.line.sent) == 1


@pytest.mark.parametrize("setting", ["diameter ", "irate ", "tvolume 400", "civolume", "cttime"])
def test_a_setting_that_is_acknowledged_but_not_taken_prevents_the_start(setting):
    with joined(driver="harvard") as bench:
        bench.twin.key_in("ttime 600")
        bench.twin.key_in("irun")
        bench.clock.sleep(1)
        tamper(bench.twin, lambda command: "" if command.startswith(setting) else command)
        with pytest.raises(DeviceError):
            bench.pump.prepare(bench.pump.plan(6, 1, 6))


def test_a_target_that_is_cleared_just_before_the_start_prevents_it():
    with prepared() as bench:
        bench.twin.key_in("ctvolume")
        bench.pump.start()
        assert bench.pump.read().alarms
        assert "irun" not in bench.line.sent


def test_a_target_that_arrives_damaged_stops_the_pump_at_once():
    with prepared() as bench:
        bench.pump.start()
        tamper(bench.twin, lambda command: command.replace("tvolume 500", "tvolume 5000"))
        assert watch(bench, 1).alarms
        assert bench.twin.stopped_s == 1


@pytest.mark.parametrize("new_target", ["taken", "refused"])
@pytest.mark.parametrize("fate", ["unsent", "unanswered", "garbled", "late"])
def test_any_one_exchange_may_fail(fate, new_target):
    for victim in range(45):
        with prepared(twin={"new_target": new_target}) as bench:
            line, first = bench.line, len(bench.line.sent)
            line.fate = lambda _, line=line, n=first + victim: fate * (len(line.sent) == n + 1)
            bench.pump.start()
            reading = watch(bench, 14)
            assert bench.twin.delivered_ml <= 1 + 1e-9
            if line.sent[first + victim] != "irun":
                assert (reading.trusted, reading.alarms) == (True, set())
                assert reading.infused_ml == pytest.approx(bench.twin.delivered_ml, rel=1e-4)
                assert reading.infused_ml > 0.999


def test_a_power_cut_while_it_is_programmed_starts_nothing_with_the_old_syringe():
    for victim in range(45):
        with joined(driver="harvard") as bench:
            bench.twin.key_in("diameter 30")
            sent, twin = bench.line.sent, bench.twin
            bench.line.fate = lambda _, s=sent, t=twin, n=victim: len(s) == n and t.suffer("reset")
            with suppress(DeviceError):
                bench.pump.prepare(bench.pump.plan(6, 1, 6))
                bench.pump.start()
            assert twin.stopped_s is not None or twin.machine.setup.diameter_mm == 14.43


def test_the_moving_target_is_kept_out_of_its_memory():
    with prepared() as bench:
        writes = bench.twin.machine.memory_writes
        bench.pump.start()
        watch(bench, 12)
        assert bench.twin.machine.memory_writes == writes
    with pytest.raises(DeviceError, match="wear"), prepared(twin={"nvram": "always"}):
        pass


def test_the_dry_run_says_what_differs_and_a_run_in_legs_says_so(tmp_path):
    protocol = protocol_of([Infuse(DRUG, rate="12 ug/kg/min", duration="20 s")])
    assert not plan_protocol(protocol, small_rig(tmp_path)).pumps
    rig = small_rig(tmp_path).edited(["pump", "driver"], "harvard")
    assert "at most 4 s more" in plan_protocol(protocol, rig).pumps[0]
    done = run(protocol, rig=rig.edited(["pump", "twin"], {"new_target": "refused"}))
    assert [dose["outcome"] for dose in done.doses] == ["complete"]
    assert 0.3995 < done.twin.delivered_ml <= 0.4
    (caution,) = done.events("device", state="caution")
    assert "lower mean rate" in caution.text


@contextmanager
def served(**keys):
    clock = SystemClock()
    settings = HarvardSettings(simulated=True, **SYRINGE, **keys)
    twin = HarvardTwin(settings, clock, (), lambda flow_ml_min, at_s: None)
    with serve_serial(twin, TwinWorld(clock, {}, external=True)) as port:
        yield twin, settings.model_copy(update={"port": port})


def test_a_served_twin_says_that_it_is_one():
    with served() as (twin, settings):
        pump = Harvard(settings, SystemClock())
        assert pump.is_twin()
        tamper(twin, lambda command: command.replace("twin", "other"))
        assert not pump.is_twin()
        pump.close()


FLOWCHEM = """
import asyncio, sys, types
import flowchem
# Its own __init__ would import every other device, and their libraries.
sys.modules["flowchem.devices"] = devices = types.ModuleType("flowchem.devices")
devices.__path__ = [flowchem.__path__[0] + "/devices"]
from flowchem.devices.harvardapparatus import Elite11

async def dose():
    pump = Elite11.from_config(sys.argv[1], "14.567 mm", "10 ml", address=1)
    await pump.initialize()
    await pump.set_flow_rate("6 ml/min")
    await pump.set_target_volume("0.05 ml")
    await pump.infuse()
    await pump.wait_until_idle()
    print(await pump.get_syringe_diameter(), await pump.get_force(), await pump.get_flow_rate())

asyncio.run(dose())
"""


@not_on_windows("flowchem opens only a real port, or a pseudo-terminal")
def test_flowchem_drives_the_twin():
    if not importlib.util.find_spec("flowchem"):
        pytest.skip("flowchem is not installed")
    with served(address=1) as (twin, settings):
        command = [sys.executable, "-c", FLOWCHEM, settings.port]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    assert done.stdout.split() == ["14.5670", "mm", "30", "6.0"], done.stderr[-2000:]
    assert twin.delivered_ml == pytest.approx(0.05)
