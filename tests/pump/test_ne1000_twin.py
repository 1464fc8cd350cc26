"""The twin has the real pump's traps, or the driver's tests would prove nothing."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hemobench.core.clock import SystemClock, VirtualClock
from hemobench.instruments.driver import TwinWorld
from hemobench.instruments.pump.ne1000 import Ne1000Twin
from hemobench.instruments.pump.ne1000.packets import safe_packet
from hemobench.instruments.transport.serial_port import serve_serial
from support.pump import say


@pytest.fixture
def clock():
    return VirtualClock()


@pytest.fixture
def twin(clock):
    twin = Ne1000Twin(clock)
    assert say(twin, "") == "00A?R"
    say(twin, "DIA14.43", "RAT6MM", "VOL1")
    return twin


def raw(twin, data):
    twin.receive(data)
    return twin.transmit()


def test_basic_mode_takes_both_framings_and_safe_mode_only_its_own(twin):
    assert raw(twin, b"0 dia\r") == raw(twin, safe_packet("DIA")) == b"\x0200S14.43\x03"
    say(twin, "SAF5", "DIA10.54")
    assert raw(twin, b"DIA\r") == b""
    assert raw(twin, safe_packet("DIA")).hex(" ") == "02 0c 30 30 53 31 30 2e 35 34 3a 03 03"


def test_the_watchdog_stops_it_and_the_alarm_comes_unasked_and_again(twin, clock):
    say(twin, "SAF2")
    assert raw(twin, bytes.fromhex("02 08 30 52 55 4e 44 07 03")) == safe_packet("00I")
    clock.sleep(9)
    assert twin.transmit().hex(" ") == "02 09 30 30 41 3f 54 05 40 03"
    assert (twin.stopped_s, twin.delivered_ml) == (2, pytest.approx(0.2))
    assert say(twin, "RUN") == "00A?T"
    assert say(twin, "") == "00S"


def test_a_damaged_packet_or_another_address_does_not_feed_the_watchdog(twin, clock):
    say(twin, "SAF2", "RUN")
    clock.sleep(1.5)
    assert raw(twin, safe_packet("0DIS").replace(b"DIS", b"DIT")) == safe_packet("00I?COM")
    assert say(twin, "7DIS") == ""
    clock.sleep(1.5)
    assert twin.stopped_s == 2


def test_a_pause_inside_a_packet_discards_it(twin, clock):
    twin.receive(safe_packet("RUN")[:4])
    clock.sleep(0.5)
    assert raw(twin, safe_packet("RUN")[4:]) == b""
    assert say(twin, "") == "00S"


def test_a_target_of_zero_means_no_end(twin, clock):
    say(twin, "VOL0", "RUN")
    clock.sleep(600)
    assert twin.delivered_ml == pytest.approx(60)


def test_one_stop_pauses_and_two_make_the_next_run_repeat_the_dose(twin, clock):
    for stops, expected_ml in ((["STP"], 1), (["STP", "STP"], 2.5)):
        say(twin, "RUN")
        clock.sleep(5)
        say(twin, *stops, "RUN")
        clock.sleep(60)
        assert twin.delivered_ml == pytest.approx(expected_ml)


def test_run_goes_on_into_the_next_phase(twin, clock):
    say(twin, "PHN2", "FUNRAT", "RAT6MM", "VOL2", "RUN")
    clock.sleep(60)
    assert say(twin, "DIS") == "00SI3.000W0.000ML"


def test_it_restarts_after_a_power_cut_with_the_watchdog_unarmed(twin, clock):
    say(twin, "PF1", "SAF2", "RUN")
    clock.sleep(1)
    twin.suffer("reset")
    clock.sleep(60)
    assert twin.delivered_ml == pytest.approx(1.1)


@pytest.mark.parametrize(
    ("commands", "reply"),
    [
        (["RUN", "RAT200UM"], "00I?NA"),
        (["RUN", "RAT3", "RAT"], "00I3.000MM"),
        (["RUN", "DIRREV"], "00I?NA"),
        (["VOL0", "RUN", "DIRREV"], "00W"),
        (["RUN", "VOL2"], "00I?NA"),
        (["RAT8.35MM"], "00S?OOR"),
        (["VOL1.2345"], "00S?OOR"),
        (["VOL.0004"], "00S?OOR"),
        (["DIA14", "VOL"], "00S1000.UL"),
        (["WHAT"], "00S?"),
    ],
)
def test_refusals_and_units(twin, commands, reply):
    assert say(twin, *commands) == reply


@given(st.binary(max_size=200))
def test_noise_neither_starts_it_nor_leaves_it_deaf(noise):
    clock = VirtualClock()
    twin = Ne1000Twin(clock)
    say(twin, "", "SAF200", "RAT1MM")
    raw(twin, noise)
    clock.sleep(1)
    assert say(twin, "") == "00S"


@pytest.mark.parametrize("watchdog_s", [0, 30])
def test_nesp_lib_drives_it(watchdog_s):
    nesp_lib = pytest.importorskip("nesp_lib")
    clock = SystemClock()
    twin = Ne1000Twin(clock)
    with (
        serve_serial(twin, TwinWorld(clock, {}, external=True)) as address,
        nesp_lib.Port(address, 19200) as port,
    ):
        pump = nesp_lib.Pump(port, model_number=1000, safe_mode_timeout_s=watchdog_s)
        try:
            pump.syringe_diameter_mm = 14.43
            pump.pumping_direction = nesp_lib.PumpingDirection.INFUSE
            pump.pumping_volume_ml, pump.pumping_rate_ml_per_min = 0.02, 6.0
            pump.run()
            assert pump.volume_infused_ml == pytest.approx(0.02)
            assert twin.delivered_ml == pytest.approx(0.02)
            pump.pumping_volume_ml, pump.pumping_rate_ml_per_min = 1.0, 0.1
            pump.run(wait_while_running=False)
            # The library picks other units for this rate, which a running pump refuses.
            with pytest.raises(nesp_lib.StateException):
                pump.pumping_rate_ml_per_min = 0.2
            pump.stop()
            assert pump.status == nesp_lib.Status.PAUSED
        finally:
            pump.safe_mode_timeout_s = 0
