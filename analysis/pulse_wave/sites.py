"""Which two of a recording's sites the pulse is timed between, and how far apart they are."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from hemobench.core.errors import InputError
from hemobench.core.sites import ARTERIES


def site_pair(sites: Sequence[str], subject: Mapping[str, Any]) -> tuple[str, str] | None:
    """A pair whose distance the subject's details give, or else the first two of `ARTERIES`."""
    pairs = list(combinations([site for site in ARTERIES if site in sites], 2))
    return next(iter([pair for pair in pairs if _key_in(subject, *pair)] or pairs), None)


def distance_between(first: str, second: str, subject: Mapping[str, Any]) -> float | None:
    if not (key := _key_in(subject, first, second)):
        return None
    try:
        distance_m = float(subject[key])
    except (TypeError, ValueError):
        distance_m = 0.0
    if not 0 < distance_m < float("inf"):
        raise InputError(f"The subject's {key} must be in metres and above 0, not {subject[key]}.")
    return distance_m


def _key_in(subject: Mapping[str, Any], first: str, second: str) -> str:
    keys = (f"{a}_to_{b}_m".replace("-", "_") for a, b in ((first, second), (second, first)))
    return next((key for key in keys if key in subject), "")
