"""A unit's flag wins over the file's own unit, but not in silence."""

import numpy as np
import pytest

from hemobench import Recording, Signal, export_recording
from support.loops import loops


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    pressure, volume = loops()
    others = [
        Signal(np.full(len(pressure), 9.0), pressure.rate_hz, name=name, unit=unit)
        for name, unit in (("Q", "ml/min"), ("speed", "cm/s"))
    ]
    path = tmp_path_factory.mktemp("units") / "loops.csv"
    export_recording(Recording((pressure, volume, *others)), path)
    return path


@pytest.mark.parametrize(
    ("command", "same", "other"),
    [
        ("analyse pressure FILE --pressure LVP --pressure-unit", "Torr", "kPa"),
        ("analyse ventricle FILE --pressure-unit", "mmhg", "kPa"),
        ("analyse pv-loop FILE --pressure-unit", "mmHg", "kPa"),
        ("analyse pv-loop FILE --volume-unit", "uL", "ml"),
        ("analyse flow FILE --flow Q --flow-unit", "mL/min", "ml/s"),
        ("analyse doppler FILE --envelope speed --velocity-unit", "cm/s", "m/s"),
        ("report FILE --ventricle LVP --pressure-unit", "mmHg", "kPa"),
        ("report FILE --pressure LVP --pressure-unit", "mmHg", "kPa"),
    ],
)
def test_a_flag_that_contradicts_the_file_is_warned_of_once(
    cli, path, tmp_path, command, same, other
):
    words = [path if word == "FILE" else word for word in command.split()]
    for count, unit in enumerate((same, other)):
        out = ["--out", tmp_path / f"{count}.html"] if words[0] == "report" else []
        warnings = cli(*words, unit, *out, "--species=mouse", "--json").json["warnings"]
        assert sum("by its file" in warning for warning in warnings) == count
