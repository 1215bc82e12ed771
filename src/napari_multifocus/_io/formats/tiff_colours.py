"""TIFF pixels that are not brightnesses as they are stored: palettes, and white as zero."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._model.errors import warn
from .image import Image, Pixels, Region
from .lookup_tables import ramp_colour

_WHITE_IS_ZERO, _PALETTE = 0, 3


def as_shown(image: Image, series: Any, described: bool) -> Image:
    """The image as its photometric tag says to show it.

    In a file that is `described` by ImageJ or a microscope, the values are measurements and a
    palette is only how they were last displayed. So is any palette that rises evenly to one colour.
    """
    page = series.keyframe
    if page.photometric == _PALETTE and page.colormap is not None and page.samplesperpixel == 1:
        table = page.colormap.T[: 2**page.bitspersample]
        table = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
        if colour := ramp_colour(table):
            return replace(image, channel_colours=image.channel_colours or [colour])
        if not described and page.bitspersample <= 8:
            table = table[:, :1] if (table == table[:, :1]).all() else table
            return replace(image, levels=[_looked_up(level, table) for level in image.levels])
    elif page.photometric == _WHITE_IS_ZERO and 262 in page.tags and not page.parent.is_imagej:
        if page.dtype.kind == "u":
            white = page.dtype.type(2**page.bitspersample - 1)
        elif page.dtype.kind == "b" and series.kind != "shaped":  # tifffile marks every mask so
            white = np.True_
        else:
            if page.dtype.kind != "b":
                warn(f"'{image.sources[0]}' shows low values as white. The result shows them dark.")
            return image
        levels = [replace(p, read=partial(_inverted, p, white)) for p in image.levels]
        return replace(image, levels=levels)
    return image


def _inverted(pixels: Pixels, white: np.generic, region: Region) -> np.ndarray:
    return pixels.read(region) ^ white


def _looked_up(pixels: Pixels, table: np.ndarray) -> Pixels:
    shape, chunks = ((*sizes[:-1], table.shape[1]) for sizes in (pixels.shape, pixels.chunks))
    return Pixels(partial(_read_colours, pixels, table), shape, table.dtype, chunks)


def _read_colours(pixels: Pixels, table: np.ndarray, region: Region) -> np.ndarray:
    indices = pixels.read((*region[:-1], slice(0, 1)))
    return table[:, region[-1]].take(indices[..., 0], axis=0)
