"""Retouching a result that is not in memory, one window at a time."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np

from .. import _engine
from .._engine.regions import Region, crop, crop_result, index_of
from .._engine.volumes import looped_axes
from .._model import Array, Fusion, Progress, Stack
from .._model.fusion import PER_PLANE, without
from .._model.running import run
from .preview import relative, widened
from .retouch import AUTOMATIC, EDITED, REACH, Retoucher

_Patch = tuple[Region, np.ndarray]


@dataclass(frozen=True, eq=False)
class Window:
    """A region of a result in memory, with a margin in which its neighbours' strokes are known.

    Attributes
    ----------
    inner, outer : Region
        What may be painted, and what is held.
    stack, automatic, chosen
        Within `outer`: the aligned planes, what the method gave, and the strokes so far.
    """

    inner: Region
    outer: Region
    stack: Stack
    automatic: Fusion
    chosen: np.ndarray


class Patches:
    """The retouched parts of a lazy result, which itself is never written to."""

    def __init__(self) -> None:
        self._patches: dict[str, list[_Patch]] = {name: [] for name in ("chosen", *EDITED)}

    def __bool__(self) -> bool:
        return bool(self._patches["chosen"])

    def clear(self) -> None:
        self._patches = {name: [] for name in self._patches}

    def over(self, result: Fusion) -> Fusion:
        if not self:
            return result
        result = replace(result, retouched=da.zeros_like(result.decision, np.uint8))
        arrays = result.arrays()
        changed: dict[str, Any] = {
            name: self.over_level(result, name, arrays[name]) for name in EDITED if name in arrays
        }
        return replace(result, **changed)

    def over_level(self, result: Fusion, name: str, array: da.Array, level: int = 0) -> Array:
        """One array of the result, or a smaller copy of it from its pyramid."""
        if not self._patches.get(name):
            return array
        axes = result.axes if name == "image" else result.map_axes
        lay = partial(_laid_over, tuple(self._patches[name]), axes, 2**level)
        return array.map_blocks(
            lay, name=f"patched-{uuid4().hex}", dtype=array.dtype, meta=array._meta
        )

    def window(
        self, stack: Stack, result: Fusion, inner: Region, progress: Progress | None = None
    ) -> Window:
        outer = widened(inner, 2 * REACH, stack.sizes)
        time = {letter: inner[letter] for letter in looped_axes(stack.axes)}
        aligned = _engine.as_fused(crop(stack, time), crop_result(result, time))
        part = without(crop_result(result, outer), *PER_PLANE)
        strokes = da.full_like(result.decision, AUTOMATIC, dtype=np.int16)
        strokes = self.over_level(result, "chosen", strokes)[index_of(outer, result.map_axes)]
        return Window(
            inner,
            outer,
            crop(aligned, {letter: outer[letter] for letter in "YX"}),
            part.compute(progress, local=True),
            run([strokes], local=True)[0],
        )

    def keep(self, window: Window, retoucher: Retoucher) -> None:
        """Take over what has been painted in a window since the last time."""
        result, axes = retoucher.result, retoucher.result.map_axes
        inside = index_of(relative(window.inner, window.outer), axes)
        chosen = window.chosen.copy()
        chosen[inside] = retoucher.chosen[inside]
        retoucher.choose(window.stack, {}, chosen)  # a stroke ends where the margin begins
        changed = chosen != window.chosen
        if not changed.any():
            return
        box = dict(window.outer)
        for letter in "YX":
            others = tuple(n for n, a in enumerate(axes) if a != letter)
            at = np.flatnonzero(changed.any(others)) + window.outer[letter].start
            box[letter] = slice(int(at[0]), int(at[-1]) + 1)
        box = widened(box, REACH, {letter: window.outer[letter].stop for letter in "YX"})
        for name, array in (result.arrays() | {"chosen": chosen}).items():
            if name in self._patches:
                own = result.axes if name == "image" else axes
                part = array[index_of(relative(box, window.outer), own)]
                self._patches[name].append((box, part.copy()))
        window.chosen[...] = chosen


def _laid_over(
    patches: tuple[_Patch, ...], axes: str, shrink: int, block: np.ndarray, block_info: Any = None
) -> np.ndarray:
    laid = block
    for region, pixels in patches:
        here, there = [], []
        for letter, (start, stop), size in zip(
            axes, block_info[0]["array-location"], pixels.shape, strict=True
        ):
            step, first = shrink if letter in "YX" else 1, region.get(letter, slice(0, 0)).start
            low, high = max(-(-first // step), start), min(-(-(first + size) // step), stop)
            here.append(slice(low - start, high - start))
            there.append(slice(low * step - first, high * step - first, step))
        if all(span.start < span.stop for span in here):
            laid = block.copy() if laid is block else laid
            laid[tuple(here)] = pixels[tuple(there)]
    return laid
