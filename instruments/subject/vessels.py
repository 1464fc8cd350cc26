"""Which Doppler sites belong to a fetus, and which to a subject that has been born."""

from hemobench.core.errors import InputError, suggest
from hemobench.instruments.subject.flows import FLOW_SITES
from hemobench.instruments.subject.physiology import Physiology

FETAL_SITES = ("umbilical", "umbilical-fetal-end", "umbilical-placental-end", "fetal-heart")
_ADULT_SITES = ("mitral", "coronary", "abdominal")


def usual_sites(*, is_fetal: bool) -> tuple[str, ...]:
    lacking = _ADULT_SITES if is_fetal else FETAL_SITES
    return tuple(site for site in FLOW_SITES if site not in lacking)


def simulated_sites(physiology: Physiology) -> tuple[str, ...]:
    """A fetal site sounds on any subject, since rigs and scripts name one on an adult's table."""
    return usual_sites(is_fetal=True) if physiology.is_fetal else FLOW_SITES


def require_doppler_site(physiology: Physiology, site: str) -> None:
    if site in simulated_sites(physiology):
        return
    usual = usual_sites(is_fetal=physiology.is_fetal)
    if site in FLOW_SITES:
        raise InputError(f"A simulated fetus has no site '{site}'. It has {', '.join(usual)}.")
    raise InputError(f"The simulated subject has no site '{site}'. {suggest(site, usual)}")
