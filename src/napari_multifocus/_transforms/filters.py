"""Finite filters whose rounding does not depend on where a tile begins or how large it is."""

from collections.abc import Sequence

import numpy as np

from .._jit.decorators import kernel, row_helper

Vector = tuple[int, int]
"""A step in rows and columns."""


def mirrored(image: np.ndarray, border: int) -> np.ndarray:
    return np.pad(image, border, "symmetric")


def filter_twice(
    image: np.ndarray,
    weights: Sequence[float],
    first: Vector = (1, 0),
    second: Vector = (0, 1),
    *,
    gain: float = 1,
    own: float = 0,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """Correlate float32 with the same taps, `first` apart and then `second` apart.

    The pair is centred and borders are mirrored. Gives ``gain * filtered + own * image``.
    """
    out = np.empty(image.shape, np.float32) if out is None else out
    taps = np.asarray(weights, np.float32)
    _filter_twice(np.ascontiguousarray(image), taps, taps * gain, first, second, float(own), out)
    return out


def window_sum(image: np.ndarray, radius: int, out: np.ndarray | None = None) -> np.ndarray:
    """The sum over the square around each pixel."""
    return filter_twice(image, [1] * (2 * radius + 1), out=out)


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
def _filter_twice(
    image: np.ndarray,
    first_taps: np.ndarray,
    second_taps: np.ndarray,
    first: Vector,
    second: Vector,
    own: float,
    out: np.ndarray,
) -> None:
    """Row by row. Only the rows that each pass still needs are kept, in a ring."""
    height, width = image.shape
    gaps, share = len(first_taps) - 1, np.float32(own)
    first_rows, second_rows = gaps * abs(first[0]), gaps * abs(second[0])
    top, side = (first_rows + second_rows) // 2, gaps * (abs(first[1]) + abs(second[1])) // 2
    padded = np.empty((first_rows + 1, width + 2 * side), np.float32)
    halfway = np.empty((second_rows + 1, width + gaps * abs(second[1])), np.float32)
    borders = [(x + side, _mirror(x, width)) for x in range(-side, 0)]
    borders += [(x + side, _mirror(x, width)) for x in range(width, width + side)]
    for row in range(height + 2 * top):
        source, line = image[_mirror(row - top, height)], padded[row % len(padded)]
        inner = line[side:]
        for x in range(width):
            inner[x] = source[x]
        for place, origin in borders:
            line[place] = source[origin]
        y = row - first_rows
        if y >= 0:
            total = halfway[y % len(halfway)]
            total[:] = 0
            _add_taps(padded, y, first_taps, first, total)
        y -= second_rows
        if y >= 0:
            total, source = out[y], image[y]
            for x in range(width):
                total[x] = share * source[x]
            _add_taps(halfway, y, second_taps, second, total)


@row_helper
def _mirror(index: int, size: int) -> int:
    index %= 2 * size
    return min(index, 2 * size - 1 - index)


@row_helper
def _add_taps(ring: np.ndarray, y: int, taps: np.ndarray, step: Vector, total: np.ndarray) -> None:
    """Add the taps that begin at row `y`, three at a time for speed."""
    down, right = step
    rows, last = len(ring), len(taps) - 1
    top, left = y + max(-down, 0) * last, max(-right, 0) * last
    for i in range(0, len(taps), 3):
        j, k = min(i + 1, last), min(i + 2, last)
        a = ring[(top + i * down) % rows, left + i * right :]
        b = ring[(top + j * down) % rows, left + j * right :]
        c = ring[(top + k * down) % rows, left + k * right :]
        of_a, of_b, of_c = taps[i], taps[j] * np.float32(j > i), taps[k] * np.float32(k > j)
        for x in range(len(total)):
            total[x] = total[x] + of_a * a[x] + of_b * b[x] + of_c * c[x]
