"""What the keys do to a view. Nothing here touches a recording."""

from dataclasses import replace

from hemobench.tui.chart.cursors import Cursor, Cursors
from hemobench.tui.chart.lanes import Lane
from hemobench.tui.chart.spectrum import Look, SpectrumLane
from hemobench.tui.chart.view import View
from hemobench.tui.drawing.scales import Scale

_ZOOM = 1.25
_BASELINE_STEP = 1 / 12
# With this much more than a span in view, both its ends show.
_FRAMED = 1.1


def change_sweep(view: View, steps: int, *, keep_end: bool) -> None:
    """Zooms about the active cursor, or else about the end or the middle."""
    index = min(max(view.sweeps_s.index(view.sweep_s) + steps, 0), len(view.sweeps_s) - 1)
    pivot_s = view.end_s if keep_end else view.end_s - view.sweep_s / 2
    if view.cursors:
        pivot_s = min(max(view.cursors.active.time_s, view.start_s), view.end_s)
    view.end_s = pivot_s + (view.end_s - pivot_s) * view.sweeps_s[index] / view.sweep_s
    view.sweep_s = view.sweeps_s[index]


def adjusted(lane: SpectrumLane, setting: str, steps: int) -> Look:
    look, scale = lane.look, lane.shown_scale
    low, high = sorted((scale.low, scale.high))
    full = lane.full_span
    if setting == "gain":
        return replace(look, gain_db=min(max(look.gain_db + 3 * steps, -30), 30))
    if setting == "range":
        return replace(look, range_db=min(max(look.range_db + 5 * steps, 10), 80))
    if setting == "wall":
        usual_hz = lane.default_look.wall_hz
        walls_hz = [0, *(usual_hz * f for f in (0.5, 1, 1.5, 2, 3, 4, 6, 8))]
        walls_hz = [hz for hz in walls_hz if hz <= max(usual_hz, lane.rate_hz / 4)]
        index = min(max(walls_hz.index(look.wall_hz) + steps, 0), len(walls_hz) - 1)
        return replace(look, wall_hz=walls_hz[index])
    if setting == "baseline":
        shift = min(max(-steps * scale.span * _BASELINE_STEP, -high), -low)
        return replace(look, fixed=Scale(low + shift, high + shift))
    if setting == "scale":
        factor = min(max(_ZOOM**steps, full / 50 / (high - low)), full / (high - low))
        return replace(look, fixed=Scale(low * factor, high * factor))
    if setting == "invert":
        return replace(look, inverted=not look.inverted)
    if setting == "envelope":
        return replace(look, envelope=not look.envelope)
    return lane.default_look


def new_cursors(view: View, lane: Lane) -> Cursors:
    first, second = (Cursor(view.start_s + share * view.sweep_s) for share in (0.4, 0.6))
    return Cursors(lane, (first, second))


def frame(view: View, start_s: float, end_s: float) -> None:
    """Show a span from just before its start, and all of it if the sweep can be that slow."""
    wanted_s = max(view.sweep_s, _FRAMED * (end_s - start_s))
    view.sweep_s = next((s for s in view.sweeps_s if s >= wanted_s), view.sweeps_s[-1])
    view.end_s = start_s + view.sweep_s * (1 + 1 / _FRAMED) / 2


def bring_into_view(view: View, time_s: float) -> None:
    """A near time is scrolled to, and a far one is put in the middle."""
    margin_s = view.sweep_s / 20
    if not view.start_s - view.sweep_s / 2 < time_s < view.end_s + view.sweep_s / 2:
        view.end_s = time_s + view.sweep_s / 2
    view.end_s = min(max(view.end_s, time_s + margin_s), time_s - margin_s + view.sweep_s)


def settings_of(view: View) -> list[str]:
    parts = [f"sweep {view.sweep_s:g} s"]
    if lane := view.spectrum:
        look = lane.look
        parts += [f"gain {look.gain_db:+g} dB", f"range {look.range_db:g} dB"]
        if lane.is_sound:
            parts.append(f"wall {look.wall_hz:.0f} Hz")
        if look.inverted:
            parts.append("inverted")
    return parts
