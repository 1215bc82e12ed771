"""Reduced planes, on which motion and brightness are measured."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..._jit.rows import as_rows
from ..._transforms import bands
from ..._transforms.colour import grey
from ...methods.adaptive._kernels.halving import halve
from ..frames.outliers import GLANCE, is_outlier, supported_range
from ..source import Reader

_LONGEST_SIDE = 1024
_MOST_PIXELS_IN_ALL = 24_000_000
_PIXELS_A_READ = 2**22
_SHORTEST_BAND = 48
_BRIGHTNESS_SIDE = 128


@dataclass(frozen=True, eq=False)
class Thumbnail:
    """One plane, reduced.

    Attributes
    ----------
    details : list of (factor, float32 array)
        Band-passed copies of the guide, from fine to coarse, each of unit strength. A pixel of one
        covers `factor` pixels a side.
    light : (C, Y, X)
        Each channel's brightness in counts, NaN where it is saturated or missing.
    light_factor : int
    """

    details: list[tuple[int, np.ndarray]]
    light: np.ndarray
    light_factor: int


def reduction(shape: tuple[int, int], planes: int) -> int:
    """By how much to reduce, so that all of a volume's thumbnails fit in little memory."""
    for_memory = math.sqrt(planes * math.prod(shape) / _MOST_PIXELS_IN_ALL)
    return max(1, min(math.ceil(max(max(shape) / _LONGEST_SIDE, for_memory)), min(shape) // 8))


def make_thumbnail(reader: Reader, factor: int, reference: int | None) -> Thumbnail:
    """From the reader of a single plane. Without a reference channel, all channels guide."""
    height, width = (size // factor * factor for size in reader.shape)
    step = max(_PIXELS_A_READ // (width * factor), 1) * factor
    strips = []
    for top in range(0, height, step):
        channels, missing = reader.read((slice(top, min(top + step, height)), slice(0, width)))
        pixels = channels[:, 0] if missing is None else np.where(missing, np.nan, channels)[:, 0]
        strips.append(_binned(pixels, factor))
    small = np.concatenate(strips, axis=1) if len(strips) > 1 else strips[0]
    for plane in small[:, None] if channels.itemsize > 2 else ():
        if is_outlier(plane, *supported_range(plane, GLANCE)).any():
            plane[is_outlier(plane, *supported_range(plane))] = np.nan
    small = small.reshape(-1, reader.volume.size("S"), *small.shape[1:])
    greys = grey(small.swapaxes(0, 1))
    guides = greys if reference is None else greys[[reference]]
    guide = reduce(np.add, map(_standardised, guides))
    light_factor = max(1, min(max(guide.shape) // _BRIGHTNESS_SIDE, min(guide.shape)))
    light = _binned(greys, light_factor)
    if (saturated := _saturated(small, channels.dtype)) is not None:
        light[_binned(saturated, light_factor) > 0] = np.nan
    return Thumbnail(_details(guide, factor), light, light_factor * factor)


def _binned(pixels: np.ndarray, factor: int) -> np.ndarray:
    """Means of (C, Y, X) over whole squares."""
    if factor % 2 == 0 and pixels.dtype in (np.uint8, np.uint16):
        height, width = (size // 2 for size in pixels.shape[1:])
        half = np.empty((len(pixels), height, width), np.float32)
        rows = as_rows(pixels[:, None, : 2 * height, : 2 * width])
        halve(rows, 0, half)
        return half if factor == 2 else _binned_plainly(half, factor // 2)
    return _binned_plainly(pixels, factor)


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


def _saturated(small: np.ndarray, dtype: np.dtype) -> np.ndarray | None:
    """Where a colour sits at the top of a camera's range: 255, 4095 and so on."""
    colours = small[:, :3]
    top = np.fmax.reduce(colours, axis=None)
    clipped = dtype.kind != "f" and top >= 255 and math.log2(top + 1).is_integer()
    return np.any(colours >= top - 1, axis=1) if clipped else None


def _standardised(picture: np.ndarray) -> np.ndarray:
    """float32 with mean 0 and spread 1, whatever the magnitude. Gaps get the mean."""
    known = np.isfinite(picture)
    if not known.all():
        picture = np.where(known, picture, picture[known].mean() if known.any() else 0)
    picture = picture - picture.mean()
    picture /= np.abs(picture).mean() or 1
    return picture.astype(np.float32, copy=False)


def _details(guide: np.ndarray, factor: int) -> list[tuple[int, np.ndarray]]:
    """Bands without shading, which stays with the camera, and without the finest noise."""
    details = []
    while True:
        half = bands.reduce(guide)
        shading = bands.expand(bands.smooth(half), guide.shape)
        band = np.subtract(bands.smooth(guide, 0.25), shading, out=shading)
        band /= np.abs(band[::2]).mean() or 1
        details.append((factor, band))
        if min(half.shape) < _SHORTEST_BAND:
            return details
        guide, factor = half, 2 * factor
