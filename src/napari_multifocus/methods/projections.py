"""The maximum, minimum, sum, mean, median and standard deviation along Z.

With RGB or a reference channel, `max` and `min` take all channels from the plane where the guide
is brightest or darkest, so that no colour arises that the specimen does not have.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._transforms.colour import grey
from ._base import Method
from ._tile import Fused, Tile


class _Projection(Method):
    tile_edge = 1024

    def working_bytes(self, channels: int) -> float:
        return 0.0 if channels == 1 else 12.0


@dataclass(frozen=True, kw_only=True)
class Max(_Projection):
    """Maximum projection."""

    name = "max"
    summary = "The brightest value along Z. Keeps haze and noise; suits confocal stacks."
    keeps_pixels = True

    def fuse_tile(self, tile: Tile) -> Fused:
        decision = _first_best(tile.guide, np.greater)
        return Fused(tile.take(decision), decision)


@dataclass(frozen=True, kw_only=True)
class Min(_Projection):
    """Minimum projection."""

    name = "min"
    summary = "The darkest value along Z. For dark objects on a bright ground."
    keeps_pixels = True

    def fuse_tile(self, tile: Tile) -> Fused:
        decision = _first_best(tile.guide, np.less)
        return Fused(tile.take(decision), decision)


@dataclass(frozen=True, kw_only=True)
class Mean(_Projection):
    """Mean projection. Its decision is the plane that lies nearest to the mean."""

    name = "mean"
    summary = "The average along Z. Least noise, but as blurred as the stack is deep."

    def result_dtype(self, dtype: np.dtype) -> np.dtype:
        return np.result_type(dtype, np.float32)  # which is float64 where float32 would round

    def fuse_tile(self, tile: Tile) -> Fused:
        mean = _mean(tile)
        return Fused(mean, _by_distance(tile, mean, np.less))


@dataclass(frozen=True, kw_only=True)
class Sum(_Projection):
    """The sum of the measured planes. Its decision is the brightest plane."""

    name = "sum"
    summary = "Every count along Z, added up. For measuring how much light there is."

    def result_dtype(self, dtype: np.dtype) -> np.dtype:
        """OME has no 64-bit integers, and float64 is exact for sums of 32-bit ones."""
        if dtype.kind == "f" or dtype.itemsize > 2:
            return np.dtype(np.float64)
        return np.dtype(np.int32 if dtype.kind == "i" else np.uint32)

    def fuse_tile(self, tile: Tile) -> Fused:
        total, _ = _along_z(tile, np.add)
        if tile.samples == 4:  # alpha stays what it is
            total[3::4] = tile.channels[3::4].max(1)
        return Fused(total, _first_best(tile.guide, np.greater))


@dataclass(frozen=True, kw_only=True)
class Median(_Projection):
    """Median projection. Its decision is the plane that lies nearest to the median."""

    name = "median"
    summary = "The middle value along Z. Drops whatever shows in only a few planes."
    tile_edge = 512

    def working_bytes(self, channels: int) -> float:
        return 17.0

    def fuse_tile(self, tile: Tile) -> Fused:
        medians = []
        for channel, planes in enumerate(tile.channels):
            if tile.missing is None:
                ordered, count = np.sort(planes, 0), np.full((1, 1, 1), len(planes))
            else:
                gaps = tile.missing[channel] & ~tile.missing[channel].all(0)
                ordered, count = np.sort(np.where(gaps, np.inf, planes), 0), (~gaps).sum(0)[None]
            low, high = (
                np.take_along_axis(ordered, i, 0)[0] for i in ((count - 1) // 2, count // 2)
            )
            medians.append(low + (high / np.float64(2) - low / np.float64(2)))
        image = np.array(medians)
        return Fused(image, _by_distance(tile, image, np.less))


@dataclass(frozen=True, kw_only=True)
class Std(_Projection):
    """The sample standard deviation along Z, as in Fiji. Its decision is the plane furthest out."""

    name = "std"
    summary = "How much each pixel varies along Z. Makes clear cells bright; it is no picture."
    needs_two_planes = False

    def fuse_tile(self, tile: Tile) -> Fused:
        mean = _mean(tile)
        norm, count = _along_z(tile, np.hypot, mean)
        image = norm / np.sqrt(np.maximum(count - 1, 1))
        if tile.samples == 4:  # alpha stays what it is
            image[3::4] = mean[3::4]
        return Fused(image, _by_distance(tile, mean, np.greater))


def _by_distance(tile: Tile, image: np.ndarray, beats: Callable[..., np.ndarray]) -> np.ndarray:
    """The plane whose guide lies nearest to an image's, or furthest from it."""
    guide = grey(image[tile.guides[0] : tile.guides[-1] + 1])
    return _first_best((np.abs(plane - guide) for plane in tile.guide), beats)


def _first_best(planes: Iterable[np.ndarray], beats: Callable[..., np.ndarray]) -> np.ndarray:
    """The index of the winning plane; plane by plane, which is far quicker than argmax along Z."""
    remaining = iter(planes)
    best = next(remaining).copy()
    decision = np.zeros(best.shape, np.uint16)
    for z, plane in enumerate(remaining, 1):
        wins = beats(plane, best)
        np.copyto(best, plane, where=wins)
        np.copyto(decision, z, where=wins)
    return decision


def _mean(tile: Tile) -> np.ndarray:
    """The mean of the measured planes, summed about the first so that equal planes are exact."""
    first = tile.channels[:, 0].astype(np.float64)
    total, count = _along_z(tile, np.add, first)
    return first + total / np.maximum(count, 1)


def _along_z(tile: Tile, gather: np.ufunc, less: Any = None) -> tuple[np.ndarray, Any]:
    """The measured planes, each `less` an image, gathered in float64; and how many there are."""
    total = np.zeros(tile.channels[:, 0].shape)
    for z, plane in enumerate(tile.channels.swapaxes(0, 1)):
        measured = True if tile.missing is None else ~tile.missing[:, z]
        gather(total, plane if less is None else plane - less, out=total, where=measured)
    return total, tile.channels.shape[1] - (0 if tile.missing is None else tile.missing.sum(1))
