"""Fast separable filters between the levels of a cell-centred pyramid.

A coarse pixel covers 2 x 2 fine ones, so a level has half the size of the one before, rounded up.
Edges repeat their last pixel. Arrays are C-contiguous float32, with any leading axes.

For kernels, each filter also comes as a function for one row `y` of the result. Its input has the
rows up to `last`, or is a ring of the latest `RING`. `line` is scratch for an input row.
"""

from typing import TypeAlias

import numpy as np

from .._jit.buffers import allocate
from .._jit.decorators import row_helper, row_kernel
from .._jit.simd import LANES, Lanes, evens, load, prefetch, shuffle, store

F = np.float32
Taps: TypeAlias = tuple[float, ...]

BINOMIAL = (0.0, 1 / 8, 3 / 8)
"""Half of a symmetric six-tap filter for `reduce`, from the outside in."""
SHARP = (-1 / 16, 1 / 16, 8 / 16)
BOX = (0.0, 0.0, 1 / 2)
LINEAR = (0.0, 1 / 4, 3 / 4, 0.0)
"""The weights for `expand` of the four coarse pixels around the first of two fine ones."""
CUBIC = (-9 / 256, 67 / 256, 225 / 256, -27 / 256)

RING = 4

# In the lanes `under` fine pixels: each one's own coarse pixel, the next on its side, and so on.
_OWN, _SIDE = np.arange(LANES) // 2 + 2, np.arange(LANES) % 2 * 2 - 1
_far, _near, _own, _beyond = (shuffle(_OWN + way * _SIDE) for way in (2, 1, 0, -1))
_first_pairs, _last_pairs = map(shuffle, np.arange(2 * LANES).reshape(2, -1).T.reshape(2, -1))


def halved(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (*shape[:-2], (shape[-2] + 1) // 2, (shape[-1] + 1) // 2)


def reduce(fine: np.ndarray, taps: Taps = BINOMIAL, out: np.ndarray | None = None) -> np.ndarray:
    """Smooth, and halve the size."""
    out = allocate(halved(fine.shape))[0] if out is None else out
    _reduce(_planes(fine), taps, _planes(out), _line(fine))
    return out


def expand(coarse: np.ndarray, shape: tuple[int, ...], taps: Taps = LINEAR) -> np.ndarray:
    """Interpolate to the finer level, whose rows and columns are the last two of `shape`."""
    (out,) = allocate((*coarse.shape[:-2], *shape[-2:]))
    _expand(_planes(coarse), taps, _planes(out), _line(coarse))
    return out


def smooth(planes: np.ndarray, side: float = 1 / 3) -> np.ndarray:
    """A 3 x 3 mean, in which each side has this weight along a row and along a column."""
    (out,) = allocate(planes.shape)
    _smooth(_planes(planes), side, _planes(out), _line(planes))
    return out


def detail_energy(planes: np.ndarray) -> np.ndarray:
    """The square of what a 3 x 3 binomial mean takes away.

    Across an edge of the image nothing is smoothed. A repeated pixel would turn a slope into a
    kink there, and make a blurred plane look sharp.
    """
    (out,) = allocate(planes.shape)
    _detail_energy(_planes(planes), _planes(out), _line(planes))
    return out


def _planes(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1, *array.shape[-2:])


def _line(array: np.ndarray) -> np.ndarray:
    return np.empty(array.shape[-1], F)


@row_kernel
def _reduce(fine: np.ndarray, taps: Taps, out: np.ndarray, line: np.ndarray) -> None:
    for n in range(len(fine)):
        for y in range(out.shape[1]):
            reduce_row(fine[n], y, fine.shape[1] - 1, taps, out[n, y], line)


@row_kernel
def _expand(coarse: np.ndarray, taps: Taps, out: np.ndarray, line: np.ndarray) -> None:
    for n in range(len(coarse)):
        for y in range(out.shape[1]):
            expand_row(coarse[n], y, coarse.shape[1] - 1, taps, out[n, y], line)


@row_kernel
def _smooth(planes: np.ndarray, side: float, out: np.ndarray, line: np.ndarray) -> None:
    for n in range(len(planes)):
        for y in range(planes.shape[1]):
            smooth_row(planes[n], y, planes.shape[1] - 1, side, out[n, y], line)


@row_kernel
def _detail_energy(planes: np.ndarray, out: np.ndarray, line: np.ndarray) -> None:
    for n in range(len(planes)):
        for y in range(planes.shape[1]):
            detail_energy_row(planes[n], y, planes.shape[1] - 1, out[n, y], line)


@row_helper
def _at(y: int, last: int, kept: int) -> int:
    return min(max(y, 0), last) & (RING - 1 if kept == RING else -1)


@row_helper
def reduce_row(
    fine: np.ndarray, y: int, last: int, taps: Taps, out: np.ndarray, line: np.ndarray
) -> None:
    (outer, middle, inner), kept = taps, len(fine)
    a, b, c = _at(2 * y - 2, last, kept), _at(2 * y - 1, last, kept), _at(2 * y, last, kept)
    d, e, f = _at(2 * y + 1, last, kept), _at(2 * y + 2, last, kept), _at(2 * y + 3, last, kept)
    for x in range(0, len(line), LANES):
        prefetch(fine, f + 1, x)
        prefetch(fine, f + 2, x)
        value = inner * (load(fine, c, x) + load(fine, d, x))
        value += middle * (load(fine, b, x) + load(fine, e, x))
        if outer:
            value += outer * (load(fine, a, x) + load(fine, f, x))
        store(line, x, value)
    for x in range(0, len(out), LANES):
        store(out, x, evens(_along(line, 2 * x, taps), _along(line, 2 * x + LANES, taps)))


@row_helper
def _along(line: np.ndarray, x: int, taps: Taps) -> Lanes:
    outer, middle, inner = taps
    value = inner * (load(line, x) + load(line, x + 1))
    value += middle * (load(line, x - 1) + load(line, x + 2))
    if outer:
        value += outer * (load(line, x - 2) + load(line, x + 3))
    return value


@row_helper
def expand_row(
    coarse: np.ndarray, y: int, last: int, taps: Taps, out: np.ndarray, line: np.ndarray
) -> None:
    (far, near, own, beyond), kept, way = taps, len(coarse), 2 * (y % 2) - 1
    a, b = _at(y // 2 + 2 * way, last, kept), _at(y // 2 + way, last, kept)
    c, d = _at(y // 2, last, kept), _at(y // 2 - way, last, kept)
    for x in range(0, len(line), LANES):
        value = own * load(coarse, c, x) + near * load(coarse, b, x)
        if far:
            value += far * load(coarse, a, x) + beyond * load(coarse, d, x)
        store(line, x, value)
    for x in range(0, len(out), LANES):
        row = load(line, under(x))
        value = own * _own(row) + near * _near(row)
        if far:
            value += far * _far(row) + beyond * _beyond(row)
        store(out, x, value)


@row_helper
def smooth_row(
    plane: np.ndarray, y: int, last: int, side: float, out: np.ndarray, line: np.ndarray
) -> None:
    kept, centre = len(plane), 1 - 2 * side
    a, b, c = _at(y - 1, last, kept), _at(y, last, kept), _at(y + 1, last, kept)
    for x in range(0, len(line), LANES):
        store(line, x, side * (load(plane, a, x) + load(plane, c, x)) + centre * load(plane, b, x))
    for x in range(0, len(line), LANES):
        store(out, x, side * (load(line, x - 1) + load(line, x + 1)) + centre * load(line, x))


@row_helper
def detail_energy_row(
    plane: np.ndarray, y: int, last: int, out: np.ndarray, line: np.ndarray
) -> None:
    kept, reach = len(plane), 1 if 0 < y < last else 0
    a, b, c = _at(y - reach, last, kept), _at(y, last, kept), _at(y + reach, last, kept)
    for x in range(0, len(line), LANES):
        store(line, x, load(plane, a, x) + load(plane, c, x) + 2 * load(plane, b, x))
    for x in range(0, len(line), LANES):
        around = load(line, x - 1) + load(line, x + 1) + 2 * load(line, x)
        detail = load(plane, b, x) - around / 16
        store(out, x, detail * detail)
    for end in (0, len(line) - 1):
        across = plane[b, end] - F(0.25) * line[end]
        out[end] = across * across


@row_helper
def neighbour(y: int, count: int) -> int:
    """Of `count` coarse rows, the one that lies second nearest to fine row `y`."""
    return min(max(y // 2 + 2 * (y % 2) - 1, 0), count - 1)


@row_helper
def under(x: int) -> int:
    """Where to load the coarse lanes that expand to the fine ones at `x`, which is even."""
    return x // 2 - 2


@row_helper
def expanded(plane: np.ndarray, y: int, x: int) -> Lanes:
    """The fine lanes at (`y`, `x`), linearly from a coarse plane."""
    own, near = load(plane, y // 2, under(x)), load(plane, neighbour(y, len(plane)), under(x))
    return widened(3 * own + near)


@row_helper
def widened(coarse: Lanes) -> Lanes:
    """A quarter of the linear expansion along X. 3 parts of a row and 1 of its neighbour add up."""
    return 3 / 16 * _own(coarse) + 1 / 16 * _near(coarse)


@row_helper
def widen(rows: np.ndarray, left: int, out: np.ndarray) -> None:
    """Whole rows (N, X) as `widened`, from the fine column `left` on. The next N are fetched."""
    for n in range(len(rows)):
        for x in range(0, out.shape[1], 2 * LANES):
            at = (left + x) // 2
            prefetch(rows, len(rows) + n, at)
            own = 3 / 16 * load(rows, n, at)
            even, odd = own + load(rows, n, at - 1) / 16, own + load(rows, n, at + 1) / 16
            store(out, n, x, _first_pairs(even, odd))
            store(out, n, x + LANES, _last_pairs(even, odd))
