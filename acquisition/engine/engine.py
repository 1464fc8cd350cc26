"""The running bench."""

import math
import platform
import threading
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from hemobench.acquisition.engine.history import RecentSamples
from hemobench.acquisition.engine.reader import SILENCE_LIMIT_S, DeviceHealth, DeviceReader
from hemobench.acquisition.engine.recorder import Recorder
from hemobench.acquisition.storage.disk import DEFAULT_FLOOR_BYTES
from hemobench.acquisition.storage.entries import (
    Calibrated,
    DeviceSetup,
    Lost,
    Note,
    Samples,
    Setup,
    SubjectChanged,
)
from hemobench.acquisition.storage.sealing import Sealed
from hemobench.analysis import derived
from hemobench.core.clock import VirtualClock
from hemobench.core.derived import DEFINITIONS
from hemobench.core.errors import DeviceError, HemobenchError, InputError, suggest
from hemobench.core.recording import Event, Recording
from hemobench.core.version import VERSION
from hemobench.instruments.bench import Bench, Calibration

_STEP_S = 0.05
# Long enough for a few arrivals from each device, which place its samples on the clock.
_SETTLE_S = 0.25
_DRAIN_S = 1.5
_LONE_TWIN_STRIDE_S = 0.5
_HUNG_S = 10.0


class Engine:
    """Reads a bench's devices inside a `with` block, and seals any recording on leaving it.

    On the system's clock each device has a thread. On a virtual clock nothing happens but in
    `wait`, which reads the devices in a fixed order, so that a seed gives the same samples.
    All times here are on the bench's clock. The methods may be called from any thread.
    """

    def __init__(self, bench: Bench, *, history_s: float = 120.0) -> None:
        self.bench = bench
        self.clock = bench.clock
        self.recorder: Recorder | None = None
        self.subject: Mapping[str, Any] = dict(bench.subject)
        self.sites = {probe.name: probe.site for probe in bench.probes}
        self.calibrations = {c.name: c.calibration for d in bench.devices for c in d.channels}
        self._history_s = history_s
        self._readers = [
            DeviceReader(position, device, bench.clock, self._take_samples, self._take_note)
            for position, device in enumerate(bench.devices)
        ]
        self._threads: list[threading.Thread] = []
        self._closing = threading.Event()
        self._stepping = threading.RLock()
        self._switching = threading.RLock()
        self._passing = threading.Lock()
        self._notes_meanwhile: list[Note] | None = None

    def __enter__(self) -> Self:
        try:
            self._start()
        except BaseException:
            self._close()
            raise
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            with self._switching:
                if self.recorder:
                    self.stop_recording(
                        f"stopped by {type(error).__name__}" if error else "stopped"
                    )
        finally:
            self._close()

    @property
    def history_s(self) -> float:
        """How far back `recent` reaches. A very fast rig keeps less than was asked for."""
        return self.history.length_s

    @property
    def devices(self) -> list[DeviceSetup]:
        """Each device as it was opened, with the rate that it really runs at."""
        return [reader.setup for reader in self._readers]

    @property
    def undeclared_twins(self) -> list[str]:
        """The devices that the rig calls real, and that say that they are simulated."""
        return [reader.device.name for reader in self._readers if reader.is_undeclared_twin]

    @property
    def simulated(self) -> bool:
        return self.bench.simulated or bool(self.undeclared_twins)

    def wait(self, seconds: float) -> None:
        """Let the bench run."""
        end_s = self.clock.now_s() + seconds
        if self._threads:
            self.clock.sleep(seconds)
        # A lone twin has no other clock to be aligned with, and is much faster in long blocks.
        stride_s = _LONE_TWIN_STRIDE_S if len(self._readers) == 1 else 0.0
        while not self._threads and self.clock.now_s() < end_s - 1e-9:
            with self._stepping:
                due_s = min(reader.next_poll_s for reader in self._readers)
                next_s = min(end_s, max(due_s, self.clock.now_s() + stride_s))
                self.clock.sleep(next_s - self.clock.now_s())
                for reader in self._readers:
                    if reader.next_poll_s <= self.clock.now_s() + 1e-9:
                        reader.poll()

    def recent(self, seconds: float) -> Recording:
        """The last `seconds`, as a recording that any analysis takes. It does not change later."""
        return self.history.since(self.clock.now_s() - seconds)

    def health(self) -> list[DeviceHealth]:
        return [reader.health() for reader in self._readers]

    def add_event(
        self,
        text: str,
        data: Mapping[str, Any] | None = None,
        *,
        at_s: float | None = None,
        durable: bool = False,
    ) -> Event:
        """Note something that happens now, or happened at `at_s`.

        `start_s` and `end_s` in `data` are clock times, and are stored as times of the recording.
        With `durable`, it returns once the event is on the disk, and raises if it cannot be.
        """
        event = Event(self.clock.now_s() if at_s is None else at_s, str(text), dict(data or {}))
        self._take_note(event, durable=durable)
        return event

    def move_probe(self, probe: str, site: str) -> None:
        """Say where a probe now lies. The site is empty while it is being moved."""
        if probe not in self.sites:
            raise InputError(f"There is no probe '{probe}'. {suggest(probe, self.sites)}")
        self.bench.on_probe_moved(probe, site)
        self.sites[probe] = site
        text = f"Probe {probe} on {site}" if site else f"Probe {probe} lifted"
        self.add_event(text, {"kind": "probe", "probe": probe, "site": site})

    def calibrate(self, channel: str, calibration: Calibration) -> None:
        """Scale a channel anew from now on. Earlier samples keep their scaling."""
        if channel not in self.calibrations:
            hint = suggest(channel, self.calibrations)
            raise InputError(f"There is no channel '{channel}'. {hint}")
        self.calibrations[channel] = calibration
        self._take_note(Calibrated(self.clock.now_s(), channel, calibration))
        data = {"kind": "calibration", "channel": channel, **vars(calibration)}
        self.add_event(f"Calibrated {channel}", data)

    def set_subject(self, details: Mapping[str, Any]) -> None:
        self.subject = dict(details)
        self._take_note(SubjectChanged(self.subject))

    def start_recording(
        self,
        path: str | Path,
        *,
        force: bool = False,
        duration_s: float | None = None,
        floor_bytes: int = DEFAULT_FLOOR_BYTES,
        metadata: Mapping[str, Any] | None = None,
    ) -> Recorder:
        """Record from now on: for `duration_s`, or else until `stop_recording`."""
        if duration_s is not None and not 0 < duration_s < math.inf:
            raise InputError(f"The duration must be above 0 s, not {duration_s:g}.")
        with self._switching, self._stepping:
            if self.recorder:
                raise InputError(f"Already recording to {self.recorder.path}.")
            # Samples and notes go on arriving while the journal is being made.
            self._notes_meanwhile = []
            try:
                setup = self._setup(metadata or {})
                recorder = Recorder(
                    Path(path),
                    setup,
                    self.clock,
                    force=force,
                    duration_s=duration_s,
                    floor_bytes=floor_bytes,
                )
                with self._passing:
                    for samples in self.history.arrived_since(setup.origin_s):
                        recorder.add_samples(samples)
                    for note in self._notes_meanwhile:
                        recorder.add_note(note)
                    self.recorder = recorder
            finally:
                with self._passing:
                    self._notes_meanwhile = None
            for reader in self._readers:
                if not reader.connected:
                    recorder.add_note(Lost(setup.origin_s, reader.position, reader.last_fault))
            return recorder

    def stop_recording(self, completion: str = "complete") -> Sealed:
        """Take the samples that are still on their way, then seal the file. Devices run on."""
        with self._switching:
            recorder = self._require_recorder()
            try:
                self.end_recording()
            finally:
                sealed = recorder.finish(completion)
            return sealed

    def end_recording(self) -> None:
        """The first half of `stop_recording`. The caller must then finish the recorder."""
        with self._switching:
            recorder = self._require_recorder()
            recorder.end_s = min(recorder.end_s, self.clock.now_s())
            give_up_s = self.clock.now_s() + _DRAIN_S
            try:
                while self.clock.now_s() < give_up_s and any(
                    r.connected and not recorder.has_all_of(r.position) for r in self._readers
                ):
                    self.wait(_STEP_S)
            finally:
                self.recorder = None

    def _require_recorder(self) -> Recorder:
        if self.recorder is None:
            raise InputError("Nothing is being recorded.")
        return self.recorder

    def _start(self) -> None:
        for reader in self._readers:
            reader.open()
        self.history = RecentSamples(self._setup({}), self._history_s)
        for reader in self._readers:
            reader.start()
        if not isinstance(self.clock, VirtualClock):
            for reader in self._readers:
                name = f"device {reader.device.name}"
                thread = threading.Thread(target=self._run, args=[reader], name=name, daemon=True)
                thread.start()
                self._threads.append(thread)
        give_up_s = self.clock.now_s() + 2 * SILENCE_LIMIT_S
        while silent := [reader for reader in self._readers if not reader.sample_count]:
            if self.clock.now_s() > give_up_s:
                raise DeviceError(
                    f"'{silent[0].device.name}' gives no samples. {silent[0].last_fault}"
                )
            self.wait(_STEP_S)
        self.wait(_SETTLE_S)
        if self.bench.derived:
            # A mistake in an expression is refused now, before anything is recorded.
            self.history.derived_reach_s = derived.live_reach_s(self.recent(_SETTLE_S))

    def _run(self, reader: DeviceReader) -> None:
        while not self._closing.wait(max(0.0, reader.next_poll_s - self.clock.now_s())):
            reader.poll()

    def _close(self) -> None:
        self._closing.set()
        for thread in self._threads:
            thread.join(_HUNG_S)
        # A driver that never returns must not keep the program from ending.
        hung = [r for r, t in zip(self._readers, self._threads, strict=False) if t.is_alive()]
        with self._stepping:
            for reader in self._readers:
                reader.next_poll_s = math.inf
                if reader not in hung:
                    reader.close()

    def _take_samples(self, samples: Samples) -> None:
        with self._passing:
            self.history.add_samples(samples)
            recorder = self.recorder
        if recorder:
            recorder.add_samples(samples)

    def _take_note(self, note: Note, *, durable: bool = False) -> None:
        with self._passing:
            recorder = self.recorder
            if durable and not recorder:
                raise HemobenchError("Nothing is being recorded, so this cannot be written down.")
            self.history.add_note(note)
            if self._notes_meanwhile is not None:
                self._notes_meanwhile.append(note)
        if recorder:
            recorder.add_note(note, durable=durable)

    def _setup(self, metadata: Mapping[str, Any]) -> Setup:
        bench = self.bench
        devices = [
            replace(
                reader.setup,
                channels=tuple(
                    replace(channel, calibration=self.calibrations[channel.name])
                    for channel in reader.setup.channels
                ),
            )
            for reader in self._readers
        ]
        return Setup(
            devices=tuple(devices),
            probes=tuple(probe.moved_to(self.sites[probe.name]) for probe in bench.probes),
            species=bench.species,
            subject=self.subject,
            simulated=self.simulated,
            metadata={
                "rig": bench.name,
                "rig_text": bench.rig_text,
                "seed": bench.seed,
                "versions": _versions(),
                **({DEFINITIONS: dict(bench.derived)} if bench.derived else {}),
                **metadata,
            },
            started_at=datetime.now().astimezone(),
            origin_s=self.clock.now_s(),
        )


def _versions() -> dict[str, str]:
    system = {"python": platform.python_version(), "system": platform.system()}
    return {"hemobench": VERSION, **system, **{name: version(name) for name in ("numpy", "h5py")}}
