"""Planes that a file declares and does not hold.

Readers commonly give zeros for them, which would fuse without complaint.
"""

from pathlib import Path

import numpy as np

from ..._model import FusionError
from ..._model.errors import warn

MISSING = -1


def without_gaps(path: Path, planes: np.ndarray, axes: str, repeat: bool = True) -> np.ndarray:
    """Repeat a channel's only plane along Z, and leave out the time points that were not finished.

    `planes` has a number for each plane, or `MISSING`. Any other kind of gap is refused.
    """
    there = np.count_nonzero(planes != MISSING)
    if there == planes.size:
        return planes
    if repeat and "C" in axes and "Z" in axes:
        planes = _lone_planes_repeated(planes, axes.index("C"), axes.index("Z"))
    if (planes != MISSING).all():
        return planes
    if "T" in axes:
        by_time = np.moveaxis(planes, axes.index("T"), 0)
        whole = (by_time != MISSING).reshape(len(by_time), -1).all(axis=1)
        kept = int(whole.argmin())
        if kept and not whole[kept:].any():
            warn_of_early_stop(path, kept, len(whole))
            return planes.take(range(kept), axes.index("T"))
    raise FusionError(
        f"'{path}' declares {planes.size:,} planes, but only {there:,} are there, and a stack with "
        "gaps cannot be fused. If the file was cut short, or belongs to a set, copy all of it "
        "again. If the acquisition left planes out, export the stacks that are whole."
    )


def warn_of_early_stop(path: Path, kept: int, declared: int) -> None:
    is_one = declared == kept + 1
    rest = f"point {declared} is" if is_one else f"points {kept + 1} to {declared} are"
    warn(
        f"'{path}' ends early: of {declared} time points, time {rest} unfinished or missing, and "
        "left out."
    )


def _lone_planes_repeated(planes: np.ndarray, c: int, z: int) -> np.ndarray:
    counts = (planes != MISSING).sum(axis=z, keepdims=True)
    deepest = counts.max(axis=tuple(n for n in range(planes.ndim) if n != c), keepdims=True)
    if deepest.max() == 1:
        return planes
    return np.where(deepest == 1, planes.max(axis=z, keepdims=True), planes)
