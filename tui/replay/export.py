"""Writing a picture, beats or samples from replay."""

from functools import partial
from pathlib import Path

from hemobench.acquisition.format_table import NWB, WRITTEN, names_text
from hemobench.tui.dialogs import Choice
from hemobench.tui.replay.selection import beats_between
from hemobench.tui.viewer import Viewer

# NWB needs details of the subject, which only `convert` can take.
_FORMATS = [each for each in WRITTEN if each is not NWB]


def offer(
    screen: Viewer, source: Path, selection_s: tuple[float, float], whole_s: tuple[float, float]
) -> None:
    recording, species = screen.view.recording, screen.view.species
    stem = str(source.with_suffix(""))
    span = "{:.1f} to {:.1f} s".format(*selection_s)
    part = "{}-{:.0f}-{:.0f}s".format(stem, *selection_s)

    def write_beats(span_s: tuple[float, float], path: Path) -> None:
        beats_between(recording, species, *span_s).write_csv(path)

    def write_samples(path: Path) -> list[str]:
        from hemobench.acquisition.formats.export import export_recording

        return export_recording(recording.between(*selection_s), path)

    choices = {
        "A picture of the view (PNG, PDF or SVG)": partial(screen.save_picture, stem, source.name),
        f"The beats from {span} (CSV)": partial(
            screen.save, f"{part}-beats.csv", [".csv"], partial(write_beats, selection_s)
        ),
        "The beats of the whole file (CSV)": partial(
            screen.save, f"{stem}-beats.csv", [".csv"], partial(write_beats, whole_s)
        ),
        f"The samples from {span} ({names_text(_FORMATS)})": partial(
            screen.save, f"{part}.csv", [each.endings[0] for each in _FORMATS], write_samples
        ),
    }
    screen.open(Choice("Export", "", choices), lambda start: start())
