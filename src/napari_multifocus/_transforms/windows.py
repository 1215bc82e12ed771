"""Statistics of the square window around each pixel that no linear filter gives."""

import numpy as np

from .._jit.decorators import kernel, row_kernel
from .filters import mirrored

_FIXED_POINT = 2.0**32


def window_deviation(image: np.ndarray, centres: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted sum of each window's absolute distances from its own value in `centres`."""
    out = np.zeros_like(centres)
    _deviation(mirrored(image, len(weights) // 2), centres, weights.astype(image.dtype), out)
    return out


def window_entropy(levels: np.ndarray, radius: int) -> np.ndarray:
    """The entropy in bits of the histogram of each window of a uint8 image."""
    area = (2 * radius + 1) ** 2
    shares = np.arange(area + 1) / area
    # In fixed point, the running total is exact, and so does not depend on where a row begins.
    terms = np.rint(-shares * np.log2(np.maximum(shares, 1 / area)) * _FIXED_POINT)
    out = np.empty(levels.shape, np.float32)
    _entropy(
        mirrored(levels, radius), np.diff(terms).astype(np.int64), np.empty(256, np.uint32), out
    )
    return out


def window_vote(
    choices: np.ndarray, weights: np.ndarray, count: int, radius: int, *, loyal: bool = False
) -> np.ndarray:
    """The choice, out of `count`, with the most weight in each window.

    `choices` (uint16) and `weights` (int64) are (votes per pixel, Y, X). Windows end where the
    image does. A tie goes to the lowest choice; or, if `loyal`, to the pixel's own if it is tied.
    """
    out = np.empty(choices.shape[1:], np.uint16)
    _vote(np.ascontiguousarray(choices), np.ascontiguousarray(weights), count, radius, loyal, out)
    return out


@row_kernel
def _deviation(
    padded: np.ndarray, centres: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    size = len(weights)
    for y in range(len(out)):
        total, centre = out[y], centres[y]
        for i in range(size):
            for j in range(size // 2 + 1):  # the weights are symmetric, so taps go in pairs
                weight = weights[i, j] if 2 * j + 1 < size else weights[i, j] * np.float32(0.5)
                left, right = padded[y + i, j:], padded[y + i, size - 1 - j :]
                for x in range(len(total)):
                    total[x] += weight * (abs(left[x] - centre[x]) + abs(right[x] - centre[x]))


@row_kernel
def _entropy(padded: np.ndarray, gains: np.ndarray, counts: np.ndarray, out: np.ndarray) -> None:
    """Slide a histogram down each column. `gains[n]` is what a level's n+1st pixel adds."""
    size = len(padded) - len(out) + 1
    for x in range(out.shape[1]):
        counts[:] = 0
        total = 0
        for y in range(len(padded)):
            if y >= size:
                for level in padded[y - size, x : x + size]:
                    left = np.uint32(counts[level] - 1)
                    counts[level] = left
                    total -= gains[left]
            for level in padded[y, x : x + size]:
                had = counts[level]
                counts[level] = had + 1
                total += gains[had]
            if y >= size - 1:
                out[y - size + 1, x] = total / _FIXED_POINT


@kernel
def _vote(
    choices: np.ndarray, weights: np.ndarray, count: int, radius: int, loyal: bool, out: np.ndarray
) -> None:
    """Running sums, first down the columns and then along the row. As integers, they are exact."""
    height, width = out.shape
    size = 2 * radius + 1
    columns, window = np.zeros((width + 2 * size, count), np.int64), np.empty(count, np.int64)
    for y in range(-radius, height):
        for row, sign in ((y + radius, 1), (y - radius - 1, -1)):
            if 0 <= row < height:
                for vote in range(len(choices)):
                    for x in range(width):
                        columns[x + size, choices[vote, row, x]] += sign * weights[vote, row, x]
        if y < 0:
            continue
        window[:] = 0
        for x in range(-radius, width):
            entering, leaving, most = columns[x + radius + size], columns[x + radius], 0
            for choice in range(count):
                window[choice] += entering[choice] - leaving[choice]
                most = max(most, window[choice])
            if x >= 0:
                winner = np.int64(choices[0, y, x])
                if not (loyal and window[winner] == most):
                    winner = np.int64(0)
                    while window[winner] != most:
                        winner += 1
                out[y, x] = winner
