"""Rings, which hold the latest rows of a picture so that they stay in the cache.

A ring is (rows, N, X), for N pictures side by side, such as planes or channels. Row `y` is at
``y % rows``. Rows have a margin at either end, so all loads and stores can be raw.

Pixels are kept apart by their place in a cell, which spares filters between the two any shuffling.
"""

from typing import TypeAlias

import numpy as np

from ...._jit.decorators import row_helper
from ...._jit.simd import (
    LANES,
    Lanes,
    broadcast,
    load,
    load_raw,
    multiply_add,
    padded,
    prefetch,
    store_raw,
)
from ...._transforms.bands import widened

Span: TypeAlias = tuple[int, int, int, int]
"""The top, left, height and width of the cells that go through the rings."""
Places: TypeAlias = tuple[int, int, int]
"""Where a ring has the row above, a row itself, and the row below."""

ROWS = 16
"""Of cells, in the rings that are handed from one kernel to the next."""
STRIP = 4
"""The rows that a kernel adds at a time. The rest are for later steps, which run behind."""
BLEND_LAG = 4
"""The rows by which the blend of the pixels is behind their weights."""


def ring(rows: int, count: int, width: int) -> tuple[int, int, int]:
    """The shape to `allocate`, which leaves room for the first margin. `rows` is a power of two."""
    return rows, count, padded(width) + 2 * LANES


@row_helper
def place(rows: np.ndarray, y: int, last: int) -> int:
    """Where a ring has row `y`, of a picture whose first and `last` rows repeat."""
    return min(max(y, 0), last) & (len(rows) - 1)


@row_helper
def fill_margins(rows: np.ndarray, at: int, n: int, width: int) -> None:
    """With the row's end values."""
    store_raw(rows, at, n, -LANES, broadcast(rows[at, n, 0]))
    store_raw(rows, at, n, width, broadcast(rows[at, n, width - 1]))


@row_helper
def around(rows: np.ndarray, y: int, last: int) -> Places:
    return place(rows, y - 1, last), place(rows, y, last), place(rows, y + 1, last)


@row_helper
def towards(own: Lanes, near: Lanes) -> Lanes:
    """Four times the value a quarter of the way from a cell to the next."""
    return multiply_add(3, own, near)


@row_helper
def _sides(rows: np.ndarray, at: int, n: int, x: int) -> tuple[Lanes, Lanes]:
    own = load_raw(rows, at, n, x)
    return towards(own, load_raw(rows, at, n, x - 1)), towards(own, load_raw(rows, at, n, x + 1))


@row_helper
def corners(rows: np.ndarray, places: Places, n: int, x: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Sixteen times the linear expansion of cells: upper even and odd pixels, and lower ones."""
    above, own, below = places
    a, b = _sides(rows, above, n, x)
    c, d = _sides(rows, own, n, x)
    e, f = _sides(rows, below, n, x)
    return towards(c, a), towards(d, b), towards(c, e), towards(d, f)


@row_helper
def between(rows: np.ndarray, upper: int, lower: int, n: int, x: int) -> tuple[Lanes, ...]:
    """The same for the two rows of pixels that lie between two rows of cells, which takes less."""
    (a, b), (c, d) = _sides(rows, upper, n, x), _sides(rows, lower, n, x)
    return towards(a, c), towards(b, d), towards(c, a), towards(d, b)


@row_helper
def widen(
    coarse: np.ndarray, left: int, width: int, ahead: int, out: np.ndarray, at: int, n: int
) -> None:
    """Four times a row's linear expansion along X, from the fine column `left` on, into a ring.

    The row that lies so many values `ahead` is fetched meanwhile.
    """
    before = load(coarse, left // 2 + 1 - LANES)
    for x in range(0, width, 2 * LANES):
        prefetch(coarse, ahead + (left + x) // 2)
        right = load(coarse, (left + x) // 2 + 1)
        first, second = widened(before, right)
        store_raw(out, at, n, x, first)
        store_raw(out, at, n, x + LANES, second)
        before = right
