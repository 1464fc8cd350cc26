"""Changing one value in the text of a TOML file, and keeping its comments."""

from collections.abc import Mapping, MutableMapping, Sequence
from typing import Any

import numpy as np
import tomlkit
from tomlkit.exceptions import ConvertError, TOMLKitError

from hemobench.core.errors import InputError
from hemobench.core.limits import check_text, check_value


def with_value(text: str, keys: Sequence[str], value: Any) -> str:
    """`keys` lead through the tables to the value. None removes it."""
    if isinstance(keys, str) or not keys:
        raise InputError(f"Cannot set {keys!r}. Give a list of keys, such as ['subject', 'id'].")
    check_value(value, f"The value for '{'.'.join(keys)}'", len(keys))
    check_value({}, f"The key '{'.'.join(keys)}'", len(keys) - 1)
    check_text(text, "The file")
    try:
        document = tomlkit.parse(text)
    except TOMLKitError as error:
        raise InputError(f"Cannot set '{'.'.join(keys)}' in this file: {error}.") from error
    table: Any = document
    for key in keys[:-1]:
        table = table.setdefault(key, {})
        if not isinstance(table, MutableMapping):
            raise InputError(f"Cannot set '{'.'.join(keys)}': '{key}' is not a table.")
    try:
        if value is None:
            table.pop(keys[-1], None)
        elif isinstance(value, Mapping):
            # Inline, so that it stays among the keys of the table that it belongs to.
            inline = tomlkit.inline_table()
            inline.update(value)
            table[keys[-1]] = inline
        else:
            table[keys[-1]] = (
                value.tolist() if isinstance(value, np.generic | np.ndarray) else value
            )
    except ConvertError as error:
        raise InputError(
            f"Cannot set '{'.'.join(keys)}' to {value!r}. Give text, a number or a date."
        ) from error
    return tomlkit.dumps(document)
