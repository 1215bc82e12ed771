"""The two finest bands of `adaptive`, blended straight from the pixels."""

from typing import NamedTuple

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_helper, row_kernel
from ...._jit.rows import Rows, copy_row, prefetch_row, row_buffer
from ...._jit.simd import LANES, broadcast, load_raw, padded, store, store_raw
from ...._transforms.bands import F, expanded, neighbour, widen
from .. import parameters as p
from .curves import Cells, Curves, Focus, Peaks, peaks
from .weights import blend_expanded, weigh


class Fine(NamedTuple):
    """The blend of the two finest bands over a tile's window, whose size is rounded up to even.

    Attributes
    ----------
    detail : (C, Y, X)
    sharpening : (C, Y, X)
        The blend of the whole pixels, less the plain mean of all planes.
    least, greatest : (C, Y, X)
        Of the source along Z.
    low : (C, Y / 2, X / 2)
        The same blend of what lies below these bands.
    blur, scatter : (Y / 2, X / 2)
        How much contrast the blend has lost, and the sum of its squared weights.
    """

    detail: np.ndarray
    sharpening: np.ndarray
    least: np.ndarray
    greatest: np.ndarray
    low: np.ndarray
    blur: np.ndarray
    scatter: np.ndarray


class _Lines(NamedTuple):
    """Scratch for one row of pixels.

    Attributes
    ----------
    buffer : (2, C, X)
        A pair of planes.
    wide : (2, Z, X)
        A ring of the two rows of weights around it, widened. Zeros make Z even.
    sums, ends : (2, C, X)
        Along Z: the weighted and the plain sum, and the least and the greatest value.
    """

    buffer: np.ndarray
    wide: np.ndarray
    sums: np.ndarray
    ends: np.ndarray


def blend_fine_bands(rows: Rows, focus: Focus, window: Cells) -> tuple[Fine, Peaks]:
    """The blend, and the `peaks` of the same curves, which would be slow to make twice."""
    (count, planes, _, _), dtype = rows.shape, rows.flat.dtype
    cells, top, left = focus.noise[0][window].shape, window[0].start, window[1].start
    full, line = (count, 2 * cells[0], 2 * cells[1]), (2, count, padded(2 * cells[1]))
    detail, sharpening, low, blur, scatter, sums, wide = allocate(
        full, full, (count, *cells), cells, cells, line, (2, planes + planes % 2, line[-1])
    )
    least, greatest, ends = allocate(full, full, line, dtype=dtype)
    wide[:, planes:] = 0
    fine = Fine(detail, sharpening, least, greatest, low, blur, scatter)
    lines = _Lines(row_buffer(rows, 2), wide, sums, ends)

    def blend(first: int, strip: Curves) -> None:
        weigh(strip, p.STEEPNESS[0], p.EVEN_BELOW, strip.focus, blur[first:], scatter[first:])
        blend_expanded(strip.focus, focus.pyramid[0], top + first, left, low, first)
        _blend_pixels(rows, strip.focus, top, left, first, fine, lines)

    found = peaks(focus, window, blend)
    scatter -= F(1 / planes - 1e-3)
    return fine, found


@row_kernel
def _blend_pixels(
    rows: Rows, weights: np.ndarray, top: int, left: int, first: int, fine: Fine, lines: _Lines
) -> None:
    """Fill `fine` for the pixel rows that lie between a strip's rows of weights.

    The strip starts at row `first` of the window, which starts at the cell (`top`, `left`).
    """
    (count, planes, cells), (buffer, wide, sums, ends) = weights.shape, lines
    width, all_rows = min(2 * cells, rows.shape[3] - 2 * left), fine.low.shape[1]
    start = 0 if first == 0 else 2 * first + 1
    stop = 2 * all_rows if first + count == all_rows else 2 * (first + count) - 1
    unwidened, from_the_edge = first, int(np.intp(0))  # a literal 0 would compile `widen` twice
    for y in range(start, stop):
        own, near = y // 2, neighbour(y, all_rows)
        while unwidened <= max(own, near):
            widen(weights[unwidened - first], from_the_edge, wide[unwidened % 2])
            unwidened += 1
        for z in range(0, planes, 2):
            _add_pair(rows, z, 2 * top + y, 2 * left, width, own % 2, near % 2, lines)
        for c in range(len(fine.low)):
            low = fine.low[c]
            for x in range(0, width, LANES):
                blend, total = load_raw(sums, 0, c, x), load_raw(sums, 1, c, x)
                total -= planes % 2 * load_raw(buffer, 1, c, x)
                store(fine.detail, c, y, x, blend - expanded(low, y, x))
                store(fine.sharpening, c, y, x, blend - total * (1 / planes))
                store(fine.least, c, y, x, load_raw(ends, 0, c, x))
                store(fine.greatest, c, y, x, load_raw(ends, 1, c, x))


@row_helper
def _add_pair(
    rows: Rows, z: int, y: int, left: int, width: int, own: int, near: int, lines: _Lines
) -> None:
    """Take a row of planes `z` and `z + 1` into the sums and the ends.

    Planes go in pairs, because storing the sums is what takes the time. In an odd stack the last
    plane pairs with itself.
    """
    (buffer, wide, sums, ends), planes = lines, rows.shape[1]
    for place in range(2):
        copy_row(rows, min(z + place, planes - 1), y, left, width, buffer[place])
    next_z, next_y = (z + 2, y) if z + 2 < planes else (0, y + 1)
    for c in range(buffer.shape[1]):
        for x in range(0, width if z == 0 else 0, LANES):
            for i in range(2):
                store_raw(sums, i, c, x, broadcast(0))
                store_raw(ends, i, c, x, load_raw(buffer, 0, c, x))
        for x in range(0, width, LANES):
            prefetch_row(rows, c, next_z, next_y, left + x)
            prefetch_row(rows, c, next_z + 1, next_y, left + x)
            a, b = load_raw(buffer, 0, c, x), load_raw(buffer, 1, c, x)
            weight_a = 3 * load_raw(wide, own, z, x) + load_raw(wide, near, z, x)
            weight_b = 3 * load_raw(wide, own, z + 1, x) + load_raw(wide, near, z + 1, x)
            store_raw(sums, 0, c, x, load_raw(sums, 0, c, x) + weight_a * a + weight_b * b)
            store_raw(sums, 1, c, x, load_raw(sums, 1, c, x) + (a + b))
            store_raw(ends, 0, c, x, min(load_raw(ends, 0, c, x), min(a, b)))
            store_raw(ends, 1, c, x, max(load_raw(ends, 1, c, x), max(a, b)))
