"""How much light each of a channel's planes got, in all and place by place."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..frames.checks import block_means
from ..frames.light import LEAST_SKEW, MOST_SPREAD, skew, spread_along_z

MOST_GAIN = 4.0  # a plane that would need more is a dropped frame
BARE = 0.01  # of the brightest plane's light; with less, a few stray photons make the difference
EVEN = 0.25  # of the usual brightness; where blur keeps the light, it varies less, flicker and all
_LEAST, _LEAST_IF_GLOWING = 0.006, 0.03  # the flicker worth undoing, as a standard deviation


@dataclass(frozen=True, eq=False)
class Flicker:
    """Each plane's gain, about the camera's `black`. `is_general` unless only a few are odd."""

    gains: np.ndarray
    black: float = 0.0
    is_general: bool = False

    @property
    def offsets(self) -> np.ndarray:
        return self.black * (1 - self.gains)


class Exposures:
    """Of small `planes` (Z, Y, X) with no gaps, which lie at these `places` in their stack."""

    def __init__(self, planes: np.ndarray, places: np.ndarray) -> None:
        self.planes, self.places = planes, places
        self.blocks = block_means(planes, 8)
        self.means, self.contrast = self.blocks.mean(1), self.blocks.std(1) + 1e-300
        self.glows = skew(planes) > LEAST_SKEW
        self.least = _LEAST_IF_GLOWING if self.glows or len(planes) < 4 else _LEAST

    @cached_property
    def ground(self) -> np.ndarray:
        """The level of each plane's darkest parts."""
        return np.quantile(self.planes, 0.02, axis=(1, 2))

    @cached_property
    def keeps_light(self) -> bool:
        may_be_lit = not self.glows and relative_range(self.means) < 2 * EVEN
        return may_be_lit or spread_along_z(self.planes) < MOST_SPREAD

    @property
    def is_fluorescence(self) -> bool:
        return self.glows or not self.keeps_light

    @cached_property
    def highest_black(self) -> float:
        darkest = min(float(np.quantile(self.planes, 0.01)), 0.99 * self.blocks.min())
        return max(darkest, 0)

    def black(self, changes: np.ndarray, levels: np.ndarray) -> tuple[float, np.ndarray]:
        """The level about which each row of changes is a gain, and the share left unexplained."""
        blacks = np.linspace(0, self.highest_black, 33)
        above = levels - blacks[:, None, None]
        explained = np.einsum("zb,kzb->kz", changes, above) ** 2 / np.square(above).sum(2)
        total = np.square(changes).sum(1) + 1e-300
        left = np.maximum(total - explained, 0)
        best = int(left.sum(1).argmin())
        best *= bool(left[best].sum() < 0.5 * left[0].sum())  # or the picture is too even to tell
        return float(blacks[best]), np.sqrt(left[best] / total)


def relative_range(values: np.ndarray) -> float:
    """Of most of them, over their middle."""
    low, high = np.quantile(values, [0.1, 0.9])
    return float(2 * (high - low) / (high + low))


def without_gaps(planes: np.ndarray) -> np.ndarray | None:
    """With what is saturated or missing filled in, so that the means still show the gains."""
    known = np.isfinite(planes)
    if known.all():
        return planes
    if skew(planes) > LEAST_SKEW:  # the same share is cut off the peaks of every plane
        rank = known.sum((1, 2)).min() - 1
        return np.fmin(planes, np.partition(planes.reshape(len(planes), -1), rank)[:, [rank], None])
    levels = [1.0]
    for one, other in pairwise(range(len(planes))):
        before, after = (planes[z][known[one] & known[other]].sum() for z in (one, other))
        levels.append(levels[-1] * (after / before if min(before, after) > 0 else 1))
    scale, count = np.reshape(levels, (-1, 1, 1)), known.sum(0)
    usual = np.nansum(planes / scale, 0) / np.maximum(count, 1)
    usual[count == 0] = usual[count > 0].mean()
    return np.where(known, planes, usual * scale) if np.isfinite(usual).all() else None
