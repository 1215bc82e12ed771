"""Fast separable filters between the levels of a cell-centred pyramid.

A coarse pixel covers 2 x 2 fine ones, so a level has half the size of the one before, rounded up.
Edges repeat their last pixel. Arrays are C-contiguous float32, with any leading axes.

For kernels, each filter also comes as a function for one row `y` of the result. Its input has the
rows up to `last`, or is a ring of the latest `RING`. It filters down the columns first, one set of
lanes ahead of the set that it then filters along the row.
"""

from typing import TypeAlias

import numpy as np

from .._jit.buffers import allocate
from .._jit.decorators import row_helper, row_kernel
from .._jit.simd import (
    LANES,
    broadcast,
    evens,
    first_lane,
    first_pairs,
    last_lane,
    last_pairs,
    load,
    odds,
    one_left,
    one_right,
    prefetch,
    store,
)

F = np.float32
Taps: TypeAlias = tuple[float, ...]

BINOMIAL = (1 / 8, 3 / 8)
"""Half of a symmetric four-tap filter for `reduce`, from the outside in."""
BOX = (0.0, 1 / 2)

RING = 4


def halved(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (*shape[:-2], (shape[-2] + 1) // 2, (shape[-1] + 1) // 2)


def reduce(fine: np.ndarray, taps: Taps = BINOMIAL) -> np.ndarray:
    """Smooth, and halve the size."""
    (out,) = allocate(halved(fine.shape))
    _reduce(_planes(fine), taps, _planes(out))
    return out


def expand(coarse: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate to the finer level, whose rows and columns are the last two of `shape`."""
    (out,) = allocate((*coarse.shape[:-2], *shape[-2:]))
    _expand(_planes(coarse), _planes(out))
    return out


def smooth(planes: np.ndarray, side: float = 1 / 3) -> np.ndarray:
    """A 3 x 3 mean, in which each side has this weight along a row and along a column."""
    (out,) = allocate(planes.shape)
    _smooth(_planes(planes), side, _planes(out))
    return out


def detail_energy(planes: np.ndarray) -> np.ndarray:
    """The square of what a 3 x 3 binomial mean takes away.

    Across an edge of the image nothing is smoothed. A repeated pixel would turn a slope into a
    kink there, and make a blurred plane look sharp.
    """
    (out,) = allocate(planes.shape)
    _detail_energy(_planes(planes), _planes(out))
    return out


def _planes(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1, *array.shape[-2:])


@row_kernel
def _reduce(fine: np.ndarray, taps: Taps, out: np.ndarray) -> None:
    for n in range(len(fine)):
        for y in range(out.shape[1]):
            reduce_row(fine[n], y, fine.shape[1] - 1, taps, out[n, y])


@row_kernel
def _expand(coarse: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(coarse)):
        for y in range(out.shape[1]):
            expand_row(coarse[n], y, 0, out[n, y])


@row_kernel
def _smooth(planes: np.ndarray, side: float, out: np.ndarray) -> None:
    for n in range(len(planes)):
        for y in range(planes.shape[1]):
            smooth_row(planes[n], y, planes.shape[1] - 1, side, out[n, y])


@row_kernel
def _detail_energy(planes: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(planes)):
        for y in range(planes.shape[1]):
            detail_energy_row(planes[n], y, planes.shape[1] - 1, out[n, y])


@row_helper
def _at(y: int, last: int, kept: int) -> int:
    return min(max(y, 0), last) & (RING - 1 if kept == RING else -1)


@row_helper
def reduce_row(fine: np.ndarray, y: int, last: int, taps: Taps, out: np.ndarray) -> None:
    (outer, inner), kept = taps, len(fine)
    a, b = _at(2 * y - 1, last, kept), _at(2 * y, last, kept)
    c, d = _at(2 * y + 1, last, kept), _at(2 * y + 2, last, kept)
    before = even = odd = broadcast(0)
    for x in range(0, len(out) + LANES, LANES):
        next_even = next_odd = last_lane(odd)
        if x < len(out):
            left = right = broadcast(0)
            for at in (2 * x, 2 * x + LANES):
                prefetch(fine, d + 1, at)
                prefetch(fine, d + 2, at)
                left, right = right, inner * (load(fine, b, at) + load(fine, c, at))
                right += outer * (load(fine, a, at) + load(fine, d, at))
            next_even, next_odd = evens(left, right), odds(left, right)
        if x:
            prefetch(out, x + 2 * len(out))
            beside = one_left(before, odd) + one_right(even, next_even)
            store(out, x - LANES, inner * (even + odd) + outer * beside)
        before, even, odd = odd if x else first_lane(next_even), next_even, next_odd


@row_helper
def neighbour(y: int, count: int) -> int:
    """Of `count` coarse rows, the one that lies second nearest to fine row `y`."""
    return min(max(y // 2 + 2 * (y % 2) - 1, 0), count - 1)


@row_helper
def expand_row(coarse: np.ndarray, y: int, left: int, out: np.ndarray) -> None:
    """Of a whole plane, and from the fine column `left` on, which is even."""
    a, b, start = y // 2, neighbour(y, len(coarse)), left // 2
    before, own = broadcast(0), broadcast(0)
    for x in range(-2 * LANES if left else 0, len(out) + 2 * LANES, 2 * LANES):
        after, at = last_lane(own), start + x // 2
        if at < coarse.shape[1]:
            after = 3 / 16 * load(coarse, a, at) + 1 / 16 * load(coarse, b, at)
        if x > 0:
            even, odd = 3 * own + one_left(before, own), 3 * own + one_right(own, after)
            store(out, x - 2 * LANES, first_pairs(even, odd))
            if x - LANES < len(out):
                store(out, x - LANES, last_pairs(even, odd))
        before, own = own if at else first_lane(after), after


@row_helper
def smooth_row(plane: np.ndarray, y: int, last: int, side: float, out: np.ndarray) -> None:
    kept, centre = len(plane), 1 - 2 * side
    a, b, c = _at(y - 1, last, kept), _at(y, last, kept), _at(y + 1, last, kept)
    before = own = broadcast(0)
    for x in range(0, len(out) + LANES, LANES):
        after = last_lane(own)
        if x < len(out):
            after = side * (load(plane, a, x) + load(plane, c, x)) + centre * load(plane, b, x)
        if x:
            store(
                out,
                x - LANES,
                side * (one_left(before, own) + one_right(own, after)) + centre * own,
            )
        before, own = own if x else first_lane(after), after


@row_helper
def detail_energy_row(plane: np.ndarray, y: int, last: int, out: np.ndarray) -> None:
    kept, reach = len(plane), 1 if 0 < y < last else 0
    a, b, c = _at(y - reach, last, kept), _at(y, last, kept), _at(y + reach, last, kept)
    before = own = after = middle = next_middle = broadcast(0)
    for x in range(0, len(out) + LANES, LANES):
        if x < len(out):
            next_middle = load(plane, b, x)
            after = load(plane, a, x) + load(plane, c, x) + 2 * next_middle
        if x:
            detail = middle - (one_left(before, own) + one_right(own, after) + 2 * own) / 16
            store(out, x - LANES, detail * detail)
        before, own, middle = own, after, next_middle
    for end in (0, len(out) - 1):
        across = F(0.25) * (F(2) * plane[b, end] - (plane[a, end] + plane[c, end]))
        out[end] = across * across
