"""The form for the subject's details."""

import math
from collections.abc import Mapping
from typing import Any

from hemobench.core.errors import InputError
from hemobench.tui.dialogs import Form

_USUAL_KEYS = ("id", "weight_kg", "sex", "group", "age", "strain", "operator", "comment")


def subject_form(subject: Mapping[str, Any], *, is_dosing: bool) -> Form[dict[str, Any]]:
    shown = {key: str(subject.get(key, "")) for key in (*_USUAL_KEYS, *subject)}

    def parse(typed: dict[str, str]) -> dict[str, Any]:
        details: dict[str, Any] = {}
        for key, text in typed.items():
            is_number = key == "weight_kg" or isinstance(subject.get(key), int | float)
            if text and text == shown[key]:
                details[key] = subject[key]
            elif text:
                details[key] = number(key, text) if is_number and key != "id" else text
        if details.get("weight_kg", 1) <= 0:
            raise InputError("weight_kg must be above 0.")
        if is_dosing and details.get("weight_kg") != subject.get("weight_kg"):
            raise InputError("The running protocol's doses rest on this weight, so it is fixed.")
        return details

    return Form("Subject", shown, parse)


def number(name: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{name} takes a number, such as 11.3, not '{text}'.")
    return value
