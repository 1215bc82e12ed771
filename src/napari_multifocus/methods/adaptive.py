"""The default method: a noise-aware blend of the planes near focus, one size of detail at a time.

Other stackers keep the strongest coefficient, and with it the strongest noise. But several planes
are near focus, and at coarse scales nearly all agree, so a blend is cleaner than any one plane.

1. `_focus` gives each place a focus curve at every level.
2. Each band of a Laplacian pyramid is blended with weights that follow its level's curve. The two
   finest bands share level 0's, and so are blended as one, straight from the pixels.
3. Planes that are slightly out of focus have lost some contrast, which is given back.
4. Where the very finest detail is no more than noise, it is taken from the mean of all planes.
5. Each pixel is held between its own least and greatest value along Z.
"""

from dataclasses import dataclass

import numpy as np

from .._transforms import bands
from .._transforms.bands import F
from ._base import option
from ._fine_bands import blend_fine_bands
from ._finishing import combine
from ._focus import Focus, at_level
from ._focused import FocusedMethod, FocusedTile
from ._tile import Fused, Tile
from ._weights import EVEN_BELOW, STEEPNESS, blend_expanded, to_weights, weighted_sum

_BASE_STEEPNESS, _BASE_EVEN_BELOW = 3.0, 0.1


@dataclass(frozen=True, kw_only=True)
class Adaptive(FocusedMethod):
    """Blend the planes near focus, as widely as the noise calls for."""

    name = "adaptive"
    summary = "Sharp, and cleaner than any one plane. The choice for nearly every specimen."

    smoothing: float = option(
        1.0,
        "How firmly the finest grain is averaged over the planes where it looks like noise. "
        "0 keeps all grain, and 2 gives a calmer picture.",
        minimum=0,
        maximum=4,
    )

    def fuse_tile(self, tile: Tile) -> Fused:
        focused = FocusedTile(tile, self.levels, all_channels=True)
        # The fine bands come first, because the coarse ones use up the curves that they borrow.
        image = combine(
            focused, blend_fine_bands(focused), _blend_coarse_bands(focused.focus), self.smoothing
        )
        if tile.ranges:  # held again, since the way back to counts rounds
            image = np.clip(focused.to_counts(image), tile.channels.min(1), tile.channels.max(1))
        return Fused(image, *focused.maps())


def _blend_coarse_bands(focus: Focus) -> np.ndarray:
    """(C, Y, X) at level 1: the base and the remaining bands, blended and put together again."""
    pyramid = [focus.quarter]
    for _ in focus.coarse[1:]:
        pyramid.append(bands.reduce(pyramid[-1]))

    def weights(level: int, steepness: float, even_below: float) -> np.ndarray:
        curves = focus.coarse[level - 1]
        if level == 2:  # the maps still need these
            curves = curves._replace(focus=curves.focus.copy())
        return to_weights(curves, steepness, even_below, *np.empty((2, *curves.snr.shape), F))

    base = weights(len(pyramid), _BASE_STEEPNESS, _BASE_EVEN_BELOW)
    base = np.where(focus.dropped.transpose(1, 0, 2), F(0), base + F(1e-9))
    image = weighted_sum(base / base.sum(1, keepdims=True), pyramid[-1])
    for level in range(len(pyramid) - 1, 0, -1):
        band = weights(level, at_level(STEEPNESS, level), EVEN_BELOW)
        blend = weighted_sum(band, pyramid[level - 1])
        low = np.empty_like(blend)
        blend_expanded(band, pyramid[level], 0, 0, low, 0)
        image = bands.expand(image, blend.shape) + (blend - low)
    return image
