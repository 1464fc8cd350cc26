"""The kind `doppler`, and what the kinds that trace an envelope share with it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated

from hemobench.analysis.inputs import DopplerChannels, EcgChannel, Options
from hemobench.analysis.kind import Glance, Input, Kind, Listing, Task, Used
from hemobench.core.flags import Flag
from hemobench.core.sites import CORONARY, Hears, heard_on

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.doppler import DopplerResult, DopplerSettings

OF_ARTERIES = (
    *("sd_ratio", "ri", "pi", "diastolic_flow", "notch"),
    *("end_diastolic_hz", "end_diastolic_m_s", "acceleration_hz_s", "acceleration_m_s2"),
)
"""The values that assume a systolic pulse, and so say nothing of a coronary artery."""
_PHASES = ("diastolic_peak", "systolic_peak")


def _option(help: str, metavar: str | None = None) -> Flag:
    return Flag(help, metavar, "Methods")


@dataclass(frozen=True, kw_only=True)
class DopplerMethods:
    """The options that choose the methods of the Doppler chain."""

    envelope_method: Annotated[
        str, _option("edge, improved-percentile, morphological, geometric or percentile.", "NAME")
    ] = "edge"
    landmark_method: Annotated[str, _option("fit, wavelet or morphological.", "NAME")] = "fit"
    denoise: Annotated[str, _option("none, soft, hard or fft.", "NAME")] = "none"
    direction: Annotated[
        str, _option("Of forward flow: auto, toward (positive shifts) or away.", "NAME")
    ] = "auto"
    wall_hz: Annotated[float | None, _option("Wall filter; by default 1 / frame.")] = None
    frame_s: Annotated[float | None, _option("Spectrogram frame; by default the species'.")] = None

    def doppler_settings(self) -> "DopplerSettings":
        from hemobench.analysis.doppler import DopplerSettings

        return DopplerSettings(**{f.name: getattr(self, f.name) for f in fields(DopplerMethods)})


@dataclass(frozen=True, kw_only=True)
class DopplerOptions(Options, DopplerMethods, EcgChannel, DopplerChannels):
    def check(self) -> None:
        self.doppler_settings()


def flow_methods(used: Used) -> Iterator[str]:
    formats = {parameters["format"] for parameters in used.parameters}
    traced = f"Its upper envelope was traced by the '{used.listed('envelope_method')}' method."
    if "spectrum" in formats:
        yield f"The Doppler spectrum was read from a picture of the scanner's screen. {traced}"
    if formats - {"envelope", "spectrum"}:
        carrier = used.listed("carrier_hz", 1e-6)
        yield (
            f"Doppler sound ({used.listed('rate_hz')} Hz"
            f"{f', carrier {carrier} MHz' if carrier else ''}) was turned into a spectrogram with "
            f"frames of {used.listed('frame_s', 1000)} ms, a wall filter of "
            f"{used.listed('wall_hz')} Hz and denoising '{used.listed('denoise')}'. {traced}"
        )
    yield f"Landmarks of flow were placed by the '{used.listed('landmark_method')}' method."
    if any(parameters["site"] == CORONARY for parameters in used.parameters):
        yield (
            "In a coronary artery, diastole and systole were told apart by the ECG, and without "
            "one the tallest wave of each beat was taken as diastolic."
        )


def _analyse(task: Task[DopplerOptions]) -> "DopplerResult":
    from hemobench.analysis.doppler import analyse_doppler

    settings = task.options.doppler_settings()
    return analyse_doppler(
        task.probe, task.stated_species, ecg=task.ecg, settings=settings, series=task.series
    )


def _figure(result: "DopplerResult", task: Task[DopplerOptions]) -> "Figure":
    from hemobench.analysis.doppler.figure import draw_doppler

    return draw_doppler(result, task.probe, task.ecg, task.species)


def _pool(visits: Sequence["DopplerResult"]) -> "DopplerResult":
    from hemobench.analysis.doppler import summarise_doppler
    from hemobench.analysis.visits import pooled

    return pooled(visits, summarise_doppler)


def _hides(result: "DopplerResult", task: Task[DopplerOptions]) -> list[str]:
    """Shifts are shown only where there can be no velocities."""
    summary = result.summary
    is_velocity = summary.peak_m_s is not None or (
        task.probe.carrier_hz and summary.peak_hz is None
    )
    unit = "hz" if is_velocity else "m_s"
    hidden = [f"{name}_{unit}" for name in ("peak", "end_diastolic", "mean", *_PHASES)]
    if task.probe.site == CORONARY:
        return [*hidden, *OF_ARTERIES, "peak_hz", "peak_m_s"]
    return hidden + [f"{name}_{each}" for name in _PHASES for each in ("hz", "m_s")]


def _listings(result: "DopplerResult") -> tuple[list[str], list[Listing]]:
    phases = [f"{name}_{unit}" for name in _PHASES for unit in ("hz", "m_s")]
    return [*OF_ARTERIES] if result.parameters["site"] == CORONARY else phases, []


def _glance(result: "DopplerResult", task: Task[DopplerOptions]) -> Iterator[Glance]:
    probe, diastole = task.probe, result.summary.diastolic_flow
    if probe.is_sound and probe.angle_deg is None:
        yield Glance(("peak_m_s",), detail="at 0°")
        yield Glance(("diastolic_peak_m_s",), detail="at 0°")
    if heard_on(probe.site) == Hears.OUTFLOW:
        # It has no flow in diastole, so neither that absence nor an index of it says anything.
        yield Glance(("peak_hz",), covers=("sd_ratio", "ri", "pi"))
    elif diastole not in (None, "forward"):
        yield Glance(("ri",), detail=f"{diastole} EDF", covers=("sd_ratio",))


KIND = Kind(
    name="doppler",
    description=(
        "Trace the envelope of Doppler sound, and measure velocities, S/D, RI and PI for each beat."
    ),
    group="Beats",
    reads=Input("doppler", hears=(Hears.VESSEL, Hears.OUTFLOW)),
    options=DopplerOptions,
    analyse=_analyse,
    summary="hemobench.analysis.doppler.results:DopplerSummary",
    beat="hemobench.analysis.doppler.results:DopplerBeat",
    figure=_figure,
    methods=flow_methods,
    listings=_listings,
    needs_true_angle=True,
    rate_rank=5,
    pool=_pool,
    glance=_glance,
    hides=_hides,
    trend=("diastolic_peak_m_s", "pi"),
)
