"""What every `--plot` does."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from hemobench.acquisition.format_table import FIGURE_ENDINGS
from hemobench.core.errors import InputError
from hemobench.core.output import new_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_plot(path: Path | None) -> None:
    if path and path.suffix.lower() not in FIGURE_ENDINGS:
        raise InputError(f"--plot writes {', '.join(FIGURE_ENDINGS)} files, not {path}.")


def save_plot(figure: "Figure", path: Path, *, force: bool) -> None:
    with new_file(path, force=force) as partial, warnings.catch_warnings():
        # A user's names may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(partial, dpi=130)
