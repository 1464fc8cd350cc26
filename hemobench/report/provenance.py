"""Who and what was recorded, and with which equipment."""

from collections.abc import Mapping
from typing import Any

from hemobench.analysis.recognition import first_ecg
from hemobench.core.derived import DerivedSignal
from hemobench.core.quantity import HERTZ, Unit
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from hemobench.core.species import Species
from hemobench.report.log import protocol_name
from hemobench.report.page import Facts
from hemobench.report.tables import Column, Table

_UNIT_ENDINGS = ("kg", "g", "weeks", "days", "years", "cm")
_ACCURATE_MILLISECONDS = Unit("ms", "_ms", 2, 1000)


def file_name(recording: Recording) -> str:
    return recording.path.name if recording.path else "unsaved recording"


def subject_name(recording: Recording) -> str:
    return str(recording.subject.get("id") or recording.subject.get("name") or "").strip()


def started(recording: Recording) -> str:
    moment = recording.started_at
    return moment.isoformat(" ", "seconds") if moment else ""


def duration(seconds: float) -> str:
    hours, rest_s = divmod(round(seconds), 3600)
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{hours} h {rest_s // 60} min" if hours else f"{rest_s // 60} min {rest_s % 60} s"


def subject_facts(recording: Recording, species: Species, is_assumed: bool) -> Facts:
    pairs = [("Species", species.name + (" (assumed)" if is_assumed else ""))]
    for key, value in recording.subject.items():
        stem, _, unit = str(key).rpartition("_")
        has_unit = stem and unit in _UNIT_ENDINGS
        name = (stem if has_unit else str(key)).replace("_", " ")
        name = "ID" if name == "id" else name[:1].upper() + name[1:]
        pairs.append((name, f"{value} {unit}" if has_unit else str(value)))
    return Facts("Subject", pairs)


def recording_facts(recording: Recording) -> Facts:
    metadata = recording.metadata
    versions = metadata.get("versions")
    version = versions.get("hemobench") if isinstance(versions, Mapping) else None
    facts: dict[str, Any] = {
        "File": file_name(recording),
        "Format": f"hemobench {version}" if version else recording.format,
        "Started": started(recording),
        "Length": duration(recording.duration_s),
        "Rig": metadata.get("rig"),
        "Protocol": protocol_name(recording),
        "Ended": metadata.get("completion"),
        "Seed": metadata.get("seed") if recording.simulated else None,
        "Run": metadata.get("run_id"),
    }
    return Facts("Recording", [(k, str(v)) for k, v in facts.items() if v not in (None, "")])


def channel_table(recording: Recording) -> Table:
    columns = [
        Column("name", "Channel"),
        Column("use", "Use"),
        Column("unit", "Recorded in"),
        Column("clock", "Clock"),
        Column("rate", "Sample rate", HERTZ),
        Column("uncertainty", "Timing uncertainty", _ACCURATE_MILLISECONDS),
    ]
    several_clocks = len({channel.clock for channel in recording.channels}) > 1
    rows = [
        {
            "name": channel.name,
            "use": _use(recording, channel),
            "unit": channel.unit,
            "clock": channel.clock,
            "rate": channel.rate_hz,
            "uncertainty": channel.timing_uncertainty_s if several_clocks else None,
        }
        for channel in recording.channels
    ]
    return Table("Channels", columns, rows).trimmed()


def _use(recording: Recording, channel: Signal) -> str:
    if isinstance(channel, DerivedSignal):
        return f"Derived as {channel.expression}"
    for probe in recording.probes:
        if channel.name in [c.name for c in probe.channels]:
            parts = [f"Doppler ({probe.format})"]
            angles = {
                visit.site: "" if visit.angle_deg is None else f"{visit.angle_deg:g}°"
                for visit in recording.visits_of(probe)
                if visit.site and len(visit.channels[0])
            } or {"": "" if probe.angle_deg is None else f"{probe.angle_deg:g}°"}
            differ = len(set(angles.values())) > 1
            parts += [f"{s} at {a}" if differ and a else s for s, a in angles.items()]
            parts += [f"{probe.carrier_hz / 1e6:g} MHz"] if probe.carrier_hz else []
            parts += [] if differ else set(angles.values())
            return ", ".join(filter(None, parts))
    if channel.role == "ecg":
        return "ECG" if channel is first_ecg(recording) else "ECG, not analysed"
    if channel.role in ("pressure", "flow", "volume", "breathing", "sync"):
        return f"{channel.site} {channel.role}".strip().capitalize()
    return "Not analysed" if channel.role else "Level"
