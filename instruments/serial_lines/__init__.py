"""Any board that prints lines of numbers, and a twin that stands behind pyserial."""

from collections.abc import Sequence
from contextlib import AbstractContextManager

from hemobench.core.clock import Clock
from hemobench.instruments.driver import DeviceKind, Driver, TwinWorld
from hemobench.instruments.serial_lines.settings import SerialLinesSettings

__all__ = ["KIND", "SerialLinesSettings"]


def _make_driver(settings: SerialLinesSettings, inputs: Sequence[str], clock: Clock) -> Driver:
    from hemobench.instruments.serial_lines.driver import SerialLinesDriver

    return SerialLinesDriver(settings, inputs, clock)


def _serve_twin(
    settings: SerialLinesSettings, world: TwinWorld
) -> AbstractContextManager[SerialLinesSettings]:
    from hemobench.instruments.serial_lines.twin import serve

    return serve(settings, world)


KIND = DeviceKind(
    SerialLinesSettings,
    SerialLinesSettings.input_unit,
    _make_driver,
    _serve_twin,
    SerialLinesSettings.address,
)
