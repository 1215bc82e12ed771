"""The two finest bands of `adaptive`, blended straight from the pixels."""

from typing import NamedTuple

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_helper, strip_kernel
from ...._jit.rows import Rows, copy_row, fetch_start
from ...._jit.simd import (
    LANES,
    Lanes,
    broadcast,
    load_even_floats,
    load_odd_floats,
    load_pairs,
    load_raw,
    prefetch,
    prefetch_near,
    prefetch_pairs,
    store_raw,
)
from .rings import BLEND_LAG, ROWS, Span, around, between, corners, ring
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
    apart = ring(2 * ROWS, 2 * rows.shape[0], width)
    whole = ring(2 * ROWS, rows.shape[0], 2 * width)
    return Fine(*allocate(apart, apart), *allocate(whole, whole, dtype=rows.flat.dtype))


@strip_kernel
def blend_fine_bands(
    start: int,
    stop: int,
    rows: Rows,
    weights: Weights,
    window: Span,
    out: Fine,
    buffer: np.ndarray,
    shares: np.ndarray,
    order: np.ndarray,
) -> None:
    """Add the pixels of the rows of cells that are `BLEND_LAG` behind these.

    Planes are summed a batch at a time, which stays in the cache. `buffer` takes two rows of each,
    `shares` (batch, 4 * LANES) the weights of some cells' four pixels, and `order` is their
    `reading_order`. Until a row's last batch is in, `detail` and `beyond_mean` hold its weighted
    and its plain sum. The rows of pixels go in pairs that lie `between` two rows of cells.
    """
    (top, left, height, width), (count, planes, _, columns) = window, rows.shape
    pixels = min(2 * width, columns - 2 * left)
    for y in range(max(start - BLEND_LAG, -1), min(stop - BLEND_LAG, height)):
        places, row = around(weights.planes, y, height - 1), 2 * (top + y) + 1
        _, upper, lower = places
        for first in range(0, planes, len(shares)):
            batch = min(len(shares), planes - first)
            next_plane, next_row = (first + batch, row) if first + batch < planes else (0, row + 2)
            for n in range(2 * batch):
                for c in range(count):  # `order` can miss a row's last cache line
                    ahead = fetch_start(
                        rows, c, next_plane + n // 2, next_row + n % 2, 2 * left, pixels
                    )
                    prefetch(rows.flat, ahead + pixels - 1)
                copy_row(rows, first + n // 2, max(row + n % 2, 0), 2 * left, pixels, buffer[n])
            for x in range(0, width, LANES):
                for z in range(batch):
                    for at in (upper, lower):
                        prefetch_near(weights.planes, at, first + z, x + 2 * LANES)
                    four = between(weights.planes, upper, lower, first + z, x)
                    for k in range(4):
                        store_raw(shares, z, k * LANES, four[k])
                turn = order[x // LANES]
                for i in range(2):
                    at = (2 * y + 1 + i) % (2 * ROWS)
                    for c in range(count):
                        ahead = fetch_start(rows, c, next_plane, next_row + i, 2 * left, pixels)
                        even = odd = all_even = all_odd = broadcast(0)
                        least = greatest = load_pairs(buffer, i, c, 2 * x)
                        if first:
                            even, odd = _both(out.detail, at, c, x)
                            all_even, all_odd = _both(out.beyond_mean, at, c, x)
                            least = load_pairs(out.least, at, c, 2 * x)
                            greatest = load_pairs(out.greatest, at, c, 2 * x)
                        else:
                            prefetch(weights.low, places[2 * i], c, x)
                            _prefetch_rings(out, at, c, x + LANES)
                        for z in range(batch):
                            prefetch_pairs(rows.flat, ahead + turn[z])
                            both = load_pairs(buffer, 2 * z + i, c, 2 * x)
                            least, greatest = min(least, both), max(greatest, both)
                            one = load_even_floats(buffer, 2 * z + i, c, 2 * x)
                            other = load_odd_floats(buffer, 2 * z + i, c, 2 * x)
                            even += one * load_raw(shares, z, 2 * i * LANES)
                            odd += other * load_raw(shares, z, (2 * i + 1) * LANES)
                            all_even += one
                            all_odd += other
                        for k, blend, total in ((0, even, all_even), (1, odd, all_odd)):
                            store_raw(out.detail, at, 2 * c + k, x, blend)
                            store_raw(out.beyond_mean, at, 2 * c + k, x, total)
                        store_raw(out.least, at, c, 2 * x, least)
                        store_raw(out.greatest, at, c, 2 * x, greatest)
        for c in range(count if y >= 0 else 0):
            for x in range(0, width, LANES):
                low = corners(weights.low, places, c, x)
                for k in range(4):
                    at, n = (2 * y + k // 2) % (2 * ROWS), 2 * c + k % 2
                    blend = load_raw(out.detail, at, n, x)
                    total = load_raw(out.beyond_mean, at, n, x)
                    store_raw(out.detail, at, n, x, (blend - low[k]) * (1 / 16))
                    store_raw(out.beyond_mean, at, n, x, blend * (1 / 16) - total * (1 / planes))


@row_helper
def _both(pixels: np.ndarray, at: int, c: int, x: int) -> tuple[Lanes, Lanes]:
    return load_raw(pixels, at, 2 * c, x), load_raw(pixels, at, 2 * c + 1, x)


@row_helper
def _prefetch_rings(fine: Fine, at: int, c: int, x: int) -> None:
    for k in range(2):
        prefetch_near(fine.detail, at, 2 * c + k, x)
        prefetch_near(fine.beyond_mean, at, 2 * c + k, x)
    prefetch_near(fine.least, at, c, 2 * x + 2 * LANES)
    prefetch_near(fine.greatest, at, c, 2 * x + 2 * LANES)
