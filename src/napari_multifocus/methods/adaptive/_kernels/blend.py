"""The blend of level 0, strip by strip. Each kernel runs some rows behind the one before."""

import math

from ...._jit.buffers import allocate
from ...._jit.rows import Rows, reading_order, row_buffer
from ...._jit.simd import LANES
from .. import parameters as p
from .curves import Curves, Focus
from .fine_bands import blend_fine_bands, empty_fine
from .finish import LAG, add_contrast_and_rest, put_together
from .grain import empty_grain, find_grain
from .rings import ROWS, ring
from .spots import empty_spots
from .weights import blend_coarse_bands, empty_weights, weigh

_MOST_IN_A_BATCH = 20  # planes


class Blend:
    """Takes a window's curves, from the top down, and fills that window of `image`."""

    def __init__(
        self,
        rows: Rows,
        guides: tuple[int, ...],
        focus: Focus,
        smoothing: float,
        with_spots: bool,
        image: Rows,
    ) -> None:
        (count, planes, _, _), (height, width) = rows.shape, focus.energy[0].shape[1:]
        self.rows, self.focus, self.image, self.with_spots = rows, focus, image, with_spots
        self.guide, self.guide_count = guides[0], len(guides)
        self.margin = smoothing * p.GRAIN_MARGIN / p.NOISE_GAIN
        self.window = focus.cells[0].start, focus.cells[1].start, height, width
        self.coarse = blend_coarse_bands(focus)
        self.weights, self.fine = empty_weights(count, planes, width), empty_fine(rows, width)
        self.grain, self.spots = empty_grain(width), empty_spots(width)
        batch = math.ceil(planes / math.ceil(planes / _MOST_IN_A_BATCH))
        self.buffer = row_buffer(rows, 2 * batch)
        shares, self.halves, self.addition = allocate(
            (batch, 4 * LANES), ring(4, count, width), ring(ROWS, count, width)
        )
        self.room = self.buffer, shares, reading_order(batch, rows.steps[1], 2 * width, 2 * LANES)

    def __call__(self, first: int, strip: Curves) -> None:
        weights, fine, window, noise = self.weights, self.fine, self.window, self.focus.noise[0]
        weigh(strip, p.STEEPNESS[0], self.focus.pyramid[0], *window[:2], first, weights)
        start, stop = max(first - 1, 0), first + len(strip.snr)
        # The blend needs the next row of weights, and after the last strip the rest catch up.
        stop, end = (stop, stop + LAG) if stop == window[2] else (stop - 1, stop - 1)
        blend_fine_bands(self.rows, weights, window, start, stop, fine, *self.room)
        add_contrast_and_rest(
            fine.detail, weights, self.coarse, window, start, end, self.halves, self.addition
        )
        guided = self.guide, self.guide_count, window, start, end
        find_grain(fine.beyond_mean, weights.scatter, noise, self.margin, *guided, self.grain)
        rounding = 0.5 if self.buffer.dtype.kind == "u" else 0.0
        parts = fine, self.addition, self.grain.share, noise, self.with_spots
        put_together(*parts, *guided, rounding, self.spots, self.buffer, self.image)
