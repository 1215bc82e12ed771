"""The blend of level 0, strip by strip. Each kernel runs some rows behind the one before."""

import math

from ...._jit.buffers import allocate
from ...._jit.rows import Rows, reading_order, row_buffer
from ...._jit.simd import LANES
from .. import parameters as p
from .curves import Curves, Focus
from .fine_bands import blend_fine_bands, empty_fine
from .finish import add_contrast_and_rest, put_together
from .grain import empty_grain, find_grain
from .rings import ROWS, ring
from .spots import empty_spots
from .weights import blend_coarse_bands, empty_weights, weight_steps

_MOST_IN_A_BATCH = 20  # planes


class Blend:
    """The `steps` that take a window's `curves` as they come, and fill that window of `image`."""

    def __init__(
        self,
        rows: Rows,
        guides: tuple[int, ...],
        focus: Focus,
        curves: Curves,
        smoothing: float,
        with_spots: bool,
        image: Rows,
    ) -> None:
        (count, planes, _, _), (height, width) = rows.shape, focus.energy[0].shape[1:]
        window = focus.cells[0].start, focus.cells[1].start, height, width
        self.coarse = coarse = blend_coarse_bands(focus)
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
        self.steps = [
            *weight_steps(curves, p.STEEPNESS[0], focus.pyramid[0], window, weights),
            blend_fine_bands(rows, weights, window, fine, buffer, shares, order),
            add_contrast_and_rest(fine.detail, weights, coarse, window, halves, self.addition),
            find_grain(fine.beyond_mean, weights.scatter, noise, margin, *guided, grain),
            put_together(*parts, *guided, rounding, empty_spots(width), buffer, image),
        ]
