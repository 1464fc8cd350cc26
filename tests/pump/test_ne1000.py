import subprocess
import sys

import pytest

from hemobench.core.clock import SystemClock
from hemobench.core.errors import DeviceError, HemobenchError, InputError
from hemobench.instruments.driver import Fault, TwinWorld
from hemobench.instruments.pump.ne1000 import Ne1000, Ne1000Settings, Ne1000Twin
from hemobench.instruments.pump.ne1000.program import make_program
from hemobench.instruments.rig import load_rig
from hemobench.instruments.transport.serial_port import serve_serial
from support.pump import SYRINGE, joined, say

ONE_ML_IN_TEN_S = make_program(14.43, 6, 1)


@pytest.fixture
def running():
    with joined() as bench:
        bench.pump.open()
        bench.pump.prepare(ONE_ML_IN_TEN_S)
        bench.pump.start()
        yield bench


def watch(bench, seconds):
    for _ in range(seconds):
        bench.clock.sleep(1)
        reading = bench.pump.read()
    return reading


def test_transcript_of_one_dose():
    with joined() as bench:
        bench.pump.prepare(make_program(14.43, 0.452, 1.808))
        bench.pump.start()
        bench.pump.stop()
    secure = "STP STP SAF4 STP DIS SAF PF0 PF"
    program = "DIA14.43 DIA PHN2 PHN FUNSTP FUN PHN1 PHN FUNRAT FUN DIRINF DIR RAT452.0UM RAT"
    target = "VOLML CLDINF DIS VOL1.808 VOL"
    leave = "STP DIS VOL0.001 VOL SAF0"
    assert " ".join(bench.line.sent) == f"{secure} {program} {target} RUN STP STP DIS {leave}"


@pytest.mark.parametrize(
    "left_behind",
    [
        ["PHN2", "FUNRAT", "RAT6MM", "VOL0"],
        ["PHN1", "FUNSTP", "PHN7"],
        ["DIRWDR", "RAT1MM", "VOL0"],
        ["RAT1UH", "RAT1MM", "VOL5", "RUN", "STP"],
        ["SAF200", "PF1"],
    ],
)
def test_whatever_the_last_user_left_only_the_dose_is_given(left_behind):
    with joined(prepare=lambda twin: say(twin, "", *left_behind)) as bench:
        bench.pump.open()
        bench.pump.prepare(ONE_ML_IN_TEN_S)
        bench.pump.start()
        reading = watch(bench, 30)
        assert (reading.state, reading.infused_ml, reading.trusted) == ("stopped", 1, True)
        assert bench.twin.delivered_ml == pytest.approx(1)
    assert say(bench.twin, "PF") == "00S0"


def test_opening_stops_a_pump_that_is_running():
    with joined(prepare=lambda twin: say(twin, "", "PF1", "RAT1MM", "RUN")) as bench:
        found = bench.pump.open()
        assert (found["state"], found["power_failure_restart"]) == ("infusing", "on")
        assert bench.twin.stopped_s is not None


def test_identifying_only_asks():
    with joined() as bench:
        assert bench.pump.identify()["firmware"] == "NE1000V3.928"
    assert set(bench.line.sent) == {"VER", "PF"}


@pytest.mark.parametrize("setting", ["PF0", "SAF4", "DIA14", "FUNSTP", "DIRINF", "RAT3", "VOL5"])
def test_a_setting_that_is_acknowledged_but_not_taken_is_found(setting):
    def misbehave(twin):
        say(twin, "", "PF1", "SAF200", "DIRWDR", "PHN2", "FUNRAT")
        obey = twin._commands.carry_out
        twin._commands.carry_out = lambda text: "" if text.startswith(setting) else obey(text)

    with joined(prepare=misbehave) as bench:
        with pytest.raises(DeviceError, match="but holds"):
            bench.pump.prepare(make_program(14.43, 3, 0.5))
        with pytest.raises(HemobenchError, match="prepared"):
            bench.pump.start()


@pytest.mark.parametrize("fate", ["unsent", "unanswered", "garbled", "late"])
def test_any_one_exchange_may_fail_and_run_is_still_sent_once(fate):
    for victim in range(29):
        with joined() as bench:
            line = bench.line
            line.fate = lambda _, line=line, n=victim: fate if len(line.sent) == n + 1 else ""
            bench.pump.prepare(ONE_ML_IN_TEN_S)
            bench.pump.start()
            reading = watch(bench, 12)
            assert line.sent.count("RUN") == 1
            assert reading.trusted
            never_ran = fate == "unsent" and line.sent[victim] == "RUN"
            assert reading.infused_ml == pytest.approx(bench.twin.delivered_ml) == 1 - never_ran


def test_a_run_is_never_started_twice(running):
    with pytest.raises(HemobenchError, match="only once"):
        running.pump.start()


def test_the_rate_changes_without_its_unit():
    with joined() as bench:
        bench.pump.prepare(make_program(14.43, 0.1, 1, top_rate_ml_min=0.4))
        bench.pump.start()
        assert bench.pump.change_rate(0.3).rate_ml_min == pytest.approx(0.3)
        assert watch(bench, 10).infused_ml == pytest.approx(0.05)
        with pytest.raises(InputError, match="cannot give"):
            bench.pump.change_rate(9)


def test_a_caller_that_hangs_stops_the_drug(running):
    running.clock.sleep(60)
    reading = running.pump.read()
    assert (reading.alarms, reading.trusted) == ({"watchdog"}, True)
    assert reading.infused_ml == pytest.approx(running.twin.delivered_ml) == 0.4


def test_a_stall_is_reported_with_the_true_volume(running):
    watch(running, 2)
    running.twin.suffer("stall")
    reading = watch(running, 2)
    assert (reading.alarms, reading.infused_ml, reading.trusted) == ({"stall"}, 0.2, True)


@pytest.mark.parametrize("alarm_is_heard", [True, False])
def test_a_reset_spoils_the_count_even_if_its_alarm_is_lost(running, alarm_is_heard):
    running.clock.sleep(2)
    running.twin.suffer("reset")
    if not alarm_is_heard:
        running.twin.transmit()
        running.line.once("unanswered")
    reading = running.pump.read()
    assert (reading.infused_ml, bool(reading.alarms)) == (0, alarm_is_heard)
    assert not reading.trusted


def test_a_reset_explains_only_one_fall_of_the_total_and_it_rolls_over_later():
    with joined() as bench:
        bench.pump.prepare(make_program(14.43, 6, 0.9))
        bench.twin.suffer("reset")
        bench.pump.read()
        bench.twin.key_in("VOL6000")
        for _ in range(2):
            bench.clock.sleep(10)
            bench.twin.press_start_stop()
            bench.clock.sleep(100)
            reading = bench.pump.read()
        assert reading.infused_ml == pytest.approx(bench.twin.delivered_ml) == 12


def test_a_total_that_rolls_over_goes_on_rising():
    with joined() as bench:
        bench.pump.prepare(make_program(14.43, 6, 0.9))
        bench.pump.start()
        for presses in range(1, 14):
            assert watch(bench, 10).infused_ml == pytest.approx(0.9 * presses, abs=0.0011)
            bench.twin.press_start_stop()


def test_only_a_port_on_which_a_twin_could_be_served_is_asked_whether_it_is_one():
    with joined() as bench:
        assert (bench.pump.is_twin(), bench.line.sent) == (False, [])
    clock = SystemClock()
    twin = Ne1000Twin(clock)
    with serve_serial(twin, TwinWorld(clock, {}, external=True)) as port:
        pump = Ne1000(Ne1000Settings(port=port, **SYRINGE), clock)
        assert pump.is_twin()
        del twin._commands._handlers["TWIN"]
        assert not pump.is_twin()
        pump.close()


def test_a_pump_that_hears_but_cannot_be_heard_is_sent_only_stops(running):
    running.line.deaf = True
    del running.line.sent[:]
    with pytest.raises(DeviceError, match="does not answer"):
        running.pump.stop()
    running.pump.close()
    assert set(running.line.sent) == {"STP"}
    assert running.twin.stopped_s == 0


def test_the_port_is_opened_again_after_it_was_unplugged():
    with joined([Fault(device="pump", kind="unplug", at_s=1, duration_s=10)]) as bench:
        bench.pump.prepare(ONE_ML_IN_TEN_S)
        bench.pump.start()
        with pytest.raises(DeviceError, match="port"):
            watch(bench, 2)
        bench.clock.sleep(20)
        assert bench.pump.stop().infused_ml == pytest.approx(bench.twin.delivered_ml) == 0.4


INFUSING = """
import sys, time
from hemobench.core.clock import SystemClock
from hemobench.instruments.pump.ne1000 import Ne1000
from hemobench.instruments.pump.ne1000 import Ne1000Settings
from hemobench.instruments.pump.ne1000.program import make_program
settings = Ne1000Settings(port=sys.argv[1], watchdog_s=2, syringe_diameter_mm=14.43, syringe_ml=10)
pump = Ne1000(settings, SystemClock())
pump.prepare(make_program(14.43, 1, 9))
pump.start()
while True:
    print(pump.read().state, flush=True)
    time.sleep(0.1)
"""


def test_killing_the_driver_stops_the_pump_within_the_watchdog_time():
    clock = SystemClock()
    twin = Ne1000Twin(clock)
    with (
        serve_serial(twin, TwinWorld(clock, {}, external=True)) as port,
        subprocess.Popen([sys.executable, "-c", INFUSING, port], stdout=subprocess.PIPE) as child,
    ):
        try:
            states = {child.stdout.readline().strip() for _ in range(25)}
        finally:
            child.kill()
        child.wait()
        # The twin may still be reading the last command.
        killed_s = clock.now_s() + 0.2
        assert (states, twin.stopped_s) == ({b"infusing"}, None)
        clock.sleep(2.3)
        assert twin.stopped_s <= killed_s + 2


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("watchdog_s", 6, "less than or equal to 5"),
        ("watchdog_s", 0, "greater than"),
        ("syringe_diameter_mm", 1.905, "Check both numbers"),
        ("simulated", False, "'port' is missing"),
    ],
)
def test_an_unsafe_pump_table_is_refused(key, value, words):
    with pytest.raises(InputError, match=words):
        load_rig("sim-dog").edited(["pump", key], value)


def test_doctor_and_twins_know_the_pump_and_record_does_not_need_it(cli, tmp_path):
    rig = tmp_path / "rig.toml"
    rig.write_text(
        'species = "dog"\n[devices.meter]\ndriver = "keysight-34465a"\nsimulated = true\n'
        '[pressure.abp]\ndevice = "meter"\ninput = "dcv"\nexcitation_v = 5\n'
        "[pump]\nsimulated = true\nsyringe_diameter_mm = 14.43\nsyringe_ml = 10\n",
        encoding="utf-8",
    )
    assert "NE1000V3.928" in cli("doctor", rig, "--folder", tmp_path).out
    assert cli("twins", rig, "--duration", 0.01, "--json").json["twins"][-1]["device"] == "pump"
    with rig.open("a", encoding="utf-8") as file:
        file.write('[[faults]]\ndevice = "pump"\nkind = "unplug"\nat_s = 0\nduration_s = 99\n')
    assert cli("doctor", rig, "--folder", tmp_path).code == 1
    recorded = cli("record", rig, "--duration", 1, "--speed", "max", "--out", tmp_path / "a.h5")
    assert recorded.code == 0
