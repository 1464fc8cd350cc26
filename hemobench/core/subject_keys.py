"""Doses follow the subject's `weight_kg`, and are counted by its `id`. No other key does either."""

import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any

from hemobench.core.errors import InputError

_SUBJECT = r"(subject|subj|animal|mouse|rat|guineapig|rabbit|dog|pig|sheep)"
_WEIGHT = r"(weight|wieght|weigth|mass|wt|bw)"
_ANY_UNIT = r"(in)?(k?gs?|gms?|gr|(kilo)?gram(me)?s?|kilos?|lbs?|pounds?|oz)"
_REMEDIES = {
    "weight_kg": "Doses do not follow '{}'. Give the body weight as --subject weight_kg=NUMBER.",
    "id": "Doses are not counted by '{}'. Give the subject's name as --subject id=NAME.",
}


def refuse_misnamed_weight(keys: Collection[str]) -> None:
    """Such a key would be kept as a detail, and doses would follow the rig's weight instead."""
    if "weight_kg" not in keys and (key := next(filter(_is_plainly_weight, keys), "")):
        raise InputError(_REMEDIES["weight_kg"].format(key))


def refuse_misnamed_for_dosing(keys: Collection[str]) -> None:
    """Before a dose, even a key that is only likely to be meant so is refused."""
    for key in keys:
        if (meant := _meaning(key)) and meant not in keys:
            raise InputError(_REMEDIES[meant].format(key))


def unheeded_keys(subject: Mapping[str, Any]) -> list[str]:
    """A warning for each detail that looks like the id or the weight, and says something else."""
    warnings = []
    for key, value in subject.items():
        meant = _meaning(key)
        if "id" not in subject and re.fullmatch(rf"{_SUBJECT}?(name)?", _letters(key)):
            meant = "id"
        heeded = subject.get(meant)
        in_grams = f"{heeded * 1000:g}" if isinstance(heeded, float) else heeded
        if meant and str(value) not in (str(heeded), in_grams):
            has = f"It is {heeded}." if heeded else "It is not given."
            warnings.append(f"Doses go by the subject's {meant}, and not by '{key}'. {has}")
    return warnings


def _meaning(key: str) -> str:
    """The right key for which this one may be a slip, if any."""
    name = _letters(key)
    if key in _REMEDIES:
        return ""
    if re.fullmatch(rf"{_SUBJECT}(id|no|nr|number)|subject|id", name):
        return "id"
    pattern = rf"{_SUBJECT}?(body)?{_WEIGHT}({_ANY_UNIT})?|{_ANY_UNIT}"
    return "weight_kg" if re.fullmatch(pattern, name) or _is_plainly_weight(key) else ""


def _is_plainly_weight(key: str) -> bool:
    name = _letters(key).removeprefix("body")
    return bool(
        re.fullmatch(rf"{_WEIGHT}(k?g|lbs?)?|kg", name)
        or get_close_matches(name, ["weightkg"], cutoff=0.85)
    )


def _letters(key: str) -> str:
    return re.sub(r"[\W_]+", "", key.casefold())
