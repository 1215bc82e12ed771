"""The three classic methods that the paper behind `dwt-sparse` compares itself with.

It took them from Rockinger's toolbox, and does not give their settings. Here each has 4 levels,
keeps the detail of largest magnitude, and averages the approximation. `_citations` has their
references.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._transforms.multilevel import Bands, Transform
from ..._transforms.pyramid import ContrastPyramid
from ..._transforms.wavelets import WAVELETS, DiscreteWavelet, ShiftInvariantHaar
from .._base import option
from .._tile import Tile
from ._multiscale import Multiscale, levels_option
from ._rules import Largest, Rule, Verified


def wavelet_option(default: str) -> Any:
    text = "The wavelet, by its name in PyWavelets. Longer ones are smoother, and ring more."
    return option(default, text, choices=WAVELETS)


def area_activity(details: np.ndarray, radius: int) -> np.ndarray:
    """The largest magnitude in the window around each coefficient, within its own band."""
    from scipy import ndimage

    size = 2 * radius + 1
    return ndimage.maximum_filter(np.abs(details), (1, size, size), mode="nearest")


@dataclass(frozen=True, kw_only=True)
class Dwt(Multiscale):
    """The discrete wavelet transform: Li, Manjunath and Mitra, 1995.

    ``radius=1, verification_radius=1`` gives their area-based activity and consistency check, in
    windows of 3 x 3. With more than two planes the majority becomes the mode, and a coefficient
    keeps its own plane if that ties for the mode.
    """

    name = "dwt"
    summary = "The plain wavelet method: a baseline for dwt-sparse and nsct."

    levels: int = levels_option(4, maximum=6)
    wavelet: str = wavelet_option("bior2.2")
    radius: int = option(
        0,
        "Judge each detail by the strongest one within this many neighbours, so that an edge "
        "comes whole from one plane. 0 is off. Li, Manjunath and Mitra's method has 1 here and "
        "as the verification radius.",
        minimum=0,
        maximum=3,
    )
    verification_radius: int = option(
        0,
        "Each detail then takes the plane that most details within this many neighbours chose, "
        "which removes stray choices made by noise. 0 is off.",
        minimum=0,
        maximum=3,
    )

    @property
    def transform(self) -> Transform:
        return DiscreteWavelet(self.levels, self.wavelet)

    @property
    def rule_reach(self) -> int:
        return (self.radius + self.verification_radius) * self.transform.grid

    def working_bytes(self, channels: int) -> float:
        kept_for_the_vote = 5.0 * channels if self.verification_radius else 0
        return super().working_bytes(channels) + kept_for_the_vote

    def detail_rule(self, level: int, tile: Tile) -> Rule:
        def activity(guide: Bands) -> np.ndarray:
            return area_activity(guide[level], self.radius) if self.radius else guide[level]

        if self.verification_radius:
            return Verified(activity, self.verification_radius)
        return Largest(activity)


@dataclass(frozen=True, kw_only=True)
class Sidwt(Multiscale):
    """The shift-invariant Haar wavelet transform: Rockinger, 1997."""

    name = "sidwt"
    summary = "A shift-invariant wavelet, free of blocks: a baseline for dwt-sparse."
    kind = ShiftInvariantHaar

    levels: int = levels_option(4)


@dataclass(frozen=True, kw_only=True)
class RatioPyramid(Multiscale):
    """The ratio of low-pass pyramid: Toet, 1989. The ratio farthest from 1 is kept."""

    name = "ratio-pyramid"
    summary = "A pyramid of contrasts: a baseline for dwt-sparse."
    eight_bit = True
    kind = ContrastPyramid

    levels: int = levels_option(4, maximum=6)
