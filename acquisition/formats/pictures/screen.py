"""A scanner's picture as a recording: its spectrum as a probe, and its ECG line as a channel."""

from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np
from scipy import ndimage

from hemobench.acquisition.format_table import DICOM, START_BYTES
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.pictures import axes_beside, panel, scale
from hemobench.acquisition.formats.pictures.axes import FROM_DICOM, Axes
from hemobench.acquisition.formats.pictures.ecg_line import find_ecg_line
from hemobench.acquisition.formats.pictures.images import read_image
from hemobench.acquisition.formats.pictures.overlays import is_masked, without_overlays
from hemobench.acquisition.formats.pictures.pixels import (
    Colours,
    as_colours,
    brightness,
    magnification,
    runs,
)
from hemobench.core.arrays import Booleans, Floats
from hemobench.core.errors import InputError
from hemobench.core.probe import Probe
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from hemobench.core.spectrum import Spectrum

# Of 255. The middle of a screen is mostly dark, unless it was printed dark on white.
_PAPER = 190
_DIMMEST = 60
_LEAST_ROWS = 8
# The fastest jets reach about 7 m/s.
_FASTEST_M_S = 15
# Text can hide the ECG for this long, and a straight line across it does no harm.
_LONGEST_HIDDEN_S = 0.15


@dataclass(frozen=True, eq=False)
class Screen:
    """`colours` are the spectrum's columns, over the picture's whole height.

    `cuts` are the columns at which time is known to jump.
    """

    colours: Colours
    axes: Axes
    format: str
    scale_from: str
    zoom: int
    unit: str = "m/s"
    is_inverted: bool = False
    angle_deg: float | None = None
    cuts: list[int] = field(default_factory=list)


def read(path: Path, hints: Hints) -> Recording:
    notes: list[str] = []
    with path.open("rb") as file:
        start = file.read(START_BYTES)
    screen = (_dicom_screen if DICOM.starts(start) else _image_screen)(path, hints, notes)
    spectrum, ecg = _channels(screen, notes)
    if screen.unit == "m/s" and (fastest := np.abs(spectrum.axis).max()) > _FASTEST_M_S:
        raise InputError(
            f"By this scale the spectrum reaches {fastest:.0f} m/s, which no scanner shows. "
            "Give it in metres a second, not in cm/s."
        )
    if screen.scale_from == scale.FROM_TICKS:
        notes.append(
            "The scale rests on --tick-m-s and --tick-s, and a wrong step multiplies the results. "
            "Check the peak and the heart rate against the screen."
        )
    metadata: dict[str, object] = {"scale_from": screen.scale_from}
    if screen.unit == "m/s":
        metadata["axes"] = screen.axes.model_dump(exclude_none=True)
    probe = Probe("spectrum", (spectrum,), angle_deg=screen.angle_deg, inverted=screen.is_inverted)
    channels = (spectrum,) if ecg is None else (spectrum, ecg)
    return Recording(
        channels, probes=(probe,), format=screen.format, metadata=metadata, warnings=notes
    )


def _image_screen(path: Path, hints: Hints, notes: list[str]) -> Screen:
    colours, format = read_image(path, notes)
    colours = _light_on_dark(colours)
    axes, source = scale.given_axes(path, colours, hints, notes)
    return Screen(colours[:, axes.columns], axes, format, source, magnification(colours.shape[1]))


def _dicom_screen(path: Path, hints: Hints, notes: list[str]) -> Screen:
    from hemobench.acquisition.formats.pictures.cine import joined
    from hemobench.acquisition.formats.pictures.dicom import Dicom

    file = Dicom(path, notes)
    later = file.frames()
    first = next(later)
    # An axes file beside the picture was made for it, and so can mend a wrong header.
    region = None if axes_beside(path).exists() else file.region
    if region is None:
        axes, source = scale.given_axes(path, first, hints, notes)
    else:
        axes, source = scale.stated_axes(region.axes, first), FROM_DICOM
        if hints.axes or hints.tick_s:
            notes.append("The file states its own scale, so the one given was not used.")
    rows = slice(round(axes.top_px or 0), round(axes.bottom_px or len(first)) + 1)
    frames = (frame[:, axes.columns] for frame in chain([first], later))
    colours, cuts = joined(frames, rows, file.frame_count)
    zoom = magnification(first.shape[1])
    if region is None:
        return Screen(colours, axes, "DICOM", source, zoom, cuts=cuts)
    if region.seam_px and colours.shape[1] == first[:, axes.columns].shape[1]:
        cuts.append(region.seam_px)
    details = region.unit, region.is_inverted, region.angle_deg
    return Screen(colours, axes, "DICOM", source, zoom, *details, cuts)


def _light_on_dark(colours: Colours) -> Colours:
    height, width = colours.shape[:2]
    middle = colours[height // 4 : height - height // 4, width // 4 : width - width // 4]
    if np.median(brightness(middle)) > _PAPER:
        colours = 255 - colours
    # Every screen has white text, so a picture without white was dimmed as a whole.
    white = int(colours.max())
    return as_colours(colours.astype(np.float32)) if _DIMMEST < white < _PAPER else colours


def _channels(screen: Screen, notes: list[str]) -> tuple[Spectrum, Signal | None]:
    colours, axes, zoom = screen.colours, screen.axes, screen.zoom
    line = find_ecg_line(colours, axes.baseline_px, zoom)
    drawn = np.zeros(colours.shape[:2], bool) if line is None else line.covered
    levels, masked = without_overlays(colours, axes.baseline_px, drawn, zoom)
    rows = _rows(levels, screen)
    levels = levels[rows]
    if len(levels) < _LEAST_ROWS:
        raise InputError("No spectrum lies where the scale puts it. Check the axes.")
    if is_masked(levels, masked[rows]):
        notes.append(
            "A coloured mask covers part of the spectrum. There the envelope follows the mask."
        )
    baseline = brightness(colours[min(round(axes.baseline_px), len(colours) - 1)])
    is_drawn = baseline >= np.median(baseline) / 2
    blank = panel.blank_columns(levels, is_drawn if line is None else is_drawn & line.is_seen, zoom)
    bars = panel.upright_bars(colours[rows].max(axis=2).astype(np.float32), zoom)
    for bar in bars:
        # One bar marks a sweep. Two or more are calipers, and time runs on behind them.
        blank[bar] |= len(bars) == 1
        levels[:, bar] = levels[:, [max(bar.start - 1, 0)]]
    for cut in screen.cuts:
        blank[max(cut - 1, 0) : cut + 1] = True
    blank = ndimage.maximum_filter1d(blank, 2 * zoom + 1)
    notes += _seam_notes(blank, axes.s_per_px)

    levels[:, blank] = np.nan
    upward_px = axes.baseline_px - np.arange(len(colours))[rows]
    spectrum = Spectrum(
        np.ascontiguousarray(levels[::-1].T) / 255,
        upward_px[::-1] * axes.m_s_per_px,
        1 / axes.s_per_px,
        name="doppler",
        axis_unit=screen.unit,
    )
    if line is None:
        return spectrum, None
    notes.append(
        "The ECG was read from its line in the picture. A scanner may draw it late, which "
        "shortens PEP."
    )
    heights_px = np.median(line.rows_px) - line.rows_px
    heights_px[blank | _long_runs(~line.is_seen, _LONGEST_HIDDEN_S / axes.s_per_px)] = np.nan
    return spectrum, Signal(heights_px, spectrum.rate_hz, name="ecg", unit="px", role="ecg")


def _rows(levels: Floats, screen: Screen) -> slice:
    """As far as the spectrum reaches, unless the user has said how far."""
    axes, height = screen.axes, len(levels)
    baseline = min(round(axes.baseline_px), height - 1)
    top = round(axes.top_px or 0)
    stop = height if axes.bottom_px is None else round(axes.bottom_px) + 1
    # A DICOM region may take in the image and the labels that overlap it.
    is_stated = screen.scale_from == FROM_DICOM
    if axes.top_px is None or is_stated:
        top = baseline + 1 - panel.rows_shown(levels[top : baseline + 1][::-1], screen.zoom, height)
    if axes.bottom_px is None or is_stated:
        stop = baseline + panel.rows_shown(levels[baseline:stop], screen.zoom, height)
    return slice(top, stop)


def _long_runs(flags: Booleans, longest: float) -> Booleans:
    return np.asarray(ndimage.grey_opening(flags, round(longest) | 1, mode="constant"))


def _seam_notes(blank: Booleans, s_per_px: float) -> list[str]:
    inner = [run for run in runs(blank) if run.start > 0 and run.stop < len(blank)]
    if not inner:
        return []
    places = ", ".join(f"{run.start * s_per_px:.2f}" for run in inner[:5])
    more = f" and {len(inner) - 5} more places" if len(inner) > 5 else ""
    return [
        f"The picture is broken at {places} s{more}, as at a sweep's seam. Nothing is measured "
        "across a break."
    ]
