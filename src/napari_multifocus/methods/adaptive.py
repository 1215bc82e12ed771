"""The default method: a noise-aware blend of the planes near focus, one size of detail at a time.

Other stackers keep the strongest coefficient, and with it the strongest noise. But several planes
are near focus, and at coarse scales nearly all agree, so a blend is cleaner than any one plane.

1. `_focus` gives each place a focus curve at every level.
2. Each band of a Laplacian pyramid is blended with weights that follow its level's curve. The two
   finest bands share level 0's, and so are blended as one, straight from the pixels.
3. Planes that are slightly out of focus have lost some contrast, which is given back.
4. Where the very finest detail is no more than noise, it is taken from the mean of all planes.
5. Each pixel is held between its own least and greatest value along Z.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._transforms import bands
from .._transforms.bands import F, expand_line, expand_row, neighbour
from .._transforms.compiled import row_helper, row_kernel
from .._transforms.instructions import greater, lesser
from .._transforms.rows import Rows, as_rows, halve, order_row, row_start
from ._base import option
from ._focus import NOISE_GAIN, Curves, Focus, at_level, luminance
from ._focused import FocusedMethod, FocusedTile
from ._tile import Fused, Tile

# A plane whose focus is less than 1 - 1 / steepness of the best has no weight. By level:
_STEEPNESS = (1.1, 1.6, 1.4)
_BASE_STEEPNESS = 3.0
_STEEPER_WITHOUT_NOISE = F(2)
# Below about this signal-to-noise ratio, all planes count alike.
_EVEN_BELOW, _BASE_EVEN_BELOW = 0.01, 0.3
_CONTRAST_GAIN = F(2.9)
_CONTRAST_FROM_SNR = F(5)
_NOISE_MARGIN = 2.1


@dataclass(frozen=True, kw_only=True)
class Adaptive(FocusedMethod):
    """Blend the planes near focus, as widely as the noise calls for."""

    name = "adaptive"
    summary = "Sharp, and cleaner than any one plane. The choice for nearly every specimen."

    smoothing: float = option(
        1.0,
        "How firmly the finest grain is averaged over the planes where it looks like noise. "
        "0 keeps all grain, and 2 gives a calmer picture.",
        minimum=0,
        maximum=4,
    )

    def fuse_tile(self, tile: Tile) -> Fused:
        focused = FocusedTile(tile, self.levels, all_channels=True)
        fine = _blend_fine_bands(focused)
        rows, columns = focused.cells
        coarse = bands.expand(_blend_coarse_bands(focused.focus), focused.focus.noise[0].shape)
        addition = coarse[:, rows, columns] + _lost_contrast(fine)
        noise = focused.focus.noise[0][rows, columns] * F(
            self.smoothing * _NOISE_MARGIN / NOISE_GAIN
        )
        grain, grain_share = _noise_in_finest_band(fine, noise, tile.guides)

        image = np.zeros(focused.pixels[:, 0].shape, focused.pixels.dtype)
        top, left = (span.start for span in focused.window)
        lines = np.empty((3, fine.detail.shape[-1]), F)
        rounding = F(0.5 if image.dtype.kind == "u" else 0)
        _finish(fine, addition, grain, grain_share, top, left, rounding, image, lines)
        if tile.ranges:  # held again, since the way back to counts rounds
            image = np.clip(focused.to_counts(image), tile.channels.min(1), tile.channels.max(1))
        return Fused(image, *focused.maps())


class _Fine(NamedTuple):
    """The blend of the two finest bands over a tile's window, whose size is rounded up to even.

    Attributes
    ----------
    detail : (C, Y, X)
    sharpening : (C, Y, X)
        `detail`, less the same bands of the plain mean of all planes.
    least, greatest : (C, Y, X)
        Of the source along Z.
    low : (C, Y / 2, X / 2)
        The same blend of what lies below these bands.
    blur, scatter : (Y / 2, X / 2)
        How much contrast the blend has lost, and the sum of its squared weights.
    """

    detail: np.ndarray
    sharpening: np.ndarray
    least: np.ndarray
    greatest: np.ndarray
    low: np.ndarray
    blur: np.ndarray
    scatter: np.ndarray


def _blend_fine_bands(focused: FocusedTile) -> _Fine:
    count, planes, _, _ = focused.rows.shape
    height, width = focused.peaks.noise.shape
    top, left = (span.start for span in focused.cells)
    full = (2, count, 2 * height, 2 * width)
    fine = _Fine._make(
        [
            *np.empty(full, F),
            *np.empty(full, focused.pixels.dtype),
            np.empty((count, height, width), F),
            *np.empty((2, height, width), F),
        ]
    )
    quarter = focused.focus.quarter
    mean = bands.expand(quarter.mean(1), focused.focus.noise[0].shape)[:, *focused.cells]
    mean = np.ascontiguousarray(mean)
    wide, lines = np.empty((2, planes, 2 * width), F), np.empty((3, 2 * width + 2), F)
    sums = np.empty((4, count, 2 * width), F)
    for start, strip in focused.strips():
        first = start - top
        rows = slice(first, first + len(strip.snr))
        weights = _weights(strip, _STEEPNESS[0], _EVEN_BELOW, fine.blur[rows], fine.scatter[rows])
        _blend_expanded(weights, quarter, start, left, fine.low, first, lines)
        _blend_pixels(focused.rows, weights, mean, top, left, first, fine, wide, sums, lines)
    fine.scatter[...] -= F(
        1 / planes - 1e-3
    )  # the mean's share of the noise cancels in `sharpening`
    return fine


def _blend_coarse_bands(focus: Focus) -> np.ndarray:
    """(C, Y, X) at level 1: the base and the remaining bands, blended and put together again."""
    pyramid = [focus.quarter]
    for _ in focus.coarse[1:]:
        pyramid.append(bands.reduce(pyramid[-1]))

    def weights(level: int, steepness: float, even_below: float) -> np.ndarray:
        curves = focus.coarse[level - 1]
        if level == 2:  # the maps still need these
            curves = curves._replace(focus=curves.focus.copy())
        return _weights(curves, steepness, even_below, *np.empty((2, *curves.snr.shape), F))

    base = weights(len(pyramid), _BASE_STEEPNESS, _BASE_EVEN_BELOW)
    base = np.where(focus.dropped.transpose(1, 0, 2), F(0), base + F(1e-9))
    image = _weighted_sum(base / base.sum(1, keepdims=True), pyramid[-1])
    for level in range(len(pyramid) - 1, 0, -1):
        band = weights(level, at_level(_STEEPNESS, level), _EVEN_BELOW)
        blend = _weighted_sum(band, pyramid[level - 1])
        low, lines = np.empty_like(blend), np.empty((3, blend.shape[-1] + 2), F)
        _blend_expanded(band, pyramid[level], 0, 0, low, 0, lines)
        image = bands.expand(image, blend.shape) + (blend - low)
    return image


def _lost_contrast(fine: _Fine) -> np.ndarray:
    """What to add at level 0, so that the blend has the contrast of the sharpest plane."""
    half, pixels = np.empty_like(fine.low), as_rows(fine.detail[:, None])
    halve(pixels, 0, 0, half, np.empty((len(half), 0, 0), F))  # without spikes, which would ring
    half += fine.low
    half -= bands.smooth(half, 0.25)
    half *= fine.blur
    return half


def _noise_in_finest_band(
    fine: _Fine, noise: np.ndarray, guides: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """What focusing added to the finest band, and for each channel the share of it to take back.

    A channel that only follows the guide keeps it all: it may have fine detail where the guide
    has none.
    """
    grain = fine.sharpening
    scratch = np.empty_like(grain[0])
    for channel in grain:
        channel -= bands.expand(
            bands.reduce(channel, bands.SHARP), channel.shape, bands.CUBIC, scratch
        )
    squares = np.square(luminance(grain, guides, scratch), out=scratch)
    energy = bands.smooth(bands.reduce(squares, bands.BOX))
    expected = np.square(noise * fine.scatter)
    share = np.zeros_like(fine.low)
    share[list(guides)] = expected / (expected + np.square(energy) + F(1e-30))
    return grain, share


def _weights(
    curves: Curves, steepness: float, even_below: float, blur: np.ndarray, scatter: np.ndarray
) -> np.ndarray:
    """Turn the curves, in place, into weights (Y, Z, X) that sum to 1 along Z."""
    lines = np.empty((3, curves.snr.shape[1]), F)
    _weigh(curves, F(steepness), F(even_below), blur, scatter, lines)
    return curves.focus


def _weighted_sum(weights: np.ndarray, channels: np.ndarray) -> np.ndarray:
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
def _blend_expanded(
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


@row_kernel
def _blend_pixels(
    rows: Rows,
    weights: np.ndarray,
    mean_low: np.ndarray,
    top: int,
    left: int,
    first: int,
    fine: _Fine,
    wide: np.ndarray,
    sums: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Fill `fine` for the pixel rows that lie between a strip's rows of weights.

    The strip starts at row `first` of the window, which starts at the cell (`top`, `left`).
    """
    count, planes, cells = weights.shape
    width, all_rows = min(2 * cells, rows.shape[3] - 2 * left), fine.low.shape[1]
    start = 0 if first == 0 else 2 * first + 1
    stop = 2 * all_rows if first + count == all_rows else 2 * (first + count) - 1
    widened = first - 1
    for y in range(start, stop):
        own, near = y // 2, neighbour(y, all_rows)
        while widened < max(own, near):
            widened += 1
            for z in range(planes):
                expand_line(weights[widened - first, z], wide[widened % 2, z])
        _sum_along_z(rows, 2 * top + y, 2 * left, width, wide[own % 2], wide[near % 2], sums)
        for channel in range(len(fine.low)):
            blend, total, least, greatest = (
                sums[0, channel],
                sums[1, channel],
                sums[2, channel],
                sums[3, channel],
            )
            for line in (blend, total, least, greatest):
                line[2 * cells - 1] = line[width - 1]
            line, low, mean = lines[0, :cells], lines[1], lines[2]
            expand_row(fine.low[channel, own], fine.low[channel, near], line, low)
            expand_row(mean_low[channel, own], mean_low[channel, near], line, mean)
            detail, sharpening = fine.detail[channel, y], fine.sharpening[channel, y]
            lowest, highest = fine.least[channel, y], fine.greatest[channel, y]
            each = F(1) / F(planes)
            for x in range(2 * cells):
                detail[x], lowest[x], highest[x] = blend[x] - low[x], least[x], greatest[x]
                sharpening[x] = (blend[x] - low[x]) - (total[x] * each - mean[x])


@row_helper
def _sum_along_z(
    rows: Rows, y: int, left: int, width: int, own: np.ndarray, near: np.ndarray, sums: np.ndarray
) -> None:
    """One row's weighted sum, plain sum, least and greatest along Z, into `sums` (4, C, X).

    The weights lie a quarter of the way from `own` to `near`. Planes go in pairs, because storing
    the sums is what takes the time. In an odd stack the last plane pairs with itself.
    """
    planes, step, channels = len(own), len(rows.samples), sums.shape[1]
    for channel in range(channels):
        for x in range(width):
            sums[0, channel, x] = sums[1, channel, x] = F(0)
            sums[2, channel, x], sums[3, channel, x] = F(1e30), F(-1e30)
    for z in range(0, planes, 2):
        other = min(z + 1, planes - 1)
        counts = F(other - z)
        own_a, near_a, own_b, near_b = own[z], near[z], own[other], near[other]
        for channel in range(channels):
            if channel == 0 or step == 1:
                for ahead in (z + 2, z + 3):
                    start = row_start(rows, channel, ahead % planes, y + ahead // planes)
                    order_row(rows, start + step * left, width)
            row_a = rows.flat[row_start(rows, channel, z, y) + step * left :]
            row_b = rows.flat[row_start(rows, channel, other, y) + step * left :]
            blend, total, least, greatest = (
                sums[0, channel],
                sums[1, channel],
                sums[2, channel],
                sums[3, channel],
            )
            for x in range(width):
                a, b = F(row_a[step * x]), F(row_b[step * x])
                weight_a = own_a[x] + F(0.25) * (near_a[x] - own_a[x])
                weight_b = own_b[x] + F(0.25) * (near_b[x] - own_b[x])
                blend[x] = blend[x] + weight_a * a + weight_b * (counts * b)
                total[x] += a + counts * b
                least[x] = lesser(least[x], min(a, b))
                greatest[x] = greater(greatest[x], max(a, b))


@row_kernel
def _finish(
    fine: _Fine,
    addition: np.ndarray,
    grain: np.ndarray,
    grain_share: np.ndarray,
    top: int,
    left: int,
    rounding: F,
    image: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Put the bands together in `image`, from the pixel (`top`, `left`) on."""
    channels, rows, cells = addition.shape
    added, share, line = lines[0], lines[1], lines[2, :cells]
    for c in range(channels):
        for y in range(min(2 * rows, image.shape[1] - top)):
            own, near = y // 2, neighbour(y, rows)
            expand_row(addition[c, own], addition[c, near], line, added)
            expand_row(grain_share[c, own], grain_share[c, near], line, share)
            detail, noise, least, greatest = (
                fine.detail[c, y],
                grain[c, y],
                fine.least[c, y],
                fine.greatest[c, y],
            )
            row = image[c, top + y, left:]
            for x in range(min(2 * cells, len(row))):
                value = detail[x] + added[x] - share[x] * noise[x]
                row[x] = min(max(value, F(least[x])), F(greatest[x])) + rounding
