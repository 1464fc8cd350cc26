"""The kind `pap`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from hemobench.analysis.doppler.kind import DopplerOptions
from hemobench.analysis.inputs import PressureChannel
from hemobench.analysis.kind import FileForEachSite, Input, Kind, Listing, Measured, Task
from hemobench.core.errors import InputError
from hemobench.core.flags import Flag
from hemobench.core.quantity import quantities_of
from hemobench.core.sites import AORTIC, OUTFLOWS, PULMONARY, SYSTEMIC

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.pap import PapResult, PapSettings, SystemicPressure
    from hemobench.analysis.survey import Survey
    from hemobench.core.recording import Recording

USAGE = "Give one recording with both sites, or --pulmonary FILE --aortic FILE --systemic 120/80."


def _option(help: str, metavar: str | None = None) -> Flag:
    return Flag(help, metavar, "Estimate")


@dataclass(frozen=True, kw_only=True)
class Estimating:
    systemic: Annotated[
        str | None, _option("Systemic pressure in mmHg, if no channel has it.", "SYS/DIA[/MEAN]")
    ] = None
    formula: Annotated[
        str | None,
        _option(
            "wang (the default), morera, pep-at, pep-et, pep-v-at, pep-v-et, short, mahan, "
            "dabestani, yared, rat or tricuspid.",
            "NAME",
        ),
    ] = None
    calibration: Annotated[Path | None, _option("From `hemobench calibrate pap`.")] = None
    diameter_mm: Annotated[float | None, _option("Of the artery: adds flow and resistance.")] = None
    tricuspid_m_s: Annotated[float | None, _option("The peak of a tricuspid jet.")] = None
    right_atrial_mmhg: Annotated[float | None, _option("Added to the jet's gradient.")] = None

    def pap_settings(self) -> "PapSettings":
        from hemobench.analysis.pap import PapCalibration, PapSettings

        return PapSettings(
            formula=self.formula,
            calibration=PapCalibration.load(self.calibration) if self.calibration else None,
            diameter_mm=self.diameter_mm,
            tricuspid_m_s=self.tricuspid_m_s,
            right_atrial_mmhg=self.right_atrial_mmhg,
        )

    def typed_pressure(self) -> "SystemicPressure | None":
        from hemobench.analysis.pap import SystemicPressure

        if self.systemic is None:
            return None
        try:
            parts = self.systemic.casefold().strip().removesuffix("mmhg").split("/")
            systolic, diastolic = (float(part) for part in parts[:2])
            mean_mmhg = float("/".join(parts[2:])) if parts[2:] else None
        except ValueError:
            raise InputError(
                f"--systemic takes mmHg as in 120/80 or 120/80/95, not '{self.systemic}'."
            ) from None
        cuff = SystemicPressure.from_cuff(systolic, diastolic)
        if mean_mmhg is not None and not mean_mmhg > diastolic:
            raise InputError("--systemic takes the mean last, and above the diastolic pressure.")
        return cuff if mean_mmhg is None else SystemicPressure(systolic, mean_mmhg)


@dataclass(frozen=True, kw_only=True)
class PapOptions(PressureChannel, DopplerOptions, Estimating):
    pulmonary: Annotated[Path | None, _option("A file from the pulmonary artery.", "FILE")] = None
    aortic: Annotated[Path | None, _option("A file from the aorta.", "FILE")] = None

    def check(self) -> None:
        self.typed_pressure()
        self.pap_settings()
        self.doppler_settings()


def _analyse(task: Task[PapOptions]) -> "PapResult":
    from hemobench.analysis.pap.sources import from_one_recording

    return from_one_recording(task)


def _in_files(options: PapOptions, recordings: "dict[str, Recording]", series: bool) -> Measured:
    from hemobench.analysis.pap.sources import from_a_file_for_each_site

    return from_a_file_for_each_site(options, recordings, series=series)


def _combine(survey: "Survey") -> "PapResult":
    from hemobench.analysis.pap.sources import from_survey

    return from_survey(survey)


def _figure(result: "PapResult", task: Task[PapOptions]) -> "Figure":
    from hemobench.analysis.pap.figure import draw_pap
    from hemobench.analysis.pap.sources import with_beams

    return draw_pap(result, with_beams(task), task.ecg, task.species)


def _listings(result: "PapResult") -> tuple[list[str], list[Listing]]:
    """The sites and the formulas get tables of their own."""
    summary = result.summary
    pressures = ["pasp_mmhg", "pamp_mmhg"]
    left_out = [*OUTFLOWS, "estimates"]
    left_out += [k for k, value in vars(summary).items() if value is None and k not in pressures]
    keys, of_site = ["pep_s", "at_s", "et_s", "heart_rate_bpm"], quantities_of(type(summary.aortic))
    sites = Listing(
        "",
        ["Site", *(of_site[key] for key in keys)],
        [[site, *(getattr(getattr(summary, site), key) for key in keys)] for site in OUTFLOWS],
    )
    formulas = Listing(
        "Formulas for this species, uncalibrated",
        ["Formula", *(KIND.quantities[key] for key in pressures), "Equation", "Tried in"],
        [
            [name, each.pasp_mmhg, each.pamp_mmhg, each.equation, each.population]
            for name, each in summary.estimates.items()
            if each.fits_species and (each.pasp_mmhg or each.pamp_mmhg)
        ],
    )
    return left_out, [listing for listing in (sites, formulas) if listing.rows]


KIND: Kind[PapOptions] = Kind(
    name="pap",
    description="Estimate pulmonary artery pressure from the intervals of both outflows.",
    group="Estimates",
    reads=Input("doppler", sites=(PULMONARY,)),
    needs=(Input("doppler", sites=OUTFLOWS), Input("ecg"), Input("pressure", sites=(SYSTEMIC,))),
    options=PapOptions,
    analyse=_analyse,
    summary="hemobench.analysis.pap.results:PapSummary",
    beat="hemobench.analysis.pap.results:PapBeat",
    figure=_figure,
    combine=_combine,
    built_from=("timing", "pressure"),
    listings=_listings,
    chooses_its_inputs=True,
    in_files=FileForEachSite((PULMONARY, AORTIC), _in_files, USAGE),
)
