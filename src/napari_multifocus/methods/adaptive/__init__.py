"""`adaptive` and `sharpest-plane`. Read `reference` for what they do; `_kernels` does it quickly.

Other stackers keep the strongest coefficient, and with it the strongest noise. But several planes
are near focus, and at coarse scales nearly all agree, so a blend is cleaner than any one plane.
"""

from dataclasses import dataclass

import lazy_loader
import numpy as np

from ..._transforms.colour import grey
from .._base import Method, option
from .._tile import Fused, Tile
from ._kernels import FULL_SCALE, blend_tile, map_tile, working_pixels
from ._seams import with_hidden_seams

__getattr__ = lazy_loader.attach(__name__, ["reference"])[0]


@dataclass(frozen=True, kw_only=True)
class _FocusCurveMethod(Method):
    gives_height = checks_frames = True
    tile_edge = 1024
    core_bytes = 0.95

    levels: int = option(
        4,
        "How many sizes of detail are looked at. Raise it if smooth areas of a highly magnified "
        "specimen come out blotchy.",
        minimum=4,
        maximum=6,
    )
    prefer: str = option(
        "contrast",
        "Where two sharp things overlap: the one with more contrast, or the first or last along Z. "
        "Choose the end nearer the lens if the background shows through a hair or a leg.",
        choices=("contrast", "first", "last"),
    )

    @property
    def grid(self) -> int:
        return 2**self.levels

    @property
    def halo(self) -> int:
        return 6 * self.grid + 32 + 32 * (self.prefer != "contrast")

    def working_bytes(self, channels: int) -> float:
        return 1.95 + 0.4 * channels + 5 * (self.prefer != "contrast")

    def needs_ranges(self, dtype: np.dtype) -> bool:
        return dtype.kind == "f" or dtype.itemsize > 2


@dataclass(frozen=True, kw_only=True)
class Adaptive(_FocusCurveMethod):
    """Blend the planes near focus, as widely as the noise calls for."""

    name = "adaptive"
    summary = "Sharp, and cleaner than any one plane. The choice for nearly every specimen."
    writes_in_place = True

    smoothing: float = option(
        1.0,
        "How firmly the finest grain is averaged over the planes where it looks like noise. "
        "0 keeps all grain, and 2 gives a calmer picture.",
        minimum=0,
        maximum=4,
    )

    def fuse_tile(self, tile: Tile) -> Fused:
        image, maps = blend_tile(tile, self.levels, self.smoothing, self.prefer)
        if tile.ranges:  # held again, since the way back to counts rounds
            shares = zip(tile.ranges, image / np.float64(FULL_SCALE), strict=True)
            counts = [limits.from_unit(share) for limits, share in shares]
            image = np.clip(counts, tile.channels.min(1), tile.channels.max(1))
        return Fused(image, *maps)


@dataclass(frozen=True, kw_only=True)
class SharpestPlane(_FocusCurveMethod):
    """Take each pixel, unchanged, from the plane in focus: ``image == stack[decision]``."""

    name = "sharpest-plane"
    summary = "Every output pixel is a measured pixel. The choice for measuring brightness."
    keeps_pixels = True

    hide_seams: bool = option(
        False,
        "Take large areas from one plane, and change plane where it shows least. For a few bright, "
        "clean photographs of solid things. Much slower, and worse on most microscope stacks.",
    )

    def idle_options(self) -> list[str]:
        is_idle = self.hide_seams and self.prefer != "contrast"
        return ["With hide_seams, prefer changes the height but not the image."] * is_idle

    def working_bytes(self, channels: int) -> float:
        return super().working_bytes(channels) + 50 * self.hide_seams

    def fuse_tile(self, tile: Tile) -> Fused:
        guides = working_pixels(tile, slice(tile.guides[0], tile.guides[-1] + 1))
        decision, height, confidence = map_tile(tile, guides, self.levels, self.prefer)
        if self.hide_seams:
            decision = with_hidden_seams(grey(guides).astype(np.float32, order="C"))
        return Fused(tile.take(decision), decision, height, confidence)
