"""The blend of level 0, strip by strip. Each kernel runs some rows behind the one before."""

import math

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.rows import Rows, reading_order, row_buffer, rows_to_write
from ...._jit.simd import LANES
from .. import parameters as p
from .curves import Curves, Focus
from .fine_bands import blend_fine_bands, empty_fine
from .finish import add_contrast_and_rest, put_together
from .grain import empty_grain, find_grain
from .rings import ROWS, ring
from .scan import Pixels
from .spots import empty_spots
from .weights import blend_coarse_bands, empty_weights, weight_steps

_MOST_IN_A_BATCH = 20  # planes


class Blend:
    """The `steps` that take a window's `curves` as they come, and fill a part of `image`.

    That part is `kept`, which lies in the window and starts at a cell.
    """

    def __init__(
        self,
        rows: Rows,
        guides: tuple[int, ...],
        focus: Focus,
        curves: Curves,
        smoothing: float,
        with_spots: bool,
        image: np.ndarray,
        kept: Pixels,
    ) -> None:
        (count, planes, _, _), (height, width) = rows.shape, focus.energy[0].shape[1:]
        window = focus.cells[0].start, focus.cells[1].start, height, width
        self.coarse = coarse = blend_coarse_bands(focus, guides)
        self.weights = weights = empty_weights(count, planes, width)
        self.fine = fine = empty_fine(rows, width)
        self.grain = grain = empty_grain(width)
        batch = math.ceil(planes / math.ceil(planes / _MOST_IN_A_BATCH))
        buffer = row_buffer(rows, 2 * batch)
        order = reading_order(batch, rows.steps[1], 2 * width, 2 * LANES)
        shares, halves, self.addition = allocate(
            (batch, 4 * LANES), ring(4, count, width), ring(ROWS, count, width)
        )
        noise, margin = focus.noise[0], smoothing * p.GRAIN_MARGIN / p.NOISE_GAIN
        guided, rounding = (guides[0], len(guides), window), 0.5 * (buffer.dtype.kind == "u")
        parts = fine, self.addition, grain.share, noise, with_spots
        corner = kept[0].start // 2 - window[0], kept[1].start // 2 - window[1]
        out = rows_to_write(image[:, *kept], rows.samples), corner
        self.steps = [
            *weight_steps(curves, p.STEEPNESS[0], focus.pyramid[0], window, weights),
            blend_fine_bands(rows, weights, window, fine, buffer, shares, order),
            add_contrast_and_rest(fine.detail, weights, coarse, window, halves, self.addition),
            find_grain(fine.beyond_mean, weights.scatter, noise, margin, *guided, grain),
            put_together(*parts, *guided, rounding, empty_spots(width), buffer, *out),
        ]
