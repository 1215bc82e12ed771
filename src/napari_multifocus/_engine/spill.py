"""Spilling decoded chunks on disk, so that a large stack is decoded once and held nowhere."""

import math
import os
import shutil
import sys
import tempfile
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from io import BufferedReader
from itertools import accumulate, pairwise, product
from pathlib import Path
from queue import SimpleQueue
from typing import Any
from uuid import uuid4

import dask
import numpy as np

from .._jit.buffers import allocate
from .._model import FusionError
from .._model.scratch import clear_abandoned, scratch_name

Region = tuple[slice, ...]
BORDER = 3
"""The columns at either side of a picture that are searched for padding."""
_PIECE = {"Z": 8, "Y": sys.maxsize, "X": 256, "S": 4}  # and 1 along other axes
_NEW_ROWS = 0.6  # of a deep tile's, the share that the tile above it has not read
_unneeded: SimpleQueue[Path] = SimpleQueue()
_removing = threading.Lock()


def clear_temporary_folder() -> Path:
    """Remove what killed runs left there. Gives the folder."""
    root = Path(dask.config.get("temporary-directory", None) or tempfile.gettempdir())
    clear_abandoned(root, "multifocus")
    return root


class Scratch:
    """A temporary folder that is made on first use and goes when its graph does.

    Copies sent to a cluster's workers share the folder, and leave its removal to the original.
    """

    def __init__(self) -> None:
        self.folder = clear_temporary_folder() / scratch_name("multifocus")
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)

    def spill(self, chunks: Sequence[Any], axes: str, cuts: Sequence[int] = ()) -> "Spilled":
        """As one array, joined along Z. `cuts` are columns at which reads will start or stop."""
        z = axes.index("Z")
        tops = list(accumulate((chunk.shape[z] for chunk in chunks), initial=0))
        shape = _with(chunks[0].shape, z, tops.pop())
        origins = [_with((0,) * len(axes), z, top) for top in tops]
        spilled = Spilled(self.folder / uuid4().hex, shape, chunks[0].dtype, axes, cuts)
        # In one process, the file can go as soon as dask lets go of it. On a cluster, copies of
        # the handle may outlive this one.
        if not _in_worker():
            weakref.finalize(spilled, _remove_soon, spilled.path).atexit = False
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with spilled.path.open("wb") as file:
                buffer = spilled.buffer()
                for region in product(*spilled.spans):
                    stored, piece = spilled.piece(region, buffer)
                    paste(chunks, origins, region, piece)
                    file.write(stored)
        except OSError as error:
            raise FusionError(
                f"The stack is too large for memory, and writing it to {self.folder.parent} failed "
                f"({error.strerror}). Free some space there, or set the environment variable "
                "DASK_TEMPORARY_DIRECTORY to a folder on a larger disk."
            ) from error
        return spilled


@dataclass(frozen=True, eq=False)
class Spilled:
    """A slab on disk, in narrow pieces. Each is stored row by row, with a row's planes together.

    So a tile gets its part of a piece in one read. Mapping the file would cost three times as much
    once it has been out of the system's cache.
    """

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    axes: str
    cuts: Sequence[int]

    @cached_property
    def spans(self) -> list[list[slice]]:
        """Of the pieces, along each axis.

        The outer columns are apart, since every volume's border is searched for padding.
        """
        spans = []
        for letter, size in zip(self.axes, self.shape, strict=True):
            step = _PIECE.get(letter, 1)
            ends = sorted({0, size, *(self.cuts if letter == "X" else ())})
            cuts = {size, *(at for pair in pairwise(ends) for at in range(*pair, step))}
            cuts |= {min(BORDER, size), max(size - BORDER, 0)} if letter == "X" else set()
            spans.append([slice(*ends) for ends in pairwise(sorted(cuts))])
        return spans

    def buffer(self) -> np.ndarray:
        """Bytes for any one piece."""
        sizes = (max(span.stop - span.start for span in each) for each in self.spans)
        return allocate((math.prod(sizes) * self.dtype.itemsize,), dtype=np.uint8)[0]

    def piece(self, region: Region, buffer: np.ndarray) -> tuple[memoryview, np.ndarray]:
        """As it is stored, and as an array with the slab's axes."""
        shape, y = [span.stop - span.start for span in region], self.axes.index("Y")
        rows = np.ndarray((shape.pop(y), *shape), self.dtype, buffer)
        order = *range(1, y + 1), 0, *range(y + 1, rows.ndim)
        return buffer.data[: rows.nbytes], rows.transpose(order)

    def read(self, region: Region, out: np.ndarray) -> None:
        buffer = self.buffer()
        with self._open() as file:
            for part, start, size in self._runs(region):
                stored, piece = self.piece(part, buffer)
                file.seek(start)
                if file.readinto(stored) < size:
                    raise self._lost()
                paste([piece], [tuple(span.start for span in part)], region, out)

    def fetch(self, region: Region) -> None:
        """Into the system's cache, meanwhile. macOS and Windows take no such advice."""
        if hasattr(os, "posix_fadvise"):
            with self._open() as file, suppress(OSError):
                for _, start, size in self._runs(region):
                    os.posix_fadvise(file.fileno(), start, size, os.POSIX_FADV_WILLNEED)

    def _open(self) -> BufferedReader:
        try:
            return self.path.open("rb")
        except FileNotFoundError as error:
            raise self._lost() from error

    def _runs(self, region: Region) -> Iterator[tuple[Region, int, int]]:
        """The region's rows of each piece that it overlaps, with their first byte and length."""
        y = self.axes.index("Y")
        overlapped = (
            [span for span in each if span.start < wanted.stop and wanted.start < span.stop]
            for each, wanted in zip(self.spans, region, strict=True)
        )
        for whole in product(*overlapped):
            row = math.prod(s.stop - s.start for s in whole) // self.shape[y] * self.dtype.itemsize
            rows = region[y]
            yield (
                _with(whole, y, rows),
                self._start(whole) + rows.start * row,
                row * (rows.stop - rows.start),
            )

    def _start(self, piece: Region) -> int:
        """The bytes of all the pieces before it."""
        start, thickness = 0, self.dtype.itemsize
        for axis, span in enumerate(piece):
            start += thickness * span.start * math.prod(self.shape[axis + 1 :])
            thickness *= span.stop - span.start
        return start

    def _lost(self) -> FusionError:
        return FusionError(
            f"A temporary file is missing from {self.path.parent}, or cut short. On a cluster, set "
            "the environment variable DASK_TEMPORARY_DIRECTORY to a folder that all workers share."
        )


def overlaps(
    chunks: Sequence[Any], origins: Sequence[tuple[int, ...]], region: Region
) -> Iterator[tuple[Any, Region, Region]]:
    """Each chunk that has a part of the region, with that part's place in it and in the region."""
    for origin, chunk in zip(origins, chunks, strict=True):
        inside, outside = [], []
        for span, start, size in zip(region, origin, chunk.shape, strict=True):
            low, high = max(span.start, start), min(span.stop, start + size)
            if low >= high:
                break
            inside.append(slice(low - start, high - start))
            outside.append(slice(low - span.start, high - span.start))
        else:
            yield chunk, tuple(inside), tuple(outside)


def paste(
    chunks: Sequence[Any], origins: Sequence[tuple[int, ...]], region: Region, out: np.ndarray
) -> None:
    """Fill `out` with a region of some arrays or `Spilled` slabs."""
    for chunk, inside, outside in overlaps(chunks, origins, region):
        if isinstance(chunk, Spilled):
            chunk.read(inside, out[outside])
        else:
            _copy(chunk[inside], out[outside])


def _copy(source: Any, out: np.ndarray) -> None:
    """Each row as one item if it can be, which spares numpy a third of its time on short rows."""
    alike = isinstance(source, np.ndarray) and source.dtype == out.dtype
    if alike and source.strides[-1] == out.strides[-1] == out.itemsize:
        row = np.dtype((np.void, out.shape[-1] * out.itemsize))
        source, out = np.asarray(source).view(row), out.view(row)
    out[...] = source


def fetch_ahead(chunks: Sequence[Any], origins: Sequence[tuple[int, ...]], region: Region) -> None:
    """Before a tile is read. Tiles go row by row, so the disk can work for the next row meanwhile.

    At the top of a slab no tile above has done so, and all is asked for at once, not bit by bit.
    """
    y = chunks[0].axes.index("Y")
    rows = region[y]
    below = slice(rows.stop, rows.stop + int(_NEW_ROWS * (rows.stop - rows.start)))
    for span in (rows, below):
        for slab, inside, _ in overlaps(chunks, origins, _with(region, y, span)):
            if span is below or not inside[y].start:
                slab.fetch(inside)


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
