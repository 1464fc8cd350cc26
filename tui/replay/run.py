"""Opening a file on the screen."""

from hemobench.acquisition.session.recent import remember
from hemobench.core.errors import HemobenchError
from hemobench.core.recording import Recording
from hemobench.core.species import load_species
from hemobench.tui.app import Shell
from hemobench.tui.drawing.answers import Mode
from hemobench.tui.replay.screen import ReplayScreen


def replay_screen(
    recording: Recording, species: str | None = None, frames_per_s: float = 20
) -> ReplayScreen:
    """`recording` must have been opened with `edits=False`."""
    if not any(channel.role for channel in recording.channels):
        recording.warnings.append(
            "To find beats, say what the channels are, with --ecg, --pressure, --iq or --audio."
        )
    elif not (species or recording.species):
        recording.warnings.append("Assumed the species 'human'. Give --species if it is not.")
    profile = load_species(species or recording.species or "human")
    return ReplayScreen(recording, profile, frames_per_s)


def run_replay(
    recording: Recording,
    species: str | None = None,
    *,
    start_s: float | None = None,
    graphics: Mode = "auto",
) -> None:
    screen = replay_screen(recording, species)
    if start_s is not None:
        screen.view.end_s = start_s + screen.view.sweep_s
    if recording.path:
        remember(recording.path)
    app = Shell(screen, graphics)
    app.show()
    if app.return_code:
        raise HemobenchError("The screen failed. Every edit until then is saved.")
