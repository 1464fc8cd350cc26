"""Checking the pump by asking it questions. It is never moved, and no setting is changed."""

from collections.abc import Iterator

from hemobench.acquisition.doctor.findings import SIMULATED_PREFIX, Finding
from hemobench.core.clock import Clock
from hemobench.core.errors import HemobenchError
from hemobench.instruments.pump import Pump, PumpSettings
from hemobench.instruments.pump.program import rate_range_ml_min


def check_pump(settings: PumpSettings, clock: Clock) -> Iterator[Finding]:
    pump = Pump(settings, clock)
    try:
        found, is_twin = pump.identify(), settings.simulated or pump.is_twin()
    except HemobenchError as error:
        yield Finding("pump", "device", "failed", "Not working.", str(error))
        return
    finally:
        pump.close()
    slowest, fastest = rate_range_ml_min(settings.syringe_diameter_mm)
    prefix = SIMULATED_PREFIX if is_twin else ""
    detail = (
        f"{prefix}{found['firmware']}, "
        f"{slowest:.2g} to {fastest:.3g} ml/min with a bore of {settings.syringe_diameter_mm:g} mm"
    )
    yield Finding("pump", "device", "ok", detail)
    if found["state"] not in ("stopped", "paused"):
        remedy = "A protocol with a drug stops it, and replaces its program."
        yield Finding("pump", "state", "warning", f"It is {found['state']}.", remedy)
    if found["power_failure_restart"] == "on":
        detail = "It would start again by itself after a power cut."
        yield Finding("pump", "restart", "warning", detail, "A protocol switches that off.")
