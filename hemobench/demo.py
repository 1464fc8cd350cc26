"""The dog experiment on twins, shortened: recorded, measured from its file, and reported."""

import math
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import tomlkit

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.protocol import Controls, Protocol, Status, Unattended, run_protocol
from hemobench.acquisition.protocol.loading import from_toml
from hemobench.core.errors import HemobenchError, InputError
from hemobench.core.output import check_writable
from hemobench.core.progress import report
from hemobench.core.settings import locate, parse_toml, read_toml
from hemobench.instruments.rig import load_rig
from hemobench.report import Stage, measure_stages, write_report

_FOLDER = "hemobench-demo"
# The dog responds this many times faster, so that it settles within these times.
_RESPONSE_SPEED = 60
_SHORT_TIMES = {"wait": "6 s", "over": "2 s", "measure": "9 s", "duration": "15 s"}


@dataclass(frozen=True)
class Demo:
    recording: Path
    report: Path
    stages: list[Stage]


class _Watched(Unattended):
    def show(self, status: Status, controls: Controls) -> None:
        super().show(status, controls)
        report(f"Recording {status.stage}", 0)


def run_demo(
    out: str | Path | None = None, *, seed: int = 0, speed: float = math.inf, force: bool = False
) -> Demo:
    """Record a shortened protocol on the simulated dog, measure it and write its report.

    Args:
        out: The folder to write into. Default: a new one in the working folder.
        seed: Chooses a simulation's random numbers. The same seed gives the same signals.
        speed: A multiple of real time. The default does not wait at all.
        force: Replace the files of an earlier demo.

    Returns:
        The paths of the recording and the report, and the measured stages.

    Example:
        import hemobench as hb
        print(hb.run_demo("first-look").report)
    """
    folder = Path(out) if out else _new_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Give another with --out."
        ) from error
    path, page = folder / "dog.h5", folder / "report.html"
    for name in (path, page):
        check_writable(name, force=force)
    rig = load_rig("sim-dog").edited(["simulation", "response_speed"], _RESPONSE_SPEED)
    outcome, sealed = run_protocol(
        _shortened(), path, rig, operator=_Watched(), seed=seed, speed=speed, force=force
    )
    if outcome.state != "complete":
        raise HemobenchError(f"The demo ended early ({outcome}). Its start is in {sealed.path}.")
    with open_recording(sealed.path) as recording:
        stages = measure_stages(recording)
        write_report(recording, page, stages=stages, force=force)
    return Demo(sealed.path, page, stages)


def _new_folder() -> Path:
    names = (Path(_FOLDER if number == 1 else f"{_FOLDER}-{number}") for number in count(1))
    return next(name for name in names if not name.exists())


def _shortened() -> Protocol:
    """The text is edited, not the steps, so that the recording holds what was really run."""
    path = locate("protocols", "dog-pulmonary")
    document = tomlkit.parse(read_toml(path)[0])
    for step in document.get("steps", []):
        step.update({key: time for key, time in _SHORT_TIMES.items() if key in step})
    text = f"# Shortened for the demo.\n{tomlkit.dumps(document)}"
    return from_toml(path, text, parse_toml(text, path))
