"""The medians of the intervals, and why any is missing."""

from collections.abc import Sequence

from hemobench.analysis.ecg_intervals.results import IN_NOISE, EcgIntervalsBeat, EcgIntervalsSummary
from hemobench.analysis.result import median

# A wave that is seen in fewer of the beats is more likely noise than theirs.
_LEAST_SHARE = 1 / 3
# A wave that is missing in more than the rest of them earns a warning.
_MOST = 0.75
# If noise has spoilt more of the beats, and more than were counted, it may have made those too.
_MOST_IN_NOISE = 0.02
_CAUSES = {
    "pr_s": (
        "P wave",
        "The rhythm may be atrial fibrillation or junctional, or the wave too small in this lead.",
    ),
    "qt_s": (
        "end of a T wave",
        "The wave may be flat in this lead, lost in noise, or run into the next P wave.",
    ),
}


def normal_beats(beats: Sequence[EcgIntervalsBeat]) -> list[EcgIntervalsBeat]:
    return [beat for beat in beats if beat.accepted and not beat.ectopic]


def summarise(beats: Sequence[EcgIntervalsBeat]) -> EcgIntervalsSummary:
    accepted, normal = [beat for beat in beats if beat.accepted], normal_beats(beats)

    def usual(values: list[float | None]) -> float | None:
        return median(values) if values.count(None) <= (1 - _LEAST_SHARE) * len(values) else None

    qt_s = usual([beat.qt_s for beat in normal])
    ectopic, in_noise = len(accepted) - len(normal), _in_noise(beats)
    can_count = bool(accepted) and in_noise <= max(ectopic, _MOST_IN_NOISE * len(beats))
    return EcgIntervalsSummary(
        p_duration_s=usual([beat.p_duration_s for beat in normal]),
        pr_s=usual([beat.pr_s for beat in normal]),
        qrs_s=usual([beat.qrs_s for beat in normal]),
        qt_s=qt_s,
        qtc_s=None if qt_s is None else median(beat.qtc_s for beat in normal),
        j_time_s=usual([between(beat.qrs_onset_s, beat.j_peak_s) for beat in normal]),
        ectopic_beats=ectopic if can_count else None,
        ventricular_beats=sum(beat.ventricular for beat in accepted) if can_count else None,
        accepted_beats=len(accepted),
    )


def between(start_s: float | None, end_s: float | None) -> float | None:
    return None if start_s is None or end_s is None else end_s - start_s


def _in_noise(beats: Sequence[EcgIntervalsBeat]) -> int:
    return sum(beat.reason == IN_NOISE for beat in beats)


def noise_notes(beats: Sequence[EcgIntervalsBeat], summary: EcgIntervalsSummary) -> list[str]:
    if not (count := _in_noise(beats)):
        return []
    outcome = "there is no count of" if summary.ectopic_beats is None else "are not counted as"
    return [
        f"{count} beat(s) look premature but lie in noise. They were rejected, and {outcome} "
        "premature beats. Check the electrodes."
    ]


def missing_wave_notes(
    beats: Sequence[EcgIntervalsBeat], summary: EcgIntervalsSummary
) -> list[str]:
    normal, notes = normal_beats(beats), []
    for key, (wave, cause) in _CAUSES.items():
        missing = sum(getattr(beat, key) is None for beat in normal)
        is_given = getattr(summary, key) is not None
        # The first and the last beat may be cut short.
        if missing > (max(1, (1 - _MOST) * len(normal)) if is_given else 0):
            outcome = "is of the others" if is_given else "is left out"
            notes.append(
                f"No {wave} was found in {missing} of {len(normal)} normal beats, so "
                f"{key.removesuffix('_s').upper()} {outcome}. {cause}"
            )
    if summary.qt_s is not None and summary.qtc_s is None:
        notes.append("QTc is left out, since no normal beat with a QT follows another normal beat.")
    return notes
