"""From focus curves to the weights that `adaptive` blends planes with, and sums under them."""

import numpy as np

from .._jit.decorators import row_kernel
from .._jit.simd import LANES, broadcast, load, prefetch, scratch_lanes, store
from .._transforms.bands import F, under, widened
from ._focus import Curves

STEEPNESS = (1.1, 1.6, 1.4)
"""By level. A plane whose focus is less than 1 - 1 / steepness of the best has no weight."""
EVEN_BELOW = 0.01
"""Below about this signal-to-noise ratio, all planes count alike."""
_STEEPER_WITHOUT_NOISE = 2
_CONTRAST_GAIN = 2.9
_CONTRAST_FROM_SNR = 5


def to_weights(
    curves: Curves, steepness: float, even_below: float, blur: np.ndarray, scatter: np.ndarray
) -> np.ndarray:
    """Turn the curves, in place, into weights (Y, Z, X) that sum to 1 along Z."""
    _weigh(curves, steepness, even_below, blur, scatter)
    return curves.focus


def weighted_sum(weights: np.ndarray, channels: np.ndarray) -> np.ndarray:
    out = np.empty(channels[:, 0].shape, F)
    _add_weighted(weights, channels, out)
    return out


@row_kernel
def _weigh(
    curves: Curves, steepness: float, even_below: float, blur: np.ndarray, scatter: np.ndarray
) -> None:
    (rows, planes, width), focus = curves.focus.shape, curves.focus
    for y in range(rows):
        for x in range(0, width, LANES):
            snr = load(curves.snr, y, x)
            even = even_below / (2 * (snr + 1e-6))
            steep = steepness + _STEEPER_WITHOUT_NOISE * snr / (snr + 10_000)
            total = sharpness = squares = broadcast(0)
            for z in range(planes):
                value = load(focus, y, z, x)
                near = max(1 - steep * (1 - value), 0)
                weight = near * near + even
                total += weight
                sharpness += weight * value
                squares += weight * weight
                store(focus, y, z, x, weight)
            scale, trust = 1 / total, snr / (snr + _CONTRAST_FROM_SNR)
            store(blur, y, x, _CONTRAST_GAIN * trust * (1 - sharpness * scale))
            store(scatter, y, x, squares * (scale * scale))
            for z in range(planes):
                store(focus, y, z, x, load(focus, y, z, x) * scale)


@row_kernel
def _add_weighted(weights: np.ndarray, channels: np.ndarray, out: np.ndarray) -> None:
    rows, planes, width = weights.shape
    for y in range(rows):
        for channel in range(len(out)):
            for x in range(0, width, LANES):
                total = broadcast(0)
                for z in range(planes):
                    prefetch(channels, channel, z, y + 1, x)
                    total += load(weights, y, z, x) * load(channels, channel, z, y, x)
                store(out, channel, y, x, total)


@row_kernel
def blend_expanded(
    weights: np.ndarray, coarser: np.ndarray, top: int, left: int, out: np.ndarray, first: int
) -> None:
    """The weighted sum of the next level's planes, expanded, into `out` from row `first` on.

    The weights start at (`top`, `left`). A coarse row is widened once for the four that it reaches.
    """
    rows, planes, width = weights.shape
    sums = scratch_lanes(4)
    for c in range(len(out)):
        for j in range(rows):
            for x in range(0, width, LANES):
                store(out, c, first + j, x, broadcast(0))
    for y in range((top - 1) // 2, (top + rows) // 2 + 1):
        own, j = min(max(y, 0), coarser.shape[2] - 1), 2 * y - 1 - top
        for c in range(len(out)):
            for x in range(0, width, LANES):
                for i in range(4):
                    sums[i] = broadcast(0)
                for z in range(planes):
                    prefetch(coarser, c, z, own + 1, under(left + x))
                    values = widened(load(coarser, c, z, own, under(left + x)))
                    for i in range(4):
                        sums[i] += values * load(weights, min(max(j + i, 0), rows - 1), z, x)
                for i in range(4):
                    if 0 <= j + i < rows:
                        row, parts = first + j + i, 3 if 0 < i < 3 else 1
                        store(out, c, row, x, load(out, c, row, x) + parts * sums[i])
