"""A discriminant from labelled cases."""

from collections.abc import Sequence

import numpy as np

from hemobench.acquisition.formats.columns import Columns
from hemobench.analysis.inputs import DopplerChannels
from hemobench.analysis.poles import PoleDiscriminant, PolesResult, analyse_poles, calibrate_poles
from hemobench.analysis.poles.kind import Framing
from hemobench.cases.table import Warn, measure_cases
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording
from hemobench.core.species import Species
from hemobench.measuring import ReadOptions


def fit_cases(
    table: Columns,
    names: Sequence[str],
    label: str,
    positive: str,
    channels: DopplerChannels,
    reading: ReadOptions,
    framing: Framing,
    species: str | None,
    warn: Warn,
) -> PoleDiscriminant:
    """`names` are the features, and `label` is the column of the groups."""

    def measure(recording: Recording, profile: Species) -> PolesResult:
        return analyse_poles(
            channels.chosen_probe(recording),
            profile,
            frame_s=framing.frame_s,
            resample_hz=framing.resample_hz,
        )

    labels = table[label]
    rate_hz, frame_s = framing.resample_hz, framing.frame_s
    if "file" in table and not all(name in table for name in names):
        results = measure_cases(table, reading, species, measure, warn)
        values = np.array([[getattr(r.summary, name) for r in results] for name in names], float)
        rate_hz = _shared(results, "rate_hz", "sample rate", "--resample-hz")
        frame_s = _shared(results, "frame_s", "frame", "--frame-s")
    else:
        values = np.array([table[name].numbers for name in names])
    whole = np.isfinite(values).all(axis=0) & np.array([bool(cell) for cell in labels.cells], bool)
    if not whole.all():
        rows = ", ".join(map(str, np.array(labels.lines)[~whole]))
        warn(f"Left out for want of a label or a feature: row(s) {rows}.")
    return calibrate_poles(
        dict(zip(names, values[:, whole], strict=True)),
        [cell for cell, keep in zip(labels.cells, whole, strict=True) if keep],
        positive,
        rate_hz=rate_hz,
        frame_s=frame_s,
    )


def _shared(results: list[PolesResult], key: str, what: str, flag: str) -> float | None:
    values = [float(result.parameters[key]) for result in results]
    if values and max(values) > 1.01 * min(values):
        raise InputError(
            f"The files' {what} runs from {min(values):g} to {max(values):g}, and poles move with "
            f"it. Give one for all with {flag}."
        )
    return values[0] if values else None
