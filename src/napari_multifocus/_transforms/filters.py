"""Finite filters whose rounding does not depend on where a tile begins or how large it is."""

from collections.abc import Sequence

import numpy as np

from .compiled import kernel

Vector = tuple[int, int]
"""A step in rows and columns."""


def mirrored(image: np.ndarray, rows: int, columns: int | None = None) -> np.ndarray:
    """The image with a mirrored border, which is as wide at the sides unless told otherwise."""
    columns = rows if columns is None else columns
    return np.pad(image, [(rows, rows), (columns, columns)], "symmetric")


def filter_along(image: np.ndarray, weights: Sequence[float], step: Vector) -> np.ndarray:
    """Correlate with taps that lie `step` apart, wherever all of them fall on the image."""
    extra = len(weights) - 1
    shape = [size - extra * abs(move) for size, move in zip(image.shape, step, strict=True)]
    out = np.empty(shape, image.dtype)
    _filter_along(np.ascontiguousarray(image), np.asarray(weights, image.dtype), *step, out)
    return out


def filter_twice(
    image: np.ndarray, weights: Sequence[float], first: Vector = (1, 0), second: Vector = (0, 1)
) -> np.ndarray:
    """Correlate with the same taps along two directions, keeping the image's size."""
    border = ((len(weights) - 1) * (abs(first[i]) + abs(second[i])) // 2 for i in (0, 1))
    return filter_along(filter_along(mirrored(image, *border), weights, first), weights, second)


def window_sum(image: np.ndarray, radius: int) -> np.ndarray:
    """The sum over the square around each pixel."""
    return filter_twice(image, [1] * (2 * radius + 1))


def block_sum(image: np.ndarray, size: int) -> np.ndarray:
    """The sum of each `size` x `size` block, counted from the top left. The last may be partial."""
    for _axis in range(2):
        total = image[::size].astype(np.float64)
        for start in range(1, size):
            part = image[start::size]
            total[: len(part)] += part
        image = total.T
    return image


@kernel
def _filter_along(
    image: np.ndarray, weights: np.ndarray, down: int, right: int, out: np.ndarray
) -> None:
    height, width = out.shape
    top, left = max(-down, 0) * (len(weights) - 1), max(-right, 0) * (len(weights) - 1)
    for y in range(height):
        total = out[y]
        total[:] = 0
        for tap in range(len(weights)):
            weight = weights[tap]
            if weight != 0:
                row = image[y + top + tap * down, left + tap * right :]
                for x in range(width):
                    total[x] += weight * row[x]
