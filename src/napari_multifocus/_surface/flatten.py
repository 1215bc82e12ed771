"""A stack resampled along a sheet, so that the sheet lies flat in it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from .._engine import as_fused
from .._engine.checked import checked_source
from .._engine.regions import height_of
from .._engine.sheets import clamp_warnings
from .._engine.source import Graph, Reader
from .._engine.tiles import to_dtype
from .._engine.tiling import chunks_of, plan_tiles
from .._engine.volumes import Window, volumes
from .._jit.rows import take
from .._model import Array, Fusion, FusionError, Stack, as_stack
from .._model.running import run
from ..methods import Mean


def flatten(stack: Any, height: Any, offsets: Sequence[float], *, axes: str | None = None) -> Stack:
    """A stack whose plane ``i`` lies ``offsets[i]`` planes from a sheet, positive along Z.

    Pixels are interpolated linearly between the two nearest planes, so whole heights and offsets
    give measured pixels. What would lie outside the stack is clamped, with a warning.

    Parameters
    ----------
    stack, axes
        As for `fuse`.
    height : Fusion or array
        A result of this stack, whose alignment is then applied too. Or your own map, in planes
        counted from 0: (Y, X), or with the stack's axes less Z, or less Z and C.
    offsets : list of numbers

    Returns
    -------
    Stack
        With the source's axes, type and counts. It is lazy if the source is.

    Examples
    --------
    >>> stack = np.arange(5.0).reshape(5, 1, 1) * np.ones((5, 8, 8))
    >>> flatten(stack, np.full((8, 8), 1.5), [-1, 0, 2]).data[:, 0, 0]
    array([0.5, 1.5, 3.5])
    """
    if isinstance(height, Fusion) and axes is None and not isinstance(stack, Stack):
        axes = height.settings["axes"]
    source = as_stack(stack, axes)
    flat = flatten_lazily(source, height, offsets)
    return flat if source.is_lazy else replace(flat, data=run([flat.data], local=True)[0])


def flatten_lazily(stack: Stack, height: Any, offsets: Sequence[float]) -> Stack:
    """`flatten`, but lazy even for a stack in memory, so that the caller can show progress."""
    stack, _, planes = checked_source(stack, None, None, None)
    steps = np.atleast_1d(np.asarray(offsets))
    is_list = steps.ndim == 1 and steps.size and steps.dtype.kind in "uif"
    if not (is_list and np.isfinite(steps).all()):
        raise FusionError(
            f"offsets must be a list of planes, such as range(-3, 4), not {offsets!r}."
        )
    heights, map_axes = _height_map(stack, height)
    stack = as_fused(stack, height) if isinstance(height, Fusion) else stack
    first = next(volumes(stack, None))
    graph, tiling = Graph(stack, first), plan_tiles(stack, first, Mean(), None)
    pieces = graph.blocks_of(heights, chunks_of(stack, first, tiling, map_axes))
    dtype, blocks = stack.dtype.newbyteorder("="), {}
    for volume in volumes(stack, None):
        for index, core in tiling.cores().items():
            own = pieces[volume.block_index(index, map_axes)]
            warned = graph.add_warnings(_clamped, own, steps.tolist(), planes)
            call = partial(_flattened, core, map_axes, steps, dtype)
            reader = graph.reader(volume, core)
            blocks[volume.block_index(index, stack.axes)] = call, reader, own, warned
    z, chunks = stack.axes.index("Z"), chunks_of(stack, first, tiling, stack.axes)
    chunks[z], scale, units = [len(steps)], list(stack.scale), list(stack.units)
    if len(gaps := np.diff(steps.astype(float))):
        even = gaps[0] and np.allclose(gaps, gaps[0])
        scale[z], units[z] = (scale[z] * gaps[0], units[z]) if even else (1.0, None)
    data = graph.array("flattened", blocks, chunks, dtype)
    return replace(
        stack,
        data=data,
        scale=tuple(scale),
        units=tuple(units),
        origin=(*stack.origin[:z], 0.0, *stack.origin[z + 1 :]),  # its planes follow the sheet
        missing_planes=(),
        name=f"{stack.name} flattened".strip(),
    )


def _height_map(stack: Stack, height: Any) -> tuple[Array, str]:
    if isinstance(height, Fusion):
        if height.plane_count != stack.sizes["Z"]:
            raise FusionError(
                f"The result is of a stack of {height.plane_count} planes, and this has "
                f"{stack.sizes['Z']}. Pass the stack that was fused."
            )
        array, choices = height_of(height), [height.map_axes]
    else:
        array = height if isinstance(height, da.Array) else np.asarray(height)
        choices = ["".join(a for a in stack.axes if a not in out) for out in ("ZS", "ZSC")]
        choices.append("".join(a for a in stack.axes if a in "YX"))
    shapes = {tuple(stack.sizes.get(a, 0) for a in axes): axes for axes in choices}
    if array.shape not in shapes or array.dtype.kind not in "uif":
        raise FusionError(
            f"The height must be numbers in the shape {' or '.join(map(str, shapes))}, not "
            f"{array.dtype} in the shape {array.shape}. Pass the height of this stack, uncropped."
        )
    if isinstance(array, np.ndarray):
        _check_finite(array)
    return array, shapes[array.shape]


def _check_finite(height: np.ndarray) -> None:
    if not np.isfinite(height).all():
        raise FusionError("The height has NaN or infinity in it. Fill those pixels in first.")


def _clamped(height: np.ndarray, offsets: list[float], planes: range) -> list[str]:
    _check_finite(height)
    low, high = float(height.min()), float(height.max())
    outside = low < -0.5 or high > planes[-1] + 0.5
    own = [
        f"The height leaves the planes 0 to {planes[-1]}, so it is clamped. "
        "It must be in planes, counted from 0."
    ]
    return own if outside else clamp_warnings((low, high), offsets, planes)


def _flattened(
    core: Window,
    map_axes: str,
    offsets: np.ndarray,
    dtype: np.dtype,
    reader: Reader,
    height: np.ndarray,
    _warned: object,
) -> np.ndarray:
    channels = reader.read(core)[0]
    height = np.moveaxis(height, (map_axes.index("Y"), map_axes.index("X")), (-2, -1))
    height = height.reshape(channels.shape[2:])
    out = np.empty((len(channels), len(offsets), *height.shape), dtype)
    for index, offset in enumerate(offsets.tolist()):
        at = np.clip(height.astype(float) + offset, 0, channels.shape[1] - 1)
        below, above, share = take(channels, np.floor(at)), take(channels, np.ceil(at)), at % 1
        with np.errstate(invalid="ignore"):  # a missing pixel stays missing
            between = to_dtype(below * (1 - share) + above * share, dtype)
        out[:, index] = np.where(share > 0, between, below)
    flat = replace(reader.volume, spans=reader.volume.spans | {"Z": slice(0, len(offsets))})
    return flat.from_channels(out, flat.axes)
