"""The plain filters that `reference` is written in. Edges repeat their last value."""

from itertools import product

import numpy as np
from numpy import ndarray as Array
from scipy import ndimage


def reduce(fine: Array, times: int = 1) -> Array:
    for _ in range(times):
        fine = correlate(fine, np.array([1, 3, 3, 1]) / 8, -1)[..., ::2, ::2]
    return fine


def expand(coarse: Array, like: Array, taps: tuple[int, ...] = (1, 3, 3, 1)) -> Array:
    """Interpolate to the next finer level, with the rows and columns of `like`."""
    padded = np.pad(coarse, [(0, 0)] * (coarse.ndim - 2) + [(2, 2)] * 2, "edge")
    fine = correlate(np.kron(padded, [[1, 0], [0, 0]]), 2 * np.array(taps) / sum(taps))
    return fine[..., 4 : 4 + like.shape[-2], 4 : 4 + like.shape[-1]]


def smooth(planes: Array, times: int = 1, side: float = 1 / 3) -> Array:
    for _ in range(times):
        planes = correlate(planes, np.array([side, 1 - 2 * side, side]))
    return planes


def correlate(planes: Array, taps: Array, origin: int = 0) -> Array:
    for axis in (-2, -1):
        planes = ndimage.correlate1d(planes, taps, axis, mode="nearest", origin=origin)
    return planes


def detail_of(planes: Array) -> Array:
    """What a 3 x 3 binomial mean takes away. Slopes go on past the border, so they leave none."""
    padded = np.pad(planes, [(0, 0), (1, 1), (1, 1)], "reflect", reflect_type="odd")
    return planes - smooth(padded, side=1 / 4)[:, 1:-1, 1:-1]


def over_an_area(cells: Array, times: int) -> Array:
    return expand(smooth(reduce(cells), times), cells)


def corners(pixels: Array) -> list[Array]:
    return [pixels[..., y::2, x::2] for y, x in product((0, 1), repeat=2)]


def around(cells: Array, spacing: int) -> Array:
    """(9, ...): the cells at this spacing around each, with itself in the middle."""
    y, x = (np.clip(np.arange(n) + spacing * np.c_[[-1, 0, 1]], 0, n - 1) for n in cells.shape[-2:])
    return np.array([cells[..., rows[:, None], columns] for rows, columns in product(y, x)])


def at(planes: Array, index: Array) -> Array:
    return np.take_along_axis(planes, index.astype(int)[None], 0)[0]
