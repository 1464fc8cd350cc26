"""A rig's `[view]` table: what the bench shows, and when it sounds an alarm."""

import tomllib
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from hemobench.core.settings import Settings

_Number = Annotated[float, Field(strict=True)]
_Name = Annotated[str, Field(min_length=1, max_length=200)]


class Limits(Settings):
    """In the unit that ends the watched name, as a guard's are."""

    min: _Number | None = None
    max: _Number | None = None
    over_s: _Number = Field(0.0, ge=0)

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both.")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("'min' must be below 'max'.")
        return self


class ViewSettings(Settings):
    """Only a survey knows the names of values, so the bench checks those when it opens."""

    readings: tuple[_Name, ...] = ()
    """With none, the usual ones."""
    trends: tuple[_Name, ...] = ()
    """With none, the first readings."""
    hidden: tuple[_Name, ...] = ()
    ranges: dict[_Name, tuple[_Number, _Number]] = Field(default_factory=dict)
    """By the name of a lane, in the unit on its axis, or by that of a value, in its own."""
    alarms: dict[_Name, Limits] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _names_are_quoted(cls, table: Any) -> Any:
        """TOML reads a bare `abp.mean_mmhg` as a table within a table."""
        for part in ("ranges", "alarms") if isinstance(table, dict) else ():
            entries = table.get(part)
            for name, entry in entries.items() if isinstance(entries, dict) else ():
                for key, value in entry.items() if isinstance(entry, dict) else ():
                    if isinstance(value, dict | list):
                        raise ValueError(f'in {part}, put the name in quotes: "{name}.{key}".')
        return table

    @model_validator(mode="after")
    def _ranges_rise(self) -> Self:
        for name, (low, high) in self.ranges.items():
            if not 0 < high - low < float("inf"):
                raise ValueError(f"the range of '{name}' must go from a lower value to a higher.")
        return self


def view_in(rig_text: str) -> ViewSettings:
    """That of a recording's rig. One that this version cannot read must not keep the file shut."""
    try:
        return ViewSettings.model_validate(tomllib.loads(rig_text).get("view", {}))
    except (ValueError, RecursionError):
        return ViewSettings()
