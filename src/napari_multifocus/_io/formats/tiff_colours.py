"""TIFF pixels that are not brightnesses as they are stored: palettes, and white as zero."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._model.errors import warn
from .image import Image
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
            look_up = partial(_looked_up, table)
            levels = [p.converted(look_up, table.shape[1], table.dtype) for p in image.levels]
            return replace(image, levels=levels)
    elif page.photometric == _WHITE_IS_ZERO and 262 in page.tags and not page.parent.is_imagej:
        if page.dtype.kind == "u":
            white = page.dtype.type(2**page.bitspersample - 1)
        elif page.dtype.kind == "b" and series.kind != "shaped":  # tifffile marks every mask so
            white = np.True_
        else:
            if page.dtype.kind != "b":
                warn(f"'{image.sources[0]}' shows low values as white. The result shows them dark.")
            return image
        invert = partial(np.bitwise_xor, white)
        levels = [p.converted(invert, p.shape[-1], p.dtype) for p in image.levels]
        return replace(image, levels=levels)
    return image


def _looked_up(table: np.ndarray, indices: np.ndarray) -> np.ndarray:
    return table.take(indices[..., 0], axis=0)
