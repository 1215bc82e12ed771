"""A result whose time points are each fused when they are first looked at."""

import threading
from dataclasses import replace
from functools import lru_cache
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.task_spec import Task

from .._engine import fuse_lazily
from .._engine.regions import crop, crop_result, region_at
from .._engine.settings import Settings
from .._engine.sheets import SheetCache
from .._engine.volumes import looped_axes
from .._model import Fusion, Progress, Stack
from .._model.fusion import MAPS

_BYTES_KEPT = 512 * 2**20


class OnDemand:
    """Fuses one time point for all of a result's arrays at once, and keeps the latest few.

    `fuse` gives lazy arrays too, but showing its image and each of its maps would fuse the time
    point once for each, and a long time-lapse would have a graph of millions of tiles.

    Attributes
    ----------
    result : Fusion
        Of all time points, with one dask chunk each.
    bytes_each : int
        The memory that one time point's result takes.
    """

    def __init__(self, stack: Stack, settings: Settings, cache: SheetCache | None = None) -> None:
        self._stack, self._settings, self._cache = stack, settings, cache or SheetCache()
        self._looped = looped_axes(stack.axes)
        self._lock = threading.Lock()
        self._progress: Progress | None = None
        first = self._lazy((0,) * len(self._looped))
        self.bytes_each = sum(array.nbytes for array in first.arrays().values())
        self._fused = lru_cache(max(_BYTES_KEPT // self.bytes_each, 2))(self._fuse)
        axes = {"image": first.axes} | dict.fromkeys(MAPS, first.map_axes)
        arrays: dict[str, Any] = {
            name: self._array(name, array, axes.get(name, self._looped))
            for name, array in first.arrays().items()
        }
        self.result = replace(first, **arrays, **stack.within({}))

    def at(self, position: dict[str, int], progress: Progress | None = None) -> Fusion:
        """The computed result of one time point."""
        with self._lock:
            self._progress = progress
            return self._fused(tuple(position.get(letter, 0) for letter in self._looped))

    def _lazy(self, at: tuple[int, ...]) -> Fusion:
        region = region_at(dict(zip(self._looped, at, strict=True)))
        if any(method.sheet for method in self._settings.methods):  # it follows the others
            return crop_result(fuse_lazily(self._stack, self._settings, self._cache), region)
        return fuse_lazily(crop(self._stack, region), self._settings)

    def _fuse(self, at: tuple[int, ...]) -> Fusion:
        return self._lazy(at).compute(self._progress, local=True)

    def _block(self, name: str, position: dict[str, int]) -> np.ndarray:
        return getattr(self.at(position), name)

    def _array(self, name: str, one: da.Array, axes: str) -> da.Array:
        """`one` time point's array, repeated along the looped axes among its leading `axes`."""
        places = {letter: axes.index(letter) for letter in self._looped}
        chunks: list[tuple[int, ...]] = [(size,) for size in one.shape]
        for letter, axis in places.items():
            chunks[axis] = (1,) * self._stack.sizes[letter]
        key = f"{name}-on-demand-{uuid4().hex}"
        graph: Any = {}
        for at in np.ndindex(*map(len, chunks)):
            position = {letter: at[axis] for letter, axis in places.items()}
            graph[key, *at] = Task((key, *at), self._block, name, position)
        return da.Array(graph, key, tuple(chunks), meta=np.empty((0,) * one.ndim, one.dtype))
