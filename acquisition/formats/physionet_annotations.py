"""A WFDB record's annotations as events.

This reader is ours because wfdb's never returns from some notes at time 0.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from wfdb.io.annotation import ann_labels

from hemobench.acquisition.formats import limits
from hemobench.core.errors import InputError
from hemobench.core.recording import Event

_SKIP, _NUMBER, _SUBTYPE, _CHANNEL, _TEXT = range(59, 64)
_NOTE, _RHYTHM = 22, 28
_MAX_BYTES = 2**24


@dataclass
class _Annotation:
    sample: int
    code: int
    channel: int
    text: str = ""


def read_annotations(path: Path, rate_hz: float) -> list[Event]:
    """Those with a text, such as a rhythm's, are comments. Beats and waves have their own kind."""
    limits.check_limit(path.stat().st_size, _MAX_BYTES, "bytes")
    symbols = {label.label_store: label.symbol for label in ann_labels}
    events = []
    is_defining = False
    for each in _annotations(path.read_bytes()):
        if each.code == _NOTE and not each.sample and (is_defining or each.text.startswith("## ")):
            if found := re.fullmatch(r"## time resolution: ([1-9]\d{0,8}\.?\d{0,9})", each.text):
                rate_hz = float(found[1])
            elif is_defining and (found := re.match(r"(\d\d?) (\S+)", each.text)):
                symbols[int(found[1])] = found[2]
            is_defining = each.text.endswith("type definitions") or (
                is_defining and not each.text.startswith("## ")
            )
        elif each.code:
            symbol = symbols.get(each.code, str(each.code))
            is_comment = bool(each.text) and each.code in (_NOTE, _RHYTHM)
            data = {"annotator": path.suffix[1:], "symbol": symbol, "channel": each.channel + 1}
            text = each.text if is_comment else f"{symbol} {each.text}".strip()
            kind = {} if is_comment else {"kind": "annotation"}
            events.append(Event(each.sample / rate_hz, text, kind | data))
            limits.check_limit(len(events), limits.MAX_EVENTS, "annotations or more")
    return events


def _annotations(content: bytes) -> Iterator[_Annotation]:
    """A word holds a code and the samples since the last. Further words add to an annotation."""
    words = np.frombuffer(content, "<u2", len(content) // 2)
    last = _Annotation(0, 0, 0)
    sample = at = 0
    while at < len(words) and words[at]:
        code, value = divmod(int(words[at]), 1024)
        at += 1
        if code == _SKIP:
            halves = content[2 * at + 2 : 2 * at + 4] + content[2 * at : 2 * at + 2]
            sample += int.from_bytes(halves, "little", signed=True)
            at += 2
        elif code == _TEXT:
            text = content[2 * at : 2 * at + value].partition(b"\0")[0]
            last.text = text.decode("utf-8", "replace").strip()
            at += -(-value // 2)
        elif code == _CHANNEL:
            last.channel = value
        elif code not in (_NUMBER, _SUBTYPE):
            yield last
            sample += value
            last = _Annotation(sample, code, last.channel)
    if at >= len(words) or words[at:].any():
        raise InputError("It is cut short, or is not in WFDB's format for annotations.")
    yield last
