"""The finished image of `adaptive`: its bands put together, with more contrast and less grain."""

import numpy as np

from ...._jit.decorators import strip_kernel
from ...._jit.rows import Rows, paste_row
from ...._jit.simd import LANES, broadcast, first_pairs, last_pairs, load_raw, store_raw
from ...._transforms.bands import expand_row
from . import grain
from .fine_bands import Fine
from .halving import mean_without_spike
from .rings import BLEND_LAG, ROWS, Span, around, corners, fill_margins
from .spots import Spots, find_spots, take_in_tops
from .weights import Weights

LAG = BLEND_LAG + grain.LAG + 1
"""The rows of cells by which the image is behind the weights."""


@strip_kernel
def add_contrast_and_rest(
    start: int,
    stop: int,
    detail: np.ndarray,
    weights: Weights,
    coarse: np.ndarray,
    window: Span,
    halves: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill the ring `out` with the `coarse` bands and the lost contrast, one row behind the blend.

    The ring `halves` takes the whole blend at level 0, without spikes, which would ring.
    """
    (top, left, height, width), blur = window, weights.blur
    for newest in range(max(start - BLEND_LAG, 0), stop - BLEND_LAG):
        y, upper = newest - 1, 2 * newest % (2 * ROWS)
        for c in range(len(coarse) if newest < height else 0):
            for x in range(0, width, LANES):
                a, b = load_raw(detail, upper, 2 * c, x), load_raw(detail, upper, 2 * c + 1, x)
                d = load_raw(detail, upper + 1, 2 * c, x)
                e = load_raw(detail, upper + 1, 2 * c + 1, x)
                mean = mean_without_spike(a, b, d, e) + load_raw(weights.low, newest % ROWS, c, x)
                store_raw(halves, newest % 4, c, x, mean)
            fill_margins(halves, newest % 4, c, width)
        rows, rates = around(halves, y, height - 1), around(blur, y, height - 1)
        for c in range(len(coarse) if 0 <= y < height else 0):
            expand_row(coarse[c], top + y, left, out[y % ROWS, c, : -2 * LANES])
            for x in range(0, width, LANES):
                value, rate = load_raw(halves, rows[1], c, x), load_raw(blur, rates[1], 0, x)
                sides = ends = broadcast(0)
                for k in range(9):
                    at = x + k % 3 - 1
                    flow = value - load_raw(halves, rows[k // 3], c, at)
                    flow *= rate + load_raw(blur, rates[k // 3], 0, at)
                    if k % 2:
                        sides += flow
                    elif k != 4:
                        ends += flow
                rest = load_raw(out, y % ROWS, c, x)
                store_raw(out, y % ROWS, c, x, rest + (2 * sides + ends) * (1 / 32))
            fill_margins(out, y % ROWS, c, width)


@strip_kernel
def put_together(
    start: int,
    stop: int,
    fine: Fine,
    addition: np.ndarray,
    grain_share: np.ndarray,
    noise: np.ndarray,
    with_spots: bool,
    guide: int,
    count: int,
    window: Span,
    rounding: float,
    spots: Spots,
    buffer: np.ndarray,
    image: Rows,
    corner: tuple[int, int],
) -> None:
    """Write the rows of `image` that are `LAG` behind these rows of cells.

    It starts at the cell `corner` of the window. A channel that only follows the guide keeps its
    grain: it may have fine detail where the guide has none.
    """
    (_, _, height, width), (channels, _, rows, columns) = window, image.shape
    for y in range(start - LAG, min(stop - LAG, height)):
        if with_spots and 0 <= y + 1 < height:
            take_in_tops(fine, noise, guide, count > 1, y + 1, window, spots)
        row = 2 * (y - corner[0])
        if not 0 <= row < rows:
            continue
        if with_spots:
            find_spots(y, height - 1, width, spots)
        places = around(addition, y, height - 1)
        for c in range(channels):
            guiding = guide <= c < guide + count
            for done in range(0, columns, 2 * LANES):
                x = corner[1] + done // 2
                added = corners(addition, places, c, x)
                shares = corners(grain_share, places, 0, x)
                for i in range(2):
                    at = (2 * y + i) % (2 * ROWS)
                    even, odd = added[2 * i], added[2 * i + 1]
                    if guiding:
                        even -= shares[2 * i] * load_raw(fine.beyond_mean, at, 2 * c, x)
                        odd -= shares[2 * i + 1] * load_raw(fine.beyond_mean, at, 2 * c + 1, x)
                    even = load_raw(fine.detail, at, 2 * c, x) + even * (1 / 16)
                    odd = load_raw(fine.detail, at, 2 * c + 1, x) + odd * (1 / 16)
                    for k, value in ((0, first_pairs(even, odd)), (LANES, last_pairs(even, odd))):
                        greatest = 1.0 * load_raw(fine.greatest, at, c, 2 * x + k)
                        value = max(value, load_raw(fine.least, at, c, 2 * x + k))
                        if guiding:
                            value += load_raw(spots.shares, 0, i, 2 * x + k) * (greatest - value)
                        store_raw(buffer, i, c, done + k, min(value, greatest) + rounding)
        for i in range(min(2, rows - row)):
            paste_row(buffer[i], row + i, image)
