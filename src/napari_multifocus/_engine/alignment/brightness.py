"""The gains that undo flicker.

Blur moves light about but keeps its sum, so neighbouring planes are compared by their sums over
the part of the specimen that both show unsaturated, and that is evenly lit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .exposures import MOST_GAIN
from .flicker import find_flicker
from .shading import Shade, brightened
from .shutter import dark_band, spoilt_parts, with_neighbours
from .thumbnails import Thumbnail, reduced
from .track import Track

_UNEVEN, _LEAST_SHARE = 0.2, 0.03  # the logarithm of a ratio, and the share of a plane that has it


@dataclass(frozen=True, eq=False)
class Brightness:
    """
    Attributes
    ----------
    gains : (C, Z)
        What brings each plane into line with the others.
    uneven : bool (C, Z, Y, X) or None
        The parts of planes that no gain can mend, in cells of `factor` pixels a side.
    offsets : (C, Z) or 0
        What is added after that, so that the camera's black stays as it is.
    top : float or None
        The level of saturated pixels, which a gain below 1 would turn grey.
    is_general : bool
        Whether most planes flicker.
    shades : tuple of Shade
    """

    gains: np.ndarray
    uneven: np.ndarray | None = None
    factor: int = 1
    offsets: np.ndarray | float = 0.0
    top: float | None = None
    is_general: bool = False
    shades: tuple[Shade, ...] = ()

    @property
    def spoilt(self) -> np.ndarray:
        """(C, Z): the frames that are uneven or shaded."""
        found = np.full(self.gains.shape, self.uneven is not None and self.uneven.any((2, 3)))
        for shade in self.shades:
            found[shade.channel, shade.plane] = True
        return found

    @property
    def lost(self) -> np.ndarray:
        """(C, Z): those of them of which nothing is left."""
        return np.full(self.gains.shape, self.uneven is not None and self.uneven.all((2, 3)))


def find_brightness(
    thumbnails: Sequence[Thumbnail], track: Track | None, only_flicker: bool
) -> Brightness:
    """Bring every plane to the median one, or with `only_flicker` to a smooth course along Z."""
    light = np.stack([thumbnail.light for thumbnail in thumbnails], axis=1).astype(np.float64)
    factor = thumbnails[0].light_factor
    if track is not None:
        light = _aligned(light, track.transforms, factor)
    if only_flicker:
        brightest = max(thumbnails, key=lambda each: np.nan_to_num(each.peak, nan=-np.inf))
        top = brightest.peak if brightest.is_saturated else None
        shape = np.array(light.shape[2:])
        corners = np.array([[0, 0, 1, 1], [0, 1, 0, 1], [1, 1, 1, 1]]) * np.c_[[*shape * factor, 1]]
        moved = np.abs((np.eye(3) if track is None else track.transforms) @ corners - corners).max()
        margin = min(int(np.ceil(moved / factor)), shape.min() // 4)
        return replace(steadied(light, margin), factor=factor, top=top)
    uneven = np.array([uneven_parts(planes) for planes in light])
    gains = np.array([_gains(planes) for planes in np.where(uneven, np.nan, light)])
    return Brightness(gains, uneven if uneven.any() else None, factor)


def steadied(light: np.ndarray, margin: int = 0) -> Brightness:
    """What undoes the flicker and the odd frames of small planes (C, Z, Y, X), and nothing else.

    Gains are judged inside the `margin`, which some planes do not cover.
    """
    uneven = np.array([_spoilt_beyond_a_gain(planes) for planes in light])
    inside = (..., *[slice(margin, -margin or None)] * 2)
    found = [find_flicker(planes) for planes in np.where(uneven, np.nan, light)[inside]]
    gains = np.array([each.gains for each in found])
    offsets = np.array([each.offsets for each in found])
    steady = (light.T * gains.T + offsets.T).T
    shades = [brightened(*each, c) for c, each in enumerate(zip(steady, uneven, strict=True))]
    return Brightness(
        gains,
        uneven if uneven.any() else None,
        offsets=offsets,
        is_general=any(each.is_general for each in found),
        shades=tuple(shade for each in shades for shade in each),
    )


def _spoilt_beyond_a_gain(planes: np.ndarray) -> np.ndarray:
    """In a frame that is dim all over, something that lights up can pass for the unshaded part."""
    spoilt = spoilt_parts(planes)
    in_part = spoilt.any((1, 2)) & ~spoilt.all((1, 2))
    if in_part.any() and ((found := find_flicker(planes)).gains != 1).any():
        is_left = spoilt_parts((planes.T * found.gains + found.offsets).T).any((1, 2))
        for z in np.flatnonzero(in_part & ~is_left).tolist():
            spoilt[z] &= bool(dark_band(planes[with_neighbours(z, len(planes))]))
    return spoilt


def uneven_parts(planes: np.ndarray) -> np.ndarray:
    """Where part of a plane is far darker or brighter than its neighbours, as behind a shutter."""
    from scipy import ndimage

    count, known = len(planes), np.isfinite(planes)
    uneven = np.zeros(planes.shape, bool)
    if count < 3 or not known.any() or (usual := np.median(planes[known])) <= 0:
        return uneven
    width = max(max(planes.shape[1:]) / 50, 2.5)
    total, weight = (
        ndimage.gaussian_filter(a, (0, width, width))
        for a in (np.where(known, planes, 0), 1.0 * known)
    )
    logs = np.log(np.maximum(total / np.maximum(weight, 1e-3), 0.01 * usual))
    for z, (i, j) in enumerate(zip(np.r_[2, : count - 1], np.r_[1:count, count - 3], strict=True)):
        change, step = logs[z] - (logs[i] + logs[j]) / 2, logs[i] - logs[j]
        judged = (np.abs(step - np.median(step)) < _UNEVEN / 2) & (weight[[z, i, j]].min(0) > 0.5)
        if judged.any():
            nearest = judged & (np.abs(change) <= np.quantile(np.abs(change[judged]), 0.2))
            parts = ndimage.label(judged & (np.abs(change - np.median(change[nearest])) > _UNEVEN))[
                0
            ]
            large = np.flatnonzero(np.bincount(parts.ravel())[1:] > _LEAST_SHARE * parts.size) + 1
            uneven[z] = ndimage.binary_dilation(np.isin(parts, large), iterations=round(2 * width))
    return uneven


def _aligned(light: np.ndarray, transforms: np.ndarray, factor: int) -> np.ndarray:
    from scipy import ndimage

    out = light.copy()
    for z, matrix in enumerate(transforms):
        if (matrix != np.eye(3)).any():
            small = reduced(matrix, factor)[:2]
            for channel, plane in enumerate(light[:, z]):
                out[channel, z] = ndimage.affine_transform(plane, small, order=1, cval=np.nan)
    return out


def _gains(planes: np.ndarray) -> np.ndarray:
    known = np.isfinite(planes)
    means = np.nansum(planes, axis=(1, 2)) / np.maximum(known.sum((1, 2)), 1)
    usual = np.median(means)
    lit = np.flatnonzero((means > usual / MOST_GAIN) & (means < usual * MOST_GAIN))
    gains = np.ones(len(planes))
    if len(lit):
        levels = [1.0]
        for one, other in pairwise(lit):
            shared = known[one] & known[other]
            before, after = planes[one][shared].sum(), planes[other][shared].sum()
            levels.append(levels[-1] * (after / before if min(before, after) > 0 else 1))
        gains[lit] = np.median(levels) / np.array(levels)
    return gains
