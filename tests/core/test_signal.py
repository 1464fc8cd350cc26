import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hemobench.core.errors import InputError
from hemobench.core.probe import Probe
from hemobench.core.recording import Event, Recording
from hemobench.core.signal import Gap, LazySamples, Signal
from hemobench.core.timebase import Timebase
from hemobench.core.units import in_mmhg


def broken(counts):
    """Sample n has the value n. Runs of 100 Hz begin every 100 s."""
    timebase = Timebase.from_runs(100, [(100.0 * n, count) for n, count in enumerate(counts)])
    return Signal(np.arange(sum(counts)), 100, timebase=timebase, gaps=[Gap(50, 100, "test")])


@given(
    counts=st.lists(st.integers(1, 900), min_size=1, max_size=4),
    length_s=st.floats(0.05, 5),
    margin_s=st.floats(0, 1),
)
def test_windows_own_each_sample_once_and_never_span_a_gap(counts, length_s, margin_s):
    signal = broken(counts)
    windows = list(signal.windows(length_s, margin_s))
    assert np.array_equal(
        np.concatenate([w.signal.samples[w.own] for w in windows]), signal.samples
    )
    for window in windows:
        assert np.diff(window.signal.times_s) == pytest.approx(0.01)
        assert window.signal.times_s == pytest.approx(signal.time_of(window.signal.samples))


def test_a_span_keeps_its_times_and_only_its_own_gaps():
    signal = broken([500, 500])
    assert signal.between(4.98, 100.02).times_s == pytest.approx([4.98, 4.99, 100, 100.01])
    assert signal.between(4.98, 100.02).gaps == signal.gaps
    assert signal.between(1, 2).gaps == ()
    assert len(signal.between(20, 30)) == 0


def test_cutting_and_scaling_read_nothing():
    asked = []
    lazy = LazySamples(10**12, lambda first, stop: asked.append((first, stop)) or np.ones(2))
    part = in_mmhg(Signal(lazy, 1000, unit="kPa").between(1e6, 1e6 + 0.002))
    assert not asked
    assert part.samples == pytest.approx([7.50062, 7.50062])
    assert asked == [(10**9, 10**9 + 2)]


@pytest.mark.parametrize(("unit", "mmhg"), [("mm Hg", 1), ("KPA", 7.5006), ("cmH₂O", 0.73556)])
def test_pressure_units_are_read_as_people_write_them(unit, mmhg):
    assert in_mmhg(Signal([1], 1, unit=unit)).samples == pytest.approx([mmhg], rel=1e-4)


def test_an_unknown_pressure_unit_names_the_flag():
    with pytest.raises(InputError, match="--pressure-unit"):
        in_mmhg(Signal([1], 1, unit="V"))


@pytest.mark.parametrize(("samples", "rate_hz"), [([1], 0), ([1], np.nan), ([[1]], 1), ([1j], 1)])
def test_what_is_no_signal_is_refused(samples, rate_hz):
    with pytest.raises(InputError):
        Signal(samples, rate_hz)


def test_a_channel_is_found_by_name_in_any_case_or_by_number():
    recording = Recording(tuple(Signal([0], 1, name=name) for name in ("ECG", "abp", "1")))
    assert recording.channel("ecg") is recording.channel(1) is recording.channels[0]
    assert recording.channel("1") is recording.channels[2]
    with pytest.raises(InputError, match="Did you mean 'abp'"):
        recording.channel("ap")


def test_a_moved_probe_is_cut_to_each_site():
    sound = Signal(np.arange(100), 10)
    moves = [(3.0, ""), (4.0, "aortic")]
    recording = Recording(
        (sound,),
        events=tuple(Event(t, "", {"kind": "probe", "probe": "p", "site": s}) for t, s in moves),
        probes=(Probe("audio", (sound,), name="p", site="pulmonary"),),
    )
    assert recording.probe("pulmonary").channels[0].end_s == pytest.approx(3)
    assert recording.probe("aortic").channels[0].start_s == pytest.approx(4)
    assert recording.between(5).probe().site == "aortic"
    with pytest.raises(InputError, match="Choose one with --site"):
        recording.probe()


def test_masked_samples_read_as_missing():
    signal = Signal(np.ma.masked_equal([1, -999, 3], -999), 1)
    np.testing.assert_array_equal(signal.samples, [1, np.nan, 3])


def test_an_endless_window_is_the_whole_signal():
    (window,) = Signal(np.zeros(9), 1).windows(np.inf)
    assert len(window.signal) == 9


def test_a_time_that_is_no_number_gets_a_message():
    with pytest.raises(InputError, match="cannot be NaN"):
        Signal(np.zeros(9), 1).between(np.nan)
