"""The marks in the metadata of a recording that was read before it was sealed."""

from collections.abc import Mapping
from typing import Any

UNDER_WAY = "under_way"
# Values of `completion`. The second is stored, so it never changes.
STILL_RECORDING = "still being recorded"
COPIED_EARLY = "copied while it was still being recorded"


def is_unsealed(metadata: Mapping[str, Any]) -> bool:
    return metadata.get(UNDER_WAY) is True
