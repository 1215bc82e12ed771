"""The weights that planes are blended with, sums under them, and the blend of the coarse bands."""

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_kernel
from ...._jit.simd import (
    LANES,
    broadcast,
    load,
    load_raw,
    prefetch,
    scratch_lanes,
    store,
    store_raw,
)
from ...._transforms import bands
from ...._transforms.bands import F, under, widened
from .. import parameters as p
from .curves import Curves, Focus


def plane_weights(curves: Curves, steepness: float, even_below: float) -> np.ndarray:
    """(Y, Z, X), which sum to 1 along Z."""
    out, blur, scatter = allocate(curves.focus.shape, curves.snr.shape, curves.snr.shape)
    weigh(curves, steepness, even_below, out, blur, scatter)
    return out


def blend_coarse_bands(focus: Focus) -> np.ndarray:
    pyramid = focus.pyramid
    base = plane_weights(focus.coarse[-1], p.BASE_STEEPNESS, p.BASE_EVEN_BELOW)
    base = np.where(focus.dropped.transpose(1, 0, 2), 0, base + 1e-9)
    image = weighted_sum(base / base.sum(1, keepdims=True), pyramid[-1])
    for level in range(len(pyramid) - 1, 0, -1):
        band = plane_weights(focus.coarse[level - 1], p.at_level(p.STEEPNESS, level), p.EVEN_BELOW)
        blend = weighted_sum(band, pyramid[level - 1])
        low = np.empty_like(blend)
        blend_expanded(band, pyramid[level], 0, 0, low, 0)
        image = bands.expand(image, blend.shape) + (blend - low)
    return image


def weighted_sum(weights: np.ndarray, channels: np.ndarray) -> np.ndarray:
    out = np.empty(channels[:, 0].shape, F)
    _add_weighted(weights, channels, out)
    return out


def weigh(
    curves: Curves,
    steepness: float,
    even_below: float,
    out: np.ndarray,
    blur: np.ndarray,
    scatter: np.ndarray,
) -> None:
    """`out` may be the curves themselves. `blur` and `scatter` are as in `Fine`."""
    _weigh(curves, steepness, even_below, out, blur, scatter, np.empty((out.shape[1], LANES), F))


@row_kernel
def _weigh(
    curves: Curves,
    steepness: float,
    even_below: float,
    out: np.ndarray,
    blur: np.ndarray,
    scatter: np.ndarray,
    line: np.ndarray,
) -> None:
    (rows, planes, width), focus = curves.focus.shape, curves.focus
    for y in range(rows):
        for x in range(0, width, LANES):
            snr = load(curves.snr, y, x)
            even = even_below / (2 * (snr + 1e-6))
            steep = steepness + p.STEEPER_WITHOUT_NOISE * snr / (snr + p.NOISELESS_FROM)
            total = sharpness = squares = broadcast(0)
            for z in range(planes):
                value = load_raw(focus, y, z, x)
                near = max(1 - steep * (1 - value), 0)
                weight = near * near + even
                total += weight
                sharpness += weight * value
                squares += weight * weight
                store_raw(line, z, 0, weight)
            scale, trust = 1 / total, snr / (snr + p.CONTRAST_FROM_SNR)
            store(blur, y, x, p.CONTRAST_GAIN * trust * (1 - sharpness * scale))
            store(scatter, y, x, squares * (scale * scale))
            for z in range(planes):
                store(out, y, z, x, load_raw(line, z, 0) * scale)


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
