"""The gains that undo flicker.

Blur moves light about but keeps its sum, so neighbouring planes are compared by their sums over
the part of the specimen that both show unsaturated.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .thumbnails import Thumbnail
from .track import Track

_MOST_FLICKER = 4.0  # a plane that differs from the rest by more is a dropped frame


def find_gains(thumbnails: Sequence[Thumbnail], track: Track | None) -> np.ndarray:
    """(C, Z): what brings each plane to the brightness of the median one."""
    light = np.stack([thumbnail.light for thumbnail in thumbnails], axis=1).astype(np.float64)
    if track is not None:
        light = _aligned(light, track.transforms, thumbnails[0].light_factor)
    return np.array([_gains(planes) for planes in light])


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
