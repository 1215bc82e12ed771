"""`sharpest-plane`, with its holes closed.

A sharp edge claims the dark ground beside it, even where another plane has a smooth, bright thing
there. The blend of `adaptive` keeps both, since it judges each size of detail by itself. So where
the chosen plane is far darker than that blend, the pixel comes from a plane that has the light.
So it does in a wide body with no detail at all, if its light is too strong and too thin for blur.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._transforms import bands
from .._transforms.colour import grey
from . import adaptive
from ._tile import Fused, Tile

_REACH, _AROUND = 8, 128  # pixels
_STRONG = 0.25  # of all the range that there is so far around, a body's least share
_THIN = 0.6  # and how far above its mean it rises, as a share of its own range
_NOISE = 3  # one plane's noise, against the finest grain of the brightest values
_HOLE = 0.08  # the share of its range along Z that a pixel must lack, besides its noise
_TOWARDS_BRIGHTEST = 0.3  # a blend has less light than the plane that the thing is in


@dataclass(frozen=True, kw_only=True)
class SharpestPlane(adaptive.SharpestPlane):
    """Take each pixel, unchanged, from the plane in focus: ``image == stack[decision]``."""

    name = "sharpest-plane"

    @property
    def halo(self) -> int:
        return super().halo + self.grid

    def fuse_tile(self, tile: Tile) -> Fused:
        if self.hide_seams:
            return super().fuse_tile(tile)
        own = slice(tile.guides[0], tile.guides[-1] + 1)
        spans = (range(n)[c] for c, n in zip(tile.core, tile.channels.shape[2:], strict=True))
        rows, columns = (slice(max(s.start - _REACH, 0), s.stop + _REACH) for s in spans)
        guides = tile.channels[own]
        guide = Tile(guides, tuple(range(len(guides))), tile.core, tile.ranges[own])
        blend = adaptive.Adaptive(levels=self.levels, prefer=self.prefer).fuse_tile(guide)
        _close_holes(guide, blend, (rows, columns))
        return replace(blend, image=tile.take(blend.decision))


def _close_holes(tile: Tile, blend: Fused, near: tuple[slice, slice]) -> None:
    """Changes the blend's decision in place, in the window that is `near` the core."""
    from scipy import ndimage

    def light(samples: np.ndarray) -> np.ndarray:
        scaled = tile.guide_range.to_unit(samples) if tile.ranges else samples
        return np.ascontiguousarray(grey(scaled), np.float32)

    def smooth(picture: np.ndarray, times: int = 1) -> np.ndarray:
        return smooth(bands.smooth(picture, 0.25), times - 1) if times else picture

    planes, decision = tile.channels[(..., *near)], blend.decision[near]
    chosen, top = light(Tile(planes).take(decision)), light(planes.max(1))
    spread, grain = smooth(top - light(planes.min(1)), 2), top - smooth(top)
    noise = _NOISE * smooth(np.abs(grain - smooth(grain)), _REACH - 4)

    def around(extreme: Any, picture: np.ndarray) -> np.ndarray:
        found = extreme(picture, _AROUND // 4 + 1).repeat(4, 0).repeat(4, 1)
        return found[: tile.channels.shape[2], : tile.channels.shape[3]][near]

    some, lost = tile.channels[..., ::4, ::4], smooth(top - chosen, 2)
    tops, bottoms = light(some.max(1)), light(some.min(1))
    floor = around(ndimage.minimum_filter, bottoms)
    reach = around(ndimage.maximum_filter, tops) - floor
    body = (
        (lost > _STRONG * reach + 2 * noise)
        & (around(ndimage.maximum_filter, bottoms) - floor < _STRONG * reach)  # unlike a glow
        & (chosen - floor < lost / 3)  # on a dark ground, unlike a fringe in brightfield
        & (top - around(ndimage.minimum_filter, tops) > lost / 2)  # and with an end, unlike a flash
    )
    at = np.divmod(np.flatnonzero(body), body.shape[1])
    if at[0].size:
        rise = smooth(top)[at] - _beside(planes, at, light).mean(0)
        body[at] = rise > _THIN * spread[at]
    wanted = np.where(body, top, light(blend.image[(..., *near)]))

    lack, least = wanted - chosen, _HOLE * spread + noise
    holes = np.flatnonzero((smooth(lack, 2) > least) | (lack > 3 * least + noise))
    if holes.size:
        found = _beside(planes, np.divmod(holes, lack.shape[1]), light)
        wanted = smooth(wanted).take(holes)
        found -= wanted + _TOWARDS_BRIGHTEST * (found.max(0) - wanted)
        decision.flat[holes] = np.abs(found).argmin(0)


def _beside(planes: np.ndarray, at: tuple[np.ndarray, ...], light: Any) -> np.ndarray:
    """(Z, N): the `light` at these pixels, smoothed. Only they are read, unless they are many."""
    if at[0].size > planes[0, 0].size / 32:
        return np.array([bands.smooth(light(plane), 0.25)[at] for plane in planes.swapaxes(0, 1)])
    y, x = (
        np.clip(a[:, None] + [-1, 0, 1], 0, n - 1)
        for a, n in zip(at, planes.shape[2:], strict=True)
    )
    return bands.smooth(light(planes[:, :, y[..., None], x[:, None]]), 0.25)[..., 1, 1]
