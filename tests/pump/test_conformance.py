"""What every kind of pump must do, under every switch of its twin. The plunger is the truth."""

import itertools

import pytest

from hemobench.core.errors import DeviceError, HemobenchError, InputError
from support.pump import PUMPS, joined

RATE_ML_MIN, RATE_ML_S, DOSE_ML, BOUND_S = 6, 0.1, 1, 4
EXACT = 1 + 1e-9

pytestmark = pytest.mark.parametrize("keys", PUMPS.values(), ids=PUMPS)


class KilledError(BaseException):
    pass


def begin(bench, volume_ml=DOSE_ML):
    bench.pump.open()
    bench.pump.prepare(bench.pump.plan(RATE_ML_MIN, volume_ml, RATE_ML_MIN))
    bench.pump.start()


def watch(bench, seconds):
    for _ in range(2 * seconds):
        bench.clock.sleep(0.5)
        reading = bench.pump.read()
    return reading


def assert_counted(reading, twin):
    assert reading.trusted
    assert 0 <= twin.delivered_ml * EXACT - reading.infused_ml <= reading.resolution_ml + 1e-8


@pytest.fixture
def running(keys):
    with joined(**keys) as bench:
        begin(bench)
        yield bench


def test_a_dose_is_given_once_at_its_rate(running):
    # A pump may stand still for one reading, while its driver finds out how it behaves.
    assert 0.749 <= watch(running, 8).infused_ml <= 0.8 * EXACT
    reading = watch(running, 12)
    assert (reading.state, reading.alarms) == ("stopped", set())
    assert 0.999 * DOSE_ML <= running.twin.delivered_ml <= DOSE_ML * EXACT
    assert_counted(reading, running.twin)
    with pytest.raises(HemobenchError, match="only once"):
        running.pump.start()


def test_a_plan_rounds_down_and_refuses_what_the_pump_cannot_do(running):
    for rate, volume in itertools.product(
        [0.0123456, 1 / 3, 7.77777], [0.00123456, 2 / 3, 9.99999]
    ):
        program = running.pump.plan(rate, volume, rate)
        assert 0.99 * rate <= program.rate_ml_min <= rate
        assert 0.99 * volume <= program.volume_ml <= volume
    slowest, fastest = running.pump.rate_range_ml_min
    for refused in [(slowest / 2, 1, slowest), (1, 1, fastest * 2), (1, 0, 1)]:
        with pytest.raises(InputError):
            running.pump.plan(*refused)


def test_identifying_leaves_a_pump_running_and_opening_stops_it(running):
    assert running.pump.identify()["state"] == "infusing"
    assert running.twin.stopped_s is None
    assert running.pump.open()["firmware"]
    assert running.twin.stopped_s is not None


def test_a_stop_gives_the_true_volume_and_no_reading_undoes_it(running):
    watch(running, 5)
    stopped = running.pump.stop()
    assert watch(running, 5).at_rest
    assert_counted(stopped, running.twin)


def test_no_reading_undoes_the_pumps_own_stop_key(running):
    watch(running, 1)
    running.twin.press_start_stop()
    running.pump.change_rate(3)
    assert watch(running, 5).at_rest
    assert running.twin.delivered_ml == pytest.approx(0.1)


@pytest.mark.parametrize("seconds", [3, 12])
def test_the_start_key_of_a_disarmed_pump_gives_no_dose(running, seconds):
    watch(running, seconds)
    running.pump.stop()
    running.pump.disarm()
    before_ml = running.twin.delivered_ml
    running.twin.press_start_stop()
    watch(running, 3)
    assert running.twin.delivered_ml - before_ml <= 0.001 * EXACT


def test_a_caller_that_hangs_stops_the_drug_for_good(running):
    watch(running, 1)
    running.clock.sleep(60)
    assert watch(running, 2).alarms
    assert running.twin.delivered_ml <= (1 + BOUND_S) * RATE_ML_S * EXACT


def test_the_bound_follows_a_lower_rate(running):
    watch(running, 1)
    assert running.pump.change_rate(0.6).rate_ml_min == pytest.approx(0.6)
    running.clock.sleep(600)
    assert running.twin.delivered_ml == pytest.approx(0.1 + BOUND_S * 0.01, rel=0.001)


def test_a_stall_is_an_alarm_with_the_true_volume(running):
    watch(running, 1)
    running.twin.suffer("stall")
    reading = watch(running, 2)
    assert "stall" in reading.alarms
    assert_counted(reading, running.twin)


@pytest.mark.parametrize("was_read", [False, True])
def test_a_power_cut_spoils_the_count_and_ends_the_run(running, was_read):
    watch(running, 1) if was_read else running.clock.sleep(1)
    running.twin.suffer("reset")
    reading = watch(running, 2)
    assert reading.at_rest
    assert not reading.trusted
    assert running.twin.delivered_ml <= 0.1 + 0.001


def test_a_pump_that_hears_but_cannot_be_heard_is_stopped_all_the_same(running):
    running.line.deaf = True
    with pytest.raises(DeviceError):
        running.pump.read()
    asked_s = running.clock.now_s()
    with pytest.raises(DeviceError):
        running.pump.stop()
    assert running.twin.stopped_s == asked_s


def test_killed_before_any_command_it_gives_no_more_than_the_bound(keys):
    for last in itertools.count():
        with joined(**keys, watchdog_s=2) as bench:

            def fate(_, bench=bench, last=last):
                if len(bench.line.sent) > last:
                    raise KilledError

            bench.line.fate = fate
            try:
                begin(bench, 0.35)
                watch(bench, 1)
                bench.pump.change_rate(RATE_ML_MIN)
                watch(bench, 3)
            except KilledError:
                killed_ml = bench.twin.delivered_ml
                bench.clock.sleep(600)
                assert bench.twin.delivered_ml <= min(killed_ml + 2 * RATE_ML_S, 0.35) * EXACT
            else:
                assert bench.twin.delivered_ml == pytest.approx(0.35, rel=0.001)
                return
            finally:
                bench.line.fate = unplugged


def unplugged(_):
    raise OSError("unplugged")
