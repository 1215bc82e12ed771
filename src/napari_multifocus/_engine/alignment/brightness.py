"""The gains that undo flicker.

Blur moves light about but keeps its sum, so neighbouring planes are compared by their sums over
the part of the specimen that both show unsaturated, and that is evenly lit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .thumbnails import Thumbnail
from .track import Track

_MOST_FLICKER = 4.0  # a plane that differs from the rest by more is a dropped frame
_UNEVEN, _LEAST_SHARE = 0.2, 0.03  # the logarithm of a ratio, and the share of a plane that has it


@dataclass(frozen=True, eq=False)
class Brightness:
    """
    Attributes
    ----------
    gains : (C, Z)
        What brings each plane to the brightness of the median one.
    uneven : bool (C, Z, Y, X) or None
        The parts of planes that no gain can mend, in cells of `factor` pixels a side.
    """

    gains: np.ndarray
    uneven: np.ndarray | None = None
    factor: int = 1


def find_brightness(thumbnails: Sequence[Thumbnail], track: Track | None) -> Brightness:
    light = np.stack([thumbnail.light for thumbnail in thumbnails], axis=1).astype(np.float64)
    factor = thumbnails[0].light_factor
    if track is not None:
        light = _aligned(light, track.transforms, factor)
    uneven = np.array([uneven_parts(planes) for planes in light])
    gains = np.array([_gains(planes) for planes in np.where(uneven, np.nan, light)])
    return Brightness(gains, uneven if uneven.any() else None, factor)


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

    middle = (factor - 1) / 2
    enlarge = np.array([[factor, 0, middle], [0, factor, middle], [0, 0, 1]])
    out = light.copy()
    for z, matrix in enumerate(transforms):
        if (matrix != np.eye(3)).any():
            reduced = np.linalg.solve(enlarge, matrix @ enlarge)[:2]
            for channel, plane in enumerate(light[:, z]):
                out[channel, z] = ndimage.affine_transform(plane, reduced, order=1, cval=np.nan)
    return out


def _gains(planes: np.ndarray) -> np.ndarray:
    known = np.isfinite(planes)
    means = np.nansum(planes, axis=(1, 2)) / np.maximum(known.sum((1, 2)), 1)
    usual = np.median(means)
    lit = np.flatnonzero((means > usual / _MOST_FLICKER) & (means < usual * _MOST_FLICKER))
    gains = np.ones(len(planes))
    if len(lit):
        levels = [1.0]
        for one, other in pairwise(lit):
            shared = known[one] & known[other]
            before, after = planes[one][shared].sum(), planes[other][shared].sum()
            levels.append(levels[-1] * (after / before if min(before, after) > 0 else 1))
        gains[lit] = np.median(levels) / np.array(levels)
    return gains
