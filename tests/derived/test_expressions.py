"""What an expression computes, in which unit, and what it refuses."""

import random

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from hemobench import InputError, Recording, Signal, derive_channels
from hemobench.analysis.derived import over_time
from hemobench.analysis.recognition import recognised
from hemobench.core.signal import LazySamples
from hemobench.core.timebase import Timebase

RATE_HZ = 1000
TIMES_S = np.arange(20 * RATE_HZ) / RATE_HZ
WAVE = np.sin(2 * np.pi * 2 * TIMES_S)
HUM = np.sin(2 * np.pi * 50 * TIMES_S)
RECORDING = Recording(
    (
        Signal(100 + 20 * WAVE, RATE_HZ, name="abp", unit="mmHg"),
        Signal(np.full(2000, 2.0), 100, name="Venous line", unit="kPa"),
        Signal(np.full(len(WAVE), 120.0), RATE_HZ, name="flow", unit="mL/min"),
        Signal(WAVE + HUM, RATE_HZ, name="lead", unit="mV"),
        Signal(WAVE, RATE_HZ, name="bare"),
    )
)
INNER = slice(6000, -6000)


def derived(expression, recording=RECORDING):
    return derive_channels(recording, {"new": expression}).channel("new")


@pytest.mark.parametrize(
    ("expression", "unit", "expected"),
    [
        ("abp - 5", "mmHg", 95 + 20 * WAVE),
        ("abp − 'venous line'", "mmHg", 100 - 15.0012 + 20 * WAVE),
        ('"2" + abp', "kPa", 2 + (100 + 20 * WAVE) / 7.50062),
        ("abp / flow", "mmHg·min/mL", (100 + 20 * WAVE) / 120),
        ("to_unit(abp / flow, 'mmHg·min/l')", "mmHg·min/l", (100 + 20 * WAVE) / 0.12),
        ("abp / 'Venous line'", "", (100 + 20 * WAVE) / 15.0012),
        ("-bare ^ 2 + 2 * 3 - 8 / 4 / 2", "", 5 - WAVE**2),
        ("2 ** -1 * (bare + 1)", "", (WAVE + 1) / 2),
        ("sqrt(lead * lead)", "mV", np.abs(WAVE + HUM)),
        ("abs(lead) ^ 2", "mV²", (WAVE + HUM) ** 2),
        ("with_unit(bare * 25, mmHg)", "mmHg", 25 * WAVE),
        ("derivative(abp)", "mmHg/s", 80 * np.pi * np.cos(4 * np.pi * TIMES_S)),
        ("derivative(flow)", "mL/min/s", 0 * WAVE),
        ("integral(flow)", "mL", 2 * TIMES_S),
        ("integral(flow, 3)", "mL", 6 + 0 * WAVE),
        ("integral(derivative(abp))", "mmHg", 20 * WAVE),
        ("mean(abp, 2)", "mmHg", 100 + 0 * WAVE),
        ("lowpass(lead, 15)", "mV", WAVE),
        ("notch(lead, 50)", "mV", WAVE),
        ("HighPass(lead, 10)", "mV", HUM),
        ("bandpass(lead + 3, 0.8, 8)", "mV", WAVE),
    ],
)
def test_values_and_units(expression, unit, expected):
    channel = derived(expression)
    assert (channel.unit, channel.rate_hz) == (unit, RATE_HZ)
    tolerance = 2e-4 * max(np.abs(expected).max(), 10)
    np.testing.assert_allclose(channel.samples[INNER], expected[INNER], atol=tolerance)


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("abp + lead", "'mmHg' and values in 'mV' cannot be added"),
        ("abp + bare", "without a unit"),
        ("to_unit(abp, 'ml')", "cannot be converted"),
        ("apb * 2", "Did you mean 'abp'"),
        ("Venous line", "in quotes"),
        ("abp * 0,5", "decimal point"),
        ("lowpass(abp, 0,5)", r"Write lowpass\(CH, HZ\)"),
        ("lowpass(20, abp)", r"Write lowpass\(CH, HZ\)"),
        ("mean(abp, 2 s)", "without a unit"),
        ("mean(abp, 0)", "two samples"),
        ("mean(abp, 1e9)", "at most 4000 s"),
        ("lowpass(abp, 500)", "over twice that"),
        ("bandpass(abp, 9, 3)", "the lower one first"),
        ("abp / 0", "divides by 0"),
        ("abp ^ lead", "power must be a number"),
        ("9 ^ 9 ^ 9 ^ 9 * abp", "has no value"),
        ("(abp", r"ends where '\)'"),
        ("", "ends where a channel"),
        ("2", "names no channel"),
        ("(" * 500 + "abp" + ")" * 500, "too long"),
        ("__import__('os').getcwd()", "no function '__import__'"),
        ("abp.__class__", "no value '__class__'"),
        ("bare.systolic_mmhg", "not known what 'bare' is"),
        ("bare.pressure.systolic_mmhg", "no known unit of pressure"),
    ],
    ids=lambda value: value[:30],
)
def test_mistakes_are_named(expression, cause):
    with pytest.raises(InputError, match=cause):
        derived(expression)


@pytest.mark.parametrize("name", ["ABP", "3", " "])
def test_a_name_must_be_new_and_no_number(name):
    with pytest.raises(InputError, match="name"):
        derive_channels(RECORDING, {name: "abp"})


def test_any_text_gives_a_channel_or_a_clear_error():
    words = "abp flow 'lead' 0 2 .5 1e308 + - * / ^ ( ( ) ) , . ' mean( notch( sqrt( to_unit( é"
    chance, short, made = random.Random(0), RECORDING.between(0, 0.2), 0
    for _ in range(3000):
        expression = " ".join(chance.choices(words.split(), k=chance.randint(1, 6)))
        try:
            samples = derived(expression, short).samples
        except InputError:
            continue
        made += 1
        assert not np.isinf(samples).any(), expression
    assert made > 50


def broken(second_level, missing=()):
    """Two stretches of 5 s, each at a level of its own, with 3 s between them."""
    samples = np.repeat([1.0, second_level], 500)
    samples[list(missing)] = np.nan
    timebase = Timebase.from_runs(100, [(0, 500), (8, 500)])
    return Signal(samples, 100, name="x", timebase=timebase)


@pytest.mark.parametrize(
    "expression", ["lowpass(x, 2)", "mean(x, 2)", "x + with_unit(derivative(x), '')"]
)
def test_nothing_leaks_across_a_gap_or_a_missing_sample(expression):
    source = broken(50, missing=[200])
    channel = derived(expression, Recording((source,)))
    np.testing.assert_allclose(channel.samples, source.samples)
    assert [len(stretch) for stretch in channel.stretches()] == [500, 500]


def test_a_total_starts_again_after_a_gap():
    recording = Recording((broken(2),))
    assert derived("integral(x)", recording).samples[[499, 500, 999]] == pytest.approx(
        [4.99, 0, 9.98]
    )
    over_a_second = derived("integral(x, 1)", recording).samples
    assert np.isnan(over_a_second[500:600]).all()
    assert over_a_second[600:] == pytest.approx(2)


def test_a_gap_in_the_slower_channel_is_not_bridged():
    fast = Signal(np.zeros(13_000), 1000, name="fast")
    samples = derived("fast + x", Recording((fast, broken(50)))).samples
    assert (set(samples[:4991]), set(samples[8000:12_991])) == ({1}, {50})
    assert np.isnan(samples[5000:7990]).all()


def test_channels_that_are_sampled_in_turn_lose_no_sample():
    first, second = Signal(WAVE, 1000, name="a"), Signal(WAVE, 1000, name="b", start_s=2e-4)
    assert np.abs(derived("a - b", Recording((first, second))).samples).max() < 0.003


@pytest.mark.parametrize("expression", ["integral(lead)", "lowpass(lead, 9)", "mean(lead, 0.3)"])
def test_values_do_not_depend_on_how_they_are_read(expression, monkeypatch):
    whole = derived(expression).samples
    monkeypatch.setattr(over_time, "_TOTAL_STEP", 1500)
    channel = derived(expression)
    pieces = [channel.read(first, first + 700) for first in range(0, len(channel), 700)[::-1]]
    np.testing.assert_allclose(np.concatenate(pieces[::-1]), whole, atol=1e-4)


def test_a_filter_is_the_one_that_the_manual_names():
    noise = np.random.default_rng(0).standard_normal(len(WAVE))
    expected = sosfiltfilt(butter(4, 30, fs=RATE_HZ, output="sos"), noise)
    found = derived("lowpass(x, 30)", Recording((Signal(noise, RATE_HZ, name="x"),)))
    np.testing.assert_allclose(found.between(6, 14).samples, expected[INNER], atol=1e-5)


def test_a_slow_filter_keeps_the_level_at_the_newest_sample():
    at_a_peak = RECORDING.between(0, 10.125)
    assert derived("lowpass(abp, 0.3)", at_a_peak).samples[-1] == pytest.approx(100, abs=0.5)


def test_a_day_long_channel_is_read_only_where_it_is_asked_for():
    asked = []

    def read(first, stop):
        asked.append(stop - first)
        return np.ones(stop - first)

    day = Recording((Signal(LazySamples(86_400_000, read), 1000, name="x"),))
    channel = derived("mean(lowpass(x, 5) * 2, 1)", day)
    assert not asked
    assert channel.between(40_000, 40_001).samples == pytest.approx(2)
    assert sum(asked) < 20_000


def test_its_unit_gives_it_no_role():
    recording = derive_channels(
        RECORDING, {"ecg2": "lead", "p": "abp", "v": "with_unit(abp,'m/s')"}
    )
    known = recognised(recording)
    assert [channel.role for channel in known.channels[-3:]] == ["", "", ""]
    assert (known.channel("abp").role, known.probes) == ("pressure", ())
