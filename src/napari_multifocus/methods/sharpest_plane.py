"""Every pixel from the one plane where its surroundings are sharpest."""

from dataclasses import dataclass

from ._focused import FocusedMethod, FocusedTile
from ._tile import Fused, Tile


@dataclass(frozen=True, kw_only=True)
class SharpestPlane(FocusedMethod):
    """Take each pixel, unchanged, from the plane in focus: ``image == stack[decision]``."""

    name = "sharpest-plane"
    summary = "Every output pixel is a measured pixel. The choice for measuring brightness."
    keeps_pixels = True

    def fuse_tile(self, tile: Tile) -> Fused:
        focused = FocusedTile(tile, self.levels, all_channels=False)
        for _ in focused.strips():
            pass
        decision, height, confidence = focused.maps()
        return Fused(tile.take(decision), decision, height, confidence)
