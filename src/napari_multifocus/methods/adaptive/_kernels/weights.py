"""The weights that planes are blended with, sums under them, and the blend of the coarse bands."""

from typing import NamedTuple

import numpy as np

from ...._jit.buffers import allocate, with_spare_rows
from ...._jit.decorators import Step, strip_kernel
from ...._jit.rows import reading_order
from ...._jit.simd import (
    LANES,
    NARROW,
    broadcast,
    broadcast_narrow,
    constant,
    first_pairs,
    last_pairs,
    load,
    load_narrow,
    load_raw,
    prefetch,
    prefetch_near,
    scratch_narrow,
    store,
    store_raw,
    where,
)
from ...._jit.strips import in_strips
from ...._transforms import bands
from .. import parameters as p
from .curves import Curves, Focus
from .rings import BLEND_LAG, ROWS, STRIP, Span, fill_margins, ring, towards
from .second_layer import SecondLayer


class Weights(NamedTuple):
    """Rings of cells.

    Attributes
    ----------
    planes : (rows, Z, X)
        They sum to 1 along Z.
    blur, scatter : (rows, 1, X)
        How much contrast the blend loses, and the share of the noise that is not also the mean's.
    low : (rows, C, X)
        The blend of the next coarser level.
    """

    planes: np.ndarray
    blur: np.ndarray
    scatter: np.ndarray
    low: np.ndarray


def empty_weights(channels: int, planes: int, width: int) -> Weights:
    return Weights(*allocate(*(ring(ROWS, count, width) for count in (planes, 1, 1, channels))))


def blend_coarse_bands(focus: Focus, guides: tuple[int, ...]) -> np.ndarray:
    pyramid, (curves, snr, _) = focus.pyramid, focus.coarse[-1]
    steepness = p.BASE_STEEPNESS + p.STEEPER_WITHOUT_NOISE * snr / (snr + p.NOISELESS_FROM)
    base = np.square(np.maximum(1 - steepness * (1 - curves.swapaxes(0, 1)), 0))
    base += p.BASE_EVEN_BELOW / (2 * (snr + 1e-6))
    base += 1e-9 * base.sum(0)
    base[focus.dropped] = 0
    image = np.einsum("zyx,czyx->cyx", base, pyramid[-1]) / base.sum(0)
    second = SecondLayer(focus.wide.own, pyramid[-1])
    for level in range(len(pyramid) - 1, 0, -1):
        count, planes, rows, width = pyramid[level - 1].shape
        (band,), weights = allocate((count, rows, width)), empty_weights(count, planes, width)
        steepness, window = p.at_level(p.STEEPNESS, level), (0, 0, rows, width)
        steps = weight_steps(focus.coarse[level - 1], steepness, pyramid[level], window, weights)
        blend = _blend_band(weights, with_spare_rows(pyramid[level - 1]), band)
        in_strips([*steps, blend], rows + BLEND_LAG, STRIP)
        second.add_to(band, pyramid[level - 1], slice(guides[0], guides[-1] + 1))
        image = np.add(band, bands.expand(image, band.shape), band)
    return image


def weight_steps(
    curves: Curves, steepness: float, coarser: np.ndarray, window: Span, out: Weights
) -> list[Step]:
    """What fills the rings, from the `curves` of a window of cells."""
    (_, _, height, width), whole = window, with_spare_rows(coarser)
    order = reading_order(whole.shape[1], whole[0, 0].size, (width + 1) // 2, NARROW)
    return [
        _weigh(curves, steepness, height, out),
        _blend_expanded(whole, coarser.shape[2], order, window, out),
    ]


@strip_kernel
def _weigh(
    start: int, stop: int, curves: Curves, steepness: float, height: int, out: Weights
) -> None:
    (rows, planes, width), focus, weights = curves.focus.shape, curves.focus, out.planes
    for row in range(start, min(stop, height)):
        y, at = row % rows, row % ROWS
        for x in range(0, width, LANES):
            prefetch_near(curves.snr, y, x + 2 * LANES)
            snr = load(curves.snr, y, x)
            even = p.EVEN_BELOW / (2 * (snr + 1e-6))
            steep = steepness + p.STEEPER_WITHOUT_NOISE * snr / (snr + p.NOISELESS_FROM)
            total = sharpness = squares = broadcast(0)
            for z in range(planes):
                prefetch_near(focus, y, z, x + 2 * LANES)
                prefetch_near(weights, at, z, x + 2 * LANES)
                value = load_raw(focus, y, z, x)
                near = max(1 - steep * (1 - value), 0)
                weight = near * near + even
                total += weight
                sharpness += weight * value
                squares += weight * weight
                store_raw(weights, at, z, x, weight)
            scale, trust = 1 / total, snr / (snr + p.CONTRAST_FROM_SNR)
            store_raw(out.blur, at, 0, x, p.CONTRAST_GAIN * trust * (1 - sharpness * scale))
            store_raw(out.scatter, at, 0, x, squares * (scale * scale) - (1 / planes - 1e-3))
            for z in range(planes):
                store_raw(weights, at, z, x, load_raw(weights, at, z, x) * scale)
        for z in range(planes):
            fill_margins(weights, at, z, width)
        fill_margins(out.blur, at, 0, width)


_lane_numbers = constant(range(NARROW))


@strip_kernel
def _blend_expanded(
    start: int,
    stop: int,
    coarser: np.ndarray,
    height: int,
    order: np.ndarray,
    window: Span,
    out: Weights,
) -> None:
    """Fill `out.low`, up to three rows behind the weights.

    A coarse row is widened once for the four rows that it reaches. `coarser` is loaded raw, so it
    must come from `allocate`.
    """
    (count, planes, _, columns), weights, low = coarser.shape, out.planes, out.low
    (top, left, rows, width), sums = window, scratch_narrow(8)
    for y in range((top + start - 1) // 2, (top + min(stop, rows + 3) - 1) // 2):
        own, j = min(max(y, 0), height - 1), 2 * y - 1 - top
        for x in range(0, width, 2 * NARROW):
            at, turn = (left + x) // 2, order[x // (2 * NARROW)]
            leftmost, rightmost = _lane_numbers() == -at, _lane_numbers() == columns - 1 - at
            for c in range(count):
                for i in range(8):
                    sums[i] = broadcast_narrow(0)
                for z in range(planes):
                    prefetch(coarser, c, 0, own + 1, left // 2 + turn[z])
                    prefetch_near(coarser, c, z, own, at + 2 * LANES)
                    middle = load_narrow(coarser, c, z, own, at)
                    before = where(leftmost, middle, load_narrow(coarser, c, z, own, at - 1))
                    after = where(rightmost, middle, load_narrow(coarser, c, z, own, at + 1))
                    even, odd = towards(middle, before), towards(middle, after)
                    one, other = first_pairs(even, odd), last_pairs(even, odd)
                    for i in range(4):
                        row = min(max(j + i, 0), rows - 1) % ROWS
                        sums[2 * i] += one * load_narrow(weights, row, z, x)
                        sums[2 * i + 1] += other * load_narrow(weights, row, z, x + NARROW)
                for k in range(8):
                    i, column = k // 2, x + k % 2 * NARROW
                    if 0 <= j + i < rows:
                        row, parts = (j + i) % ROWS, 3 / 16 if 0 < i < 3 else 1 / 16
                        earlier = load_narrow(low, row, c, column) if i < 2 else broadcast_narrow(0)
                        store_raw(low, row, c, column, earlier + parts * sums[k])
        for row in range(max(j, 0), min(j + 2, rows)):
            for c in range(count):
                fill_margins(low, row % ROWS, c, width)


@strip_kernel
def _blend_band(
    start: int, stop: int, weights: Weights, channels: np.ndarray, band: np.ndarray
) -> None:
    (count, height, width), planes = band.shape, channels.shape[1]
    for y in range(max(start - BLEND_LAG, 0), min(stop - BLEND_LAG, height)):
        for c in range(count):
            for x in range(0, width, LANES):
                total = broadcast(0)
                for z in range(planes):
                    prefetch(channels, c, z, y + 1, x)
                    total += load_raw(weights.planes, y % ROWS, z, x) * load(channels, c, z, y, x)
                store(band, c, y, x, total - load_raw(weights.low, y % ROWS, c, x))
