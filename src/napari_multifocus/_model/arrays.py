"""Whatever holds pixels, as a numpy or dask array."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeAlias

import dask.array as da
import numpy as np

from .errors import FusionError
from .running import thread_count

Array: TypeAlias = Any  # a numpy array or a dask array

_SMALLEST_READ = 512  # pixels a side: smaller stored chunks are read several at a time


def as_array(data: Any) -> Array:
    """numpy for what is in memory and dask for the rest, without reading a pixel."""
    if isinstance(data, str | Path):
        raise FusionError(f"'{data}' is a path, not pixels. Open it with open_stack(path) first.")
    if isinstance(data, list | tuple):
        return _stacked(data)
    if hasattr(data, "dims") and hasattr(data, "variable"):  # xarray
        in_memory = getattr(data.variable, "_in_memory", False)
        data = data.data if in_memory or data.chunks else data.chunk("auto").data
    if not (hasattr(data, "shape") and hasattr(data, "dtype")):
        raise FusionError(
            f"A {type(data).__name__} is not an image. Pass a Stack, an array or a list of planes."
        )
    if np.dtype(data.dtype).kind not in "buif":
        raise FusionError(
            f"The data has type {data.dtype}, and only real numbers can be fused. "
            "Convert it first; for complex data, take np.abs(data)."
        )
    if any(math.isnan(size) for size in data.shape):
        raise FusionError("The dask array's shape is unknown. Call its compute_chunk_sizes().")
    if is_masked(data) and data.dtype.kind == "f":
        return da.ma.filled(data, np.nan) if isinstance(data, da.Array) else data.filled(np.nan)
    if np.ma.isMaskedArray(data) and np.ma.is_masked(data):  # whole numbers have no NaN
        return data
    if isinstance(data, np.ndarray | np.generic):
        return np.asarray(data)
    if isinstance(data, da.Array):
        return data
    return da.from_array(data, _read_shape(data), name=False, meta=np.empty((0,), data.dtype))


def is_masked(data: Any) -> bool:
    like = da.utils.meta_from_array(data) if isinstance(data, da.Array) else data
    return np.ma.isMaskedArray(like)


def in_memory(array: Array) -> np.ndarray:
    """`np.asarray`, on threads of its own: dask's shared ones would be gone in a forked child."""
    if not isinstance(array, da.Array):
        return np.asarray(array)
    with ThreadPoolExecutor(thread_count(), "multifocus") as pool:
        return np.asarray(array.compute(pool=pool))


def _read_shape(data: Any) -> Any:
    """Dask chunks made of whole stored chunks, large enough to keep the graph small."""
    stored = getattr(data, "chunks", None)
    if not (isinstance(stored, tuple) and all(isinstance(size, int) for size in stored)):
        return "auto"
    longest = np.argsort(data.shape, kind="stable")[-2:]
    return tuple(
        size * math.ceil(_SMALLEST_READ / size) if axis in longest else size
        for axis, size in enumerate(stored)
    )


def _stacked(planes: Sequence[Any]) -> Array:
    if not planes:
        raise FusionError("The list holds no planes. Pass at least one.")
    arrays = [as_array(np.asarray(p) if isinstance(p, list | tuple) else p) for p in planes]
    for number, plane in enumerate(arrays):
        if plane.shape != arrays[0].shape:
            raise FusionError(
                f"The planes differ in size: plane 0 is {arrays[0].shape} and plane {number} is "
                f"{plane.shape}. Crop them to one size, or leave the odd one out."
            )
    lazy = any(isinstance(plane, da.Array) for plane in arrays)
    return (da if lazy else np.ma if any(map(is_masked, arrays)) else np).stack(arrays)
