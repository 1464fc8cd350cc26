"""Neurodata Without Borders, as archives such as DANDI take it."""

from datetime import datetime
from pathlib import Path
from uuid import uuid4

from pynwb import NWBHDF5IO, NWBFile

from hemobench.acquisition.formats.export.nwb.series import add_series
from hemobench.acquisition.formats.export.nwb.subject import subject_of
from hemobench.acquisition.formats.export.nwb.tables import add_tables
from hemobench.acquisition.formats.marks import SIMULATED
from hemobench.core.output import new_file
from hemobench.core.recording import Recording
from hemobench.core.version import VERSION


def write_nwb(recording: Recording, path: Path, *, force: bool) -> list[str]:
    """Times stay as they are in the recording, also for a part of it."""
    warnings: list[str] = []
    name = (recording.path or path).stem
    subject = subject_of(recording, name, warnings)
    started_at, doubt = _start_of(recording)
    warnings += [doubt] * bool(doubt)
    mark = f"{SIMULATED}: no subject was recorded. " * recording.simulated
    file = NWBFile(
        session_description=f"{mark}The cardiovascular recording {name}.",
        identifier=str(uuid4()),
        session_start_time=started_at,
        subject=subject,
        notes=doubt or None,
        was_generated_by=[["hemobench", VERSION]],
    )
    fills = add_series(file, recording.channels, warnings)
    add_tables(file, recording)
    with new_file(path, force=force) as partial, NWBHDF5IO(partial, "w") as io:
        io.write(file)
        for fill in fills:
            fill()
    return warnings


def _start_of(recording: Recording) -> tuple[datetime, str]:
    """NWB cannot do without one. The text says what had to be assumed."""
    started_at, source = recording.started_at, recording.path
    if started_at and started_at.tzinfo:
        return started_at, ""
    if started_at:
        # Windows knows no zone for a time before 1970.
        zone = (started_at if started_at.year > 1970 else datetime.now()).astimezone().tzinfo
        started_at = started_at.replace(tzinfo=zone)
        return started_at, f"The start's time zone is not known, and was taken as {started_at:%z}."
    if source and source.exists():
        changed_at = datetime.fromtimestamp(source.stat().st_mtime).astimezone()
        return changed_at, "The start is not known. The time of the file's last change stands in."
    return datetime.now().astimezone(), "The start is not known. The time of writing stands in."
