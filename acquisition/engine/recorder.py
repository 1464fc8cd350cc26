"""One recording while it is being made: its journal, its disk and its sealing."""

import math
import queue
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from hemobench.acquisition.engine.awake import KeepAwake
from hemobench.acquisition.storage import disk
from hemobench.acquisition.storage.entries import Ended, Note, Samples, Setup, decode, encode
from hemobench.acquisition.storage.journal import JournalWriter
from hemobench.acquisition.storage.names import check_name, journal_of, unfinished_note
from hemobench.acquisition.storage.sealing import Sealed, discard, seal
from hemobench.acquisition.storage.whereabouts import Whereabouts
from hemobench.acquisition.sync.arrivals import MAX_DRIFT
from hemobench.core.clock import Clock, VirtualClock
from hemobench.core.errors import HemobenchError, InputError
from hemobench.core.output import check_writable

_SYNC_INTERVAL_S = 0.4
# Rides out a slow disk for tens of seconds. Past that the devices overflow, which leaves a gap.
_QUEUE_LENGTH = 1024
_QUEUE_BYTES = 512 << 20
_BLOCK_S = 0.05
# The wait for a note to reach the disk is limited, because the caller may have a pump to stop.
_DURABLE_LIMIT_S = 20.0
# A frame's header and its clock reading, for each of some 50 blocks a second.
_OVERHEAD_BYTES_PER_S = 4000
# Within this of the end, the sample count decides, so that 10 s at 1 kHz are 10000 samples.
_ROUNDING_S = 0.02
# Nothing can be read without the set-up, so it is written again at ever longer distances.
_FIRST_COPY_BYTES, _COPY_SPACING = 16 << 10, 4

# An encoded entry, or a request to be told when all before it is on the disk.
_Item: TypeAlias = tuple[int, list[bytes | memoryview]] | threading.Event


def check_destination(path: Path, *, force: bool) -> None:
    """Refuse a name before any device is opened. Not even `force` overwrites a journal."""
    if note := unfinished_note(path):
        raise InputError(f"{note} Or record under another name.")
    check_name(path)
    check_writable(path, force=force)


class Recorder:
    """Takes samples and notes from any thread, and never makes a device wait for a sync.

    `fault` says why it has stopped taking samples by itself, and is empty until then.
    """

    def __init__(
        self,
        path: Path,
        setup: Setup,
        clock: Clock,
        *,
        force: bool,
        duration_s: float | None,
        floor_bytes: int,
    ) -> None:
        self.started_at = setup.started_at
        self.origin_s = setup.origin_s
        self.end_s = setup.origin_s + (math.inf if duration_s is None else duration_s)
        self.fault = ""
        self._given_path, self._given_target = path, path.absolute()
        self._clock = clock
        self._force = force
        self._floor_bytes = floor_bytes
        self.cautions = [
            f"{device.name}: {device.stream.identity['caution']}"
            for device in setup.devices
            if "caution" in device.stream.identity
        ]
        self._rates_hz = [device.stream.rate_hz for device in setup.devices]
        self._bytes_per_s = sum(d.bytes_per_s + _OVERHEAD_BYTES_PER_S for d in setup.devices)
        self._firsts: dict[int, tuple[int, int]] = {}
        self._finished: set[int] = set()
        self._broken = False
        self._closed = threading.Event()
        length = min(_QUEUE_LENGTH, math.ceil(_QUEUE_BYTES / (self._bytes_per_s * _BLOCK_S)))
        self._to_write: queue.Queue[_Item | None] = queue.Queue(length)
        self._to_sync: queue.SimpleQueue[threading.Event | None] = queue.SimpleQueue()
        check_destination(path, force=force)
        self._check_room(duration_s or 0.0)
        self._journal = self._begin(setup)
        self._place = Whereabouts(self._journal, self._given_target)
        self._awake = KeepAwake()
        if not isinstance(clock, VirtualClock):
            self._awake.start()
        self._threads = [
            threading.Thread(target=work, name=f"journal {work.__name__}", daemon=True)
            for work in (self._write, self._watch)
        ]
        for thread in self._threads:
            thread.start()

    @property
    def path(self) -> Path:
        """As it was given, unless the recording has had to go elsewhere."""
        target = self._place.target
        return self._given_path if target == self._given_target else target

    @property
    def target(self) -> Path:
        """The absolute path that it will have."""
        return self._place.target

    @property
    def news(self) -> str:
        """What became of the recording if its folder was moved or deleted. Otherwise empty."""
        return self._place.news

    @property
    def may_sleep(self) -> bool:
        """Whether the system could not be asked to stay awake, or refused."""
        return self._awake.has_failed

    @property
    def elapsed_s(self) -> float:
        return min(self._clock.now_s(), self.end_s) - self.origin_s

    def has_all_of(self, device: int) -> bool:
        return device in self._finished

    def add_samples(self, samples: Samples) -> None:
        """Keeps the part of a block that lies between the start and the end."""
        device, block = samples.device, samples.block
        if device in self._finished:
            return
        rate_hz, count = self._rates_hz[device], block.counts.shape[1]
        first = 0
        if device not in self._firsts:
            first = max(0, math.ceil((self.origin_s - samples.likely_start_s) * rate_hz))
            if first >= count:
                return
            self._firsts[device] = samples.connection, block.first_index + first
        stop = self._stop_within(samples)
        if first or stop < count:
            block = replace(
                block,
                counts=block.counts[:, first:stop],
                first_index=block.first_index + first,
                host_time_s=block.host_time_s - (count - stop) / (rate_hz * (1 + MAX_DRIFT)),
            )
        if stop > first:
            self._put(encode(replace(samples, block=block)))
        if stop < count:
            self._finished.add(device)

    def add_note(self, note: Note, *, durable: bool = False) -> None:
        """With `durable`, returns only once the note is on the disk, and raises if it is not."""
        give_up_s = time.monotonic() + _DURABLE_LIMIT_S if durable else math.inf
        is_queued = self._put(encode(note), give_up_s)
        if not durable:
            return
        synced = threading.Event()
        if is_queued and self._put(synced, give_up_s):
            while not (synced.wait(0.1) or self._closed.is_set() or time.monotonic() > give_up_s):
                pass
        if self._broken or not synced.is_set():
            stalled = f"The disk of {self.path} has not answered for {_DURABLE_LIMIT_S:g} s."
            ended = f"The recording {self.path} has ended."
            raise HemobenchError(self.fault or (ended if self._closed.is_set() else stalled))

    def finish(self, completion: str) -> Sealed:
        """Seal the file. If that fails, the journal stays and the error says how to recover."""
        self.add_note(Ended(min(self._clock.now_s(), self.end_s), self.fault or completion))
        self._to_write.put(None)
        for thread in self._threads:
            thread.join()
        self._closed.set()
        try:
            sealed = self._seal()
            with suppress(OSError):
                self._place.follow()
        except HemobenchError as error:
            raise HemobenchError(
                " ".join(filter(None, [self.fault, self.news, str(error)]))
            ) from error
        finally:
            self._journal.close()
            self._awake.release()
        discard(journal_of(self._place.target))
        path = self.path.with_name(sealed.path.name)
        return replace(sealed, path=path, warnings=(self.news,) if self.news else ())

    def _seal(self) -> Sealed:
        """Starts again if the folder is moved or deleted meanwhile."""
        while True:
            target = self._place.target
            try:
                return seal(journal_of(target), target, force=self._force)
            except HemobenchError:
                has_moved = False
                with suppress(OSError):
                    has_moved = self._place.keep()
                if not has_moved:
                    raise

    def _check_room(self, duration_s: float) -> None:
        self.time_left_s = self._room_s(self._given_target, 0)
        if self.time_left_s <= duration_s:
            room = disk.format_duration(self.time_left_s)
            raise InputError(
                f"The disk of {self._given_path} has room for {room} "
                f"of this rig, counting the journal, the sealing and a floor of "
                f"{self._floor_bytes / 1e6:g} MB. Free some space, or record to another disk."
            )

    def _room_s(self, target: Path, journal_bytes: int) -> float:
        return disk.time_left_s(target.parent, self._bytes_per_s, journal_bytes, self._floor_bytes)

    def _begin(self, setup: Setup) -> JournalWriter:
        try:
            kind, (payload,) = encode(setup)
            decode(kind, bytes(payload))
        except ValueError as error:
            # Found at the end of the run, this would leave a journal that nothing can read.
            raise HemobenchError(f"This bench cannot be written down: {error}") from error
        try:
            journal = JournalWriter(journal_of(self._given_target))
        except FileExistsError as error:
            raise InputError(f"Another recorder is writing {self._given_path}.") from error
        except OSError as error:
            raise InputError(f"Cannot write {self._given_path}: {error.strerror}.") from error
        metadata = {**setup.metadata, "run_id": journal.run_id.hex()}
        kind, parts = self._setup_entry = encode(replace(setup, metadata=metadata))
        try:
            journal.append(kind, *parts)
            journal.sync()
        except OSError as error:
            journal.close()
            discard(journal_of(self._given_target))
            raise HemobenchError(f"Cannot write {self._given_path}: {error.strerror}.") from error
        return journal

    def _stop_within(self, samples: Samples) -> int:
        rate_hz, count = self._rates_hz[samples.device], samples.block.counts.shape[1]
        if math.isinf(self.end_s):
            return int(count)
        stop = math.ceil((self.end_s - samples.likely_start_s) * rate_hz)
        connection, first_index = self._firsts[samples.device]
        end_index = first_index + round((self.end_s - self.origin_s) * rate_hz)
        by_count = end_index - samples.block.first_index
        if connection == samples.connection and abs(by_count - stop) < _ROUNDING_S * rate_hz:
            stop = by_count
        return int(min(max(stop, 0), count))

    def _put(self, item: _Item, give_up_s: float = math.inf) -> bool:
        while not self._closed.is_set() and time.monotonic() < give_up_s:
            with suppress(queue.Full):
                self._to_write.put(item, timeout=0.1)
                return True
        return False

    def _write(self) -> None:
        copy_at_bytes = self._journal.size_bytes + _FIRST_COPY_BYTES
        while (item := self._to_write.get()) is not None:
            if isinstance(item, threading.Event):
                self._to_sync.put(item)
            elif not self._broken:
                try:
                    if self._journal.size_bytes >= copy_at_bytes:
                        self._journal.append(self._setup_entry[0], *self._setup_entry[1])
                        copy_at_bytes = _COPY_SPACING * self._journal.size_bytes
                    self._journal.append(item[0], *item[1])
                except Exception as error:
                    self._break(error)
        self._to_sync.put(None)

    def _watch(self) -> None:
        while True:
            try:
                request = self._to_sync.get(timeout=_SYNC_INTERVAL_S)
            except queue.Empty:
                request = threading.Event()
            try:
                self._place.keep()
                self._journal.sync()
            except (OSError, ValueError) as error:
                self._break(error)
            if request is None:
                return
            request.set()
            with suppress(OSError):
                self.time_left_s = self._room_s(self._place.target, self._journal.size_bytes)
            if self.time_left_s <= 0 and self._clock.now_s() < self.end_s:
                self._end_early("Recording stopped because the disk is nearly full.")

    def _break(self, error: Exception) -> None:
        cause = getattr(error, "strerror", None) or error
        self._end_early(f"Recording stopped because the journal cannot be written: {cause}.")
        self._broken = True

    def _end_early(self, fault: str) -> None:
        self.end_s = min(self.end_s, self._clock.now_s())
        self.fault = self.fault or fault
