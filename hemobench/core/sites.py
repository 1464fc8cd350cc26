"""Where a sensor can sit. A site that is not named here is an ordinary vessel."""

from dataclasses import dataclass
from enum import StrEnum

PULMONARY, AORTIC, SYSTEMIC, FETAL_HEART = "pulmonary", "aortic", "systemic", "fetal-heart"
MITRAL, CORONARY = "mitral", "coronary"
LEFT_VENTRICLE, RIGHT_VENTRICLE, VENTRICLE = "left-ventricle", "right-ventricle", "ventricle"
VENTRICLES = LEFT_VENTRICLE, RIGHT_VENTRICLE, VENTRICLE
"""The last is for a file that does not say which."""
ARTERIES = (
    *(AORTIC, "abdominal", "femoral", "iliac", "carotid", "brachial", "radial"),
    *("renal", "popliteal", "tibial", "tail", "middle-cerebral"),
)
"""The systemic arteries between which a pulse is timed unasked, the most usual first."""


class Hears(StrEnum):
    """What a Doppler probe hears on a site, which decides the analyses that fit it."""

    OUTFLOW = "outflow"
    INFLOW = "inflow"
    VESSEL = "vessel"
    FETAL_HEART = "fetal heart"


@dataclass(frozen=True)
class _ProbeSite:
    label: str
    hears: Hears


_PROBE_SITES = {
    PULMONARY: _ProbeSite("Pulmonary flow", Hears.OUTFLOW),
    AORTIC: _ProbeSite("Aortic flow", Hears.OUTFLOW),
    MITRAL: _ProbeSite("Mitral inflow", Hears.INFLOW),
    FETAL_HEART: _ProbeSite("Fetal heart", Hears.FETAL_HEART),
    "": _ProbeSite("Doppler flow", Hears.VESSEL),
}
OUTFLOWS = tuple(name for name, site in _PROBE_SITES.items() if site.hears == Hears.OUTFLOW)
PRESSURE_LABELS = {
    SYSTEMIC: "Systemic pressure",
    PULMONARY: "Pulmonary catheter",
    LEFT_VENTRICLE: "Left ventricle",
    RIGHT_VENTRICLE: "Right ventricle",
    VENTRICLE: "Ventricle",
}


def heard_on(site: str) -> Hears:
    return _PROBE_SITES.get(site, _PROBE_SITES[""]).hears


def probe_label(site: str) -> str:
    return _PROBE_SITES[site].label if site in _PROBE_SITES else f"{site[0].upper()}{site[1:]} flow"


def effective_site(site: str, probe_format: str, species_name: str) -> str:
    """Plain sound of a fetus, with no site given, is that of a handheld unit on its heart."""
    is_handheld = not site and probe_format == "audio" and species_name == "fetus"
    return FETAL_HEART if is_handheld else site
