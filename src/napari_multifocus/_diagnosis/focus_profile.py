"""How sharp each plane is, place by place, and what that says about the stack."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._engine.checked import checked_source
from .._engine.regions import checked_position, crop, picture_at, region_at
from .._model import Progress, Stack
from .._transforms.colour import grey

_SMALLEST_PATCH = 16  # pixels a side
_MOST_PATCHES_A_SIDE = 256
_MOST_PIXELS_READ = 2**27
_MOST_PIXELS_FILTERED = 2**22
# A peak over the blurred planes' focus. Noise reaches the first in a patch now and then, but
# not in its neighbours too.
_CLEAR, _CLEAR_ALONE = 2.2, 8
_STRAY_SHARE = 0.01
_MUCH, _GLARE, _GLARE_REACH = 0.15, 0.15, 7


@dataclass(frozen=True, eq=False)
class FocusProfile:
    """Focus against Z. Planes are counted from 0.

    Attributes
    ----------
    patches : float64 array (planes, rows, columns)
        The energy of fine detail in each square patch of each plane.
    patch : int
        A patch's edge, in pixels.
    """

    patches: np.ndarray
    patch: int

    @property
    def whole(self) -> np.ndarray:
        """Each plane's focus over the whole picture."""
        return self.patches.mean((1, 2))

    def at(self, y: float, x: float) -> np.ndarray:
        """Each plane's focus in the patch that holds this pixel."""
        row, column = np.clip(
            [int(y) // self.patch, int(x) // self.patch], 0, np.subtract(self.patches.shape[1:], 1)
        )
        return self.patches[:, row, column]

    @cached_property
    def sharpest(self) -> np.ndarray:
        """The share of the specimen that is sharpest in each plane; zeros if nothing is sharp.

        The specimen is the patches whose focus has a clear peak, which leaves out the background.
        """
        from scipy import ndimage

        lit = self.whole > 0  # a dropped frame would make every other plane look sharp
        if not lit.any():
            return np.zeros(len(lit))
        around = ndimage.uniform_filter(self.patches[lit], 3, axes=(1, 2), mode="constant")
        specimen = _peaks(self.patches[lit], _CLEAR_ALONE) | (
            _peaks(self.patches[lit], _CLEAR) & _peaks(around, _CLEAR)
        )
        # Fringes and glare are sharpest in the end planes, but far fainter than what casts them.
        best = self.patches.max(0)
        at_an_end = np.isin(self.patches.argmax(0), [0, len(lit) - 1])
        if max(best.shape) > _GLARE_REACH:  # or else everything lies near the brightest patch
            specimen &= ~at_an_end | (best > _GLARE * ndimage.maximum_filter(best, _GLARE_REACH))
        counts = np.bincount(self.patches.argmax(0)[specimen], minlength=len(lit))
        return counts / max(float(counts.sum()), 1)

    @property
    def has_a_peak(self) -> np.ndarray:
        """The planes in which anything is sharp, even before or behind something sharper."""
        rises = [
            self.patches / (np.minimum.accumulate(self.patches[::k])[::k] + 1e-30) for k in (1, -1)
        ]
        rises[0][0] = rises[1][-1] = np.inf
        padded = np.pad(self.patches, [(1, 1), (0, 0), (0, 0)])
        is_peak = (self.patches >= np.maximum(padded[2:], padded[:-2])) & (np.minimum(*rises) > 1.2)
        stands_out = self.patches > _CLEAR_ALONE / 2 * np.quantile(self.patches, 0.1, axis=0)
        return (is_peak & stands_out).any((1, 2)) | (self.sharpest > _STRAY_SHARE)

    @property
    def useful_planes(self) -> slice:
        """The planes in which the specimen is sharp, and one more at each end."""
        count = len(self.sharpest)
        if not self.sharpest.any():
            return slice(0, count)
        first, last = np.searchsorted(self.sharpest.cumsum(), [_STRAY_SHARE, 1 - _STRAY_SHARE])
        return slice(max(int(first) - 1, 0), min(int(last) + 2, count))

    @property
    def stops_short(self) -> dict[str, float]:
        """The ends ("first", "last") where much of the specimen is sharpest, with that share.

        The specimen most likely goes on beyond such an end.
        """
        ends = {"first": float(self.sharpest[0]), "last": float(self.sharpest[-1])}
        return {end: share for end, share in ends.items() if share >= _MUCH}


def focus_profile(
    stack: Any,
    *,
    axes: str | None = None,
    channel: int | str | None = None,
    position: Mapping[str, int] | None = None,
    progress: Progress | None = None,
) -> FocusProfile:
    """Measure focus against Z, reading one plane at a time.

    Parameters
    ----------
    stack, axes
        As for `fuse`.
    channel : int or str, optional
        By default the first. RGB is measured on its luminance.
    position : dict, optional
        The time point, such as ``{"T": 3}``. By default the first.
    progress : callable, optional
        Called as ``progress(done, total)``. To cancel, raise from it.
    """
    whole, index, _ = checked_source(stack, axes, channel, None)
    at = checked_position(whole.sizes, position) | ({} if index is None else {"C": index})
    volume = crop(whole, region_at({"C": 0} | at))
    planes, height, width = (volume.sizes[letter] for letter in "ZYX")
    patch = max(_SMALLEST_PATCH, math.ceil(max(height, width) / _MOST_PATCHES_A_SIDE))
    measured = []
    for z in range(planes):
        if progress is not None:
            progress(z, planes)
        measured.append(_plane_focus(crop(volume, region_at({"Z": z})), patch))
    return FocusProfile(np.stack(measured), patch)


def _peaks(focus: np.ndarray, ratio: float) -> np.ndarray:
    return focus.max(0) > ratio * np.quantile(focus, 0.2, axis=0, method="lower")


def _plane_focus(plane: Stack, patch: int) -> np.ndarray:
    """Read in few large bands, since a file may decode the whole plane for each."""
    read, filtered = (
        patch * max(most // (patch * plane.sizes["X"]), 1)
        for most in (_MOST_PIXELS_READ, _MOST_PIXELS_FILTERED)
    )
    rows = []
    for top in range(0, plane.sizes["Y"], read):
        band = picture_at(crop(plane, {"Y": slice(top, top + read)}).data, plane.axes, {})
        rows += [_detail(band[y : y + filtered], patch) for y in range(0, len(band), filtered)]
    return np.concatenate(rows)


def _detail(picture: np.ndarray, patch: int) -> np.ndarray:
    """The mean squared Laplacian of the smoothed picture, by patch. Missing pixels count as 0."""
    from scipy import ndimage

    guide = grey(np.moveaxis(np.atleast_3d(picture), -1, 0))
    guide = guide.astype(np.float32 if picture.itemsize <= 2 else np.float64)
    guide[~np.isfinite(guide)] = np.nan
    energy = np.nan_to_num(ndimage.laplace(ndimage.gaussian_filter(guide, 1.2)), copy=False) ** 2
    for axis in (1, 0):
        # A sliver at the edge would be mostly noise, so it joins the patch before it.
        starts = np.arange(0, max(energy.shape[axis] - patch // 2, 1), patch)
        sizes = np.diff(starts, append=energy.shape[axis])
        energy = np.add.reduceat(energy, starts, axis) / np.expand_dims(sizes, 1 - axis)
    return energy
