"""Pictures of a scanner's screen. This file only names their scales, and imports no library."""

from pathlib import Path

AXES_SUFFIX = ".axes.toml"


def axes_beside(picture: Path) -> Path:
    return picture.with_name(picture.name + AXES_SUFFIX)


def companions(picture: Path) -> list[Path]:
    return [axes_beside(picture)]
