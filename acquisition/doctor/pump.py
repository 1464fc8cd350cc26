"""Checking a pump by asking it questions. It is never moved, and its program is not changed."""

from collections.abc import Iterator

from hemobench.acquisition.doctor.findings import SIMULATED_PREFIX, Finding
from hemobench.core.clock import Clock
from hemobench.core.errors import HemobenchError
from hemobench.instruments.rig.loading import RigPump


def check_pump(listed: RigPump, clock: Clock) -> Iterator[Finding]:
    name, settings, pump = listed.name, listed.settings, listed.make(clock)
    try:
        found, is_twin = pump.identify(), settings.simulated or pump.is_twin()
    except HemobenchError as error:
        yield Finding(name, "device", "failed", "Not working.", str(error))
        return
    finally:
        pump.close()
    slowest, fastest = pump.rate_range_ml_min
    prefix = SIMULATED_PREFIX if is_twin else ""
    detail = (
        f"{prefix}{found['firmware']}, "
        f"{slowest:.2g} to {fastest:.3g} ml/min with a bore of {settings.syringe_diameter_mm:g} mm"
    )
    yield Finding(name, "device", "ok", detail)
    if found["state"] not in ("stopped", "paused"):
        remedy = "A protocol with a drug stops it, and replaces its program."
        yield Finding(name, "state", "warning", f"It is {found['state']}.", remedy)
    if found.get("power_failure_restart") == "on":
        detail = "It would start again by itself after a power cut."
        yield Finding(name, "restart", "warning", detail, "A protocol switches that off.")
