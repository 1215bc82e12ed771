"""Parts of stacks and of results, named by axis letter."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from .._model import Array, Fusion, FusionError, Progress, Stack
from .._model.arrays import in_memory
from .._model.fusion import MAPS, PER_PLANE
from .._model.running import run
from .volumes import looped_axes

Region: TypeAlias = Mapping[str, slice]
"""Spans with explicit starts and stops. An axis that is not named is taken whole."""


def index_of(region: Mapping[str, Any], axes: str) -> tuple[Any, ...]:
    return tuple(region.get(letter, slice(None)) for letter in axes)


def region_at(position: Mapping[str, int]) -> dict[str, slice]:
    return {letter: slice(at, at + 1) for letter, at in position.items()}


def crop(stack: Stack, region: Region) -> Stack:
    """Part of a stack, with all its axes. Nothing is read."""
    planes = range(stack.sizes.get("Z", 0))[region.get("Z", slice(None))]
    gaps = tuple(planes.index(z) for z in stack.missing_planes if z in planes)
    data = stack.data[index_of(region, stack.axes)]
    return replace(stack, data=data, missing_planes=gaps, **stack.within(region))


def crop_result(result: Fusion, region: Region) -> Fusion:
    """Part of a result's image and maps."""
    arrays = result.arrays()
    cut = {name: arrays[name][index_of(region, result.map_axes)] for name in MAPS if name in arrays}
    looped = index_of(region, looped_axes(result.axes))
    cut |= {name: arrays[name][looped] for name in PER_PLANE if name in arrays}
    cut |= result.within(region)
    return replace(result, image=result.image[index_of(region, result.axes)], **cut)


def loaded(stack: Stack, progress: Progress | None = None) -> Stack:
    """The same stack in memory."""
    if not stack.is_lazy:
        return stack
    return replace(stack, data=run([stack.data], progress=progress, local=True)[0])


def checked_position(
    sizes: Mapping[str, int], position: Mapping[str, int] | None
) -> dict[str, int]:
    """A place on every looped axis, such as time: the one that is given, or else the first."""
    given = {letter.upper(): at for letter, at in (position or {}).items()}
    for letter, at in given.items():
        if letter in "ZYXS" or not 0 <= at < sizes.get(letter, 0):
            raise FusionError(
                f"There is no position {letter}={at}: the sizes are {dict(sizes)}. "
                "Name a time point or a channel, counted from 0, such as {'T': 2}."
            )
    return dict.fromkeys(looped_axes("".join(sizes)), 0) | given


def picture_at(array: Array, axes: str, position: Mapping[str, int], step: int = 1) -> np.ndarray:
    """(Y, X) or (Y, X, S) in memory: every `step`-th pixel, at one place on the other axes."""
    spans = {"Y": slice(None, None, step), "X": slice(None, None, step), "S": slice(None)}
    picture = in_memory(array[tuple(spans.get(a, position.get(a, 0)) for a in axes)])
    kept = [letter for letter in axes if letter in spans]
    return picture.transpose([kept.index(letter) for letter in spans if letter in kept])


def height_of(result: Fusion) -> Array:
    if result.height is None:
        raise FusionError(
            f"{result.settings['method']} gives no height. Fuse with surface instead."
        )
    return result.height
