"""Recording a rig without a screen or a protocol."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Protocol

from hemobench.acquisition.engine import Engine, Recorder, clock_for, stop_signals
from hemobench.acquisition.engine.recorder import check_destination
from hemobench.acquisition.storage.disk import DEFAULT_FLOOR_BYTES, format_duration
from hemobench.acquisition.storage.sealing import Sealed
from hemobench.core.errors import HemobenchError
from hemobench.core.progress import report
from hemobench.instruments.rig import Rig, load_rig, open_bench

_STEP_S = 0.1
_HISTORY_S = 5.0


class LiveRecording(Protocol):
    """A recording that has begun, as `on_start` sees it."""

    @property
    def path(self) -> Path: ...

    @property
    def origin_s(self) -> float:
        """Its start on the bench's clock, which times the events that an operator is told."""

    @property
    def elapsed_s(self) -> float: ...

    @property
    def time_left_s(self) -> float:
        """How much longer the disk has room for."""

    @property
    def cautions(self) -> list[str]:
        """What the devices have warned of before it began."""


def record(
    rig: str | Path | Rig,
    out: str | Path,
    duration_s: float | None = None,
    *,
    subject: Mapping[str, Any] | None = None,
    seed: int = 0,
    speed: float | None = None,
    force: bool = False,
    min_free_mb: float = DEFAULT_FLOOR_BYTES / 1e6,
    on_start: Callable[[LiveRecording], None] = lambda recording: None,
) -> Sealed:
    """Record a rig into a file. However the run ends, the file is sealed.

    Args:
        rig: A rig, the name of a shipped one, or a TOML file.
        out: The .h5 file to write.
        duration_s: How long to record. Default: until Ctrl-C.
        subject: Details to add to the rig's `[subject]`, such as `id` and `weight_kg`.
        seed: Chooses a simulation's random numbers. The same seed gives the same signals.
        speed: A multiple of real time, for a simulated rig only; `math.inf` does not wait at all.
            Default: real time.
        force: Replace a file that exists.
        min_free_mb: Recording stops when the disk has fewer megabytes free than this.
        on_start: Called with the `LiveRecording` as the first sample is taken.

    Returns:
        The sealed file's path and duration, and how the run ended.

    Example:
        import hemobench as hb
        print(hb.record("sim-mouse", "mouse-1.h5", duration_s=2, subject={"id": "M1"}).path)
    """
    rig = load_rig(rig).with_subject(subject)
    clock = clock_for(rig, speed)
    check_destination(Path(out), force=force)
    with (
        stop_signals() as stop,
        open_bench(rig, clock, seed=seed) as opened,
        Engine(opened.bench, history_s=_HISTORY_S) as engine,
    ):
        if stop:
            raise HemobenchError(f"Stopped by {stop.cause} before recording began.")
        recorder = engine.start_recording(
            out, force=force, duration_s=duration_s, floor_bytes=round(min_free_mb * 1e6)
        )
        on_start(recorder)
        while not stop and clock.now_s() < recorder.end_s:
            engine.wait(_STEP_S * min(max(speed or 1, 1), 5))
            report(_status(engine, recorder), recorder.elapsed_s / (duration_s or math.inf))
        sealed = engine.stop_recording(f"stopped by {stop.cause}" if stop else "complete")
    if recorder.fault:
        raise HemobenchError(
            f"{recorder.fault} The first {sealed.duration_s:.1f} s are sealed in {sealed.path}."
        )
    return sealed


def _status(engine: Engine, recorder: Recorder) -> str:
    devices = engine.health()
    parts = [
        format_duration(recorder.elapsed_s),
        f"disk left {format_duration(recorder.time_left_s)}",
        f"gaps {sum(device.gap_count for device in devices)}",
        *(f"{device.name} LOST" for device in devices if not device.connected),
        *(f"{channel} CLIPPED" for device in devices for channel in device.clipped),
        *(["computer may sleep"] if recorder.may_sleep else []),
        *([f"now in {recorder.path.parent}"] if recorder.news else []),
    ]
    return "  ".join(parts)
