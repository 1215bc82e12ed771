"""Every pixel from the one plane where it is sharpest."""

from dataclasses import dataclass, replace

from ._tile import Fused, Tile
from .adaptive import Adaptive


@dataclass(frozen=True, kw_only=True)
class SharpestPlane(Adaptive):
    """Take each pixel from the plane nearest to its focus."""

    name = "sharpest-plane"
    summary = "Every output pixel is a measured pixel. The choice for measuring brightness."
    keeps_pixels = True

    def fuse_tile(self, tile: Tile) -> Fused:
        fused = super().fuse_tile(tile)
        return replace(fused, image=tile.take(fused.decision))
