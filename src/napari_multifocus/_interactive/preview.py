"""Fusing a small part of a stack, to see what a method does before running it on the whole."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from .._diagnosis.choosing import choose
from .._engine import fuse_lazily
from .._engine.checked import checked_source
from .._engine.regions import Region, checked_position, crop, crop_result, loaded, region_at
from .._engine.settings import Settings
from .._engine.sheets import SheetCache
from .._engine.tiling import grown
from .._engine.warm_up import warm_up
from .._model import Fusion, FusionError, Progress, Stack
from ..methods import Method
from . import time_estimate

_MOST_VOXELS = 3 * 24 * 1024**2
_PATIENCE = 3.0  # seconds
_SMALLEST_EDGE = 64


@dataclass(frozen=True, eq=False)
class Preview:
    """Part of a result.

    Attributes
    ----------
    result : Fusion
        Of the region alone, in memory.
    region : dict of slices
        Where it lies in the whole result, by axis letter.
    seconds : float
        How long it took to fuse, reading and compiling aside.
    full_seconds : float
        How long the whole stack would take at that pace.
    """

    result: Fusion
    region: dict[str, slice]
    seconds: float
    full_seconds: float


def preview(
    stack: Any,
    rows: slice,
    columns: slice,
    method: str | Method | Sequence[str | Method] = "auto",
    *,
    position: Mapping[str, int] | None = None,
    axes: str | None = None,
    **settings: Any,
) -> Preview:
    """Fuse one region at one time point, and estimate the time of the full run.

    The method sees the region's surroundings too, so it gives what the full run gives there,
    unless it depends on the whole stack's range or alignment, or on a learned dictionary. For
    `surface` and `unstained`, the whole picture is read to find the sheet. What ``"auto"`` chooses
    is what it chooses for the whole stack.

    Parameters
    ----------
    stack : Stack or array
    rows, columns : slice
        The region.
    method, axes, **settings
        As for `fuse`.
    position : dict, optional
        The time point, such as ``{"T": 3}``. By default the first.
    """
    source = checked_source(stack, axes, None, None)[0]
    region = region_at(checked_position(source.sizes, position))
    for letter, span in (("Y", rows), ("X", columns)):
        start, stop, step = span.indices(source.sizes[letter])
        if stop <= start or step != 1:
            raise FusionError(
                f"The region must be a block of pixels within the picture's "
                f"{source.sizes['Y']} rows and {source.sizes['X']} columns, and {span} is not."
            )
        region[letter] = slice(start, stop)
    return Previewer(source).fuse(region, Settings.of({"method": method, **settings}))


class Previewer:
    """Previews of one stack. It keeps the pixels last read, and what `auto` chose for it."""

    def __init__(self, stack: Stack) -> None:
        self.stack = stack
        self._held: tuple[Region, Stack] | None = None
        self._choose = cache(partial(choose, stack, offers=False))
        self._seconds_a_pixel: dict[str, float] = {}
        self._sheets = SheetCache()

    def affordable(
        self, region: Region, settings: Settings, progress: Progress | None = None
    ) -> dict[str, slice]:
        """The region, or as much of its middle as can be fused in a few seconds."""
        settings = self._choose(settings)[0]
        name = settings.method.name
        if name not in self._seconds_a_pixel:
            seconds = time_estimate.foreseen_seconds(self.stack, settings, progress)
            self._seconds_a_pixel[name] = seconds / time_estimate.effort(self.stack, settings)
        part = middle_of(self.stack, region)
        while True:
            effort = time_estimate.effort(
                crop(self.stack, self._surroundings(part, settings)), settings
            )
            edge = max(part[letter].stop - part[letter].start for letter in "YX")
            if effort * self._seconds_a_pixel[name] <= _PATIENCE or edge <= _SMALLEST_EDGE:
                return part
            part = _at_most(part, edge * 3 // 4)

    def fuse(self, region: Region, settings: Settings, progress: Progress | None = None) -> Preview:
        settings, notes = self._choose(settings)
        warm_up(self.stack, settings)
        if has_sheet := any(each.sheet for each in settings.methods):
            # The sheet is that of the whole picture, whose evidence is kept for the next preview.
            part, inner, sheets = self.stack, region, self._sheets
        else:
            outer = self._surroundings(region, settings)
            part, inner, sheets = self._read(outer, progress), relative(region, outer), None
        start = time.perf_counter()
        result = crop_result(fuse_lazily(part, settings, sheets), inner)
        result = result.compute(progress, local=True).with_notes(*notes)
        seconds = time.perf_counter() - start
        if has_sheet:
            full = time_estimate.foreseen_seconds(self.stack, settings, progress)
        else:
            pace = seconds / time_estimate.effort(part, settings)
            self._seconds_a_pixel[settings.method.name] = pace
            full = pace * time_estimate.effort(self.stack, settings)
        return Preview(result, dict(region), seconds, full)

    def _surroundings(self, region: Region, settings: Settings) -> dict[str, slice]:
        wide = widened(region, max(method.halo for method in settings.methods), self.stack.sizes)
        grid = math.lcm(*(method.grid for method in settings.methods))
        return wide | {a: slice(wide[a].start // grid * grid, wide[a].stop) for a in "YX"}

    def _read(self, region: Region, progress: Progress | None) -> Stack:
        held = self._held
        if held is None or not _contains(held[0], region):
            held = self._held = region, loaded(crop(self.stack, region), progress)
        return crop(held[1], relative(region, held[0]))


def middle_of(stack: Stack, region: Region, voxels: int = _MOST_VOXELS) -> dict[str, slice]:
    """The region, or as much of its middle as is quick to read and to hold."""
    depth = math.prod(stack.sizes.get(letter, 1) for letter in "ZCS")
    area = math.prod(region[letter].stop - region[letter].start for letter in "YX")
    if area * depth <= voxels:
        return dict(region)
    return _at_most(region, max(math.isqrt(voxels // depth), _SMALLEST_EDGE))


def _at_most(region: Region, edge: int) -> dict[str, slice]:
    smaller = dict(region)
    for letter in "YX":
        span = region[letter]
        start = span.start + max(span.stop - span.start - edge, 0) // 2
        smaller[letter] = slice(start, min(start + edge, span.stop))
    return smaller


def _contains(outer: Region, inner: Region) -> bool:
    return outer.keys() == inner.keys() and all(
        outer[a].start <= span.start and span.stop <= outer[a].stop for a, span in inner.items()
    )


def widened(region: Region, by: int, sizes: Mapping[str, int]) -> dict[str, slice]:
    rows, columns = grown((region["Y"], region["X"]), by, (sizes["Y"], sizes["X"]))
    return {**region, "Y": rows, "X": columns}


def relative(inner: Region, outer: Region) -> dict[str, slice]:
    return {a: slice(s.start - outer[a].start, s.stop - outer[a].start) for a, s in inner.items()}
