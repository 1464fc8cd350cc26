from contextlib import closing, contextmanager

import numpy as np
import pytest
import pyvisa
from hypothesis import given
from hypothesis import strategies as st

from hemobench.core.clock import VirtualClock
from hemobench.core.errors import DeviceError, InputError
from hemobench.instruments.driver import TwinWorld
from hemobench.instruments.keysight import KIND, KeysightSettings
from hemobench.instruments.keysight.twin import MEMORY_READINGS, KeysightTwin
from hemobench.instruments.transport.tcp import serve_tcp
from support.devices import fault, indices_of, poll, tone, twin, values_of

SETTINGS = KeysightSettings(driver="keysight-34465a", simulated=True)


@contextmanager
def meter(source=np.zeros_like, faults=(), **keys):
    """Gives a driver, its clock, the twin itself and the bytes that it hears."""
    world = TwinWorld(VirtualClock(), {"dcv": source}, faults)
    model, heard = KeysightTwin(SETTINGS, world), bytearray()
    receive = model.receive
    model.receive = lambda data: heard.extend(data) or receive(data)
    with serve_tcp(model, world) as port:
        settings = SETTINGS.model_copy(
            update={"resource": f"TCPIP0::127.0.0.1::{port}::SOCKET", **keys}
        )
        with closing(KIND.make_driver(settings, ["dcv"], world.clock)) as driver:
            yield driver, world.clock, model, heard


def test_transcript():
    with meter() as (driver, clock, _, heard):
        info = driver.open()
        driver.start()
        assert driver.read() == []
        poll(driver, clock, 0.2)
        transcript = heard.decode()
    assert (info.rate_hz, info.inputs[0].delay_s) == (1000, -0.00025)
    assert transcript.replace("\n", "; ") == (
        "*IDN?; ABOR; *RST; *CLS; CONF:VOLT:DC 0.1; VOLT:DC:ZERO:AUTO OFF; VOLT:APER:ENAB ON; "
        "VOLT:DC:APER 0.000500; TRIG:SOUR IMM; TRIG:COUN 1; TRIG:DEL 0; SAMP:SOUR TIM; "
        "SAMP:TIM? MIN; SAMP:TIM 0.001000; SAMP:COUN 1000000000; FORM:DATA REAL,64; "
        "FORM:BORD NORM; SAMP:TIM?; VOLT:DC:APER?; SYST:ERR?; INIT; SYST:ERR?; "
        "DATA:POIN?; DATA:POIN?; STAT:QUES:COND?; R? 200; STAT:QUES?; "
    )


def test_the_twin_writes_the_guides_block():
    model = KeysightTwin(SETTINGS, TwinWorld(clock := VirtualClock(), {}))
    model._measure = lambda _: np.array([-0.498748741, -0.435163427, -0.741859188])
    model.receive(b"SAMPle:COUNt 3;:INITiate\n")
    clock.sleep(10)
    model.receive(b"R? 3\nR?\nSAMP:TIM 0.001\nSYSTem:ERRor?\n")
    assert model.transmit().splitlines() == [
        b"#247-4.98748741E-01,-4.35163427E-01,-7.41859188E-01",
        b"#10",
        b'-221,"Settings conflict"',
    ]


def test_pyvisas_own_block_reader_agrees_with_the_twin():
    clock = VirtualClock()
    with (
        twin("keysight-34465a", {"dcv": lambda times_s: times_s}, clock) as settings,
        pyvisa.ResourceManager("@py").open_resource(
            settings.resource, read_termination="\n"
        ) as other,
    ):
        assert other.query("FORM:DATA REAL,64;:SAMP:COUN 5;:INIT;:SYST:ERR?") == '+0,"No error"'
        clock.sleep(10)
        volts = other.query_binary_values("R?", "d", is_big_endian=True)
    assert volts == pytest.approx([0.05, 1.05, 2.05, 3.05, 4.05], abs=1e-3)


def test_the_timer_is_read_back_in_its_microsecond_steps():
    with meter(rate_hz=3000) as (driver, *_):
        assert driver.open().rate_hz == pytest.approx(1 / 333e-6)


def test_a_full_memory_shows_only_in_the_status_and_becomes_a_loss():
    with meter(lambda times_s: times_s / 1000) as (driver, clock, *_):
        info = driver.open()
        driver.start()
        blocks = [*poll(driver, clock, 1), *poll(driver, clock, 60, 60), *poll(driver, clock, 1)]
    (late,) = [block for block in blocks if block.loss]
    assert (late.loss, late.index_step) == ("the meter's memory overflowed", 1)
    assert late.counts.shape[1] == MEMORY_READINGS
    assert b"\n" in late.counts.astype(">f8").tobytes()
    assert np.mean(values_of(blocks, info)[0] * 1e6 - indices_of(blocks)) == pytest.approx(0, abs=1)


@pytest.mark.parametrize("latches", [False, True])
@pytest.mark.parametrize("outlasts_reading", [False, True])
def test_each_overflow_is_one_loss_however_the_registers_show_it(latches, outlasts_reading):
    with meter(faults=[fault("overflow", 0.5)]) as (driver, clock, model, _):
        model.latches_overflow, model.overflow_outlasts_reading = latches, outlasts_reading
        driver.open()
        driver.start()
        blocks = poll(driver, clock, 3)
        for _ in range(2):
            blocks += poll(driver, clock, 60, 60) + poll(driver, clock, 1)
    assert [round(block.host_time_s) for block in blocks if block.loss] == [2, 63, 124]


def test_a_memory_that_fills_just_before_it_is_read_is_a_loss():
    with meter() as (driver, clock, model, _):
        driver.open()
        driver.start()
        remove = model._commands["R?"]
        model._commands["R?"] = lambda text: clock.sleep(0.02) or remove(text)
        (block,) = poll(driver, clock, 49.99, 49.99)
    assert block.counts.shape[1] < MEMORY_READINGS
    assert block.loss


def test_a_backlog_that_fits_the_larger_memory_is_no_loss(monkeypatch):
    monkeypatch.setattr("hemobench.instruments.keysight.twin.MEMORY_READINGS", 2_000_000)
    with meter() as (driver, clock, *_):
        driver.open()
        driver.start()
        (block,) = poll(driver, clock, 60, 60)
    assert (block.counts.shape[1], block.loss) == (60000, "")


@pytest.mark.parametrize(
    ("words", "kind", "advice"),
    [
        ("Please install PyUSB to use this resource type.", InputError, "lacks.*install PyUSB"),
        ("PyUSB does not seem to be properly installed.\nNo backend", InputError, "lacks.*PyUSB"),
        ("No device found.", DeviceError, "does not answer"),
    ],
)
def test_a_link_that_cannot_be_made_is_no_garbled_reply(monkeypatch, words, kind, advice):
    def refuse(*_, **__):
        raise ValueError(words)

    # Patched, so that the test never searches the USB ports of a computer that has PyUSB.
    monkeypatch.setattr(pyvisa.ResourceManager, "open_resource", refuse)
    with (
        meter(resource="USB0::1::2::MY1::INSTR") as (driver, *_),
        pytest.raises(kind, match=advice),
    ):
        driver.open()


def test_an_overload_shows_as_clipping():
    with meter(tone(5, 0.5)) as (driver, clock, *_):
        info = driver.open()
        driver.start()
        (volts,) = values_of(poll(driver, clock, 0.4), info)
    assert (volts.min(), volts.max()) == info.inputs[0].count_range == (-0.12, 0.12)


@pytest.mark.parametrize("register", ["status", "condition"])
def test_a_missed_timer_is_a_fault(register):
    with meter() as (driver, clock, model, _):
        driver.open()
        driver.start()
        setattr(model, register, 1 << 2)
        with pytest.raises(DeviceError, match="missed its sample timer"):
            poll(driver, clock, 0.2)


def test_a_late_reply_does_not_answer_the_next_question():
    with meter(faults=[fault("stall", 0.3)], timeout_s=0.5) as (driver, clock, *_):
        first = driver.open()
        driver.start()
        with pytest.raises(DeviceError, match="does not answer"):
            poll(driver, clock, 1)
        clock.sleep(2)
        assert driver.open() == first


def test_another_instrument_is_only_asked_its_name():
    with meter() as (driver, _, model, heard):
        model.identity = "Keysight Technologies,34461A,MY1,A.03"
        with pytest.raises(InputError, match="is a 34461A"):
            driver.open()
    assert heard == b"*IDN?\n"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"aperture_s": 0.02}, "at most 50 readings"),
        ({"aperture_s": 1e-6, "rate_hz": 1}, "refuses a setting: -222"),
        ({"resource": "192.0.2.7"}, "not a VISA resource"),
        ({"visa_library": "@nonesuch"}, "cannot be loaded"),
    ],
)
def test_a_mistake_in_the_rig(keys, message):
    with meter(**keys) as (driver, *_), pytest.raises(InputError, match=message):
        driver.open()


def test_a_meter_that_has_gone_is_a_fault_both_to_read_and_to_open():
    clock = VirtualClock()
    with twin("keysight-34465a", {}, clock, timeout_s=0.5) as settings:
        driver = KIND.make_driver(settings, ["dcv"], clock)
        driver.open()
        driver.start()
    with closing(driver):
        for call in (driver.read, driver.open):
            with pytest.raises(DeviceError, match="does not answer"):
                call()


class Wire:
    """Stands in for PyVISA's resource, with a fixed reply to `R?`."""

    def __init__(self, block):
        self.block = block

    def write(self, command):
        assert command == "R? 2"

    def query(self, question):
        return "+2" if question == "DATA:POIN?" else "+0"

    def read_bytes(self, count):
        if count > len(self.block):
            raise pyvisa.VisaIOError(pyvisa.constants.StatusCode.error_timeout)
        data, self.block = self.block[:count], self.block[count:]
        return data


@given(st.binary(min_size=1, max_size=40), st.integers(0, 19), st.sampled_from([0, 1, 2]))
def test_a_block_of_random_cut_or_padded_bytes_is_a_fault(junk, at, damage):
    sound = b"#216" + np.array([0.01, -0.02], ">f8").tobytes() + b"\n"
    driver = KIND.make_driver(SETTINGS, ["dcv"], VirtualClock())
    driver._meter = Wire(sound)
    assert driver.read()[0].counts.tolist() == [[0.01, -0.02]]
    padded = sound[:at] + junk.replace(b"\n", b"?") + sound[at:]
    driver._meter = Wire([junk, sound[:at] + sound[at + 1 :], padded][damage])
    with pytest.raises(DeviceError):
        driver.read()


@given(st.binary(max_size=200), st.sampled_from([b"", b"R? ", b"SAMP:TIM ", b"CONF:VOLT "]))
def test_the_twin_survives_random_commands(junk, prefix):
    model = KeysightTwin(SETTINGS, TwinWorld(VirtualClock(), {}))
    model.receive(prefix + junk + b"\n*IDN?\n")
    assert model.transmit().endswith(model.identity.encode() + b"\n")
