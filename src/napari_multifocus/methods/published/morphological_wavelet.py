"""De and Chanda's morphological wavelet, and the two wavelets that they compare it with.

I. De and B. Chanda, "A simple and efficient algorithm for multifocus image fusion using
morphological wavelets", Signal Processing 86, 924-936, 2006.

Readings
--------
- The second case of equations 12-14 is ``X(r, c) - M``, as in the worked example. As printed it is
  always 0, and nothing reconstructs.
- Fusion keeps the signed detail of largest magnitude (section 3.2), and the brightest
  approximation.
- Results can fall below 0, and are clipped there; or at the stack's minimum, if that is negative.
- Heijmans and Goutsias's wavelet is taken with dilation, like the paper's own.
"""

from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from ..._transforms.morphological import MaximumWavelet, MorphologicalHaarWavelet
from ..._transforms.wavelets import HaarWavelet
from .._tile import Fused, Tile
from ._multiscale import Multiscale, levels_option
from ._rules import Largest, Rule


@dataclass(frozen=True, kw_only=True)
class _BrightestApproximation(Multiscale):
    """Section 3.1's algorithm, for any of the three wavelets."""

    levels: int = levels_option(3)

    def approximation_rule(self) -> Rule:
        return Largest(itemgetter(-1))

    def fuse_tile(self, tile: Tile) -> Fused:
        fused = super().fuse_tile(tile)
        if not tile.ranges:  # unsigned, so the engine clips it
            return fused
        floors = np.array([min(known.low, 0) for known in tile.ranges], fused.image.dtype)
        return replace(fused, image=np.maximum(fused.image, floors[:, None, None]))


@dataclass(frozen=True, kw_only=True)
class MorphologicalWavelet(_BrightestApproximation):
    """Fuse the maxima of 2 x 2 blocks and the distances below them, in integers."""

    name = "morphological-wavelet"
    summary = "De and Chanda's integer wavelet of maxima. Quick, but it can look blocky."
    integer = True
    kind = MaximumWavelet


@dataclass(frozen=True, kw_only=True)
class Haar(_BrightestApproximation):
    """Fuse the means and differences of 2 x 2 blocks."""

    name = "haar"
    summary = "The simplest wavelet: a baseline for morphological-wavelet. Can look blocky."
    kind = HaarWavelet


@dataclass(frozen=True, kw_only=True)
class MorphologicalHaar(_BrightestApproximation):
    """Fuse the maxima and Haar's differences of 2 x 2 blocks."""

    name = "morphological-haar"
    summary = "Heijmans and Goutsias's wavelet: a baseline for morphological-wavelet."
    kind = MorphologicalHaarWavelet
