"""Where cards differ from one another, or NI's documents leave the behaviour open."""

from dataclasses import replace

import numpy as np
import pytest

from hemobench.core.clock import SystemClock
from hemobench.core.errors import InputError
from hemobench.instruments.nidaq.twin import Channel, NiError
from hemobench.instruments.nidaq.twin_calls import Calls
from hemobench.instruments.nidaq.twin_models import MODELS
from support.devices import poll, tone, values_of
from support.ni import QUIET, card, record

BRIDGE = {"inputs": {"ai0": {"bridge": True, "excitation_v": 3.3}}, "rate_hz": 2000}
USB_6009 = {"twin": {"model": "USB-6009"}, "rate_hz": 2000}


def steady(level):
    return lambda times_s: np.full(len(times_s), level)


@pytest.fixture
def vary(monkeypatch):
    return lambda name, **keys: monkeypatch.setitem(MODELS, name, replace(MODELS[name], **keys))


@pytest.fixture
def reports(monkeypatch):
    """Changes what the twin says of each channel. None means that it has no such property."""

    def change(attributes):
        true = Calls._chan_attributes
        monkeypatch.setattr(Calls, "_chan_attributes", lambda *call: true(*call) | attributes)

    return change


@pytest.mark.parametrize("flush_s", [0, 0.0003, 0.0012])
@pytest.mark.parametrize("rate_hz", [100, 20000])
def test_samples_that_a_usb_card_holds_back_are_stamped_within_the_stated_delay(flush_s, rate_hz):
    with card(["ai0"], rate_hz=rate_hz) as (driver, clock, model):
        model.flush_s = flush_s
        info = driver.open()
        driver.start()
        started_s = clock.now_s()
        blocks = poll(driver, clock, 2)
    late_s = [b.host_time_s - started_s - (b.first_index + b.counts.size) / rate_hz for b in blocks]
    assert -1e-9 <= min(late_s) <= info.max_link_delay_s


@pytest.mark.parametrize("volts", [-9.9, -1, 0, 1, 9.9])
def test_unsigned_counts_give_their_volts(volts):
    info, (values,) = record({"ai0": steady(volts)}, 0.1, **USB_6009)
    assert values == pytest.approx(volts, abs=0.003)
    assert info.inputs[0].count_range == (0, 65535)


def test_unsigned_counts_stay_so_beside_a_card_of_signed_ones():
    keys = {"clock_terminal": "PFI0", "twin": {"cards": {"Dev2": "USB-6009"}}, "rate_hz": 2000}
    _, values = record({"ai0": steady(-2), "Dev2/ai0": steady(1)}, 0.1, **keys)
    assert values.mean(axis=1) == pytest.approx([-2, 1], abs=0.003)


@pytest.mark.parametrize(
    ("model", "attributes", "expected"),
    [
        ("USB-6001", {}, (-8192, 8191)),
        ("USB-6211", {0x1765: 14.0, 0x0050: 10209}, (-32768, 32764)),
        ("USB-6009", {0x1765: 13.0}, (0, 65535)),
    ],
    ids=["right-justified", "left-justified", "wider than its resolution"],
)
def test_clipping_is_looked_for_where_the_counts_end(reports, model, attributes, expected):
    reports(attributes)
    with card(["ai0"], twin={"model": model}) as (driver, *_):
        assert driver.open().inputs[0].count_range == expected


@pytest.mark.parametrize("ratio", [0, 5e-4])
@pytest.mark.parametrize("scales_to_volts", [True, False])
def test_a_bridge_reads_right_whether_or_not_its_polynomial_gives_volts(
    vary, scales_to_volts, ratio
):
    vary("NI 9237", scales_to_volts=scales_to_volts)
    with card({"ai0": steady(ratio)}, SystemClock(), **BRIDGE) as (driver, *_):
        info = driver.open()
    assert info.inputs[0].coefficients[1] == pytest.approx(0.025 / 2**23)
    assert "caution" not in info.identity


def test_the_cards_own_scaling_outranks_what_a_bridges_range_suggests(reports):
    reports({0x17DD: 0.08})
    with card({"ai0": steady(5e-4)}, SystemClock(), **BRIDGE) as (driver, *_):
        assert driver.open().inputs[0].coefficients[1] == pytest.approx(0.025 / 2**23)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "NI 9237"])
def test_a_good_card_passes_the_check_of_its_scale_on_a_wild_or_clipped_signal(name):
    noise = np.random.default_rng(0)
    sources = {"ai0": lambda t: noise.uniform(-9, 9, len(t)), "ai1": steady(30), "ai2": QUIET}
    with card(sources, SystemClock(), twin={"model": name}, rate_hz=2000, skew_s=0) as (driver, *_):
        assert "caution" not in driver.open().identity


@pytest.mark.parametrize(
    ("source", "keys", "offset", "gain"),
    [
        (steady(1), {}, 0, 1.02),
        (steady(1), {}, 0.02, 1),
        (tone(200), {}, 0, -1),
        (steady(1), USB_6009, 0.1, 1),
        (tone(200, 1e-6), BRIDGE, 0, 2),
    ],
)
def test_a_polynomial_that_the_card_contradicts_is_refused(monkeypatch, source, keys, offset, gain):
    true = Channel.coefficients.fget

    def wrong(channel):
        first, *rest = (gain * term for term in true(channel))
        return first + offset, *rest

    monkeypatch.setattr(Channel, "coefficients", property(wrong))
    with (
        card({"ai0": source}, SystemClock(), **keys) as (driver, *_),
        pytest.raises(InputError, match=r"'ai0' reads .* NI-DAQmx"),
    ):
        driver.open()


@pytest.mark.parametrize("way", ["refuses", "moves on"])
def test_a_card_that_cannot_repeat_a_read_records_with_a_caution(way):
    with card({"ai0": tone(5, 5e-4)}, SystemClock(), **BRIDGE) as (driver, clock, model):

        def read_on(task, count):
            if task.position and way == "refuses":
                raise NiError(-200277, "That position cannot be read.")
            clock.sleep(0.02)
            return model.read(task, count)

        model.read_first = read_on
        info = driver.open()
        driver.start()
        (ratio,) = values_of(poll(driver, clock, 0.3), info)
    assert "could not be checked" in info.identity["caution"]
    assert np.ptp(ratio) == pytest.approx(1e-3, rel=0.01)


@pytest.mark.parametrize(
    "attributes",
    [{}, {0x2FED: None}, {0x2FED: 0.0}, {0x3071: None}, {0x2FED: 0.0200094, 0x3071: 10364}],
    ids=["periods", "not reported", "zero", "no unit", "seconds"],
)
def test_a_bridge_modules_delay_is_known_however_it_reports_it(vary, reports, attributes):
    vary("NI 9237", reports_filter_delay=True)
    reports(attributes)
    with card(["ai0"], **BRIDGE) as (driver, *_):
        assert driver.open().inputs[0].delay_s == pytest.approx(0.0200094, abs=1e-7)


def test_another_24_bit_module_that_reports_no_delay_gets_a_caution(vary):
    vary("NI 9215", bits=24)
    with card(["ai0"], twin={"model": "NI 9215"}) as (driver, *_):
        assert "delay of its filter" in driver.open().identity["caution"]


def test_the_terminal_modes_are_read_back():
    with card(["ai0", "ai9", "ai2"], inputs={"ai2": {"terminal": "nrse"}}) as (driver, *_):
        assert driver.open().identity["terminals"] == "ai0 differential, ai9 rse, ai2 nrse"


@pytest.mark.parametrize(
    ("model", "positive", "negative"),
    [("USB-6001", "ai0", "ai4"), ("USB-6211", "ai1", "dev1/AI9"), ("USB-6363", "ai17", "ai25")],
)
def test_an_input_that_is_anothers_negative_leg_is_refused(model, positive, negative):
    sources, keys = {negative: steady(1), positive: steady(3)}, {"twin": {"model": model}}
    with pytest.raises(InputError, match=f"'{negative}' is the negative leg of '{positive}'"):
        record(sources, 0.1, rate_hz=1000, **keys)
    _, values = record(sources, 0.1, rate_hz=1000, terminal="rse", **keys)
    assert values.mean(axis=1) == pytest.approx([1, 3], abs=0.003)


def test_the_same_number_on_another_card_is_no_leg():
    info, _ = record({"ai0": QUIET, "Dev2/ai8": QUIET}, 0.1, clock_terminal="PFI0")
    assert info.identity["terminals"] == "ai0 differential, Dev2/ai8 rse"
