import threading
import warnings
from contextlib import closing

import grpc
import nidaqmx
import numpy as np
import pytest
from nidaqmx._lib import DaqLibImporter
from nidaqmx.constants import AcquisitionType
from nidaqmx.error_codes import DAQmxErrors
from nidaqmx.stream_readers import AnalogMultiChannelReader

from hemobench.acquisition.engine.reader import DeviceReader
from hemobench.core.clock import VirtualClock
from hemobench.core.errors import DeviceError, InputError
from hemobench.instruments.bench import BenchDevice, ChannelSpec
from hemobench.instruments.nidaq import KIND, NiSettings, session
from hemobench.instruments.nidaq.group import Group
from hemobench.instruments.nidaq.twin import NiError
from hemobench.instruments.nidaq.twin_calls import Calls
from support.devices import fault, poll, tone, twin, twinned, values_of
from support.ni import QUIET, card, record


def test_transcript(monkeypatch):
    heard, find = [], Calls.find
    monkeypatch.setattr(Calls, "find", lambda self, name: heard.append(name) or find(self, name))
    with card(["ai0", "ai1"]) as (driver, clock, _):
        driver.open()
        assert [name for name in heard if not name.startswith("Get")] == [
            "CreateTask",
            "CreateAIVoltageChan",
            "CreateAIVoltageChan",
            "CfgSampClkTiming",
            "SetBufferAttributeUInt32",
            "SetReadAttributeBool",
            "TaskControl",
            "SetReadAttributeInt32",
            "StartTask",
            "ReadBinaryI16",
            "ReadAnalogF64",
            "ReadBinaryI16",
            "StopTask",
            "SetReadAttributeInt32",
        ]
        heard.clear()
        driver.start()
        poll(driver, clock, driver.poll_interval_s)
    assert heard == ["StartTask", *["GetReadAttributeUInt32"] * 2, "ReadBinaryI16", "ClearTask"]


def test_the_rate_is_read_back():
    info, values = record({"ai0": QUIET}, 10, rate_hz=48000)
    assert info.rate_hz == pytest.approx(48007.68, abs=0.01)
    assert values.shape[1] == 480076


def test_a_backlog_beyond_the_default_buffer_and_four_megabytes_is_kept():
    with card([f"ai{n}" for n in range(4)], rate_hz=125000) as (driver, clock, _):
        driver.open()
        driver.start()
        assert poll(driver, clock, 2, interval_s=2)[0].counts.shape == (4, 250000)
        with pytest.raises(DeviceError, match="Raise buffer_s"):
            poll(driver, clock, 11, interval_s=11)


def test_a_read_does_not_restart_a_stopped_task():
    with card(["ai0"]) as (driver, _, model):
        driver.open()
        assert [task.auto_start for task in model.tasks.values()] == [False]


def test_skew_is_reported_so_that_reverse_flow_can_be_removed():
    sources = {"ai0": tone(5000, phase=np.pi / 2), "ai1": tone(5000)}
    info, (i, q) = record(sources, 1, twin={"model": "USB-6211"})
    assert [each.delay_s for each in info.inputs] == pytest.approx([0, -14e-6])

    def reverse_db(delay_s):
        turn = np.exp(-2j * np.pi * 5000 * np.arange(len(i)) / info.rate_hz)
        at_i, at_q = i @ turn, q @ turn * np.exp(2j * np.pi * 5000 * delay_s)
        return 20 * np.log10(abs(at_i - 1j * at_q) / abs(at_i + 1j * at_q))

    assert reverse_db(0) == pytest.approx(-13, abs=0.1)
    assert reverse_db(info.inputs[1].delay_s) < -80


def test_the_letter_case_of_a_cards_name_does_not_hide_the_skew():
    with card(["ai0", "dev1/ai1"], twin={"model": "USB-6211"}) as (driver, *_):
        assert [each.delay_s for each in driver.open().inputs] == pytest.approx([0, -14e-6])


def test_a_card_that_hides_its_skew_says_so_until_the_rig_gives_it():
    sources, keys = {"ai0": QUIET, "ai1": QUIET}, {"twin": {"model": "USB-6001"}, "rate_hz": 5000}
    assert "set skew_s" in record(sources, 0.1, **keys)[0].identity["caution"]
    info, _ = record(sources, 0.1, skew_s=6e-5, **keys)
    assert "caution" not in info.identity
    assert info.inputs[1].delay_s == -6e-5


def test_a_bridge_module_sets_the_rate_and_lags_its_neighbour():
    sources = {"Mod1/ai0": tone(3), "Mod2/ai0": tone(3, 5e-4)}
    keys = {
        "device": "Mod1",
        "twin": {"model": "NI 9215"},
        "inputs": {"Mod2/ai0": {"bridge": True}},
    }
    assert record(sources, 0.1, rate_hz=100, **keys)[0].rate_hz == pytest.approx(1612.9, abs=0.1)
    info, (volts, ratio) = record(sources, 1, rate_hz=2000, **keys)
    assert (info.dtype, [each.unit for each in info.inputs]) == ("int32", ["V", "V/V"])
    assert [each.delay_s for each in info.inputs] == pytest.approx([0, 0.02001], abs=1e-5)
    assert [each.count_range[1] for each in info.inputs] == [2**15 - 1, 2**23 - 1]
    np.testing.assert_allclose(ratio[41:] / 5e-4, volts[1:-40], atol=2e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"twin": {"model": "PCIe-6363"}},
        {"clock_terminal": "PFI0"},
        {"clock_terminal": "PFI0", "trigger_terminal": "PFI1"},
        # Alone, this card could not make the first one's rate.
        {"clock_terminal": "PFI0", "twin": {"cards": {"Dev2": "USB-6211"}}},
    ],
)
def test_cards_on_one_clock_stay_in_step(keys):
    _, (first, second) = record({"ai0": tone(900), "Dev2/ai0": tone(900)}, 1, rate_hz=9e3, **keys)
    assert len(first) > 8990
    np.testing.assert_allclose(first, second, atol=2e-3)


@pytest.mark.parametrize(
    ("inputs", "keys", "advice"),
    [
        (["ai0", "Dev2/ai0"], {}, "RTSI cable"),
        (["ai99"], {}, "no such input"),
        (["ai0"], {"range_v": 50}, "refuses a value"),
        (["ai0", "ai1"], {"twin": {"model": "USB-6001"}}, "rate is too high"),
        (["ai0", "ai1"], {"twin": {"model": "USB-6001"}, "rate_hz": 100, "skew_s": 1}, "too long"),
        (
            ["ai0"],
            {"inputs": {"ai0": {"bridge": True}}, "twin": {"cards": {"Dev1": "USB-6211"}}},
            "bridge module",
        ),
    ],
)
def test_a_mistake_in_the_rig_comes_with_advice(inputs, keys, advice):
    with card(inputs, **keys) as (driver, _, model):
        with pytest.raises(InputError, match=advice):
            driver.open()
        driver.close()
        assert not model.tasks


def test_one_input_under_two_names_is_refused():
    with pytest.raises(InputError, match="same input"):
        KIND.make_driver(NiSettings(driver="nidaq"), ["ai0", "dev1/AI0"], VirtualClock())


@pytest.mark.parametrize(
    ("codes", "kind", "advice"),
    [
        ([-200279], DeviceError, "computer's buffer"),
        ([-200361, -200010], DeviceError, "card's own buffer"),
        ([-200019], DeviceError, "overran"),
        ([-200284, -200474], DeviceError, "timed out"),
        ([-200045, -201003, -88705, -88708, -88709, -88710, -50405], DeviceError, "unplugged"),
        ([-50103, -200022], DeviceError, "in use"),
        ([-200290, -200621, -200018, -200016], DeviceError, "ran out"),
        ([-200220], InputError, "no card has that name"),
        ([-200170], InputError, "no such input"),
        ([-200077], InputError, "refuses a value"),
        ([-200081, -200332], InputError, "too high"),
        ([-200452], InputError, "does not support"),
        ([-89125, -89136, -89137, -209836], InputError, "share a clock"),
        ([-50150], DeviceError, "self-test"),
    ],
)
def test_every_kind_of_error(codes, kind, advice):
    with card(["ai0"]) as (driver, _, model):
        for code in codes:
            assert DAQmxErrors(code)

            def fail(task, code=code):
                raise NiError(code, "NI's own words.")

            model.verify = fail
            with pytest.raises(kind, match=rf"{advice}.*{code}: NI's own words\.\)$"):
                driver.open()


def test_a_card_in_use_is_refused_and_left_running():
    clock = VirtualClock()
    with (
        twin("nidaq", {}, clock) as settings,
        closing(KIND.make_driver(settings, ["ai0"], clock)) as first,
        closing(KIND.make_driver(settings, ["ai1"], clock)) as second,
    ):
        first.open()
        second.open()
        first.start()
        for call in (second.start, second.open):
            with pytest.raises(DeviceError, match="in use"):
                call()
        assert poll(first, clock, 0.1)


def test_an_unknown_name_is_a_fault_once_the_card_has_worked():
    faults = [fault("unplug", 0, 1), fault("unplug", 2, 1)]
    with twinned("nidaq", {"ai0": QUIET}, faults) as (driver, clock):
        with pytest.raises(InputError, match="no card has that name"):
            driver.open()
        clock.sleep(1.5)
        driver.open()
        clock.sleep(1)
        with pytest.raises(DeviceError, match="no card has that name"):
            driver.open()


def test_a_short_stall_fits_in_the_card_and_loses_nothing():
    with twinned("nidaq", {"ai0": QUIET}, [fault("stall", 0.5)], rate_hz=1000) as (driver, clock):
        driver.open()
        driver.start()
        blocks = poll(driver, clock, 2)
    assert sum(block.counts.size for block in blocks) == int(1000 * clock.now_s())


def test_a_dead_server_is_a_fault_and_closing_survives_it():
    clock = VirtualClock()
    with twin("nidaq", {}, clock) as settings:
        driver = KIND.make_driver(settings, ["ai0"], clock)
        driver.open()
        driver.start()
    with pytest.raises(DeviceError, match="does not answer"):
        driver.read()
    driver.close()


def test_a_hung_server_times_out(monkeypatch):
    release = threading.Event()
    with card(["ai0"]) as (driver, _, model):
        driver.open()
        model.start = lambda task: release.wait(30) and None
        monkeypatch.setattr(session, "_DEADLINE_S", 0.1)
        with pytest.raises(DeviceError, match="Deadline"):
            driver.start()
        release.set()


@pytest.mark.parametrize(
    ("error", "advice"),
    [
        (nidaqmx.errors.DaqNotFoundError, "python -m nidaqmx installdriver"),
        (nidaqmx.errors.DaqNotSupportedError, "Use Windows or Linux"),
    ],
)
def test_without_the_ni_driver_it_says_what_to_install(monkeypatch, error, advice):
    def missing(*_):
        raise error("no library")

    # Patched, so that the test never touches the cards of a computer that has them.
    for library in ("windll", "cdll"):
        monkeypatch.setattr(DaqLibImporter, library, property(missing))
    driver = KIND.make_driver(NiSettings(driver="nidaq"), ["ai0"], VirtualClock())
    with closing(driver), pytest.raises(InputError, match=advice):
        driver.open()


def test_an_output_starts_with_the_inputs_and_ends_at_zero():
    with card(["ai0"], rate_hz=1000, twin={"loopback": {"ai0": "ao1"}}) as (driver, clock, model):
        info = driver.open()
        driver.play(["ao1"], lambda times_s: np.array([1 + 5 * times_s]), 1, 1000)
        clock.sleep(0.3)
        driver.start()
        (volts,) = values_of(poll(driver, clock, 0.5), info)
        driver.close()
        assert model.held_volts == {"dev1/ao1": 0}
        assert not model.tasks
    np.testing.assert_allclose(volts[1:], 1 + np.arange(len(volts) - 1) / 200, atol=1e-3)


def test_an_output_that_has_failed_also_ends_at_zero(monkeypatch):
    with card(["ai0"], rate_hz=1000) as (driver, clock, model):
        driver.open()
        driver.play(["ao1"], lambda times_s: np.ones((1, len(times_s))), 1, 1000)
        driver.start()
        clock.sleep(0.5)
        stop = model.stop

        def stop_and_report(task):
            stop(task)
            monkeypatch.undo()
            raise NiError(-200621, "The output ran dry.")

        monkeypatch.setattr(model, "stop", stop_and_report)
        driver.close()
    assert model.held_volts == {"dev1/ao1": 0}


def test_another_program_reads_the_twin_in_its_own_way():
    clock = VirtualClock()
    with (
        twin("nidaq", {"ai1": tone(50)}, clock) as settings,
        grpc.insecure_channel(settings.server, [("grpc.enable_http_proxy", 0)]) as channel,
        nidaqmx.Task(grpc_options=nidaqmx.GrpcSessionOptions(channel, "")) as task,
    ):
        task.ai_channels.add_ai_voltage_chan("Dev1/ai0:3")
        task.timing.cfg_samp_clk_timing(1000, sample_mode=AcquisitionType.CONTINUOUS)
        task.start()
        clock.sleep(1)
        volts = np.array(task.read(100))
        assert np.ptp(volts, axis=1) == pytest.approx([0, 2, 0, 0], abs=0.01)
        clock.sleep(10)
        with pytest.raises(nidaqmx.errors.DaqReadError) as overflow:
            AnalogMultiChannelReader(task.in_stream).read_many_sample(volts, 100)
        assert overflow.value.error_code == -200279


def test_a_warning_during_a_run_is_one_event_and_other_warnings_pass(monkeypatch):
    notes, read_words = [], Group.read_words

    def warn_and_read(*arguments):
        warnings.warn(nidaqmx.errors.DaqWarning("An overload.", 200003), stacklevel=1)
        warnings.warn("Not NI's.", stacklevel=1)
        return read_words(*arguments)

    with card(["ai0"]) as (driver, clock, _), warnings.catch_warnings(record=True) as passed:
        warnings.simplefilter("always")
        device = BenchDevice("daq", driver, (ChannelSpec("x", "V"),))
        reader = DeviceReader(0, device, clock, lambda samples: None, notes.append)
        reader.open()
        reader.start()
        monkeypatch.setattr(Group, "read_words", warn_and_read)
        for _ in range(3):
            clock.sleep(0.05)
            reader.poll()
    text = "NI-DAQmx gave warning 200003. An overload."
    assert [note.text for note in notes] == [f"daq warns: {text}"]
    assert reader.setup.stream.identity["caution"] == text
    assert [str(each.message) for each in passed] == ["Not NI's."] * 3
