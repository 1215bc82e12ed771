"""Every pixel from the one plane where its surroundings are sharpest."""

from dataclasses import dataclass

from .._transforms.bands import F
from ._base import option
from ._focused import FocusedMethod, FocusedTile
from ._luminance import luminance
from ._seams import with_hidden_seams
from ._tile import Fused, Tile


@dataclass(frozen=True, kw_only=True)
class SharpestPlane(FocusedMethod):
    """Take each pixel, unchanged, from the plane in focus: ``image == stack[decision]``."""

    name = "sharpest-plane"
    summary = "Every output pixel is a measured pixel. The choice for measuring brightness."
    keeps_pixels = True

    hide_seams: bool = option(
        False,
        "Take large areas from one plane, and change plane where it shows least. For a few bright, "
        "clean photographs of solid things. Much slower, and worse on most microscope stacks.",
    )

    def working_bytes(self, channels: int) -> float:
        return super().working_bytes(channels) + 50 * self.hide_seams

    def fuse_tile(self, tile: Tile) -> Fused:
        focused = FocusedTile(tile, self.levels, all_channels=False)
        for _ in focused.strips():
            pass
        decision, height, confidence = focused.maps()
        if self.hide_seams:
            guides = focused.pixels[list(tile.guides)].astype(F, order="C")
            decision = with_hidden_seams(luminance(guides, tuple(range(len(guides)))))
        return Fused(tile.take(decision), decision, height, confidence)
