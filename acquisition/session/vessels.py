"""The vessels that the bench offers for a probe."""

from hemobench.core.errors import InputError
from hemobench.core.probe import ANY_SITE
from hemobench.instruments.bench import Bench


def offered_vessels(bench: Bench) -> list[str]:
    """Those that fit the subject, and then any other that the rig names."""
    named = [site for probe in bench.probes for site in (probe.site, *(probe.angles_deg or {}))]
    return [site for site in dict.fromkeys([*bench.vessels, *named]) if site not in ("", ANY_SITE)]


def require_vessel(bench: Bench, probe_name: str, site: str) -> None:
    """A real probe can be on anything. A twin would give noise under the vessel's name."""
    channel = next(probe for probe in bench.probes if probe.name == probe_name).channels[0]
    is_twin = any(d.simulated and channel in [c.name for c in d.channels] for d in bench.devices)
    if is_twin and site and site not in offered_vessels(bench):
        raise InputError(
            f"The simulated {bench.species.name} has no '{site}'. Choose one of "
            f"{', '.join(bench.vessels)}."
        )
