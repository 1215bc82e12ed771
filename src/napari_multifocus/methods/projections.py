"""The maximum, minimum and mean along Z.

With RGB or a reference channel, `max` and `min` take all channels from the plane where the guide
is brightest or darkest, so that no colour arises that the specimen does not have.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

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

    def fuse_tile(self, tile: Tile) -> Fused:
        image = _mean(tile.channels, tile.missing)
        guide_mean = image[tile.guides[0]] if len(tile.guides) == 1 else _mean(tile.guide[None])[0]
        decision = _first_best((np.abs(plane - guide_mean) for plane in tile.guide), np.less)
        return Fused(image, decision)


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


def _mean(channels: np.ndarray, missing: np.ndarray | None = None) -> np.ndarray:
    """The mean of the measured planes, summed about the first so that equal planes are exact."""
    first = channels[:, 0].astype(np.float64)
    total, count = np.zeros_like(first), np.zeros_like(first)
    for z in range(channels.shape[1]):
        measured = True if missing is None else ~missing[:, z]
        np.add(total, channels[:, z] - first, out=total, where=measured)
        count += measured
    return first + total / np.maximum(count, 1)
