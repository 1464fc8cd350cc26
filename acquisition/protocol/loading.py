"""Reading a protocol from TOML or Python."""

import sys
import traceback
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic import Field, ValidationError

from hemobench.acquisition.protocol.definition import Drug, Guard, Protocol
from hemobench.acquisition.protocol.steps import Level, Steps, Text
from hemobench.core.errors import HemobenchError, InputError
from hemobench.core.settings import Settings, check, describe_problems, locate, read_toml, shipped
from hemobench.core.text import detect_encoding

_MODULE_NAME = "__protocol__"


class _Tables(Settings):
    name: Text | None = None
    description: str = ""
    rig: Text | None = None
    weight_range_kg: tuple[Level, Level] | None = None
    drugs: dict[Text, Drug] = Field(default_factory=dict)
    guards: list[Guard] = Field(default_factory=list)
    steps: Steps


def load_protocol(name_or_path: str | Path) -> Protocol:
    """Read and check a protocol.

    Args:
        name_or_path: The name of a shipped protocol, or your own .toml or .py file. A Python
            file is run, so it must be trusted like any other program.

    Returns:
        The protocol, for `plan_protocol` and `run_protocol`.

    Example:
        import hemobench as hb
        print(hb.load_protocol("dog-pulmonary").rig)
    """
    path = locate("protocols", name_or_path)
    if path.suffix.casefold() == ".py":
        protocol = _from_python(path)
    else:
        protocol = from_toml(path, *read_toml(path))
    if protocol.rig and protocol.rig.casefold() not in shipped("rigs"):
        return replace(protocol, rig=str(path.parent / protocol.rig))
    return protocol


def from_toml(path: Path, text: str, content: dict[str, Any]) -> Protocol:
    if isinstance(content.get("guards"), dict):
        raise InputError(f"{path}: head each guard with [[guards]], in double brackets.")
    try:
        tables = check(_Tables, content, path)
    except RecursionError as error:
        raise InputError(f"{path} nests its repeats too deeply.") from error
    keys: dict[str, Any] = dict(tables)
    keys.update(name=tables.name or path.stem, steps=list(tables.steps))
    try:
        return Protocol(**keys, text=text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def explain(error: BaseException) -> str:
    """What went wrong in a user's Python, with the line of theirs on which it did."""
    if isinstance(error, ValidationError):
        cause = f"{error.title}: {' '.join(describe_problems(error))}"
    elif isinstance(error, HemobenchError):
        cause = str(error)
    else:
        cause = f"{type(error).__name__}: {error}"
    theirs = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in ("hemobench", "pydantic")
    ]
    return f"{Path(theirs[0][0]).name}, line {theirs[0][1]}: {cause}" if theirs else cause


def _from_python(path: Path) -> Protocol:
    """The text that goes into the recording is the very text that is run."""
    module = sys.modules[_MODULE_NAME] = ModuleType(_MODULE_NAME)
    module.__file__ = str(path)
    try:
        content = path.read_bytes()
        text = content.decode(detect_encoding(content)).replace("\r\n", "\n")
        exec(compile(text, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"Cannot load {path}. {explain(error)}") from error
    if not isinstance(protocol := getattr(module, "protocol", None), Protocol):
        raise InputError(f"{path} must set `protocol = Protocol(...)`.")
    name = path.stem if protocol.name == Protocol.name else protocol.name
    return replace(protocol, name=name, text=text)
