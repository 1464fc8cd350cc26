"""A bench while an operator has it open. Nothing here waits for the screen."""

import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from hemobench.acquisition.engine import Engine, Recorder, stop_signals
from hemobench.acquisition.protocol import Runner
from hemobench.acquisition.session.conductor import Conductor
from hemobench.acquisition.session.recent import remember
from hemobench.acquisition.storage.disk import DEFAULT_FLOOR_BYTES, format_duration
from hemobench.acquisition.storage.names import journal_of
from hemobench.acquisition.storage.sealing import Sealed
from hemobench.core.clock import Clock, VirtualClock
from hemobench.core.errors import InputError, explained
from hemobench.instruments.rig import OpenBench, Rig, open_bench

# Fast devices are read about once a frame, which bounds the time from sample to screen.
_POLL_S, _SLOWEST_HASTENED_S = 0.04, 0.1
_STEP_S = 0.05
_SILENT_S = 1.0
_LOW_DISK_S = 600


class Session:
    """`out` is a folder for recordings, or the name of the first. None is ever overwritten."""

    def __init__(
        self, rig: Rig, opened: OpenBench, engine: Engine, out: Path, floor_bytes: int
    ) -> None:
        self.rig = rig
        self.opened = opened
        self.engine = engine
        self.out = out
        self.conductor = Conductor(opened, engine)
        self.origin_s = 0.0
        self.sealed: list[Sealed] = []
        self.faults: list[str] = []
        self.fault = ""
        """Why the last recording ended by itself or could not be sealed."""
        self.sealing: dict[Recorder, threading.Thread] = {}
        self.has_ended = False
        self.mark_count = 0
        self.switching = threading.RLock()
        """Held while a recording or a protocol starts or ends."""
        self._floor_bytes = floor_bytes
        self._gaps_before = 0
        self._is_ending = False
        self.last_folder = self.folder.absolute()
        """Where the last recording went. Unlike `folder`, it never waits for the disk."""

    @property
    def now_s(self) -> float:
        return self.engine.clock.now_s()

    @property
    def folder(self) -> Path:
        return self.out if self.out.is_dir() else self.out.parent

    @property
    def is_busy(self) -> bool:
        """Whether it is recording or sealing."""
        with self.switching:
            return bool(self.engine.recorder or self.sealing)

    @property
    def gap_count(self) -> int:
        """Since recording began."""
        return sum(device.gap_count for device in self.engine.health()) - self._gaps_before

    def set_subject(self, details: Mapping[str, Any]) -> None:
        self.engine.set_subject(details)
        self.conductor.note_subject()

    def start_recording(self, runner: Runner | None = None) -> None:
        with self.switching:
            if self._is_ending:
                raise InputError("The bench has been told to end.")
            # A device that is away now starts the recording with a gap.
            gaps = sum(d.gap_count - (not d.connected) for d in self.engine.health())
            recorder = (runner or self.engine).start_recording(
                self._free_name(), floor_bytes=self._floor_bytes
            )
            self.origin_s, self.fault, self._gaps_before = recorder.origin_s, "", gaps
            self.mark_count, self.conductor.latest = 0, None

    def end_recording(self, completion: str = "complete") -> None:
        """Ends any protocol first. The next recording can start while this one is sealed."""
        with self.switching:
            self.conductor.end("the end of the recording")
            if (recorder := self.engine.recorder) is None:
                return
            sealer = threading.Thread(target=self._seal, args=[recorder, completion], name="sealer")
            self.sealing[recorder] = sealer
            try:
                self.engine.end_recording()
            finally:
                self.last_folder = recorder.target.parent
                if recorder.news:
                    self.out = recorder.path.parent
                sealer.start()

    def stop_recording(self, completion: str = "complete") -> None:
        """Blocks until every file is sealed. A failure is kept in `fault`."""
        with self.switching:
            self.end_recording(completion)
            sealers = [*self.sealing.values()]
        for sealer in sealers:
            sealer.join()

    def ask_to_end(self) -> None:
        self._is_ending = True

    def alarms(self) -> list[str]:
        alarms = [self.fault] if self.fault else []
        for device in self.engine.health():
            if not device.connected:
                alarms.append(f"{device.name} is lost: {device.last_fault}")
            elif device.silent_s > _SILENT_S:
                alarms.append(f"{device.name} has sent nothing for {device.silent_s:.0f} s.")
        recorder = self.engine.recorder
        if recorder and recorder.news:
            alarms.append(recorder.news)
        if recorder and recorder.time_left_s < _LOW_DISK_S:
            alarms.append(f"The disk is full in {format_duration(recorder.time_left_s)}.")
        return alarms

    @contextmanager
    def supervised(self) -> Iterator[None]:
        """Seals a recording whose disk fails, or whose program is told to end, on its own thread.

        That thread also moves a virtual clock, while no protocol does.
        """
        closing = threading.Event()
        is_virtual = isinstance(self.engine.clock, VirtualClock)

        def watch() -> None:
            while not (closing.is_set() or stop or self._is_ending):
                if is_virtual and not self.conductor.is_running:
                    self.engine.wait(_STEP_S)
                else:
                    closing.wait(_STEP_S)
                with self.switching:
                    if (recorder := self.engine.recorder) and recorder.fault:
                        self.end_recording()
            self._is_ending = True
            if stop or not closing.is_set():
                self.stop_recording(f"stopped by {stop.cause}" if stop else "complete")
                self.has_ended = True

        with stop_signals() as stop:
            thread = threading.Thread(target=watch, name="supervisor", daemon=True)
            thread.start()
            try:
                yield
            finally:
                closing.set()
                thread.join()
                self.stop_recording("stopped by a fault in the recorder")
                self.has_ended = True

    def _seal(self, recorder: Recorder, completion: str) -> None:
        try:
            sealed = recorder.finish(completion)
            self.sealed.append(replace(sealed, path=recorder.target.with_name(sealed.path.name)))
            remember(self.sealed[-1].path)
            fault = recorder.fault
        except Exception as error:
            fault = explained(error)
        if recorder.news and not self.engine.recorder:
            self.out = recorder.path.parent
        if fault:
            self.fault = fault
            self.faults.append(fault)
        del self.sealing[recorder]

    def _free_name(self) -> Path:
        path = self.out
        if path.is_dir():
            subject = str(self.engine.subject.get("id", ""))
            stem = re.sub(r"[^\w]+", "-", subject).strip("-")[:40] or self.rig.name
            path /= f"{stem}-{datetime.now():%Y%m%d-%H%M%S}.h5"
        names = (path.with_stem(f"{path.stem}-{n}") if n > 1 else path for n in count(1))
        # The journal first, since one that is being sealed may become its file at any moment.
        return next(name for name in names if not (journal_of(name).exists() or name.exists()))


@contextmanager
def open_session(
    rig: Rig, clock: Clock, out: Path, *, seed: int = 0, floor_bytes: int = DEFAULT_FLOOR_BYTES
) -> Iterator[Session]:
    if not out.suffix and not out.exists() and out.parent.is_dir():
        out.mkdir()
    if not out.is_dir() and (out.suffix.lower() != ".h5" or not out.parent.is_dir()):
        raise InputError(f"--out takes a folder or a .h5 file, in a folder that exists, not {out}.")
    with open_bench(rig, clock, seed=seed) as opened:
        for device in opened.bench.devices:
            if _POLL_S < device.driver.poll_interval_s <= _SLOWEST_HASTENED_S:
                device.driver.poll_interval_s = _POLL_S
        with Engine(opened.bench) as engine:
            yield Session(rig, opened, engine, out, floor_bytes)
