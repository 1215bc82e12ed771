"""Fast separable filters between the levels of a cell-centred pyramid.

A coarse pixel covers 2 x 2 fine ones, so a level has half the size of the one before, rounded up.
Edges repeat their last pixel. Arrays are C-contiguous float32, with any leading axes.

For kernels, each filter also comes as a function for one row `y` of the result. Its input has the
rows up to `last`, or is a ring of the latest `RING`. It filters down the columns first, one column
ahead, so that the filter along the row needs only these lanes and the ones before them.
Only an input that is `far`, and not in the cache, is fetched ahead.
"""

from typing import TypeAlias

import numpy as np

from .._jit.buffers import allocate
from .._jit.decorators import row_helper, row_kernel
from .._jit.simd import (
    LANES,
    Lanes,
    broadcast,
    evens,
    first_pairs,
    last_pairs,
    load,
    multiply_add,
    odds,
    one_left,
    prefetch,
    store,
    two_left,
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
            reduce_row(fine[n], y, fine.shape[1] - 1, taps, True, out[n, y])


@row_kernel
def _expand(coarse: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(coarse)):
        for y in range(out.shape[1]):
            expand_row(coarse[n], y, 0, out[n, y])


@row_kernel
def _smooth(planes: np.ndarray, side: float, out: np.ndarray) -> None:
    for n in range(len(planes)):
        for y in range(planes.shape[1]):
            smooth_row(planes[n], y, planes.shape[1] - 1, side, True, out[n, y])


@row_kernel
def _detail_energy(planes: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(planes)):
        for y in range(planes.shape[1]):
            detail_energy_row(planes[n], y, planes.shape[1] - 1, out[n, y])


@row_helper
def _at(y: int, last: int, kept: int) -> int:
    return min(max(y, 0), last) & (RING - 1 if kept == RING else -1)


@row_helper
def reduce_row(fine: np.ndarray, y: int, last: int, taps: Taps, far: bool, out: np.ndarray) -> None:
    (outer, inner), kept = taps, len(fine)
    a, b = _at(2 * y - 1, last, kept), _at(2 * y, last, kept)
    c, d = _at(2 * y + 1, last, kept), _at(2 * y + 2, last, kept)
    ratio = F(outer / inner)
    before = broadcast((1 + ratio) * (fine[b, 0] + fine[c, 0] + ratio * (fine[a, 0] + fine[d, 0])))
    for x in range(0, len(out), LANES):
        left = right = before
        for at in (2 * x + 1, 2 * x + 1 + LANES):
            if far:
                prefetch(fine, d + 7, at)
                prefetch(fine, d + 8, at)
            left, right = right, load(fine, b, at) + load(fine, c, at)
            right += ratio * (load(fine, a, at) + load(fine, d, at))
        own, beyond = evens(left, right), odds(left, right)
        for_next = beyond + ratio * own
        prefetch(out, x + 4 * len(out))
        store(out, x, inner * inner * (one_left(before, for_next) + (own + ratio * beyond)))
        before = for_next


@row_helper
def neighbour(y: int, count: int) -> int:
    """Of `count` coarse rows, the one that lies second nearest to fine row `y`."""
    return min(max(y // 2 + 2 * (y % 2) - 1, 0), count - 1)


@row_helper
def expand_row(coarse: np.ndarray, y: int, left: int, out: np.ndarray) -> None:
    """Of a whole plane, and from the fine column `left` on, which is even."""
    a, b, before = y // 2, neighbour(y, len(coarse)), broadcast(0)
    for x in range(-2 * LANES, len(out), 2 * LANES):
        at = (left + x) // 2 + 1
        right = 3 / 16 * load(coarse, a, at) + 1 / 16 * load(coarse, b, at)
        if x >= 0:
            first, second = widened(before, right)
            store(out, x, first)
            if x + LANES < len(out):
                store(out, x + LANES, second)
        before = right


@row_helper
def widened(before: Lanes, right: Lanes) -> tuple[Lanes, Lanes]:
    """Four times the linear expansion of the cells whose right neighbours are `right`."""
    own = one_left(before, right)
    even, odd = multiply_add(3, own, two_left(before, right)), multiply_add(3, own, right)
    return first_pairs(even, odd), last_pairs(even, odd)


@row_helper
def smooth_row(
    plane: np.ndarray, y: int, last: int, side: float, far: bool, out: np.ndarray
) -> None:
    kept, ratio = len(plane), F(1 / side - 2)
    a, b, c = _at(y - 1, last, kept), _at(y, last, kept), _at(y + 1, last, kept)
    before = broadcast(plane[a, 0] + plane[c, 0] + ratio * plane[b, 0])
    for x in range(0, len(out), LANES):
        if far:
            prefetch(plane, c + 4, x)
            prefetch(out, x + 4 * len(out))
        right = load(plane, a, x + 1) + load(plane, c, x + 1) + ratio * load(plane, b, x + 1)
        total = two_left(before, right) + right + ratio * one_left(before, right)
        store(out, x, side * side * total)
        before = right


@row_helper
def detail_energy_row(plane: np.ndarray, y: int, last: int, out: np.ndarray) -> None:
    kept, reach = len(plane), 1 if 0 < y < last else 0
    a, b, c = _at(y - reach, last, kept), _at(y, last, kept), _at(y + reach, last, kept)
    before = broadcast(plane[a, 0] + plane[c, 0] + F(2) * plane[b, 0])
    for x in range(0, len(out), LANES):
        right = load(plane, a, x + 1) + load(plane, c, x + 1) + 2 * load(plane, b, x + 1)
        total = two_left(before, right) + right + 2 * one_left(before, right)
        detail = load(plane, b, x) - total / 16
        store(out, x, detail * detail)
        before = right
    for end in (0, len(out) - 1):
        across = F(0.25) * (F(2) * plane[b, end] - (plane[a, end] + plane[c, end]))
        out[end] = across * across
