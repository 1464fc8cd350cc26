"""Which channel times the beats, for the kinds that work on intervals. It imports nothing heavy."""

from dataclasses import replace
from typing import TYPE_CHECKING

from hemobench.core.sites import SYSTEMIC

if TYPE_CHECKING:
    from hemobench.analysis.inputs import PressureChannel
    from hemobench.core.recording import Recording
    from hemobench.core.signal import Signal


def systemic_pressure(recording: "Recording") -> "Signal | None":
    """Another system's file names no sites, so there a channel's name has to say it."""
    from hemobench.analysis.recognition import is_named_arterial

    unplaced = (c for c in recording.channels_with("pressure", "") if is_named_arterial(c))
    return next(iter([*recording.channels_with("pressure", SYSTEMIC), *unplaced]), None)


def chosen_arterial(options: "PressureChannel", recording: "Recording") -> "Signal":
    """The pressure of `--pressure`, or else the systemic one, in mmHg."""
    from hemobench.analysis.recognition import recognised

    if options.pressure is None and (found := systemic_pressure(recognised(recording))) is not None:
        options = replace(options, pressure=found.name)
    return options.chosen_pressure(recording)
