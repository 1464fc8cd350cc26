"""The pixels of an ordinary image file."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from hemobench.acquisition.format_table import DICOM, FORMATS, names_text
from hemobench.acquisition.formats.limits import MAX_PIXELS, check_limit
from hemobench.acquisition.formats.pictures.pixels import Colours, as_colours
from hemobench.core.errors import InputError

_PICTURES = [each for each in FORMATS if each.is_picture]
# Pillow knows them by the same names, and is kept from trying its other decoders.
_PILLOW_FORMATS = [each.name for each in _PICTURES if each is not DICOM]


def read_image(path: Path, notes: list[str]) -> tuple[Colours, str]:
    """The picture as a viewer shows it, and the name of its format."""
    # Pillow warns of large pictures, which our own limit refuses, and of odd tags.
    with warnings.catch_warnings(action="ignore"), _opened(path) as file:
        check_limit(file.width * file.height, MAX_PIXELS, "pixels")
        if getattr(file, "is_animated", False):
            notes.append("The file holds several pictures. Only the first was read.")
        image = ImageOps.exif_transpose(file)
        if image.mode.startswith(("I", "F")):
            return as_colours(np.asarray(image)), str(file.format)
        black = Image.new("RGBA", image.size, "black")
        shown = Image.alpha_composite(black, image.convert("RGBA")).convert("RGB")
        return np.asarray(shown), str(file.format)


def _opened(path: Path) -> Image.Image:
    try:
        return Image.open(path, formats=_PILLOW_FORMATS)
    except Image.DecompressionBombError:
        raise InputError(
            f"It has far more pixels than the limit of {MAX_PIXELS}. Crop it or scale it down."
        ) from None
    except UnidentifiedImageError:
        raise InputError(
            f"It is damaged, or not a {names_text(_PICTURES)} picture. Export it again."
        ) from None
