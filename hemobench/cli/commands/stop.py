"""`hemobench stop`."""

from hemobench.cli.options import Json, RunningRecording
from hemobench.cli.printing import print_json, print_line, print_status
from hemobench.cli.recording import sealed_keys
from hemobench.cli.screen import announce_ended
from hemobench.core.errors import HemobenchError


def command(file: RunningRecording = None, json: Json = False) -> None:
    """End a running bench: stop its protocol and every pump, and seal its recording."""
    from hemobench.acquisition.session.running import find_bench, require_latest, stop_bench

    bench = find_bench(file)
    if file:
        require_latest(bench, file)
    print_status("Stopping the bench.")
    state = stop_bench(bench)
    if json:
        print_json(sealed_keys(state.sealed[-1]) if state.sealed else {"recording": None})
    elif state.sealed or state.outcomes or state.faults:
        announce_ended(state)
    else:
        print_line("The bench has ended. It had recorded nothing.")
    if state.faults:
        raise HemobenchError(" ".join(state.faults))
