"""Ventricles and their loops against a phantom's truth and the authors' own values."""

import csv
import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.accuracy import print_table
from hemobench.acquisition.formats import open_recording
from hemobench.analysis.pv_loop import PvLoopResult, analyse_pv_loop
from hemobench.analysis.pv_loop.results import PvLoopSummary
from hemobench.analysis.ventricle import analyse_ventricle
from hemobench.core.signal import Signal

TAUS = "tau_logistic_s", "tau_glantz_s", "tau_weiss_s"
# The images that gave the volume began this long after the pressure.
_IMAGES_START_S = 5.8


def run(data: Path) -> None:
    rows = ([key, f"{ours:.4g}", f"{true:.4g}"] for key, (ours, true) in phantom(data).items())
    print_table(["Phantom", "Measured", "True"], rows)
    shares = rats_beats(data).items()
    print_table(["Rats' beats with", "Share"], ([key, f"{share:.1%}"] for key, share in shares))
    pairs = human(data).items()
    print_table(["Human", "Ours", "Authors'"], ([k, f"{a:.1f}", f"{b:.1f}"] for k, (a, b) in pairs))
    ratios = {**rats_volumes(data), **mice(data)}
    _print_ratios("Ours over the authors'", ratios)
    _print_ratios("End-systolic pressure over the loop's", end_systoles(data))
    print_table(["Occlusion", "Loops", "Ees", "r²", "PRSW", "r²"], _occlusion_rows(data))


def _print_ratios(title: str, ratios: dict[str, list[float]]) -> None:
    print_table(
        [title, "Traces", "Lowest", "Median", "Highest"],
        (
            [name, str(len(each)), *(f"{x:.3f}" for x in np.percentile(each, (0, 50, 100)))]
            for name, each in ratios.items()
        ),
    )


def signals(path: Path) -> list[Signal]:
    with open_recording(path) as recording:
        return [
            Signal(c.samples.copy(), c.rate_hz, name=c.name, unit=c.unit)
            for c in recording.channels
        ]


def phantom(data: Path) -> dict[str, tuple[float, float]]:
    """Each value as it was measured, and its truth."""
    truth = json.loads((data / "phantom/occlusion_mouse.json").read_text(encoding="utf-8"))
    pressure, volume = signals(data / "phantom/occlusion_mouse.csv")
    values = vars(analyse_ventricle(pressure, "mouse").summary)
    values = values | vars(analyse_pv_loop(pressure, volume, "mouse").summary)
    return {key: (values[key], true) for key, true in truth.items() if key in values}


def rats_beats(data: Path) -> dict[str, float]:
    paths = sorted((data / "ventricle/rat").glob("*V.csv"))
    beats = [beat for path in paths for beat in analyse_ventricle(signals(path)[0], "rat").beats]
    keys = *TAUS, "p_max_mmhg"
    return {key: sum(getattr(beat, key) is not None for beat in beats) / len(beats) for key in keys}


def _rats(data: Path) -> Iterator[tuple[int, dict[str, str], str, list[Signal]]]:
    """Each ventricle, with its animal's number and row in the authors' table, and its side."""
    for number, row in enumerate(_table(data / "ventricle/rat/authors_table.csv")):
        for side in ("LV", "RV"):
            name = f"{row['Condition']}{row['AnimalID']}_{side}"
            yield number, row, side, signals(data / f"ventricle/rat/{name}.csv")


def rats_volumes(data: Path) -> dict[str, list[float]]:
    """The authors give one stroke volume for each animal."""
    ratios = defaultdict(list)
    for _, row, side, traces in _rats(data):
        summary = analyse_pv_loop(*traces, "rat").summary
        for name, ours_ml, theirs in (
            ("stroke volume", summary.stroke_volume_ml, "StrokeVolume"),
            ("between the corners", _between_corners_ml(summary), "StrokeVolume"),
            ("smallest volume", summary.min_volume_ml, f"{side}ESV"),
        ):
            ratios[f"Rats' {side}, {name}"].append(1000 * ours_ml / float(row[theirs]))
    return dict(ratios)


def _between_corners_ml(summary: PvLoopSummary) -> float:
    return summary.end_diastolic_volume_ml - summary.end_systolic_volume_ml


def end_systoles(data: Path) -> dict[str, list[float]]:
    """The rule for a pressure alone was chosen on every other animal."""
    halves = "Rodents, tuning", "Rodents, kept aside"
    sets = [(halves[number % 2], "rat", traces) for number, *_, traces in _rats(data)]
    paths = sorted((data / "ventricle/mouse").glob("*.hea"))
    sets += [(halves[number % 2], "mouse", signals(path)) for number, path in enumerate(paths)]
    sets.append(("Phantom", "mouse", signals(data / "phantom/occlusion_mouse.csv")))
    sets += [("Occlusions", *each) for each in _occluded(data).values()]
    ratios = defaultdict(list)
    for name, species, (pressure, volume) in sets:
        results = analyse_ventricle(pressure, species), analyse_pv_loop(pressure, volume, species)
        alone, corner = (np.array([b.end_systolic_mmhg for b in r.beats], float) for r in results)
        ratios[name].append(float(np.nanmedian(alone / corner)))
    return dict(ratios)


def mice(data: Path) -> dict[str, list[float]]:
    works, strokes, corners = [], [], []
    for path in sorted((data / "ventricle/mouse").glob("*.hea")):
        summary = analyse_pv_loop(*signals(path), "mouse").summary
        rows = _table(path.with_name(f"{path.stem}_beats.csv"))
        works.append(1000 * summary.stroke_work_mmhg_ml / np.median(_column(rows, "stroke_work")))
        widths = _column(rows, "v_max") - _column(rows, "v_min")
        strokes.append(1000 * summary.stroke_volume_ml / np.median(widths))
        corners.append(1000 * _between_corners_ml(summary) / np.median(widths))
    return {
        "Mice, stroke work": works,
        "Mice, stroke volume": strokes,
        "Mice, between the corners": corners,
    }


def human(data: Path) -> dict[str, tuple[float, float]]:
    """Means over the beats of four recordings."""
    rows = _table(data / "ventricle/human/authors_beats.csv")
    files = [signals(path) for path in sorted((data / "ventricle/human").glob("lv*.csv"))]
    compared = {}
    for rule, key, theirs in (
        ("r-wave", "end_diastolic_mmhg", "LVP_ED_Rwave"),
        ("curvature", "end_diastolic_mmhg", "LVP_ED"),
        ("upstroke", "end_diastolic_mmhg", "LVP_ED_Rwave"),
        ("upstroke", "dp_dt_max_mmhg_s", "dPdt_max"),
        ("upstroke", "dp_dt_min_mmhg_s", "dPdt_min"),
    ):
        results = (analyse_ventricle(p, "human", ecg=ecg, edp_rule=rule) for ecg, p in files)
        ours = np.array([getattr(b, key) for each in results for b in each.accepted_beats], float)
        compared[f"{key}, {rule}"] = np.nanmean(ours), _column(rows, theirs).mean()
    return compared


def occlusions(data: Path) -> dict[str, PvLoopResult]:
    return {
        name: analyse_pv_loop(*both, species) for name, (species, both) in _occluded(data).items()
    }


def _occluded(data: Path) -> dict[str, tuple[str, list[Signal]]]:
    folder = data / "ventricle/occlusions"
    catheter = {signal.name: signal for signal in signals(folder / "Example.csv")}
    (images,) = signals(folder / "volume.csv")
    images = Signal(images.samples, images.rate_hz, unit=images.unit, start_s=_IMAGES_START_S)
    return {
        "Catheter": ("human", [catheter["Pressure"], catheter["Total Volume"]]),
        "MRI": ("pig", [signals(folder / "prime.hea")[0], images]),
    }


def _occlusion_rows(data: Path) -> Iterator[list[str]]:
    for name, result in occlusions(data).items():
        for each in result.summary.occlusions.values():
            values = each.ees_mmhg_ml, each.espvr_r_squared, each.prsw_mmhg, each.prsw_r_squared
            yield [name, str(each.loops), *(f"{value:.3g}" for value in values)]


def _table(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def _column(rows: list[dict[str, str]], name: str) -> np.ndarray:
    return np.array([row[name] for row in rows], float)
