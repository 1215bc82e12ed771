"""Every pixel from the plane where its neighbourhood is clearest.

Z. Li, Z. Jing and S. Sun, "Pixel-clarity-based multifocus image fusion".

Readings
--------
- ``1 / (m n)`` means one over the window's pixel count.
- Visibility measures each neighbour against the centre window's mean. A mean below 1, on the scale
  of 0 to 255, counts as 1.
- The Gaussian's width is not given: its sigma is half the window's radius.
- Alpha is given as 0.6 to 0.7: the default is 0.65.
- With more than two planes, each feature is normalised by its sum over all of them, and the
  majority becomes the mode. A pixel keeps its own plane if that ties for the mode.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._model import FusionError
from ..._transforms.filters import window_sum
from ..._transforms.windows import window_deviation, window_entropy, window_vote
from .._base import Method, option
from .._tile import Fused, Tile
from ._units import Units


def _weight_option(default: float, feature: str) -> Any:
    return option(default, f"How much {feature} counts towards clarity.", minimum=0, maximum=1)


@dataclass(frozen=True, kw_only=True)
class PixelClarity(Method):
    """Choose by visibility, spatial frequency and entropy, and then by the neighbours' vote."""

    name = "pixel-clarity"
    summary = "Takes each pixel from its clearest plane, in smooth regions. Keeps measured pixels."
    keeps_pixels = True

    radius: int = option(
        8,
        "The radius in pixels of the window that clarity is judged in. Smaller follows finer "
        "relief, and larger resists noise.",
        minimum=1,
        maximum=32,
    )
    verification_radius: int = option(
        8,
        "Each pixel then takes the plane that most pixels within this radius chose. 0 is off.",
        minimum=0,
        maximum=32,
    )
    alpha: float = option(
        0.65, "How much more visible a contrast is on a dark ground.", minimum=0, maximum=1
    )
    visibility_weight: float = _weight_option(0.4, "contrast against the local mean")
    frequency_weight: float = _weight_option(0.4, "the step between neighbouring pixels")
    entropy_weight: float = _weight_option(0.2, "the variety of grey levels")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.visibility_weight or self.frequency_weight or self.entropy_weight):
            raise FusionError(f"{self.name}'s three weights are all 0. Raise at least one of them.")

    @property
    def halo(self) -> int:
        return self.radius + 1 + self.verification_radius

    def needs_ranges(self, dtype: np.dtype) -> bool:
        return True

    def fuse_tile(self, tile: Tile) -> Fused:
        clearest = self.clarity(tile).argmax(0).astype(np.uint16)[np.newaxis]  # equation 10
        votes, planes = np.ones(clearest.shape, np.int64), len(tile.guide)
        decision = window_vote(clearest, votes, planes, self.verification_radius, loyal=True)
        return Fused(tile.take(decision), decision)

    def clarity(self, tile: Tile) -> np.ndarray:
        """Equations 6-9: the weighted sum of each plane's share of the three features."""
        units = Units.eight_bit(tile.guide_range)
        features = np.empty((3, *tile.guide.shape), np.float32)
        totals = np.zeros_like(features[:, 0])
        for z, counts in enumerate(tile.guide):
            plane = units.read(counts)
            features[0, z] = visibility(plane, self.radius, self.alpha)
            features[1, z] = spatial_frequency(plane, self.radius)
            features[2, z] = entropy(plane, self.radius)
            totals += features[:, z]
        weights = (self.visibility_weight, self.frequency_weight, self.entropy_weight)
        for feature, total, weight in zip(features, totals, weights, strict=True):
            feature *= weight / np.maximum(total, 1e-30)
        features[0] += features[1]
        features[0] += features[2]
        return features[0]


def visibility(plane: np.ndarray, radius: int, alpha: float) -> np.ndarray:
    """Equation 1."""
    area = (2 * radius + 1) ** 2
    bell = np.exp(-0.5 * (np.arange(-radius, radius + 1) / (radius / 2)) ** 2)
    mean = window_sum(plane, radius) / area
    deviation = window_deviation(plane, mean, np.outer(bell, bell) / bell.sum() ** 2)
    return deviation / (area * np.maximum(mean, 1) ** (1 + alpha))


def spatial_frequency(plane: np.ndarray, radius: int) -> np.ndarray:
    """Equations 2-4."""
    steps = np.zeros_like(plane)
    steps[:, 1:] = np.square(plane[:, 1:] - plane[:, :-1])
    steps[1:] += np.square(plane[1:] - plane[:-1])
    return np.sqrt(window_sum(steps, radius) / (2 * radius + 1) ** 2)


def entropy(plane: np.ndarray, radius: int) -> np.ndarray:
    """Equation 5, over 256 levels."""
    return window_entropy(np.clip(np.rint(plane), 0, 255).astype(np.uint8), radius)
