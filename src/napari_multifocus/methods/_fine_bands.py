"""The two finest bands of `adaptive`, which take most of its time, and the finished image."""

from typing import NamedTuple

import numpy as np

from .._transforms import bands
from .._transforms.bands import F, expand_line, expand_row, neighbour
from .._transforms.compiled import row_helper, row_kernel
from .._transforms.instructions import greater, lesser
from .._transforms.rows import Rows, as_rows, halve, load_row, order_row
from ._focus import NOISE_GAIN, luminance
from ._focused import FocusedTile
from ._weights import EVEN_BELOW, STEEPNESS, blend_expanded, to_weights

_NOISE_MARGIN = 2.1


class Fine(NamedTuple):
    """The blend of the two finest bands over a tile's window, whose size is rounded up to even.

    Attributes
    ----------
    detail : (C, Y, X)
    sharpening : (C, Y, X)
        The blend of the whole pixels, less the plain mean of all planes.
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


def blend_fine_bands(focused: FocusedTile) -> Fine:
    count, planes, _, _ = focused.rows.shape
    height, width = focused.peaks.noise.shape
    top, left = (span.start for span in focused.cells)
    full, cells = (count, 2 * height, 2 * width), (height, width)
    detail, sharpening, low, blur, scatter, wide, sums = bands.allocate(
        full, full, (count, *cells), cells, cells, (2, planes, 2 * width), (2, count, 2 * width)
    )
    least, greatest = np.empty((2, *full), focused.pixels.dtype)
    fine = Fine(detail, sharpening, least, greatest, low, blur, scatter)
    quarter = focused.focus.quarter
    lines = np.empty((2, 2 * width + 2), F)
    counts = np.empty((4, count, 2 * width), focused.pixels.dtype)
    for start, strip in focused.strips():
        first = start - top
        rows = slice(first, first + len(strip.snr))
        weights = to_weights(strip, STEEPNESS[0], EVEN_BELOW, blur[rows], scatter[rows])
        blend_expanded(weights, quarter, start, left, low, first, lines)
        _blend_pixels(focused.rows, weights, top, left, first, fine, wide, sums, counts, lines)
    scatter -= F(1 / planes - 1e-3)  # the mean's share of the noise cancels in `sharpening`
    return fine


def combine(focused: FocusedTile, fine: Fine, coarse: np.ndarray, smoothing: float) -> np.ndarray:
    """The image, from the fine bands and the blend (C, Y, X) of all others at level 1."""
    rows, columns = focused.cells
    coarse = bands.expand(coarse, focused.focus.noise[0].shape)
    addition = coarse[:, rows, columns] + _lost_contrast(fine)
    noise = focused.focus.noise[0][rows, columns] * F(smoothing * _NOISE_MARGIN / NOISE_GAIN)
    grain, grain_share = _noise_in_finest_band(fine, noise, focused.tile.guides)

    image = np.zeros(focused.pixels[:, 0].shape, focused.pixels.dtype)
    top, left = (span.start for span in focused.window)
    lines = np.empty((3, fine.detail.shape[-1]), F)
    rounding = F(0.5 if image.dtype.kind == "u" else 0)
    _finish(fine, addition, grain, grain_share, top, left, rounding, image, lines)
    return image


def _lost_contrast(fine: Fine) -> np.ndarray:
    """What to add at level 0, so that the blend has the contrast of the sharpest plane."""
    half, pixels = np.empty_like(fine.low), as_rows(fine.detail[:, None])
    halve(pixels, 0, 0, half)  # without spikes, which would ring
    half += fine.low
    half -= bands.smooth(half, 0.25)
    half *= fine.blur
    return half


def _noise_in_finest_band(
    fine: Fine, noise: np.ndarray, guides: tuple[int, ...]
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


@row_kernel
def _blend_pixels(
    rows: Rows,
    weights: np.ndarray,
    top: int,
    left: int,
    first: int,
    fine: Fine,
    wide: np.ndarray,
    sums: np.ndarray,
    counts: np.ndarray,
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
        _sum_along_z(
            rows, 2 * top + y, 2 * left, width, wide[own % 2], wide[near % 2], sums, counts
        )
        for channel in range(len(fine.low)):
            blend, total = sums[0, channel], sums[1, channel]
            least, greatest = counts[2, channel], counts[3, channel]
            last = 2 * cells - 1  # an odd width repeats its last pixel
            blend[last], total[last] = blend[width - 1], total[width - 1]
            line, low = lines[0, :cells], lines[1]
            expand_row(fine.low[channel, own], fine.low[channel, near], line, low)
            detail, sharpening = fine.detail[channel, y], fine.sharpening[channel, y]
            lowest, highest = fine.least[channel, y], fine.greatest[channel, y]
            each = F(1) / F(planes)
            for x in range(2 * cells):
                detail[x], sharpening[x] = blend[x] - low[x], blend[x] - total[x] * each
            for x in range(width):
                lowest[x], highest[x] = least[x], greatest[x]


@row_helper
def _sum_along_z(
    rows: Rows,
    y: int,
    left: int,
    width: int,
    own: np.ndarray,
    near: np.ndarray,
    sums: np.ndarray,
    counts: np.ndarray,
) -> None:
    """One row's weighted and plain sums along Z, and its least and greatest values.

    The weights lie a quarter of the way from `own` to `near`. Planes go in pairs, because storing
    the sums is what takes the time. In an odd stack the last plane pairs with itself.

    `sums` (2, C, X) gets the sums. `counts` (4, C, X), of the source's dtype, holds the pair and
    then the extremes. With C first, the compiler would fear an overlap and not vectorise.
    """
    planes, channels, first = len(own), sums.shape[1], int(np.intp(0))
    for extreme in range(2, 4):
        load_row(rows, first, y, left, width, first, counts[extreme])
    for channel in range(channels):
        for x in range(width):
            sums[0, channel, x] = sums[1, channel, x] = F(0)
    for z in range(0, planes, 2):
        other = min(z + 1, planes - 1)
        second = F(other - z)
        own_a, near_a, own_b, near_b = own[z], near[z], own[other], near[other]
        for which in range(2):
            ahead = z + 2 + which
            load_row(rows, min(z + which, other), y, left, width, first, counts[which])
            order_row(rows, ahead % planes, y + ahead // planes, left, width, first, channels)
        for channel in range(channels):
            row_a, row_b = counts[0, channel], counts[1, channel]
            least, greatest = counts[2, channel], counts[3, channel]
            blend, total = sums[0, channel], sums[1, channel]
            for x in range(width):
                a, b = F(row_a[x]), second * F(row_b[x])
                weight_a = own_a[x] + F(0.25) * (near_a[x] - own_a[x])
                weight_b = own_b[x] + F(0.25) * (near_b[x] - own_b[x])
                blend[x] = blend[x] + weight_a * a + weight_b * b
                total[x] += a + b
            for x in range(width):  # by itself, this goes up to 32 pixels at a time
                least[x] = lesser(least[x], min(row_a[x], row_b[x]))
                greatest[x] = greater(greatest[x], max(row_a[x], row_b[x]))


@row_kernel
def _finish(
    fine: Fine,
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
