"""Continuous, hardware-timed input from NI-DAQmx cards, after the NI-DAQmx help.

Modules in one chassis share a task, and NI routes their clocks. Any other card has a task of its
own, which takes the sample clock and the start trigger from the first.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx.constants import AcquisitionType, TaskMode
from nidaqmx.stream_writers import AnalogMultiChannelWriter

from hemobench.core.arrays import Floats
from hemobench.core.clock import Clock
from hemobench.core.errors import InputError
from hemobench.instruments.driver import Block, InputInfo, StreamInfo
from hemobench.instruments.nidaq.errors import explain
from hemobench.instruments.nidaq.group import Group, start_together
from hemobench.instruments.nidaq.heeding import heeding
from hemobench.instruments.nidaq.identity import identify
from hemobench.instruments.nidaq.inputs import add_input
from hemobench.instruments.nidaq.scales import InputScale
from hemobench.instruments.nidaq.session import DaqmxSession, if_supported
from hemobench.instruments.nidaq.settings import NiSettings
from hemobench.instruments.nidaq.survey import CardSurvey

_MAX_LINK_DELAY_S = 0.002
_TIMEOUT_S = 2.0
# A USB transfer takes about a millisecond. The limit is met only when a card has nothing to send.
_FLUSH_STEP_S, _FLUSH_LIMIT_S = 0.00025, 0.01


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
        self._session = DaqmxSession(None)
        self._groups: list[Group] = []
        self._output: Any = None
        self._output_names: list[str] = []
        self._scales: list[InputScale] = []
        self._dtype = "int16"
        self._rate_hz = settings.rate_hz
        self._index = 0
        self._asked_s = 0.0
        self._cautions: list[str] = []
        self._cautions_told = 0
        self._has_worked = False

    def open(self) -> StreamInfo:
        self.close()
        self._session = DaqmxSession(self._settings.server)
        self._cautions, self._cautions_told = [], 0
        with self._explained():
            system = self._session.system()
            devices = {card: system.devices[card] for card in self._cards}
            self._add_inputs(devices)
            self._rate_hz = self._set_timing()
            wiring = dict(zip(self._inputs, self._cards, strict=True))
            survey = CardSurvey(self._settings, wiring, self._groups, devices, self._caution)
            terminals = survey.terminals()
            delays_s = survey.delays_s(self._rate_hz)
            self._scales = survey.scales(self._rate_hz)
            identity = identify(system, devices, terminals, self._cautions)
        self._cautions_told = len(self._cautions)
        self._dtype = _dtype_for(self._scales)
        self._has_worked = True
        unit_of = self._settings.input_unit
        inputs = tuple(
            InputInfo(name, unit_of(name), scale.coefficients, scale.count_range, delay_s)
            for name, scale, delay_s in zip(self._inputs, self._scales, delays_s, strict=True)
        )
        return StreamInfo(self._rate_hz, self._dtype, inputs, _MAX_LINK_DELAY_S, identity)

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
            start_together(self._groups)
        self._asked_s = self._clock.now_s()

    def read(self) -> list[Block]:
        with self._explained():
            # Asking for more would risk a short read, after which the rows no longer line up.
            count = self._fresh_count()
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
                for row, words in zip(group.rows, group.read_words(count, _TIMEOUT_S), strict=True):
                    counts[row] = self._scales[row].counts(words)
        self._index += count
        return [Block(counts, self._index - count, host_time_s, caution=self._new_cautions())]

    def close(self) -> None:
        # Stopping an output before its end draws a warning, which tells nobody anything.
        with heeding(lambda warning: None):
            self._end_output()
            self._session.close()
        self._groups, self._output = [], None

    def _end_output(self) -> None:
        if self._output is not None:
            # A task that has failed gives its error as it stops.
            with suppress(nidaqmx.errors.Error):
                self._output.stop()
            # An output holds its last voltage, even after the program has ended.
            with suppress(nidaqmx.errors.Error):
                task = self._new_output_task(self._output_names)
                writer = AnalogMultiChannelWriter(task.out_stream, auto_start=True)
                writer.write_one_sample(np.zeros(len(self._output_names)))

    @contextmanager
    def _explained(self, *, has_worked: bool | None = None) -> Iterator[None]:
        try:
            with heeding(self._caution):
                yield
        except nidaqmx.errors.Error as error:
            cards = " or ".join(dict.fromkeys(self._cards))
            worked = self._has_worked if has_worked is None else has_worked
            raise explain(error, cards, has_worked=worked) from error

    def _caution(self, text: str) -> None:
        if text not in self._cautions:
            self._cautions.append(text)

    def _new_cautions(self) -> str:
        told, self._cautions_told = self._cautions_told, len(self._cautions)
        return " ".join(self._cautions[told:])

    def _fresh_count(self) -> int:
        """How many samples wait to be read, at a moment when some have just arrived.

        Over USB and Ethernet the question only tells the card to send what it holds, so the first
        answer is as old as the last read.
        """
        is_due = (self._clock.now_s() - self._asked_s) * self._rate_hz >= 1
        stale = self._count()
        deadline_s = self._clock.now_s() + (_FLUSH_LIMIT_S if is_due else 0.0)
        while (count := self._count()) == stale and self._clock.now_s() < deadline_s:
            self._clock.sleep(_FLUSH_STEP_S)
        if is_due:
            self._asked_s = self._clock.now_s()
        return count

    def _count(self) -> int:
        return int(min(group.task.in_stream.avail_samp_per_chan for group in self._groups))

    def _new_output_task(self, names: Sequence[str]) -> Any:
        task = self._session.new_task()
        for name in names:
            task.ao_channels.add_ao_voltage_chan(name)
        return task

    def _add_inputs(self, devices: dict[str, Any]) -> None:
        owners = {card: _chassis(device) or card for card, device in devices.items()}
        groups: dict[str, Group] = {}
        for row, (name, card) in enumerate(zip(self._inputs, self._cards, strict=True)):
            if owners[card] not in groups:
                groups[owners[card]] = Group(self._session.new_task())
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
            group.find_word_size()
        return rate_hz

    def _clock_task(self, group: Group, rate_hz: float, source: str) -> None:
        task = group.task
        task.timing.cfg_samp_clk_timing(rate_hz, source, sample_mode=AcquisitionType.CONTINUOUS)
        task.in_stream.input_buf_size = _buffer_size(
            self._settings.buffer_s * task.timing.samp_clk_rate
        )
        # Otherwise a read would restart a task that has stopped, and hide the gap.
        task.in_stream.auto_start = False

    def _share_clock(self, leader: Group, followers: list[Group], rate_hz: float) -> None:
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


def _dtype_for(scales: Sequence[InputScale]) -> str:
    highest = max(scale.count_range[1] for scale in scales)
    return next((name for name in ("int16", "int32") if highest <= np.iinfo(name).max), "float64")


def _chassis(device: Any) -> str | None:
    try:
        return str(device.compact_daq_chassis_device.name)
    except nidaqmx.errors.DaqError:
        return None


def _buffer_size(samples: float) -> int:
    # Some cards refuse a buffer that is not a whole number of their transfers.
    return 1024 * math.ceil(samples / 1024)
