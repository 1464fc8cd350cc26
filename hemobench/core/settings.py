"""Reading TOML files into checked settings, with messages that name the key."""

import errno
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from hemobench.configs import shipped as shipped
from hemobench.core.errors import MAX_LINES, InputError, shortened, suggest
from hemobench.core.limits import check_text, check_value
from hemobench.core.text import detect_encoding
from hemobench.core.version import check_format_version

_TOML_HINT = (
    'Text, and a number with its unit, go in quotes, as in "20 s". Decimals take a point. '
    "A Windows path goes in single quotes."
)
MAX_TOML_BYTES = 1 << 20
_TOML_FORMAT_VERSION = 1
# One more than a message shows, so that it can say that there are more.
_MAX_PROBLEMS = MAX_LINES + 1
_QUOTED_LENGTH = 200


class Settings(BaseModel):
    """The base of everything read from TOML: frozen, finite, and with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and cls.model_config.get("extra") == "forbid":
            valid = [field.alias or name for name, field in cls.model_fields.items()]
            if unknown := [str(key) for key in table if key not in valid][:_MAX_PROBLEMS]:
                raise ValueError(
                    "\n".join(f"unknown key '{key}'. {suggest(key, valid)}" for key in unknown)
                )
        return table


SettingsT = TypeVar("SettingsT", bound=Settings)


def is_file(path: Path) -> bool:
    """False also for a name that is too long to be one, at which `Path.is_file` raises."""
    try:
        return path.is_file()
    except OSError as error:
        if error.errno != errno.ENAMETOOLONG:
            raise
        return False


def locate(folder: str, name_or_path: str | Path) -> Path:
    """A shipped file by its name, or the user's own by its path."""
    choices = shipped(folder)
    if isinstance(name_or_path, str) and name_or_path.casefold() in choices:
        return choices[name_or_path.casefold()]
    if is_file(Path(name_or_path)):
        return Path(name_or_path)
    raise InputError(
        f"'{name_or_path}' is neither a file nor one of the shipped {folder}. "
        f"{suggest(str(name_or_path), choices)}"
    )


def read_toml(path: Path) -> tuple[str, dict[str, Any]]:
    """A TOML file's text and its tables."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if len(content) > MAX_TOML_BYTES:
        raise InputError(f"{path} is over 1 MB, too large for a file of settings.")
    try:
        text = content.decode(detect_encoding(content))
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not readable as text. Save it as UTF-8.") from error
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text, parse_toml(text, path)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    """The tables without `format_version`. A file that gives none is version 1, for good."""
    check_text(text, path)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_TOML_HINT}") from error
    check_value(tables, path)
    check_format_version(path, tables.pop("format_version", 1), _TOML_FORMAT_VERSION)
    return tables


def check(model: type[SettingsT], table: Any, source: object, *parent_keys: str) -> SettingsT:
    """`table` as settings. `source` and `parent_keys` say in a message where it came from."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        problems = describe_problems(error, *parent_keys)
        raise InputError("\n".join(f"{source}: {line}" for line in problems)) from error


def describe_problems(error: ValidationError, *parent_keys: str) -> list[str]:
    first = error.errors(include_url=False)[:_MAX_PROBLEMS]
    problems = (_describe(problem, parent_keys) for problem in first)
    return [line for problem in problems for line in problem.split("\n")]


def _describe(problem: ErrorDetails, parent_keys: tuple[str, ...]) -> str:
    location = [*parent_keys, *problem["loc"]]
    key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in location)
    if problem["type"] == "missing":
        return f"'{key}' is missing."
    if problem["type"] == "value_error":
        lines = problem["msg"].removeprefix("Value error, ").split("\n")
        return "\n".join(f"in '{key}', {line}" if key else line for line in lines)
    given = shortened(repr(problem["input"]), _QUOTED_LENGTH)
    if problem["type"] == "literal_error":
        expected = str(problem["ctx"]["expected"]).replace(" or ", ", ")
        hint = suggest(str(problem["input"]), (name.strip("'") for name in expected.split(", ")))
        return f"'{key}' cannot be {given}. {hint}"
    return f"'{key}' cannot be {given}. {problem['msg']}."
