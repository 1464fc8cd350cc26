"""A flow probe on the coronary artery of two pigs. The set has no reference values of its own."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.accuracy import print_table
from hemobench.acquisition.formats import open_recording
from hemobench.analysis.flow import FlowResult, analyse_flow
from hemobench.analysis.pressure import analyse_pressure


def pigs(data: Path) -> Iterator[tuple[str, FlowResult, list[float]]]:
    """With the errors against the ventricle's rate and the plain means of all the samples."""
    for path in sorted((data / "ventricle" / "pig").glob("*.csv")):
        with open_recording(path) as recording:
            flow, aorta, ventricle = recording.channels
            result = analyse_flow(flow, "pig", pressure=aorta)
            rate_bpm = analyse_pressure(ventricle, "pig").summary.heart_rate_bpm
            mean, summary = flow.samples.mean(), result.summary
            ratios = (
                summary.heart_rate_bpm / rate_bpm,
                summary.mean_ml_min / mean,
                summary.stroke_volume_ml / (mean / rate_bpm),
                summary.resistance_mmhg_min_l / (1000 * aorta.samples.mean() / mean),
            )
        yield path.stem, result, [ratio - 1 for ratio in ratios]


def run(data: Path) -> None:
    rows = [
        [name, f"{len(result.accepted_beats)} of {len(result.beats)}"]
        + [f"{100 * error:+.1f} %" for error in errors]
        for name, result, errors in pigs(data)
    ]
    print_table(["Recording", "Beats", "Rate", "Mean", "Volume per beat", "Resistance"], rows)
