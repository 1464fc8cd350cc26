"""Harvard Apparatus Pump 11 Elite and PHD Ultra, and KD Scientific Legato: a driver and a twin."""

from hemobench.instruments.pump.harvard.driver import Harvard
from hemobench.instruments.pump.harvard.settings import HarvardSettings
from hemobench.instruments.pump.harvard.twin import HarvardTwin
from hemobench.instruments.pump.kind import PumpKind


def _cautions(settings: HarvardSettings) -> list[str]:
    return [
        "Unlike an NE-1000, it has no watchdog and no checksum. Its target is kept just ahead, so "
        f"after a crash or a lost link it gives at most {settings.watchdog_s} s more of its dose.",
        "Its restart after a power cut cannot be switched off from here: do that in its menu.",
        "Fill the line before the protocol starts, since a purge is taken for a start by hand.",
    ]


KIND = PumpKind(HarvardSettings, Harvard, HarvardTwin, _cautions)
