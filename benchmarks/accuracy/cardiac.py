"""Mitral inflow, coronary peaks and transit times: on real signals first, and then on phantoms."""

import json
import tempfile
from collections import defaultdict
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.accuracy._cardiac import inflow, two_sites
from hemobench import Probe, Signal, analyse_doppler, analyse_pulse_wave, open_recording
from hemobench.analysis.beats.traces import spans
from hemobench.analysis.mitral import MitralResult, analyse_mitral
from hemobench.core.caveat import Code, with_code

# Model-read from the picture's ticks: 2 m/s is 66.8 pixels, and a second is 234.5.
_AXES = {"left_px": 37, "right_px": 745, "baseline_px": 403, "top_px": 290, "bottom_px": 605}
_AXES_SCALE = {"m_s_per_px": 2 / 66.8, "s_per_px": 1 / 234.5}
# Lower seeds were in view during development.
_UNSEEN = 300
TRANSIT_S = 0.008


def real_inflow(data: Path, *, with_ecg: bool) -> MitralResult:
    with tempfile.TemporaryDirectory() as folder:
        axes = Path(folder, "axes.toml")
        axes.write_text("".join(f"{k} = {v}\n" for k, v in (_AXES | _AXES_SCALE).items()), "utf-8")
        with open_recording(data / "screens" / "traced_mv.png", axes=axes) as picture:
            ecg = picture.channel("ecg") if with_ecg else None
            return analyse_mitral(picture.probe(), "human", ecg=ecg)


def mouse_phantom(data: Path, *, with_ecg: bool) -> tuple[MitralResult, dict[str, float]]:
    truth = json.loads((data / "phantom" / "mitral_mouse.json").read_text("utf-8"))
    beam = {key: truth.pop(key) for key in ("carrier_hz", "angle_deg")}
    with open_recording(data / "phantom" / "mitral_mouse.wav") as recording:
        i, q, ecg = recording.channels
        probe = Probe("iq", (i, q), **beam)
        return analyse_mitral(probe, "mouse", ecg=ecg if with_ecg else None), truth


def coronary_errors(path: Path) -> tuple[float, float]:
    """Of the diastolic and the systolic peak, as shares of the true diastolic one."""
    _, flow, _, ventricle = np.loadtxt(path, delimiter=",", skiprows=1).T
    is_systole = ventricle > (ventricle.max() + ventricle.min()) / 2
    diastolic = np.median([flow[a:b].max() for a, b in spans(~is_systole)[1:-1]])
    # Clear of the diastolic waves on both sides.
    middles = [(a + (b - a) // 5, b - (b - a) // 4) for a, b in spans(is_systole)[1:-1]]
    systolic = np.median([flow[a:b].max() for a, b in middles])
    probe = Probe("envelope", (Signal(flow, 1000, unit="m/s"),), site="coronary")
    found = analyse_doppler(probe, "pig").summary
    peaks = np.array([found.diastolic_peak_m_s, found.systolic_peak_m_s], float)
    first, second = (peaks - [diastolic, systolic]) / diastolic
    return first, second


def transit_errors(seed: int, species: str, slower: float) -> list[tuple[float, bool]]:
    """In %, and whether it was doubted: with both probes at once, and each for half of the time."""
    case = two_sites(seed, species, TRANSIT_S, beats=80, slower=slower)
    half_s = case.ecg.end_s / 2
    early, late = case.near.between(None, half_s), case.far.between(half_s)
    results = (
        analyse_pulse_wave(case.near, case.far, species),
        analyse_pulse_wave(early, late, species, ecg=case.ecg),
    )
    errors = [100 * ((each.summary.transit_time_s or np.nan) / TRANSIT_S - 1) for each in results]
    doubts = [bool(with_code(each.warnings, Code.SCATTER)) for each in results]
    return list(zip(errors, doubts, strict=True))


def _transit_times() -> None:
    print(
        "\n| Species | Far rise | At once: RMS | Worst | In turn: RMS | Worst | Warned | Missed |"
    )
    print("|---" * 8 + "|")
    for slower, species in product((1.0, 1.2), ("mouse", "rat", "rabbit", "dog", "human")):
        cases = [transit_errors(_UNSEEN + seed, species, slower) for seed in range(6)]
        errors, warned = np.abs(cases).T
        cells = (f"{np.sqrt(np.mean(row**2)):.1f} | {row.max():.1f} |" for row in errors)
        missed = ((errors > 5) & (warned == 0)).sum()
        print(f"| {species} | × {slower:g} |", *cells, f"{warned.sum():.0f} | {missed} |")


def _random_inflows(count: int) -> None:
    errors: dict[tuple[str, bool], list[float]] = defaultdict(list)
    false_a = 0
    for seed in range(_UNSEEN, _UNSEEN + count):
        case = inflow(seed)
        for ecg in (case.ecg, None):
            summary = analyse_mitral(case.probe, case.species, ecg=ecg, series=False).summary
            false_a += case.truth["a_hz"] is None and summary.a_hz is not None
            for key, true in case.truth.items():
                if true:
                    found = getattr(summary, key) or np.nan
                    errors[key, ecg is not None].append(100 * (found / true - 1))
    print("| Error in % | ECG | Median | Worst | Measured |\n|---|---|---|---|---|")
    for (key, has_ecg), values in sorted(errors.items(), key=lambda item: not item[0][1]):
        known = np.extract(np.isfinite(values), values)
        worst = known[np.abs(known).argmax()]
        cells = f"{np.median(known):+.1f} | {worst:+.1f} | {len(known)} of {len(values)}"
        print(f"| `{key}` | {'yes' if has_ecg else 'no'} | {cells} |")
    print(f"\nAn A wave was given for a fused inflow {false_a} times.\n")


def run(data: Path) -> None:
    for with_ecg in (True, False):
        print(f"Real screen, ECG {with_ecg}: {real_inflow(data, with_ecg=with_ecg).summary}\n")
    result, truth = mouse_phantom(data, with_ecg=True)
    print("| `mitral_mouse` | True | Found |\n|---|---|---|")
    for key, true in truth.items():
        print(f"| `{key}` | {true:.3g} | {getattr(result.summary, key):.3g} |")
    print()
    _random_inflows(48)

    print("| Pig | Diastolic peak | Systolic peak |\n|---|---|---|")
    for path in sorted((data / "ventricle" / "pig").glob("*.csv")):
        print(f"| `{path.stem}` |", *(f"{100 * error:+.1f} |" for error in coronary_errors(path)))

    _transit_times()
