"""How `analyse pap` prints for people."""

from dataclasses import dataclass, replace

from hemobench.cli.analyse.runner import Measured, Output
from hemobench.cli.printing import print_table


@dataclass(frozen=True)
class PapOutput(Output):
    """For people, the sites and the formulas get tables of their own."""

    def deliver(self, source: str, measured: Measured) -> None:
        if self.json:
            return super().deliver(source, measured)
        summary = dict(vars(measured.result.summary))
        sites = {site: vars(summary.pop(site)) for site in ("pulmonary", "aortic")}
        estimates = summary.pop("estimates")
        brief = {
            k: v for k, v in summary.items() if v is not None or k in ("pasp_mmhg", "pamp_mmhg")
        }
        super().deliver(source, replace(measured, result=replace(measured.result, summary=brief)))
        print_table(
            ["Site", "PEP (ms)", "AT (ms)", "ET (ms)", "Rate (/min)"],
            [
                [
                    site,
                    *(t[k] and t[k] * 1000 for k in ("pep_s", "at_s", "et_s")),
                    t["heart_rate_bpm"],
                ]
                for site, t in sites.items()
            ],
        )
        rows = [
            [name, e.pasp_mmhg, e.pamp_mmhg, e.equation, e.population]
            for name, e in estimates.items()
            if e.fits_species and (e.pasp_mmhg or e.pamp_mmhg)
        ]
        if rows:
            headings = ["Formula", "PASP", "PAMP", "Equation", "Tried in"]
            print_table(headings, rows, "Formulas for this species, uncalibrated (mmHg)")
        return None
