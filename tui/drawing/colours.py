"""The inks of the screen, and the colour map of the spectrogram."""

from enum import IntEnum
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from rich.color import Color
from rich.style import Style

from hemobench.core.signal import Signal
from hemobench.core.sites import PULMONARY, RIGHT_VENTRICLE

Depth = Literal["true", "256", "16", "none"]
Pixels = NDArray[np.uint8]


class Ink(IntEnum):
    PAPER = 0
    TEXT = 1
    DIM = 2
    RULE = 3
    ECG = 4
    PRESSURE = 5
    PULMONARY = 6
    FLOW = 7
    WARNING = 8
    CURSOR = 9
    SELECTED = 10
    VOLUME = 11


RAMP = 16
"""The ink of the spectrogram's lowest level. The others follow it."""
LEVELS = 24
INKS = RAMP + LEVELS
FAINT = 16
"""In pixels, adding this to an ink takes a third of its light, and adding it twice two thirds."""
PIXEL_RAMP = 3 * FAINT
# More levels cannot be told apart in speckle, and each costs sixel another pass.
PIXEL_LEVELS = 32

# Numbers in the 256-colour table. Nothing is told apart by its colour alone.
_NUMBERS = dict(zip(Ink, (16, 255, 246, 239, 79, 209, 183, 123, 220, 231, 236, 111), strict=True))
# Both maps rise steadily in lightness, so that they read alike with any colour vision.
_TRUE_STOPS = np.array(
    [(0, 0, 0), (40, 14, 90), (118, 28, 112), (196, 60, 80), (246, 132, 22), (252, 240, 140)]
)
_STEPS_256 = (16, 17, 53, 90, 125, 161, 167, 202, 208, 214, 220, 227)
_PLAIN = {
    Ink.DIM: Style(dim=True),
    Ink.RULE: Style(dim=True),
    Ink.WARNING: Style(bold=True),
    Ink.CURSOR: Style(bold=True),
}


def ramp(depth: Depth) -> list[Color]:
    """The spectrogram's colours, from silence to the loudest."""
    if depth != "true":
        return [Color.from_ansi(_STEPS_256[n * len(_STEPS_256) // LEVELS]) for n in range(LEVELS)]
    return [Color.from_rgb(*rgb) for rgb in _true_ramp(LEVELS)]


@cache
def palette() -> Pixels:
    """Red, green and blue for each number that a pixel can hold."""
    inks = np.array([colour.get_truecolor() for colour in _colours("true")[:FAINT]])
    return np.concatenate([inks, inks * 2 // 3, inks // 3, _true_ramp(PIXEL_LEVELS)]).astype("u1")


def _true_ramp(levels: int) -> NDArray[np.float64]:
    places, stops = np.linspace(0, 1, levels), np.linspace(0, 1, len(_TRUE_STOPS))
    return np.array([np.interp(places, stops, part) for part in _TRUE_STOPS.T]).T.round()


@cache
def styles(depth: Depth) -> NDArray[np.object_]:
    """A style for each pair of inks, at `ink * INKS + paper`."""
    if depth == "none":
        plain = {int(ink): style for ink, style in _PLAIN.items()}
        return np.array([plain.get(ink, Style()) for ink in range(INKS) for _ in range(INKS)])
    colours = _colours(depth)
    return np.array([Style.from_color(ink, paper) for ink in colours for paper in colours])


@cache
def changes(depth: Depth) -> NDArray[np.object_]:
    """The escape code for each `[ink, paper]`. `INKS` stands for one that stays as it is."""
    inks, papers = (
        [*(colour.get_ansi_codes(foreground=is_ink) for colour in _colours(depth)), ()]
        for is_ink in (True, False)
    )
    return np.array(
        [[f"\x1b[{';'.join(ink + paper)}m" for paper in papers] for ink in inks], object
    )


def _colours(depth: Depth) -> list[Color]:
    named = [Color.from_ansi(number) for number in _NUMBERS.values()]
    return [*named, *[named[0]] * (RAMP - len(named)), *ramp(depth)]


def ink_of(signal: Signal) -> Ink:
    if signal.role == "pressure":
        return Ink.PULMONARY if signal.site in (PULMONARY, RIGHT_VENTRICLE) else Ink.PRESSURE
    inks = {"ecg": Ink.ECG, "doppler": Ink.FLOW, "flow": Ink.FLOW, "volume": Ink.VOLUME}
    return inks.get(signal.role, Ink.TEXT)
