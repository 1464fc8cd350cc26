"""Fitted models and calibrations as JSON files that say what they are."""

from pathlib import Path
from typing import ClassVar, Self

from hemobench.core.settings import Settings, check
from hemobench.core.stored import JsonFormat


class Saved(Settings):
    """A subclass names its `FORMAT` and the command that writes it."""

    FORMAT: ClassVar[str]
    FORMAT_VERSION: ClassVar[int] = 1
    WRITTEN_BY: ClassVar[str]

    def save(self, path: str | Path, *, force: bool = False) -> None:
        self._format().write(Path(path), self.model_dump(mode="json"), force=force)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        return check(cls, cls._format().read(Path(path)), path)

    @classmethod
    def _format(cls) -> JsonFormat:
        remedy = f"Give a file that `{cls.WRITTEN_BY}` wrote."
        return JsonFormat(cls.FORMAT, cls.FORMAT_VERSION, remedy)
