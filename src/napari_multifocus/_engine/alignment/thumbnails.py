"""Reduced planes, on which motion and brightness are measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..._jit.rows import as_rows
from ..._transforms import bands
from ..._transforms.colour import grey
from ..._transforms.filling import filled
from ...methods.adaptive._kernels.halving import halve
from ..frames.checks import block_means
from ..frames.hot_pixels import without_hot_pixels
from ..frames.outliers import GLANCE, is_outlier, supported_range
from ..frames.padding import without_padding
from ..source import Reader

_LONGEST_SIDE, _ENOUGH_SIDE = 1024, 512
_HARMLESS_FACTOR = 4  # motion is found as exactly as in the whole picture
_MOST_PIXELS_IN_ALL = 24_000_000
_PIXELS_A_READ = 2**22
_SHORTEST_BAND = 48
_BRIGHTNESS_SIDE = 128
_BLUR = 0.45  # the logarithm of how much sharper a place is in focus than as a rule
_SPIKE = 6  # times the picture's spread


@dataclass(frozen=True, eq=False)
class Thumbnail:
    """One plane, reduced.

    Attributes
    ----------
    details : list of (factor, float32 array)
        Band-passed copies of the guide, from fine to coarse, each of unit strength. A pixel of one
        covers `factor` pixels a side.
    strengths : list of float
        What each of them was divided by, in counts.
    light : (C, Y, X)
        Each channel's brightness in counts, NaN where it is saturated or missing.
    light_factor : int
    peak : float
    is_saturated : bool
        Whether that is the top of a camera's range. In a dim plane it may be so by chance.
    """

    details: list[tuple[int, np.ndarray]]
    strengths: list[float]
    light: np.ndarray
    light_factor: int
    peak: float
    is_saturated: bool

    @cached_property
    def extents(self) -> dict[int, float]:
        """By factor: the detail's RMS radius over that of the corners. It is 0.58 if all over."""
        return {factor: _extent(band) for factor, band in self.details}


def _extent(band: np.ndarray) -> float:
    energy, variance = np.square(band[::2, ::2]), 0.0
    for weights in (energy.sum(0) + 1e-30, energy.sum(1) + 1e-30):
        places = np.arange(len(weights)) - np.average(np.arange(len(weights)), weights=weights)
        variance += float(np.average(places**2, weights=weights))
    return 2 * math.sqrt(variance) / math.hypot(*energy.shape)


def goes_out_of_focus(thumbnails: Sequence[Thumbnail]) -> bool:
    """Whether coarse detail outlasts fine detail along Z. In optical sections both go together."""
    energies = [
        np.array([_energy(each, level) for each in thumbnails])
        for level in range(len(thumbnails[0].details))
    ]
    for fine, coarse in zip(energies, energies[2:] or energies[1:], strict=False):
        sharpness = fine / (coarse + 1e-3 * coarse.max() + 1e-150) + 1e-30
        best = np.take_along_axis(sharpness, fine.argmax(0)[None], 0)[0]
        usual = np.average(sharpness, 0, coarse + 1e-150)
        if np.average(np.log(best / usual), None, fine.max(0) + 1e-150) > _BLUR:
            return True
    return False


def _energy(thumbnail: Thumbnail, level: int) -> np.ndarray:
    parts = block_means(np.square(thumbnail.details[level][1][None]), 8)[0]
    return parts.astype(float) * thumbnail.strengths[level] ** 2


def reduction(shape: tuple[int, int], planes: int) -> int:
    """By how much to reduce, so that all of a volume's thumbnails fit in little memory."""
    for_memory = math.sqrt(planes * math.prod(shape) / _MOST_PIXELS_IN_ALL)
    for_speed = min(_HARMLESS_FACTOR, min(shape) // _ENOUGH_SIDE)
    factor = math.ceil(max(max(shape) / _LONGEST_SIDE, for_memory, for_speed))
    return max(1, min(factor, min(shape) // 8))


def reduced(matrix: np.ndarray, factor: int) -> np.ndarray:
    """A transform of the picture, for a copy that is reduced by `factor`."""
    if (matrix == np.eye(3)).all():
        return matrix
    middle, small = (factor - 1) / 2, matrix.copy()
    small[:2, 2] = (matrix[:2] @ [middle, middle, 1] - middle) / factor
    return small


def make_thumbnail(
    reader: Reader, factor: int, reference: int | None, with_details: bool = True
) -> Thumbnail:
    """From the reader of a single plane. Without a reference channel, all channels guide."""
    height, width = (size // factor * factor for size in reader.shape)
    step = max(_PIXELS_A_READ // (width * factor), 1) * factor
    strips = []
    for row in range(0, height, step):
        channels, missing = reader.read((slice(row, min(row + step, height)), slice(0, width)))
        pixels = channels[:, 0] if missing is None else np.where(missing, np.nan, channels)[:, 0]
        strips.append(_binned(pixels, factor))
    small = np.concatenate(strips, axis=1) if len(strips) > 1 else strips[0]
    for plane in small[:, None] if channels.itemsize > 2 else ():
        if is_outlier(plane, *supported_range(plane, GLANCE)).any():
            plane[is_outlier(plane, *supported_range(plane))] = np.nan
    small = small.reshape(-1, reader.volume.size("S"), 1, *small.shape[1:])
    small = without_padding(small)[:, :, 0]
    light, light_factor, peak, is_saturated = light_of(small, channels.dtype)
    if not with_details:
        return Thumbnail([], [], light, light_factor * factor, peak, is_saturated)
    greys = grey((small if reference is None else small[[reference]]).swapaxes(0, 1))
    units, spreads = zip(*map(_standardised, greys), strict=True)
    if (guide := reduce(np.add, units)).max() > _SPIKE:  # hot pixels never move
        guide = without_hot_pixels(guide[None, None])[0, 0]
    details, strengths = _details(guide, factor)
    strengths = [strength * sum(spreads) for strength in strengths]
    return Thumbnail(details, strengths, light, light_factor * factor, peak, is_saturated)


def light_of(pictures: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, int, float, bool]:
    """A `Thumbnail`'s light and all that follows it, for (N, S, Y, X) that came in this dtype."""
    shape = pictures.shape[2:]
    factor = max(1, min(max(shape) // _BRIGHTNESS_SIDE, min(shape)))
    light = grey(np.array([_binned(each, factor) for each in pictures.swapaxes(0, 1)[:3]]))
    peak = float(np.fmax.reduce(pictures[:, :3], axis=None))
    if is_saturated := dtype.kind != "f" and peak >= 255 and math.log2(peak + 1).is_integer():
        burnt = np.any(pictures[:, :3] >= peak - 1, axis=1)
        light[_binned(burnt.view(np.uint8), factor) > 0] = np.nan
    return light, factor, peak, is_saturated


def _binned(pixels: np.ndarray, factor: int, is_finite: bool = False) -> np.ndarray:
    """Means of (C, Y, X) over whole squares."""
    if factor % 2 == 0 and pixels.dtype == np.float32 and (is_finite or np.isfinite(pixels.sum())):
        even = pixels[:, : pixels.shape[1] // 2 * 2, : pixels.shape[2] // 2 * 2]
        return _binned(bands.reduce(np.ascontiguousarray(even), bands.BOX), factor // 2, True)
    if factor % 2 == 0 and pixels.dtype in (np.uint8, np.uint16):
        height, width = (size // 2 for size in pixels.shape[1:])
        half = np.empty((len(pixels), height, width), np.float32)
        rows = as_rows(pixels[:, None, : 2 * height, : 2 * width])
        halve(rows, 0, half)
        return _binned(half, factor // 2, True)
    return pixels if factor == 1 and is_finite else _binned_plainly(pixels, factor)


def _binned_plainly(pixels: np.ndarray, factor: int) -> np.ndarray:
    real = np.float32 if pixels.dtype.itemsize <= 2 else np.float64
    height, width = (size // factor * factor for size in pixels.shape[-2:])
    rows: np.ndarray = pixels[..., 0:height:factor, :width].astype(real)
    for offset in range(1, factor):
        rows += pixels[..., offset:height:factor, :width]
    total: np.ndarray = np.empty((len(rows), height // factor, width // factor), real)
    for channel, out in zip(rows, total, strict=True):  # RGB as a whole would go three at a time
        out[...] = channel[:, ::factor]
        for offset in range(1, factor):
            out += channel[:, offset::factor]
    total /= factor**2
    return total


def _standardised(picture: np.ndarray) -> tuple[np.ndarray, float]:
    """float32 with mean 0 and spread 1, and the spread that it had. Gaps are filled smoothly."""
    known = None if np.isfinite(mean := picture.mean()) else np.isfinite(picture)
    if known is not None:
        picture = np.where(known, picture, mean := picture[known].mean() if known.any() else 0)
    picture = picture - mean
    spread = float(np.abs(picture).mean())
    picture /= spread or 1
    unit = picture.astype(np.float32, copy=False)
    return unit if known is None else filled(unit, known), spread


def _details(guide: np.ndarray, factor: int) -> tuple[list[tuple[int, np.ndarray]], list[float]]:
    """Bands without shading, which stays with the camera, and without the finest noise."""
    details, strengths = [], []
    while True:
        half = bands.reduce(guide)
        shading = bands.expand(bands.smooth(half), guide.shape)
        band = np.subtract(bands.smooth(guide, 0.25), shading, out=shading)
        strengths.append(float(np.abs(band[::2]).mean()))
        band /= strengths[-1] or 1
        details.append((factor, band))
        if min(half.shape) < _SHORTEST_BAND:
            return details, strengths
        guide, factor = half, 2 * factor
