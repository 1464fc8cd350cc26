"""Finding this user's running benches, and stopping one."""

from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from hemobench.acquisition.session.cards import Card, posted_cards
from hemobench.acquisition.session.commands import Commands
from hemobench.acquisition.session.link import Caller, RecorderGoneError
from hemobench.acquisition.session.state import BenchState
from hemobench.acquisition.storage.disk import format_duration
from hemobench.acquisition.storage.names import recording_of, unfinished_note
from hemobench.core.errors import HemobenchError, InputError

_PATIENCE_S = 5.0
_EXIT_S = 30.0


@dataclass(frozen=True)
class RunningBench:
    """Without a `state` it could not be asked, and `fault` says why."""

    card: Card
    state: BenchState | None
    fault: str = ""

    @property
    def name(self) -> str:
        if not self.state:
            return f"process {self.card.pid}"
        return next((str(path) for path in self.state.unsealed[-1:]), self.state.rig_name)

    @property
    def doing(self) -> str:
        if not (state := self.state):
            return self.fault
        if state.recording:
            doing = f"has recorded {format_duration(state.recording.elapsed_s)}"
        else:
            doing = "is being sealed" if state.sealing else "is a preview"
        if state.protocol and (kept := state.protocol.maintained_drugs):
            doing += f" and is giving {kept}"
        return f"{doing}, with {'a screen' if state.controller else 'no screen'} in control"


def running_benches() -> list[RunningBench]:
    found = []
    for card in posted_cards():
        try:
            with closing(Caller(card)) as caller:
                found.append(
                    RunningBench(card, caller.call(Commands.state, patience_s=_PATIENCE_S))
                )
        except RecorderGoneError:
            if card.is_from_here:
                card.withdraw()
        except HemobenchError as error:
            found.append(RunningBench(card, None, str(error)))
    return found


def find_bench(recording: Path | None) -> RunningBench:
    """The one that is making this recording, or else the only one."""
    benches = running_benches()
    matching = benches if recording is None else _making(recording_of(recording), benches)
    if len(matching) == 1:
        return matching[0]
    listed = _listed(benches)
    if matching:
        raise InputError(f"Several benches are running. Name the recording of one.{listed}")
    if recording is None:
        raise InputError("No bench of yours is running on this computer.")
    note = unfinished_note(recording)
    if not note and recording.is_file():
        note = "It is sealed, and `hemobench replay` opens it."
    raise InputError(f"No bench of yours is recording {recording}. {note or ''}".strip() + listed)


def hint_at_running() -> str:
    """For a device that cannot be opened: a bench whose screen was lost may still have it."""
    if not (benches := running_benches()):
        return ""
    hint = "A bench of yours is still running, and may be using the device."
    return f"{hint} `hemobench attach` comes back to it.{_listed(benches)}"


def require_latest(bench: RunningBench, recording: Path) -> None:
    """The name of a recording that has ended must not stop the next one."""
    if not (bench.state and (latest := bench.state.recording)):
        return
    if latest.path.name != recording_of(recording).name:
        raise InputError(
            f"{recording} has ended, and is being sealed. Nothing was stopped, because its bench "
            f"is now recording {latest.path}. Name that to stop it."
        )


def stop_bench(bench: RunningBench) -> BenchState:
    """Returns once its files are sealed and its process has ended."""
    with closing(Caller(bench.card)) as caller:
        try:
            state: BenchState = caller.call(Commands.end, patience_s=None)
        except RecorderGoneError as error:
            notes = map(unfinished_note, bench.state.unsealed if bench.state else [])
            raise HemobenchError(" ".join([str(error), *filter(None, notes)])) from error
        with suppress(RecorderGoneError):
            caller.call(Commands.leave, patience_s=_PATIENCE_S)
        caller.wait_for_exit(_EXIT_S)
    return state


def _listed(benches: list[RunningBench]) -> str:
    return "".join(f"\n{bench.name} {bench.doing}." for bench in benches)


def _making(recording: Path, benches: list[RunningBench]) -> list[RunningBench]:
    """A bare name is enough, so that the user need not be in the recording's folder."""
    paths = [(bench, path) for bench in benches if bench.state for path in bench.state.unsealed]
    exact = [bench for bench, path in paths if path.resolve() == recording.resolve()]
    is_here = recording.exists() or unfinished_note(recording)
    return exact or [bench for bench, path in paths if str(recording) == path.name and not is_here]
