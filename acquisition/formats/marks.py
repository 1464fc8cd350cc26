"""Texts that our exports leave in other formats' headers, and our readers look for."""

import re

SIMULATED = "SIMULATED"
# Our samples' checksums were damaged. An event says so, or a sound file's album.
UNCHECKED = "UNCHECKED SAMPLES from a damaged file"
# EDF has no mark of its own for a missing sample.
LOWEST_IS_MISSING = "Digital minimum marks a missing sample"
PADDING = "BAD padding after the end"
# Starts a WFDB comment that names the record of the channels at another rate.
FURTHER_RECORD = "Further signals in record "


def further_records(header_text: str) -> list[str]:
    """Plain names only, so that a header cannot point out of its folder."""
    names = re.findall(rf"^(?:# )?{FURTHER_RECORD}([-\w]{{1,200}})\r?$", header_text, re.MULTILINE)
    return list(dict.fromkeys(names))
