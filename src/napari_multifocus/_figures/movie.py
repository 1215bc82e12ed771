"""The frames of a time-lapse, a few at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.regions import checked_position, crop_result, region_at
from .._engine.volumes import looped_axes
from .._model import Fusion, FusionError, Progress
from .._model.units import in_seconds, symbol
from .composite import DisplaySettings, composite
from .figure import drawn, for_drawing, with_limits
from .lettering import bar_of

_MOST_FRAMES, _MOST_BYTES = 8, 2**25  # computed at a time
_STEADY_EDGE = 1024  # pixels, in the middle of the picture
_MISMATCH = 0.97  # the error of a match whose correlation is a quarter


def frames(
    result: Fusion,
    position: Mapping[str, int] | None,
    looks: Mapping[int, DisplaySettings],
    scale_bar: bool | float | str,
    depth: bool,
    progress: Progress | None = None,
    *,
    time_stamp: bool = True,
    steady: bool = False,
    **layout: Any,
) -> Iterator[np.ndarray]:
    """As `drawn`, for each time point. Contrast that is not given comes from three of them."""
    axis, at = time_axis(result), checked_position(result.sizes, position)
    if axis in map(str.upper, position or {}):
        raise FusionError(f"A movie runs along {axis}, so leave that out of its position.")
    scale_bar = bar_of(result, scale_bar) is not None and scale_bar  # so that it warns just once
    fixed = region_at({a: at.pop(a) for a in looped_axes(result.axes)})
    count, result = result.sizes[axis], for_drawing(result, depth)
    low, high = sorted([0, (result.plane_count - 1) * result.z_step])

    def part(start: int, length: int = 1) -> Fusion:
        return crop_result(result, fixed | {axis: slice(start, start + length)}).compute()

    looks = with_limits(looks, map(part, {0, count // 2, count - 1}))
    at_once = int(np.clip(_MOST_BYTES * count // result.image.nbytes, 1, _MOST_FRAMES))
    steadied = _Steadier(looks)
    for time in range(count):
        if progress is not None:
            progress(time, count)
        if time % at_once == 0:
            some = part(time, at_once)
        one = crop_result(some, region_at({axis: time % at_once}))
        stamp = _stamp(result, axis, time) if time_stamp else ""
        one = steadied(one) if steady else one
        yield drawn(one, at, looks, scale_bar, depth and (low, high), stamp=stamp, **layout)


def time_axis(result: Fusion) -> str:
    """T; or an axis that the file did not name, if there is just one."""
    long = [a for a in looped_axes(result.axes) if result.sizes[a] > 1 and a not in "MP"]
    if "T" not in long and len(long) != 1:
        raise FusionError(
            f"A movie needs two or more time points along T, and the sizes are {result.sizes}. "
            "Name the stack's axes, or save a figure instead."
        )
    return "T" if "T" in long else long[0]


def _stamp(result: Fusion, axis: str, time: int) -> str:
    at = result.axes.index(axis)
    if not (step := abs(in_seconds((result.scale[at], symbol(result.units[at]))))) > 0:
        return f"Frame {time + 1}"
    size, unit = (3600, "h") if step >= 1800 else (60, "min") if step >= 30 else (1, "s")
    step /= size
    digits = next((n for n in range(6) if abs(round(step, n) - step) < 0.02 * step), 6)
    return f"{time * step:.{digits}f} {unit}"


class _Steadier:
    """Moves each frame onto the one before. One that matches nothing moves as that one did."""

    def __init__(self, looks: Mapping[int, DisplaySettings]) -> None:
        self.looks, self.shift, self.before = looks, np.zeros(2), np.zeros(1)

    def __call__(self, one: Fusion) -> Fusion:
        from scipy import ndimage
        from skimage.registration import phase_cross_correlation

        starts = {a: max(one.sizes[a] - _STEADY_EDGE, 0) // 2 for a in "YX"}
        middle = crop_result(one, {a: slice(n, n + _STEADY_EDGE) for a, n in starts.items()})
        light = composite(middle, {}, self.looks).sum(-1)
        detail = ndimage.gaussian_filter(light, 1) - ndimage.uniform_filter(light, 13)
        if detail.std() > 1e-4 and self.before.any():
            step, error, _ = phase_cross_correlation(
                self.before, detail, upsample_factor=20, normalization=None
            )
            if error < _MISMATCH:
                self.shift, self.before = self.shift + step, detail
        elif detail.std() > 1e-4:
            self.before = detail
        by, moved = dict(zip("YX", self.shift, strict=True)), dict[str, Any]()
        for name in one.arrays().keys() & {"image", "height", "confidence"}:
            values = np.nan_to_num(getattr(one, name).astype(np.float32))
            shift = [by.get(a, 0) for a in (one.axes if name == "image" else one.map_axes)]
            moved[name] = ndimage.shift(values, shift, order=1, cval=values.min())
        return replace(one, **moved)
