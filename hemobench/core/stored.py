"""The JSON files that hemobench keeps for a user. Each says what it is, and in which version."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hemobench.core.errors import InputError
from hemobench.core.limits import MAX_VALUES, check_text
from hemobench.core.output import write_text
from hemobench.core.text import detect_encoding
from hemobench.core.version import check_format_version

# Keeps a recording that is given by mistake out of memory.
_MAX_BYTES = 1 << 25


@dataclass(frozen=True)
class JsonFormat:
    """`remedy` is for a file that is not of this format."""

    name: str
    version: int = 1
    remedy: str = ""
    max_values: int = MAX_VALUES

    def write(self, path: Path, table: dict[str, Any], *, force: bool) -> None:
        header = {"format": self.name, "format_version": self.version}
        text = json.dumps(header | table, indent=2, ensure_ascii=False)
        write_text(path, f"{text}\n", force=force)

    def read(self, path: Path) -> dict[str, Any]:
        """The file's keys, without those that name its format."""
        try:
            with path.open("rb") as file:
                content = file.read(_MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
        if len(content) > _MAX_BYTES:
            raise InputError(f"{path} is over {_MAX_BYTES >> 20} MB, the limit. {self.remedy}")
        try:
            text = content.decode(detect_encoding(content))
            # For a recording or a table given by mistake, the useful message is that it is no JSON.
            if not text.lstrip().startswith(("{", "[")):
                raise ValueError("It starts with no bracket.")
            check_text(text, path, self.max_values)
            table = json.loads(text)
        except ValueError as error:
            raise InputError(f"{path} is not valid JSON. {self.remedy}") from error
        if not isinstance(table, dict) or table.pop("format", None) != self.name:
            raise InputError(f"{path} is not of the format '{self.name}'. {self.remedy}")
        check_format_version(path, table.pop("format_version", None), self.version)
        return table
