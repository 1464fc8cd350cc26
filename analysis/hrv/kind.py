"""The kind `hrv`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from hemobench.analysis.hrv.settings import LIVE_SPAN_S, HrvSettings
from hemobench.analysis.hrv.sources import chosen_arterial, systemic_pressure
from hemobench.analysis.inputs import EcgChannel, IntervalsColumn, Options, PressureChannel
from hemobench.analysis.kind import Input, Kind, Task, Used, to_pass_on
from hemobench.core.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.hrv import HrvResult
    from hemobench.core.recording import Recording
    from hemobench.core.signal import Signal

# Under this, a channel can show no heartbeat, and is likely to have a row for each.
_SLOWEST_SIGNAL_HZ = 20


@dataclass(frozen=True, kw_only=True)
class HrvOptions(HrvSettings, Options, IntervalsColumn, PressureChannel, EcgChannel):
    def check(self) -> None:
        super().check()
        if sum(flag is not None for flag in (self.ecg, self.pressure, self.intervals)) > 1:
            raise InputError("Give only one of --ecg, --pressure and --intervals.")


def _chosen(options: HrvOptions, recording: "Recording") -> "Signal":
    """With the role that it is measured in."""
    from hemobench.analysis.recognition import as_role, recognised

    if options.intervals is not None:
        return options.chosen_intervals(recording)
    known = recognised(recording)
    has_only_pressure = known.channels_with("pressure") and not known.channels_with("ecg")
    if options.ecg is None and (options.pressure or options.pressure_unit or has_only_pressure):
        pressure = chosen_arterial(options, recording)
        channel = as_role(pressure, "pressure", pressure.site)
    elif options.ecg is None and known.channels_with("ecg"):
        channel = known.channels_with("ecg")[0]
    elif options.ecg is None and len(recording.channels) > 1:
        names = ", ".join(channel.name for channel in recording.channels)
        raise InputError(f"Give --ecg, --pressure or --intervals. The channels are: {names}.")
    else:
        channel = as_role(options.chosen_ecg(recording), "ecg")
    if channel.rate_hz < _SLOWEST_SIGNAL_HZ:
        raise InputError(
            f"At {channel.rate_hz:.3g} Hz, channel '{channel.name}' can show no heartbeat. "
            f"{IntervalsColumn.HINT}"
        )
    return channel


def _surveyed(recording: "Recording") -> "Signal | None":
    from hemobench.analysis.recognition import first_ecg

    ecg = first_ecg(recording)
    return systemic_pressure(recording) if ecg is None else ecg


def _analyse(task: Task[HrvOptions]) -> "HrvResult":
    from hemobench.analysis.hrv.intervals import from_ecg, from_list, from_pressure
    from hemobench.analysis.hrv.measure import hrv_of

    signal = task.signal
    if task.options.intervals is not None:
        return hrv_of(from_list(signal), task.species, task.options)
    beats = task.result_of(signal.role, signal)
    if signal.role == "ecg":
        intervals = from_ecg(beats, signal, task.result_of("ecg-intervals", signal))
    else:
        intervals = from_pressure(beats, signal)
    return hrv_of(intervals, task.species, task.options, to_pass_on(beats, task))


def _figure(result: "HrvResult", task: Task[HrvOptions]) -> "Figure":
    from hemobench.analysis.hrv.figure import draw_hrv

    return draw_hrv(result)


def _methods(used: Used) -> list[str]:
    by_rule = ", by an allometric rule" * ("allometric" in used.listed("bands_from"))
    return [
        "Heart rate variability left out pauses, any uneven rhythm without P waves, and the "
        "intervals around premature or rejected beats. "
        "For its spectrum the intervals were resampled by a cubic spline at "
        f"{used.listed('resampled_hz')} Hz and cut into half-overlapping Hann windows of up to "
        f"{used.listed('window_s')} s, none of which spans a gap; LF ran from "
        f"{used.listed('lf_from_hz')} to {used.listed('hf_from_hz')} Hz, and HF from there to "
        f"{used.listed('hf_to_hz')} Hz{by_rule}."
    ]


def _unmeasured(result: "HrvResult", task: Task[HrvOptions]) -> list[str]:
    return [key for key, value in vars(result.summary).items() if value is None]


KIND = Kind(
    name="hrv",
    description="Heart rate variability, from an ECG, a pressure or a list of intervals.",
    group="Beats",
    reads=Input("ecg"),
    options=HrvOptions,
    analyse=_analyse,
    summary="hemobench.analysis.hrv.results:HrvSummary",
    beat="hemobench.analysis.hrv.results:HrvBeat",
    figure=_figure,
    methods=_methods,
    runs="in reports",
    chooses=_chosen,
    live_span_s=lambda species: LIVE_SPAN_S,
    runs_once_on=_surveyed,
    hides=_unmeasured,
    title="Heart rate variability",
    is_detail=True,
)
