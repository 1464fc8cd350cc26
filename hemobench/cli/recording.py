"""What the commands that make a recording take and say."""

import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from hemobench.cli.printing import print_json, print_line, print_status, print_warning
from hemobench.core.errors import InputError
from hemobench.core.subject_keys import refuse_misnamed_weight

if TYPE_CHECKING:
    from hemobench.acquisition.record import LiveRecording
    from hemobench.acquisition.storage.damage import Damage
    from hemobench.acquisition.storage.sealing import Sealed


def parse_subject(pairs: list[str] | None) -> dict[str, Any]:
    """Details given as KEY=VALUE. All but `id` become numbers where they are plainly numbers."""
    details: dict[str, Any] = {}
    for pair in pairs or []:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise InputError(f"--subject takes KEY=VALUE, such as weight_kg=11.3, not '{pair}'.")
        details[key] = value
        if key != "id" and re.fullmatch(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?", value):
            details[key] = float(value) if "." in value else int(value)
    refuse_misnamed_weight(details)
    return details


def announce_start(recording: "LiveRecording") -> None:
    from hemobench.acquisition.storage.disk import format_duration

    room = format_duration(recording.time_left_s)
    with suppress(OSError):
        print_status(f"Recording to {recording.path}. The disk has room for {room}. Ctrl-C stops.")
        for caution in recording.cautions:
            print_warning(caution)


def damage_text(damage: "Damage") -> str:
    from hemobench.acquisition.storage.damage import UNCHECKED_SAMPLES

    if damage.channel is None:
        return damage.part
    span = f"channel {damage.channel}: {damage.start_s:z.2f} to {damage.end_s:z.2f} s"
    return f"{span} is readable, but unchecked" if damage.part == UNCHECKED_SAMPLES else span


def sealed_keys(sealed: "Sealed") -> dict[str, Any]:
    return {
        "recording": str(sealed.path),
        "duration_s": sealed.duration_s,
        "gap_count": sealed.gap_count,
        "completion": sealed.completion,
        "warnings": sealed.warnings,
    }


def announce_sealed(sealed: "Sealed", *, json: bool, **more_keys: Any) -> None:
    if sealed.gap_count:
        print_warning(f"The recording has {sealed.gap_count} gap(s). `hemobench info` lists them.")
    if sealed.lost_frames:
        print_warning(f"{sealed.lost_frames} entries in the middle of the journal were damaged.")
    for warning in sealed.warnings:
        print_warning(warning)
    if json:
        print_json(sealed_keys(sealed) | more_keys)
    else:
        print_line(f"Saved {sealed.duration_s:.1f} s to {sealed.path} ({sealed.completion}).")
