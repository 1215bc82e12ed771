"""Parking decoded chunks on disk, so that a large stack is decoded once and held nowhere."""

import math
import mmap
import os
import shutil
import sys
import tempfile
import threading
import weakref
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from typing import Any
from uuid import uuid4

import dask
import numpy as np

from .._model import FusionError

_NEW_ROWS = 0.6  # of a deep tile's, the share that the tile above it has not read
_unneeded: SimpleQueue[Path] = SimpleQueue()
_removing = threading.Lock()


class Scratch:
    """A temporary folder that is made on first use and goes when its graph does.

    Copies sent to a cluster's workers share the folder, and leave its removal to the original.
    """

    def __init__(self) -> None:
        root = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
        self.folder = Path(root, f"multifocus-{uuid4().hex}")
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)

    def park(self, chunks: Sequence[Any], axes: str) -> "Parked":
        """As one array, joined along Z."""
        axis = axes.index("Z")
        shape = _with(chunks[0].shape, axis, sum(chunk.shape[axis] for chunk in chunks))
        ends = [
            np.concatenate([np.take(chunk, [0, -1], axes.index(letter)) for chunk in chunks], axis)
            for letter in "YX"
        ]
        if math.prod(shape[:axis]) > 1:  # or else they just follow each other
            chunks = [np.concatenate(chunks, axis)]
        parked = Parked(self.folder / uuid4().hex, shape, chunks[0].dtype, axes)
        # In one process, the file can go as soon as dask lets go of it. On a cluster, copies of
        # the handle may outlive this one.
        if not _in_worker():
            weakref.finalize(parked, _remove_soon, parked.path).atexit = False
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with parked.path.open("wb") as file:
                file.writelines(np.ravel(each).view(np.uint8).data for each in (*chunks, *ends))
        except OSError as error:
            raise FusionError(
                f"The stack is too large for memory, and writing it to {self.folder.parent} failed "
                f"({error.strerror}). Free some space there, or set the environment variable "
                "DASK_TEMPORARY_DIRECTORY to a folder on a larger disk."
            ) from error
        return parked


@dataclass(frozen=True, eq=False)
class Parked:
    """A chunk on disk that can be sliced like the array that it was.

    Its first and last rows follow it in the file once more, and then those columns. Every volume's
    border is searched for padding, and a column in its own place would bring back the whole file.
    """

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    axes: str

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        # Mapped afresh each time: pages of a lasting map would all count as this process's memory.
        # np.memmap would take longer to resolve the path than a tile takes to copy its part.
        try:
            with self.path.open("rb", buffering=0) as file:
                pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
                with suppress(AttributeError, OSError):  # macOS and Windows take no such advice
                    for start, size in self.needed_next(region):
                        os.posix_fadvise(file.fileno(), start, size, os.POSIX_FADV_WILLNEED)
        except FileNotFoundError as error:
            raise FusionError(
                f"A temporary file is missing from {self.path.parent}. On a cluster, set the "
                "environment variable DASK_TEMPORARY_DIRECTORY to a folder that all workers share."
            ) from error
        offset = math.prod(self.shape) * self.dtype.itemsize
        for axis in map(self.axes.index, "YX"):
            size, span = self.shape[axis], region[axis]
            ends = np.ndarray(_with(self.shape, axis, 2), self.dtype, pages, offset)
            if span in (slice(0, 1), slice(size - 1, size)):
                return ends[_with(region, axis, slice(1, 2) if span.start else span)]
            offset += ends.nbytes
        return np.ndarray(self.shape, self.dtype, pages)[region]

    def needed_next(self, region: tuple[slice, ...]) -> list[tuple[int, int]]:
        """What to fetch into the cache while this region is fused, as starts and lengths in bytes.

        Tiles go row by row. Each asks for a share of the rows below it, so that the disk works
        steadily and all are there for the next row of tiles.
        """
        y = self.axes.index("Y")
        if self.axes[y + 1 : y + 2] != "X":
            return []
        (rows, columns), (height, width) = region[y : y + 2], self.shape[y : y + 2]
        depth = (rows.stop - rows.start) * _NEW_ROWS / width
        first, stop = (
            min(rows.stop + int(depth * x), height) for x in (columns.start, columns.stop)
        )
        row = math.prod(self.shape[y + 1 :]) * self.dtype.itemsize
        planes = np.arange(math.prod(self.shape[:y])).reshape(self.shape[:y])[region[:y]]
        tops = (planes.ravel() * height).tolist() if first < stop else []
        return [((top + first) * row, (stop - first) * row) for top in tops]


def _with(values: tuple[Any, ...], at: int, value: Any) -> tuple[Any, ...]:
    return (*values[:at], value, *values[at + 1 :])


def _in_worker() -> bool:
    module = sys.modules.get("distributed.worker")
    return module is not None and hasattr(module.thread_state, "execution_state")


def _remove_soon(path: Path) -> None:
    """On a thread of its own, since it can take long, and dask would hand out no work meanwhile."""
    _unneeded.put(path)
    if _removing.acquire(blocking=False):
        threading.Thread(target=_remove, name="multifocus-scratch", daemon=True).start()


def _remove() -> None:
    while not _unneeded.empty():
        with suppress(OSError):  # it has gone with its folder, or will
            _unneeded.get().unlink()
    _removing.release()
    if not _unneeded.empty() and _removing.acquire(blocking=False):  # one came just then
        _remove()
