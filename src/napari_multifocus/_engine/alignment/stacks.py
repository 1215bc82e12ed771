"""The aligned stack by itself."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import Task

from ..._model import Array, Fusion, FusionError, Progress, Stack, as_stack
from ..._model.arrays import in_memory
from ..._model.fusion import PER_PLANE, warn_of_guessed_planes
from ..._model.planes import plane_range
from ..._model.running import run
from ..._transforms.warp import footprint
from ...methods import Mean
from ..checked import checked_source, select_planes
from ..settings import NOT_CHOSEN, Settings
from ..source import Graph, Reader
from ..tiles import read_tile, to_dtype
from ..tiling import chunks_of, plan_tiles
from ..volumes import Volume, Window, looped_axes, volumes
from .brightness import Brightness
from .plan import AlignmentPlan
from .reader import AlignedReader

_SMALL_TILE = 128


class AlignedStack(Stack):
    """An aligned `Stack`, with `transforms`, `guessed`, `gains` and `offsets` as on a `Fusion`."""

    transforms: Array | None = None
    guessed: Array | None = None
    gains: Array | None = None
    offsets: Array | None = None

    def compute(self, progress: Progress | None = None, *, local: bool = False) -> "AlignedStack":
        """The same with numpy arrays, all from one pass. The arguments are `Fusion.compute`'s."""
        lazy = {name: a for name, a in vars(self).items() if isinstance(a, da.Array)}
        arrays = run(list(lazy.values()), progress=progress, local=local)
        computed = _aligned_stack(self, vars(self) | dict(zip(lazy, arrays, strict=True)))
        warn_of_guessed_planes(computed.guessed if lazy else None)
        return computed


def align_stack(
    stack: Any,
    align: str | None = "similarity",
    *,
    axes: str | None = None,
    reference_channel: int | str | None = None,
    planes: slice | str | None = None,
    match_brightness: bool | str = False,
) -> AlignedStack:
    """Align a stack's planes with its middle one, without fusing them.

    The arguments are those of `fuse`. Where a plane does not cover a pixel, the nearest plane that
    does fills it in.

    Returns
    -------
    Stack
        The chosen planes, with the source's axes and dtype, lazy if the source is. It also has
        `transforms`, `guessed`, `gains` and `offsets` for those planes, and a `compute` method.
    """
    source = as_stack(stack, axes)
    aligned = align_lazily(source, align, match_brightness, reference_channel, planes)
    return aligned if source.is_lazy else aligned.compute(local=True)


def align_lazily(
    stack: Stack,
    align: str | None,
    match_brightness: bool | str,
    reference_channel: int | str | None,
    planes: slice | str | None = None,
) -> AlignedStack:
    """`align_stack`, but lazy even for a stack in memory, so that the caller can show progress."""
    if NOT_CHOSEN in (align, match_brightness):
        raise FusionError(
            "auto is for fuse. Here, align='similarity' and match_brightness='flicker' likewise "
            "change only what needs it."
        )
    whole, reference, used = checked_source(stack, None, reference_channel, planes)
    source = select_planes(whole, used)
    graph = Graph(source, next(volumes(source, 0)))
    plan = AlignmentPlan(graph, Settings(align=align, match_brightness=match_brightness), reference)
    data = _corrected_data(graph, plan.readers, None)
    z = source.axes.index("Z")
    scale = (*source.scale[:z], source.scale[z] * used.step, *source.scale[z + 1 :])
    found = plan.arrays(range(len(used)), len(used))
    return _aligned_stack(source, {"data": data, "scale": scale, **found})


def as_fused(stack: Stack, fusion: Fusion) -> Stack:
    """The whole stack as a computed result saw it. A slice of it reads only that region."""
    if fusion.transforms is None and fusion.gains is None:
        return stack
    graph = Graph(stack, None)
    found = {name: in_memory(a) for name, a in fusion.arrays().items() if name in PER_PLANE}

    def reader(volume: Volume, window: Window) -> Any:
        at = tuple(volume.spans[letter].start for letter in looped_axes(stack.axes))
        own = {name: np.atleast_2d(array[at]) for name, array in found.items()}
        matrices, gains = own.get("transforms"), own.get("gains")
        needed = footprint(np.eye(3) if matrices is None else matrices, window, graph.shape)
        light = None if gains is None else Brightness(gains, offsets=own.get("offsets", 0.0))
        corrected = partial(AlignedReader, transforms=matrices, light=light)
        return Task(None, corrected, graph.reader(volume, needed))

    edge = max(_SMALL_TILE, max(graph.shape) // 32)
    return replace(stack, data=_corrected_data(graph, lambda volume: partial(reader, volume), edge))


def planes_fused(stack: Stack, fusion: Fusion) -> Stack:
    """The same, but just the planes that went into the result."""
    used = plane_range(fusion.settings["planes"], fusion.plane_count)
    return select_planes(as_fused(stack, fusion), used)


def _aligned_stack(like: Stack, changes: dict[str, Any]) -> AlignedStack:
    aligned = AlignedStack(like.data, **like.arguments())
    vars(aligned).update(changes)
    return aligned


def _corrected_data(
    graph: Graph, readers: Callable[[Volume], Callable[[Window], Any]], tile: int | None
) -> Array:
    stack = graph.stack
    first = next(volumes(stack, None))
    tiling, dtype = plan_tiles(stack, first, Mean(), tile), stack.dtype.newbyteorder("=")
    blocks = {}
    for volume in volumes(stack, None):
        reader = readers(volume)
        for index, core in tiling.cores().items():
            at = volume.block_index(index, stack.axes)
            blocks[at] = (partial(_block, core, dtype), reader(core))
    return graph.array("aligned", blocks, chunks_of(stack, first, tiling, stack.axes), dtype)


def _block(core: Window, dtype: np.dtype, reader: Reader) -> np.ndarray:
    tile = read_tile(reader, core, 0)
    pixels = to_dtype(tile.channels, dtype)
    if tile.missing is not None and dtype.kind == "f":
        pixels = np.where(tile.missing.all(1, keepdims=True), np.nan, pixels)
    return reader.volume.from_channels(pixels, reader.volume.axes)
