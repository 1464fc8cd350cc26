"""Continuous, hardware-timed input from NI-DAQmx cards, after the NI-DAQmx help.

Modules in one chassis share a task, and NI routes their clocks. Any other card has a task of its
own, which takes the sample clock and the start trigger from the first.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx.constants import AcquisitionType, TaskMode
from nidaqmx.stream_readers import AnalogUnscaledReader
from nidaqmx.stream_writers import AnalogMultiChannelWriter

from hemobench.core.arrays import Floats
from hemobench.core.clock import Clock
from hemobench.core.errors import InputError
from hemobench.instruments.driver import Block, InputInfo, StreamInfo
from hemobench.instruments.nidaq.errors import explain
from hemobench.instruments.nidaq.inputs import add_input, describe_input
from hemobench.instruments.nidaq.session import Session, if_supported
from hemobench.instruments.nidaq.settings import NiSettings

_MAX_LINK_DELAY_S = 0.002
_TIMEOUT_S = 2.0


@dataclass
class _Group:
    """The inputs that one task converts, and the rows of the stream that they fill."""

    task: Any
    reader: Any = None
    rows: list[int] = field(default_factory=list)
    channels: list[Any] = field(default_factory=list)


class NiDriver:
    poll_interval_s = 0.05

    def __init__(self, settings: NiSettings, inputs: Sequence[str], clock: Clock) -> None:
        self._settings = settings
        self._inputs = list(inputs)
        self._clock = clock
        physical = [settings.physical(name) for name in inputs]
        if len({name.casefold() for name in physical}) < len(physical):
            raise InputError(f"Two of {', '.join(inputs)} name the same input. Change one.")
        # NI's names take any letter case, so each card goes by one of its spellings.
        cards = [name.split("/")[0] for name in physical]
        spellings = {card.casefold(): card for card in reversed(cards)}
        self._cards = [spellings[card.casefold()] for card in cards]
        self._session = Session(None)
        self._groups: list[_Group] = []
        self._output: Any = None
        self._output_names: list[str] = []
        self._dtype = "int16"
        self._index = 0
        self._has_worked = False

    def open(self) -> StreamInfo:
        self.close()
        self._session = Session(self._settings.server)
        with self._explained():
            system = self._session.system()
            devices = {card: system.devices[card] for card in self._cards}
            self._add_inputs(devices)
            rate_hz = self._set_timing()
            skews_s = {card: self._skew_s(card, device) for card, device in devices.items()}
            inputs = self._describe_inputs(rate_hz, skews_s)
            bits = max(c.ai_raw_samp_size for group in self._groups for c in group.channels)
            identity = _identify(system, devices, skews_s)
        self._dtype = "int16" if bits <= 16 else "int32"
        self._has_worked = True
        return StreamInfo(rate_hz, self._dtype, inputs, _MAX_LINK_DELAY_S, identity)

    def play(
        self,
        outputs: Sequence[str],
        volts_at: Callable[[Floats], Floats],
        duration_s: float,
        rate_hz: float,
    ) -> None:
        """After `open`: arm the outputs to play `volts_at(times_s)`, a row each, from `start`.

        A card that cannot reach `rate_hz` plays a little under its own limit, so that its steps
        do not keep time with the inputs.
        """
        names = [self._settings.physical(name, "ao") for name in outputs]
        with self._explained(has_worked=False):
            task = self._new_output_task(names)
            card = self._session.system().devices[names[0].split("/")[0]]
            wanted_hz = min(rate_hz, 0.937 * card.ao_max_rate)
            count = math.ceil(duration_s * wanted_hz)
            task.timing.cfg_samp_clk_timing(wanted_hz, samps_per_chan=count)
            task.triggers.start_trigger.cfg_dig_edge_start_trig(self._start_trigger())
            volts = volts_at(np.arange(count) / task.timing.samp_clk_rate)
            writer = AnalogMultiChannelWriter(task.out_stream, auto_start=False)
            writer.write_many_sample(np.ascontiguousarray(volts, np.float64))
            self._output, self._output_names = task, names
            task.start()

    def start(self) -> None:
        self._index = 0
        with self._explained():
            # Followers must be waiting before the first card gives its trigger.
            for group in reversed(self._groups):
                group.task.start()

    def read(self) -> list[Block]:
        with self._explained():
            # Asking for more would risk a short read, after which the rows no longer line up.
            count = min(group.task.in_stream.avail_samp_per_chan for group in self._groups)
            host_time_s = self._clock.now_s()
            # A task that has failed delivers nothing, and gives its error when asked this.
            if self._output is not None:
                self._output.is_task_done()
            if count == 0:
                for group in self._groups:
                    group.task.is_task_done()
                return []
            counts = np.empty((len(self._inputs), count), self._dtype)
            for group in self._groups:
                part = np.empty((len(group.rows), count), self._dtype)
                getattr(group.reader, f"read_{self._dtype}")(part, count, _TIMEOUT_S)
                counts[group.rows] = part
        self._index += count
        return [Block(counts, self._index - count, host_time_s)]

    def close(self) -> None:
        if self._output is not None:
            # A task that has failed gives its error as it stops.
            with suppress(nidaqmx.errors.Error):
                self._output.stop()
            # An output holds its last voltage, even after the program has ended.
            with suppress(nidaqmx.errors.Error):
                task = self._new_output_task(self._output_names)
                writer = AnalogMultiChannelWriter(task.out_stream, auto_start=True)
                writer.write_one_sample(np.zeros(len(self._output_names)))
        self._session.close()
        self._groups, self._output = [], None

    @contextmanager
    def _explained(self, *, has_worked: bool | None = None) -> Iterator[None]:
        try:
            yield
        except nidaqmx.errors.Error as error:
            cards = " or ".join(dict.fromkeys(self._cards))
            worked = self._has_worked if has_worked is None else has_worked
            raise explain(error, cards, has_worked=worked) from error

    def _new_output_task(self, names: Sequence[str]) -> Any:
        task = self._session.new_task()
        for name in names:
            task.ao_channels.add_ao_voltage_chan(name)
        return task

    def _add_inputs(self, devices: dict[str, Any]) -> None:
        owners = {card: _chassis(device) or card for card, device in devices.items()}
        groups: dict[str, _Group] = {}
        for row, (name, card) in enumerate(zip(self._inputs, self._cards, strict=True)):
            if owners[card] not in groups:
                groups[owners[card]] = _Group(self._session.new_task())
            group = groups[owners[card]]
            group.rows.append(row)
            group.channels.append(add_input(group.task, self._settings, name))
        self._groups = list(groups.values())

    def _set_timing(self) -> float:
        leader, *followers = self._groups
        self._clock_task(leader, self._settings.rate_hz, "")
        rate_hz: float = leader.task.timing.samp_clk_rate
        if followers:
            self._share_clock(leader, followers, rate_hz)
        for group in self._groups:
            group.task.control(TaskMode.TASK_COMMIT)
        return rate_hz

    def _clock_task(self, group: _Group, rate_hz: float, source: str) -> None:
        task = group.task
        task.timing.cfg_samp_clk_timing(rate_hz, source, sample_mode=AcquisitionType.CONTINUOUS)
        task.in_stream.input_buf_size = _buffer_size(
            self._settings.buffer_s * task.timing.samp_clk_rate
        )
        # Otherwise a read would restart a task that has stopped, and hide the gap.
        task.in_stream.auto_start = False
        group.reader = AnalogUnscaledReader(task.in_stream)
        group.reader.verify_array_shape = False

    def _share_clock(self, leader: _Group, followers: list[_Group], rate_hz: float) -> None:
        clock_pin, trigger_pin = self._settings.clock_terminal, self._settings.trigger_terminal
        if clock_pin:
            leader.task.export_signals.samp_clk_output_term = clock_pin
        if trigger_pin:
            leader.task.export_signals.start_trig_output_term = trigger_pin
        for group in followers:
            self._clock_task(group, rate_hz, clock_pin or leader.task.timing.samp_clk_term)
            # A wired clock is silent until the first card starts, so it needs no trigger.
            if trigger_pin or not clock_pin:
                trigger = trigger_pin or self._start_trigger()
                group.task.triggers.start_trigger.cfg_dig_edge_start_trig(trigger)

    def _start_trigger(self) -> str:
        reported = if_supported(lambda: self._groups[0].task.triggers.start_trigger.term)
        return reported or f"/{self._cards[0]}/ai/StartTrigger"

    def _skew_s(self, card: str, device: Any) -> float | None:
        """The time from one conversion to the next, or None if the card does not say."""
        if device.ai_simultaneous_sampling_supported or self._cards.count(card) == 1:
            return 0.0
        if self._settings.skew_s is not None:
            return self._settings.skew_s
        group = next(g for g in self._groups if self._cards.index(card) in g.rows)
        shared = any(self._cards[row] != card for row in group.rows)
        timing = group.task.timing[card] if shared else group.task.timing
        conversions_hz = if_supported(lambda: timing.ai_conv_rate)
        return 1 / conversions_hz if conversions_hz else None

    def _describe_inputs(
        self, rate_hz: float, skews_s: dict[str, float | None]
    ) -> tuple[InputInfo, ...]:
        channels = {
            row: channel
            for group in self._groups
            for row, channel in zip(group.rows, group.channels, strict=True)
        }
        described = []
        for row, (name, card) in enumerate(zip(self._inputs, self._cards, strict=True)):
            skew_s = self._cards[:row].count(card) * (skews_s[card] or 0.0)
            if skew_s * rate_hz >= 1:
                raise InputError("skew_s is too long: the inputs would not fit in one sample.")
            unit = self._settings.input_unit(name)
            described.append(describe_input(channels[row], name, unit, rate_hz, skew_s))
        return tuple(described)


def _chassis(device: Any) -> str | None:
    try:
        return str(device.compact_daq_chassis_device.name)
    except nidaqmx.errors.DaqError:
        return None


def _buffer_size(samples: float) -> int:
    # Some cards refuse a buffer that is not a whole number of their transfers.
    return 1024 * math.ceil(samples / 1024)


def _identify(
    system: Any, devices: dict[str, Any], skews_s: dict[str, float | None]
) -> dict[str, str]:
    identity = {
        "model": ", ".join(device.product_type for device in devices.values()),
        "serial": ", ".join(f"{device.serial_num:08X}" for device in devices.values()),
        "driver": "NI-DAQmx " + ".".join(map(str, system.driver_version)),
        "library": f"nidaqmx {nidaqmx.__version__}",
    }
    cautions = [
        f"{card} does not report the skew between its inputs, so I and Q are not aligned. "
        "Measure it with `doctor --loopback`, and set skew_s."
        for card, skew_s in skews_s.items()
        if skew_s is None
    ] + [
        f"{card} is one of NI's simulated devices, and gives only a test sine. "
        "Set `device` to a real card."
        for card, device in devices.items()
        if device.is_simulated
    ]
    return identity | ({"caution": " ".join(cautions)} if cautions else {})
