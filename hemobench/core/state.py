"""Where hemobench keeps what belongs to a user, and not to one study."""

import os
from pathlib import Path

from platformdirs import user_state_path


def state_folder() -> Path:
    """It need not exist yet."""
    return Path(os.environ.get("HEMOBENCH_STATE") or user_state_path("hemobench", appauthor=False))
