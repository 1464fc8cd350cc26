"""What `bench`, `attach` and `stop` have in common: the screen, and what is said afterwards."""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from hemobench.cli.printing import print_line
from hemobench.cli.progress import progress_line
from hemobench.cli.recording import announce_sealed
from hemobench.core.errors import DeviceError, HemobenchError

if TYPE_CHECKING:
    from hemobench.acquisition.session.cards import Card
    from hemobench.acquisition.session.launch import Launch
    from hemobench.acquisition.session.state import BenchState
    from hemobench.tui.drawing.answers import Mode
    from hemobench.tui.live.run import Parting


def show_bench(
    recorder: "Card | Launch", frames_per_s: int, graphics: "Mode", protocol: str = ""
) -> None:
    """Of a recorder that runs, or of one that is starting."""
    from hemobench.acquisition.session.launch import Launch
    from hemobench.acquisition.session.running import hint_at_running

    try:
        from hemobench.acquisition.session.attached import Attached
        from hemobench.tui.live.run import run_bench

        session = Attached(recorder.card() if isinstance(recorder, Launch) else recorder)
    except BaseException as error:
        if isinstance(recorder, Launch):
            recorder.cancel()
        if isinstance(error, DeviceError) and (hint := hint_at_running()):
            raise DeviceError(f"{error}\n{hint}") from error
        raise
    parting = run_bench(session, protocol=protocol, frames_per_s=frames_per_s, graphics=graphics)
    if isinstance(recorder, Launch):
        recorder.reap()
    faults = [*parting.state.faults, *(["The screen failed."] if parting.has_screen_failed else [])]
    # The terminal may be what has gone.
    with suppress(OSError):
        announce_ended(parting.state)
        if not parting.has_died:
            _announce_running(parting.state)
    if parting.has_died:
        faults += _after_a_death(parting)
    if faults:
        raise HemobenchError(" ".join(faults))


def announce_ended(state: "BenchState") -> None:
    from hemobench.acquisition.storage.names import as_typed

    for outcome in state.outcomes:
        print_line(outcome)
    for sealed in state.sealed:
        announce_sealed(replace(sealed, path=as_typed(sealed.path)), json=False)


def _announce_running(state: "BenchState") -> None:
    from hemobench.acquisition.storage.names import as_typed, quoted

    for path in state.sealing:
        print_line(f"{as_typed(path)} is still being sealed, which needs no screen.")
    if protocol := state.protocol:
        print_line(f"Protocol {protocol.name} has not ended. `hemobench attach` shows its doses.")
    if state.recording:
        name = quoted(as_typed(state.recording.path))
        print_line(f"The bench is still recording to {as_typed(state.recording.path)}.")
        if state.protocol and (kept := state.protocol.maintained_drugs):
            print_line(f"The maintenance with {kept} RUNS ON. Only a screen sounds its alarms.")
        print_line(f"`hemobench attach {name}` comes back to it.")
        print_line(f"`hemobench stop {name}` ends it.")


def _after_a_death(parting: "Parting") -> list[str]:
    from hemobench.acquisition.session.cards import log_path
    from hemobench.acquisition.storage.names import as_typed, unfinished_note
    from hemobench.acquisition.storage.sealing import recover

    faults = [f"The recorder ended unexpectedly. {log_path()} may say why."]
    if protocol := parting.state.protocol:
        faults.append(f"Protocol {protocol.name} was broken off, and its doses count as given.")
    for path in map(as_typed, parting.unfinished):
        if parting.wants_recovery:
            with progress_line():
                sealed = recover(path)
            announce_sealed(sealed, json=False)
        elif note := unfinished_note(path):
            faults.append(note)
    return faults
