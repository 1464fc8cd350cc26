"""`hemobench analyse pap`."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hemobench.cli.analyse.channels import DopplerChannels, EcgChannel, PressureChannel
from hemobench.cli.analyse.kinds._doppler_methods import DopplerMethods
from hemobench.cli.analyse.kinds._pap_job import USAGE, PapJob
from hemobench.cli.analyse.kinds._pap_tables import PapOutput
from hemobench.cli.analyse.runner import SpeciesName, analyse_files
from hemobench.cli.options import Reading, Span, grouped
from hemobench.core.errors import InputError

if TYPE_CHECKING:
    from hemobench.analysis.pap import PapSettings, SystemicPressure


def _option(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="Estimate")


@dataclass(frozen=True)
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

    def settings(self) -> "PapSettings":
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


@grouped
def command(
    estimating: Estimating,
    channels: DopplerChannels,
    ecg: EcgChannel,
    pressure: PressureChannel,
    methods: DopplerMethods,
    reading: Reading,
    span: Span,
    output: PapOutput,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="Recordings with both sites.")
    ] = None,
    pulmonary: Annotated[Path | None, _option("A file from the pulmonary artery.", "FILE")] = None,
    aortic: Annotated[Path | None, _option("A file from the aorta.", "FILE")] = None,
    species: SpeciesName = None,
) -> None:
    """Estimate pulmonary artery pressure from the intervals of both outflows."""
    if bool(files) == bool(pulmonary) or (aortic and not pulmonary):
        raise InputError(USAGE)
    job = PapJob(
        channels,
        ecg,
        pressure,
        estimating.typed_pressure(),
        estimating.settings(),
        methods.settings(),
        output.series or output.plot is not None,
    )
    if files:
        analyse_files(files, reading, span, output, job.one_recording, species)
        return
    paths = {site: p for site, p in {"pulmonary": pulmonary, "aortic": aortic}.items() if p}
    output.check(list(paths.values()))
    with ExitStack() as stack:
        opened = {site: span.of(stack.enter_context(reading.open(p))) for site, p in paths.items()}
        if pulmonary and aortic and pulmonary.samefile(aortic) and not opened["aortic"].sites:
            raise InputError("--pulmonary and --aortic name the same file. Give one for each site.")
        output.deliver(str(pulmonary), job.two_recordings(opened, species))
