"""From focus curves to the weights that `adaptive` blends planes with, and sums under them."""

import numpy as np

from .._transforms.bands import F, expand_row, neighbour
from .._transforms.compiled import row_kernel
from ._focus import Curves

STEEPNESS = (1.1, 1.6, 1.4)
"""By level. A plane whose focus is less than 1 - 1 / steepness of the best has no weight."""
EVEN_BELOW = 0.01
"""Below about this signal-to-noise ratio, all planes count alike."""
_STEEPER_WITHOUT_NOISE = F(2)
_CONTRAST_GAIN = F(2.9)
_CONTRAST_FROM_SNR = F(5)


def to_weights(
    curves: Curves, steepness: float, even_below: float, blur: np.ndarray, scatter: np.ndarray
) -> np.ndarray:
    """Turn the curves, in place, into weights (Y, Z, X) that sum to 1 along Z."""
    lines = np.empty((3, curves.snr.shape[1]), F)
    _weigh(curves, F(steepness), F(even_below), blur, scatter, lines)
    return curves.focus


def weighted_sum(weights: np.ndarray, channels: np.ndarray) -> np.ndarray:
    out = np.zeros(channels[:, 0].shape, F)
    _add_weighted(weights, channels, out)
    return out


@row_kernel
def _weigh(
    curves: Curves,
    steepness: F,
    even_below: F,
    blur: np.ndarray,
    scatter: np.ndarray,
    lines: np.ndarray,
) -> None:
    rows, planes, width = curves.focus.shape
    even, total, steep = lines[0], lines[1], lines[2]
    for y in range(rows):
        snr, sharpness, squares = curves.snr[y], blur[y], scatter[y]
        for x in range(width):
            even[x] = F(0.5) * even_below / (snr[x] + F(1e-6))
            steep[x] = steepness + _STEEPER_WITHOUT_NOISE * snr[x] / (snr[x] + F(10_000))
            total[x] = sharpness[x] = squares[x] = F(0)
        for z in range(planes):
            row = curves.focus[y, z]
            for x in range(width):
                near = max(F(1) - steep[x] * (F(1) - row[x]), F(0))
                weight = near * near + even[x]
                total[x] += weight
                sharpness[x] += weight * row[x]
                squares[x] += weight * weight
                row[x] = weight
        for x in range(width):
            scale = F(1) / total[x]
            trust = snr[x] / (snr[x] + _CONTRAST_FROM_SNR)
            sharpness[x] = _CONTRAST_GAIN * trust * (F(1) - sharpness[x] * scale)
            squares[x] *= scale * scale
            total[x] = scale
        for z in range(planes):
            row = curves.focus[y, z]
            for x in range(width):
                row[x] *= total[x]


@row_kernel
def _add_weighted(weights: np.ndarray, channels: np.ndarray, out: np.ndarray) -> None:
    for channel in range(len(out)):
        for y in range(len(weights)):
            row = out[channel, y]
            for z in range(weights.shape[1]):
                weight, values = weights[y, z], channels[channel, z, y]
                for x in range(len(row)):
                    row[x] += weight[x] * values[x]


@row_kernel
def blend_expanded(
    weights: np.ndarray,
    coarser: np.ndarray,
    top: int,
    left: int,
    out: np.ndarray,
    first: int,
    lines: np.ndarray,
) -> None:
    """The weighted sum of the next level's planes, expanded, into `out` from row `first` on."""
    rows, planes, width = weights.shape
    line, values = lines[0, : (width + 1) // 2], lines[1]
    for channel in range(len(out)):
        for j in range(rows):
            own, near = (top + j) // 2, neighbour(top + j, coarser.shape[2])
            row = out[channel, first + j]
            for x in range(width):
                row[x] = F(0)
            for z in range(planes):
                plane, weight = coarser[channel, z], weights[j, z]
                expand_row(plane[own, left // 2 :], plane[near, left // 2 :], line, values)
                for x in range(width):
                    row[x] += weight[x] * values[x]
