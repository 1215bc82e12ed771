"""Getting windows of a stack into tasks.

Every chunk of a lazy stack is computed once, by one task, and tiles depend on the chunks that
they overlap. That alone would hold a whole stack in memory whenever its chunks are planes, or
whenever a whole-stack quantity has to be known before the first tile. So the chunks of a large
volume are spilled on disk as they are decoded, and tiles read just their own part of each. Chunks
that lie over each other are spilled as one slab, or a deep tile would open thousands of files.
"""

import bisect
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.array.core import slices_from_chunks
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from .._jit.buffers import allocate
from .._model import Array, Note, Stack
from .._model.arrays import is_masked
from .._model.errors import warn_of_all
from .._model.running import FOR_WARNINGS, out_key
from .spill import Scratch, Spilled, fetch_ahead, overlaps, paste
from .volumes import Volume, Window

MOST_BYTES_HELD = 256 * 2**20
_SLAB_BYTES = 64 * 2**20  # a tile opens every slab that it touches, and each thread holds one
Readers = Callable[[Window | None], Any]
"""`Graph.reader` for one volume."""


class Reader(Protocol):
    """A volume's pixels, inside a task."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def volume(self) -> Volume: ...

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray | None]:
        """(channels, Z, Y, X) in a working dtype, and which pixels are missing, if any are.

        Channels with missing pixels are a copy, which the caller may fill in.
        """


@dataclass(frozen=True, eq=False)
class ChunkReader:
    """Reads windows out of the chunks that cover them."""

    volume: Volume
    shape: tuple[int, int]
    dtype: np.dtype
    origins: Sequence[tuple[int, ...]]
    chunks: Sequence[Any]
    missing_planes: Sequence[int] = ()

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray | None]:
        block = self._assemble(self.volume.region(window))
        channels = self.volume.to_channels(block).astype(working_dtype(self.dtype), copy=False)
        missing = None
        if any(map(is_masked, self.chunks)):
            masks = [np.broadcast_to(np.ma.getmask(chunk), chunk.shape) for chunk in self.chunks]
            paste(
                masks, self.origins, self.volume.region(window), mask := np.empty_like(block, bool)
            )
            missing = self.volume.to_channels(mask) if mask.any() else None
        elif block.dtype.kind == "f" and not all(
            np.isfinite(z).all() for z in channels.swapaxes(0, 1)
        ):
            missing = ~np.isfinite(channels)
        if self.missing_planes:
            missing = np.zeros(channels.shape, bool) if missing is None else missing
            missing[:, list(self.missing_planes)] = True
        return (channels, None) if missing is None else (channels.copy(order="K"), missing)

    def _assemble(self, region: tuple[slice, ...]) -> np.ndarray:
        shape = tuple(span.stop - span.start for span in region)
        chunk, inside, _ = next(overlaps(self.chunks, self.origins, region), (None, (), ()))
        if isinstance(chunk, Spilled):
            fetch_ahead(self.chunks, self.origins, region)
        elif chunk is not None:
            part = np.asarray(chunk[inside])
            if part.shape == shape:
                return part
        (block,) = allocate(shape, dtype=self.dtype)
        paste(self.chunks, self.origins, region, block)
        return block


def working_dtype(dtype: np.dtype) -> np.dtype:
    """The nearest type that numpy's filters and the compiled kernels all take."""
    if dtype.kind == "b":
        return np.dtype(np.uint8)
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return dtype.newbyteorder("=")


class Graph:
    """A dask graph over one stack, while it is being built."""

    def __init__(self, stack: Stack, largest: Volume | None, cuts: Sequence[int] = ()) -> None:
        """`largest` is the most that will be needed at once, or None for just a few chunks.

        Windows are quickest to read if they start and stop at the columns in `cuts`.
        """
        self.stack, self._cuts = stack, cuts
        self.shape = (stack.sizes["Y"], stack.sizes["X"])
        self._token = uuid4().hex
        self._tasks: dict[Any, Any] = {}
        self._inputs = [stack.data] if stack.is_lazy else []
        self._name = f"multifocus-{self._token}"
        size = largest.channel_count * largest.size("Z") * math.prod(self.shape) if largest else 0
        is_large = size * stack.dtype.itemsize > MOST_BYTES_HELD
        spills = stack.is_lazy and is_large and not is_masked(stack.data)
        self._scratch = Scratch() if spills else None
        chunks = stack.data.chunks if stack.is_lazy else [(size,) for size in stack.shape]
        self._starts = [list(itertools.accumulate(sizes[:-1], initial=0)) for sizes in chunks]
        if spills:
            chunk_bytes = math.prod(map(max, chunks)) * stack.dtype.itemsize
            self._z = stack.axes.index("Z")
            self._chunks_a_slab = max(_SLAB_BYTES // chunk_bytes, 1)
            self._starts[self._z] = self._starts[self._z][:: self._chunks_a_slab]

    def add(self, label: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        """Add a task. Its arguments may be earlier tasks, or dask Lists of them."""
        key = (f"{label}-{self._token}", len(self._tasks))
        self._tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def add_warnings(
        self, function: Callable[..., Sequence[str | Note]], *arguments: Any
    ) -> TaskRef:
        """Add a task whose messages reach the user if another task depends on it.

        `run` gives them without that too, if all that they need is computed anyway, or is
        labelled `FOR_WARNINGS`.
        """
        return self.add(FOR_WARNINGS, warn_of_all, self.add(FOR_WARNINGS, function, *arguments))

    def out(self, label: str) -> TaskRef:
        """An argument for `add` that arrives as the memory for a whole `array`, or as None."""
        key = out_key(f"{label}-{self._token}")
        self._tasks[key] = DataNode(key, None)
        return TaskRef(key)

    def reader(self, volume: Volume, window: Window | None = None, gaps: Sequence[int] = ()) -> Any:
        """An argument for `add` that arrives as a `Reader` of this window, or of everything.

        The planes in `gaps` are read as missing.
        """
        region = volume.region(window or (slice(0, self.shape[0]), slice(0, self.shape[1])))
        overlapped = (
            range(
                bisect.bisect_right(starts, span.start) - 1, bisect.bisect_left(starts, span.stop)
            )
            for starts, span in zip(self._starts, region, strict=True)
        )
        indices = list(itertools.product(*overlapped))
        origins = [tuple(s[i] for s, i in zip(self._starts, at, strict=True)) for at in indices]
        make = partial(
            ChunkReader, volume, self.shape, self.stack.dtype, origins, missing_planes=gaps
        )
        if not self.stack.is_lazy:
            return make([self.stack.data])
        return Task(None, make, List(*map(self._chunk, indices)))

    def blocks_of(
        self, array: Array, chunks: Sequence[Sequence[int]]
    ) -> dict[tuple[int, ...], Any]:
        """Arguments for `add` that arrive as the blocks of another array, by their index."""
        sizes = tuple(map(tuple, chunks))
        indices = list(np.ndindex(*map(len, sizes)))
        if not isinstance(array, da.Array):
            return {
                at: array[region]
                for at, region in zip(indices, slices_from_chunks(sizes), strict=True)
            }
        self._inputs.append(array.rechunk(sizes))
        keys: Any = {at: (self._inputs[-1].name, *at) for at in indices}
        return {at: TaskRef(key) for at, key in keys.items()}

    def _chunk(self, index: tuple[int, ...]) -> TaskRef:
        """A chunk of the stack, or if they are spilled, a slab."""
        own: Any = (self.stack.data.name, *index)
        if self._scratch is None:
            return TaskRef(own)
        key: Any = (f"spill-{self._token}", *index)
        if key not in self._tasks:
            z, first = self._z, index[self._z] * self._chunks_a_slab
            planes = range(self.stack.data.numblocks[z])[first : first + self._chunks_a_slab]
            keys: Any = [(own[0], *index[:z], n, *index[z + 1 :]) for n in planes]
            chunks = List(*map(TaskRef, keys))
            x = self.stack.axes.index("X")
            left, width = self._starts[x][index[x]], self.stack.data.chunks[x][index[x]]
            cuts = [cut - left for cut in self._cuts if 0 < cut - left < width]
            self._tasks[key] = Task(key, self._scratch.spill, chunks, self.stack.axes, cuts)
        return TaskRef(key)

    def array(
        self,
        label: str,
        blocks: dict[tuple[int, ...], tuple[Any, ...]],
        chunks: Sequence[Sequence[int]],
        dtype: Any,
    ) -> da.Array:
        """A dask array whose blocks are these calls, each a function and its arguments.

        Call it once the tasks that the blocks refer to have all been added.
        """
        name = f"{label}-{self._token}"
        layer: Any = {(name, *at): Task((name, *at), *call) for at, call in blocks.items()}
        shared = HighLevelGraph.from_collections(self._name, self._tasks, self._inputs)
        graph = HighLevelGraph(
            {**shared.layers, name: layer}, {**shared.dependencies, name: {self._name}}
        )
        meta = np.empty((0,) * len(chunks), dtype)
        return da.Array(graph, name, tuple(map(tuple, chunks)), meta=meta)
