"""Storing parts tile by tile as zarr arrays, each with ever smaller copies of itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from ..._model import FusionError, Progress
from ..._model.running import active_client, run
from ..formats.image import Pixels, Region
from ..record import Record
from .content import Content, Part, share

EDGE = 512
MOST_BYTES_AT_ONCE = 2**25
_SMALLEST_SIDE = 256
_USABLE_EDGES = range(128, 2049)


def level_count(part: Part) -> int:
    """Enough halvings that the last copy is a thumbnail."""
    return 1 + max(0, math.ceil(math.log2(part.longest_side / _SMALLEST_SIDE)))


def halved(block: np.ndarray, axes: str, labels: bool) -> np.ndarray:
    """Half the size in Y and X, rounded up: means of four pixels, or for labels one of them."""
    dtype = block.dtype
    for axis in map(axes.index, "YX"):
        lines = np.moveaxis(block, axis, 0)
        if labels:
            lines = lines[::2]
        else:
            half = np.result_type(dtype, np.float32).type(0.5)
            first, second = lines[::2] * half, lines[1::2] * half
            with np.errstate(invalid="ignore"):
                first[: len(second)] += second
            first[len(second) :] *= 2
            lines = first
        block = np.moveaxis(lines, 0, axis)
    return (block if labels or dtype.kind == "f" else np.rint(block)).astype(dtype)


@dataclass(frozen=True)
class _Target:
    """A stored array, as the thread or the worker that writes a chunk of it sees it."""

    array: Any
    folder: Path

    def __setitem__(self, region: Region, chunk: np.ndarray) -> None:
        if not self.folder.is_dir():  # zarr would make it anew, where nobody will look
            raise FusionError(
                f"The folder '{self.folder}' is out of reach. On a cluster, save to a disk that "
                "every worker sees under the same path."
            )
        self.array[region] = chunk


def gathered(content: Content, levels: int, progress: Progress) -> tuple[list[list[Any]], Record]:
    """Each part's levels, in memory."""
    arrays, record = content.run([part.data for part in content.parts], (), progress)
    pyramids = [[array] for array in arrays]
    for part, pyramid in zip(content.parts, pyramids, strict=True):
        for _ in range(1, levels):
            pyramid.append(halved(pyramid[-1], part.axes, part.holds_labels))
    return pyramids, record


def store_pyramids(
    content: Content, folders: Sequence[Path], levels: int, compressor: Any, progress: Progress
) -> tuple[list[list[Any]], Record]:
    """Store each part in its folder, as arrays named 0, 1 and so on. Gives those arrays.

    The stack is passed over only once. A small result is gathered in memory, which is quicker;
    otherwise the smaller copies are made from what is stored.
    """
    import zarr

    def create(data: Any, chunks: Any, folder: Path) -> tuple[Any, _Target]:
        array = zarr.create_array(
            folder,
            shape=data.shape,
            dtype=data.dtype.newbyteorder("="),
            chunks=tuple(chunks),
            compressors=compressor,
            fill_value=0,
            zarr_format=2,
            chunk_key_encoding={"name": "v2", "separator": "/"},
            config={"write_empty_chunks": True},  # it spares comparing every chunk with zero
        )
        return data, _Target(array, folder)

    first = 0.9 if content.is_lazy else 0.7
    places = list(zip(content.parts, folders, strict=True))
    if content.nbytes <= MOST_BYTES_AT_ONCE and not active_client():
        pyramids, record = gathered(content, levels, share(progress, 0, first))
        for (part, folder), arrays in zip(places, pyramids, strict=True):
            for level, array in enumerate(arrays):
                create(array, _chunks(array, part), folder / str(level))[1].array[...] = array
        return pyramids, record
    writes = [create(*_in_whole_chunks(part), folder / "0") for part, folder in places]
    _, record = content.run((), writes, share(progress, 0, first if levels > 1 else 1))
    pyramids = [[target.array] for _, target in writes]
    for level in range(1, levels):
        writes = []
        for (part, folder), arrays in zip(places, pyramids, strict=True):
            smaller = _smaller(arrays[-1], part)
            writes.append(create(smaller, smaller.chunksize, folder / str(level)))
            arrays.append(writes[-1][1].array)
        start, stop = (1 - (1 - first) / 4**n for n in (level - 1, level))
        run((), writes, share(progress, start, stop), local=not content.is_lazy)
    return pyramids, record


def _chunks(array: Any, part: Part) -> list[int]:
    sizes = zip(part.axes, array.shape, strict=True)
    return [min(EDGE, size) if a in "YX" else size if a == "S" else 1 for a, size in sizes]


def _in_whole_chunks(part: Part) -> tuple[da.Array, list[int]]:
    """The data, cut so that no two of its chunks share a stored chunk; and the stored chunks."""
    data, stored = part.data, _chunks(part.data, part)
    if not isinstance(data, da.Array):
        return da.from_array(data, tuple(stored), name=False), stored
    recut = {}
    for axis, cuts in enumerate(data.chunks):
        if not any(cut % stored[axis] for cut in cuts[:-1]):
            continue
        regular = len(set(cuts[:-1])) == 1 and cuts[-1] <= cuts[0]
        if regular and cuts[0] in _USABLE_EDGES:
            stored[axis] = cuts[0]
        else:
            recut[axis] = stored[axis]
    return data.rechunk(recut) if recut else data, stored


def _smaller(array: Any, part: Part) -> da.Array:
    sizes = zip(part.axes, array.shape, strict=True)
    shape = tuple(math.ceil(size / 2) if a in "YX" else size for a, size in sizes)
    read = partial(_read_halved, array, part.axes, part.holds_labels)
    return Pixels(read, shape, array.dtype, tuple(map(min, array.chunks, shape))).lazy()


def _read_halved(array: Any, axes: str, labels: bool, region: Region) -> np.ndarray:
    spans = zip(axes, region, strict=True)
    larger = tuple(slice(2 * s.start, 2 * s.stop) if a in "YX" else s for a, s in spans)
    return halved(array[larger], axes, labels)
