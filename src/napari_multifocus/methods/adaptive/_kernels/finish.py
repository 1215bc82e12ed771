"""The finished image of `adaptive`: its bands put together, with more contrast and less grain."""

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_kernel
from ...._jit.simd import LANES, broadcast, evens, load, odds, store
from ...._transforms import bands
from ...._transforms.bands import CUBIC, F, expand_row, expanded
from .. import parameters as p
from .curves import Cells
from .fine_bands import Fine
from .scan import guide_of, luminance_at, mean_without_spike


def put_together(
    fine: Fine,
    coarse: np.ndarray,
    noise: np.ndarray,
    smoothing: float,
    spots: bool,
    guides: tuple[int, ...],
    cells: Cells,
    image: np.ndarray,
) -> None:
    """Fill `image` in the window, from the fine bands and the blend of all others at level 1."""
    addition = lost_contrast(fine)
    addition += bands.expand(coarse, noise.shape)[:, *cells]
    share = _grain_share(fine, noise[cells] * (smoothing * p.GRAIN_MARGIN / p.NOISE_GAIN), guides)
    top, left = (2 * span.start for span in cells)
    rounding = 0.5 if image.dtype.kind == "u" else 0.0
    back = spot_share(fine, noise[cells], guides) if spots else np.zeros(fine.detail.shape[1:], F)
    _finish(fine, addition, share, back, guides[0], guides[-1], top, left, rounding, image)


def lost_contrast(fine: Fine) -> np.ndarray:
    half, lost = allocate(fine.low.shape, fine.low.shape)
    _halve_blend(fine.detail, fine.low, half)
    _undo_diffusion(half, fine.blur, lost)
    return lost


def spot_share(fine: Fine, noise: np.ndarray, guides: tuple[int, ...]) -> np.ndarray:
    """How far each pixel is to be raised to its greatest value along Z."""
    (out,) = allocate(fine.detail.shape[1:])
    chance = p.SPOT_NOISE * np.sqrt(noise / p.NOISE_GAIN)
    _spot_share(guide_of(fine.greatest, guides), guide_of(fine.least, guides), chance, out)
    return out


def _grain_share(fine: Fine, noise: np.ndarray, guides: tuple[int, ...]) -> np.ndarray:
    """Cut `fine.sharpening` down to its finest band, and give the share of that which is noise."""
    width = noise.shape[1]
    coarse, energy, pixels, cells = allocate(fine.low.shape, noise.shape, (2 * width,), (width,))
    bands.reduce(fine.sharpening, bands.SHARP, coarse)
    _keep_finest(fine.sharpening, coarse, guides[0], len(guides) > 1, energy, pixels, cells)
    expected = np.square(noise * fine.scatter)
    return expected / (expected + np.square(bands.smooth(energy)) + F(1e-30))


@row_kernel
def _halve_blend(detail: np.ndarray, low: np.ndarray, out: np.ndarray) -> None:
    """The whole blend at level 0, without spikes, which would ring."""
    for c in range(len(out)):
        for y in range(out.shape[1]):
            for x in range(0, out.shape[2], LANES):
                a, b = load(detail, c, 2 * y, 2 * x), load(detail, c, 2 * y, 2 * x + LANES)
                d, e = load(detail, c, 2 * y + 1, 2 * x), load(detail, c, 2 * y + 1, 2 * x + LANES)
                mean = mean_without_spike(evens(a, b), odds(a, b), evens(d, e), odds(d, e))
                store(out, c, y, x, mean + load(low, c, y, x))


@row_kernel
def _undo_diffusion(image: np.ndarray, blur: np.ndarray, out: np.ndarray) -> None:
    channels, rows, width = image.shape
    for c in range(channels):
        for y in range(rows):
            for x in range(0, width, LANES):
                value, rate, total = load(image, c, y, x), load(blur, y, x), broadcast(0)
                for i in range(-1, 2):
                    row = min(max(y + i, 0), rows - 1)
                    for j in range(-1, 2):
                        flow = (value - load(image, c, row, x + j)) * (
                            rate + load(blur, row, x + j)
                        )
                        total += flow * ((2 - abs(i)) * (2 - abs(j)))
                store(out, c, y, x, total / 32)


@row_kernel
def _keep_finest(
    image: np.ndarray,
    coarse: np.ndarray,
    guide: int,
    rgb: bool,
    energy: np.ndarray,
    pixels: np.ndarray,
    cells: np.ndarray,
) -> None:
    """Take `coarse` out of `image`, and give the guide's mean square in each cell as `energy`."""
    for y in range(len(energy)):
        for c in range(len(image)):
            for row in range(2 * y, 2 * y + 2):
                expand_row(coarse[c], row, len(energy) - 1, CUBIC, pixels, cells)
                for x in range(0, len(pixels), LANES):
                    store(image, c, row, x, load(image, c, row, x) - load(pixels, x))
        for x in range(0, len(pixels), LANES):
            squares = broadcast(0)
            for row in range(2 * y, 2 * y + 2):
                light = luminance_at(image, guide, row, x) if rgb else load(image, guide, row, x)
                squares += light * light
            store(pixels, x, squares)
        for x in range(0, len(cells), LANES):
            a, b = load(pixels, 2 * x), load(pixels, 2 * x + LANES)
            store(energy, y, x, (evens(a, b) + odds(a, b)) / 4)


@row_kernel
def _spot_share(top: np.ndarray, bottom: np.ndarray, chance: np.ndarray, out: np.ndarray) -> None:
    last = len(out) - 1
    for y in range(len(out)):
        up, down, far_up, far_down = (
            max(y - 1, 0),
            min(y + 1, last),
            max(y - 2, 0),
            min(y + 2, last),
        )
        for x in range(0, out.shape[1], LANES):
            own, ring = load(top, y, x), load(top, y, x - 2) + load(top, y, x + 2)
            for way in range(-2, 3, 2):
                ring = max(ring, load(top, far_up, x + way) + load(top, far_down, x - way))
            beside = (
                load(top, up, x) + load(top, down, x) + load(top, y, x - 1) + load(top, y, x + 1)
            )
            rise = min(own - 0.5 * ring, (0.25 * beside - 0.5 * ring) * (1 / p.SPOT_SHOULDER))
            needed = expanded(chance, y, x) + p.SPOT_SHARE * (own - load(bottom, y, x))
            store(out, y, x, min(max(rise / needed - 1, 0), 1))


@row_kernel
def _finish(
    fine: Fine,
    addition: np.ndarray,
    grain_share: np.ndarray,
    spots: np.ndarray,
    first_guide: int,
    last_guide: int,
    top: int,
    left: int,
    rounding: float,
    image: np.ndarray,
) -> None:
    """Put the bands together in `image`, from the pixel (`top`, `left`) on.

    A channel that only follows the guide keeps its grain: it may have fine detail where the guide
    has none.
    """
    channels, rows, width = fine.detail.shape
    for y in range(min(rows, image.shape[1] - top)):
        for c in range(channels):
            added, guiding = addition[c], first_guide <= c <= last_guide
            for x in range(0, width, LANES):
                value = load(fine.detail, c, y, x) + expanded(added, y, x)
                if guiding:
                    value -= expanded(grain_share, y, x) * load(fine.sharpening, c, y, x)
                greatest = load(fine.greatest, c, y, x)
                value = min(max(value, load(fine.least, c, y, x)), greatest)
                if guiding:
                    value = min(value + load(spots, y, x) * (greatest - value), greatest)
                store(image, c, top + y, left + x, value + rounding)
