"""The calls of NI's gRPC service that the twin answers. Each gives the fields of its reply."""

import re
import time
from collections.abc import Callable, Mapping
from itertools import count
from typing import Any

import numpy as np
from nidaqmx.constants import (
    AcquisitionType,
    DataJustification,
    DigitalWidthUnits,
    FillMode,
    ReadRelativeTo,
    TerminalConfiguration,
)

from hemobench.core.arrays import Integers
from hemobench.instruments.nidaq.settings import TWIN_SERIAL
from hemobench.instruments.nidaq.twin import CHASSIS, Channel, NiError, NiTwin, TwinTask
from hemobench.instruments.nidaq.twin_models import MODELS

_Fields = dict[str, Any] | None
_INPUT, _OUTPUT = 10100, 10102
_EXPORTS = {0x1663: "SampleClock", 0x0584: "StartTrigger"}
_READ_FROM_FIRST = {
    ReadRelativeTo.FIRST_SAMPLE.value: True,
    ReadRelativeTo.CURRENT_READ_POSITION.value: False,
}
_TERMINAL_BITS = {"RSE": 1, "NRSE": 2, "DIFF": 4}


class Calls:
    def __init__(self, twin: NiTwin) -> None:
        self._twin = twin
        self._numbers = count()

    def find(self, method: str) -> Callable[[Any], _Fields] | None:
        if match := re.fullmatch(r"Get(\w+?)Attribute(?:Ex)?(\w+)", method):
            table = getattr(self, f"_{match[1].lower()}_attributes", None)
            key = "value_raw" if match[2] == "Int32" else "value"
            return table and (lambda request: {key: _look_up(table(request), request)})
        if re.fullmatch(r"Set\w+Attribute\w+", method):
            return self._set_attribute
        add = self._add_channels
        calls: dict[str, Callable[[Any], _Fields]] = {
            "CreateTask": self._create_task,
            "ClearTask": self._clear_task,
            "CreateAIVoltageChan": lambda request: add(request, "voltage"),
            "CreateAIBridgeChan": lambda request: add(request, "bridge"),
            "CreateAOVoltageChan": lambda request: add(request, "output"),
            "CfgSampClkTiming": self._set_clock,
            "CfgDigEdgeStartTrig": self._set_trigger,
            "TaskControl": lambda request: self._twin.verify(self._task(request)),
            "StartTask": lambda request: self._twin.start(self._task(request)),
            "StopTask": lambda request: self._twin.stop(self._task(request)),
            "IsTaskDone": self._is_done,
            "ReadBinaryI16": self._read_words,
            "ReadBinaryI32": self._read_counts,
            "ReadAnalogF64": self._read_values,
            "WriteAnalogF64": self._write,
        }
        return calls.get(method)

    def _task(self, request: Any) -> TwinTask:
        if request.task.name not in self._twin.tasks:
            raise NiError(-200088, "The task does not exist.")
        return self._twin.tasks[request.task.name]

    def _create_task(self, request: Any) -> _Fields:
        name = request.session_name or f"_unnamedTask<{next(self._numbers)}>"
        self._twin.tasks[name] = TwinTask()
        return {"task": {"name": name}, "new_session_initialized": True}

    def _clear_task(self, request: Any) -> None:
        self._twin.stop(self._task(request))
        del self._twin.tasks[request.task.name]

    def _add_channels(self, request: Any, kind: str) -> None:
        limit = max(abs(request.min_val), abs(request.max_val))
        terminal = TerminalConfiguration(request.terminal_config_raw if kind == "voltage" else -1)
        excitation_v = request.voltage_excit_val if kind == "bridge" else 1.0
        self._twin.add_channels(
            self._task(request), request.physical_channel, kind, limit, terminal.name, excitation_v
        )

    def _set_clock(self, request: Any) -> None:
        task = self._task(request)
        task.wanted_rate_hz, task.clock_source = request.rate, request.source
        task.samples = request.samps_per_chan
        task.finite = request.sample_mode_raw == AcquisitionType.FINITE.value

    def _set_trigger(self, request: Any) -> None:
        self._task(request).trigger_source = request.trigger_source

    def _is_done(self, request: Any) -> _Fields:
        task = self._task(request)
        acquired = self._twin.acquired(task)
        return {"is_task_done": not task.running or (task.finite and acquired == task.samples)}

    def _take(self, request: Any) -> Integers:
        task, wanted = self._task(request), request.num_samps_per_chan
        if not task.wanted_rate_hz:
            raise NiError(-200452, "The twin reads only with a sample clock.")
        if not task.running:
            if not task.auto_start:
                raise NiError(-200473, "The task has not been started.")
            self._twin.start(task)
        if not task.reads_from_first:
            self._wait_for(task, task.position + wanted, request.timeout)
            return self._twin.read(task, wanted)
        if not self._twin.is_timeless:
            self._wait_for(task, wanted, request.timeout)
        return self._twin.read_first(task, wanted)

    def _wait_for(self, task: TwinTask, acquired: int, timeout_s: float) -> None:
        deadline_s = time.monotonic() + (timeout_s if timeout_s >= 0 else 10)
        while self._twin.acquired(task) < acquired and time.monotonic() < deadline_s:
            time.sleep(0.002)

    def _read_counts(self, request: Any) -> _Fields:
        return _read_reply(request, self._take(request))

    def _read_words(self, request: Any) -> _Fields:
        """An unsigned count above 32767 comes out negative."""
        return _read_reply(request, self._take(request).astype(np.int16))

    def _read_values(self, request: Any) -> _Fields:
        rows = zip(self._take(request), self._task(request).channels, strict=True)
        values = [np.polyval(c.model.coefficients(c.limit)[::-1], row) for row, c in rows]
        return _read_reply(request, np.array(values))

    def _write(self, request: Any) -> _Fields:
        task = self._task(request)
        self._twin.write(task, np.array(request.write_array).reshape(len(task.channels), -1))
        if request.auto_start and task.wanted_rate_hz and not task.running:
            self._twin.start(task)
        return {"samps_per_chan_written": request.num_samps_per_chan}

    def _set_attribute(self, request: Any) -> None:
        task = self._task(request)
        if request.attribute_raw == 0x186C:
            task.buffer_size = request.value
        elif request.attribute_raw == 0x1826:
            task.auto_start = request.value
        elif request.attribute_raw == 0x190A and request.value_raw in _READ_FROM_FIRST:
            task.reads_from_first = _READ_FROM_FIRST[request.value_raw]
        elif request.attribute_raw in _EXPORTS:
            task.exports[_EXPORTS[request.attribute_raw]] = request.value
        else:
            raise NiError(-200452, "The twin does not have this property.")

    def _systeminfo_attributes(self, request: Any) -> dict[int, Any]:
        return {0x1272: 24, 0x1923: 0, 0x2F22: 0, 0x193B: ", ".join(self._twin.models)}

    def _device_attributes(self, request: Any) -> dict[int, Any]:
        card = self._twin.card(request.device_name)
        model = MODELS[self._twin.models[card]]
        return {
            0x0631: self._twin.models[card],  # product
            0x0632: TWIN_SERIAL,
            0x22CA: True,  # is simulated
            0x231E: f"{card}/ai0:{model.inputs - 1}",
            0x298D: model.max_rate_hz,
            0x298F: not model.multiplexed,
            0x2997: model.max_output_rate_hz or None,
            0x29B7: CHASSIS if model.is_module else None,
        }

    def _physicalchan_attributes(self, request: Any) -> dict[int, Any]:
        card, _, number = request.physical_channel.partition("/ai")
        modes = MODELS[self._twin.models[self._twin.card(card)]].terminals(int(number))
        return {0x2342: sum(_TERMINAL_BITS[mode] for mode in modes)}

    def _task_attributes(self, request: Any) -> dict[int, Any]:
        names = [channel.name for channel in self._task(request).channels]
        return {0x1276: request.task.name, 0x1273: ", ".join(names), 0x2181: len(names)}

    def _chan_attributes(self, request: Any) -> dict[int, Any]:
        task = self._task(request)
        channel = _channel(task, request.channel)
        model = channel.model
        delay_periods = model.filter_delay_s(task.rate_hz or 1) * task.rate_hz
        return {
            0x187F: _OUTPUT if task.is_output else _INPUT,
            0x0695: 15908 if model.is_bridge else 10322,  # measures a bridge, or a voltage
            0x1930: channel.coefficients,
            0x22DA: 16 if model.bits <= 16 else 32,  # size of a raw sample
            0x1765: float(model.bits),
            0x0050: DataJustification.RIGHT.value,
            0x1815: channel.limit,
            0x17DD: channel.limit,
            0x17F5: channel.excitation_v if model.is_bridge else None,
            0x1097: None if model.is_bridge else TerminalConfiguration[channel.terminal].value,
            0x2FED: delay_periods if model.reports_filter_delay else None,
            0x3071: DigitalWidthUnits.SAMPLE_CLOCK_PERIODS.value,
        }

    def _timing_attributes(self, request: Any) -> dict[int, Any]:
        task = self._task(request)
        self._twin.verify(task)
        if not task.wanted_rate_hz:
            return {}
        card = self._twin.card(getattr(request, "device_names", "") or task.channels[0].card)
        skew_s = task.skew_s(card) if task.on_card(card)[0].model.reports_skew else 0.0
        mode = AcquisitionType.FINITE if task.finite else AcquisitionType.CONTINUOUS
        return {
            0x1344: task.rate_hz,
            0x1848: 1 / skew_s if skew_s else None,
            0x2F1B: task.terminal("SampleClock"),
            0x1300: mode.value,
            0x1310: task.samples,
        }

    def _trig_attributes(self, request: Any) -> dict[int, Any]:
        return {0x2F1E: self._task(request).terminal("StartTrigger")}

    def _buffer_attributes(self, request: Any) -> dict[int, Any]:
        return {0x186C: self._task(request).capacity}

    def _read_attributes(self, request: Any) -> dict[int, Any]:
        task = self._task(request)
        if request.attribute_raw == 0x1223:
            return {0x1223: self._twin.available(task)}
        if request.attribute_raw == 0x192A:
            return {0x192A: self._twin.acquired(task)}
        return {
            0x217B: len(task.channels),
            0x1221: task.position,
            0x1826: task.auto_start,
            0x1823: ", ".join(channel.name for channel in task.channels),
            0x1215: False,  # reads all that is available
        }

    def _write_attributes(self, request: Any) -> dict[int, Any]:
        return {0x217E: len(self._task(request).channels)}


def _look_up(attributes: Mapping[int, Any], request: Any) -> Any:
    value = attributes.get(request.attribute_raw)
    if value is None:
        raise NiError(-200452, "The device does not have this property.")
    return value


def _channel(task: TwinTask, names: str) -> Channel:
    first = re.split("[,:]", names)[0].casefold()
    for channel in task.channels:
        if first in ("", channel.name.casefold()):
            return channel
    raise NiError(-200486, f"{names} is not in the task.")


def _read_reply(request: Any, rows: Any) -> _Fields:
    by_sample = request.fill_mode_raw == FillMode.GROUP_BY_SCAN_NUMBER.value
    flat = (rows.T if by_sample else rows).ravel()
    return {"read_array": flat, "samps_per_chan_read": rows.shape[1]}
