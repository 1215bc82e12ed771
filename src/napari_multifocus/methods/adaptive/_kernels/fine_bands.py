"""The two finest bands of `adaptive`, blended straight from the pixels."""

from typing import NamedTuple

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_kernel
from ...._jit.rows import Rows, copy_row, fetch_start
from ...._jit.simd import (
    LANES,
    broadcast,
    load_even_floats,
    load_odd_floats,
    load_pairs,
    load_raw,
    prefetch_near,
    prefetch_pairs,
    store_raw,
)
from .rings import ROWS, Span, around, corners, pixel_row, ring
from .weights import Weights


class Fine(NamedTuple):
    """Rings of pixel rows.

    Attributes
    ----------
    detail : (rows, 2 * C, X / 2)
        The blend's two finest bands: each channel's even pixels, and then its odd ones.
    beyond_mean : (rows, 2 * C, X / 2)
        The blend of the whole pixels, less the plain mean of all planes.
    least, greatest : (rows, C, X)
        Of the source along Z.
    """

    detail: np.ndarray
    beyond_mean: np.ndarray
    least: np.ndarray
    greatest: np.ndarray


def empty_fine(rows: Rows, width: int) -> Fine:
    apart, whole = (
        ring(2 * ROWS, 2 * rows.shape[0], width),
        ring(2 * ROWS, rows.shape[0], 2 * width),
    )
    return Fine(*allocate(apart, apart), *allocate(whole, whole, dtype=rows.flat.dtype))


@row_kernel
def blend_fine_bands(
    rows: Rows,
    weights: Weights,
    window: Span,
    start: int,
    stop: int,
    out: Fine,
    buffer: np.ndarray,
    shares: np.ndarray,
    order: np.ndarray,
) -> None:
    """Add the pixels of some rows of cells. The weights must reach one row further.

    `buffer` takes two rows of every plane, and `shares` (Z, 4 * LANES) the weights of some cells'
    four pixels. `order` is the `reading_order` of the pixels.
    """
    (top, left, height, width), (count, planes, _, columns) = window, rows.shape
    pixels = min(2 * width, columns - 2 * left)
    for y in range(start, stop):
        first = 2 * (top + y)
        for n in range(2 * planes):
            copy_row(rows, n // 2, first + n % 2, 2 * left, pixels, buffer[n])
        places = around(weights.planes, y, height - 1)
        for x in range(0, width, LANES):
            for z in range(planes):
                prefetch_near(weights.planes, places[2], z, x + 2 * LANES)
                four = corners(weights.planes, places, z, x)
                for k in range(4):
                    store_raw(shares, z, k * LANES, four[k])
            turn = order[x // LANES]
            for i in range(2):
                at = (2 * y + i) % (2 * ROWS)
                for c in range(count):
                    prefetch_near(weights.low, places[2 * i], c, x + 2 * LANES)
                    for k in range(2):
                        prefetch_near(out.detail, at, 2 * c + k, x + LANES)
                        prefetch_near(out.beyond_mean, at, 2 * c + k, x + LANES)
                    prefetch_near(out.least, at, c, 2 * x + 4 * LANES)
                    prefetch_near(out.greatest, at, c, 2 * x + 4 * LANES)
                    ahead = fetch_start(rows, c, 0, first + 2 + i, 2 * left, pixels)
                    even = odd = all_even = all_odd = broadcast(0)
                    least = greatest = load_pairs(buffer, i, c, 2 * x)
                    for z in range(planes):
                        prefetch_pairs(rows.flat, ahead + turn[z])
                        both = load_pairs(buffer, 2 * z + i, c, 2 * x)
                        least, greatest = min(least, both), max(greatest, both)
                        one = load_even_floats(buffer, 2 * z + i, c, 2 * x)
                        other = load_odd_floats(buffer, 2 * z + i, c, 2 * x)
                        even += one * load_raw(shares, z, 2 * i * LANES)
                        odd += other * load_raw(shares, z, (2 * i + 1) * LANES)
                        all_even += one
                        all_odd += other
                    low = pixel_row(weights.low, places[1], places[2 * i], c, x)
                    for k, blend, total in ((0, even, all_even), (1, odd, all_odd)):
                        store_raw(out.detail, at, 2 * c + k, x, (blend - low[k]) * (1 / 16))
                        beyond_mean = blend * (1 / 16) - total * (1 / planes)
                        store_raw(out.beyond_mean, at, 2 * c + k, x, beyond_mean)
                    store_raw(out.least, at, c, 2 * x, least)
                    store_raw(out.greatest, at, c, 2 * x, greatest)
