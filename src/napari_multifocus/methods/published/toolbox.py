"""The three classic methods that the paper behind `dwt-sparse` compares itself with.

It took them from Rockinger's toolbox, and does not give their settings. Here each has 4 levels,
keeps the detail of largest magnitude, and averages the approximation.
"""

from dataclasses import dataclass
from typing import Any

from ..._transforms.multilevel import Transform
from ..._transforms.pyramid import ContrastPyramid
from ..._transforms.wavelets import WAVELETS, DiscreteWavelet, ShiftInvariantHaar
from .._base import option
from ._multiscale import Multiscale, levels_option


def wavelet_option(default: str) -> Any:
    text = "The wavelet, by its name in PyWavelets. Longer ones are smoother, and ring more."
    return option(default, text, choices=WAVELETS)


@dataclass(frozen=True, kw_only=True)
class Dwt(Multiscale):
    """The discrete wavelet transform: Li, Manjunath and Mitra, 1995."""

    name = "dwt"
    summary = "The plain wavelet method: a baseline for dwt-sparse and nsct."

    levels: int = levels_option(4, maximum=6)
    wavelet: str = wavelet_option("bior2.2")

    @property
    def transform(self) -> Transform:
        return DiscreteWavelet(self.levels, self.wavelet)


@dataclass(frozen=True, kw_only=True)
class Sidwt(Multiscale):
    """The shift-invariant Haar wavelet transform: Rockinger, 1997."""

    name = "sidwt"
    summary = "A shift-invariant wavelet, free of blocks: a baseline for dwt-sparse."

    levels: int = levels_option(4)

    @property
    def transform(self) -> Transform:
        return ShiftInvariantHaar(self.levels)


@dataclass(frozen=True, kw_only=True)
class RatioPyramid(Multiscale):
    """The ratio of low-pass pyramid: Toet, 1989. The ratio farthest from 1 is kept."""

    name = "ratio-pyramid"
    summary = "A pyramid of contrasts: a baseline for dwt-sparse."
    eight_bit = True

    levels: int = levels_option(4, maximum=6)

    @property
    def transform(self) -> Transform:
        return ContrastPyramid(self.levels)
