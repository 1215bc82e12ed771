"""Reading a zarr array, and telling chunks that were lost from chunks that were never written.

zarr gives the fill value for both. A sparse array leaves out its blank chunks on purpose, so one
that is absent counts as lost only on evidence.
"""

import itertools
import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..._model import FusionError
from ..._model.errors import warn
from ..._model.stack import MOST_PLANES
from .image import (
    UNNAMED,
    Pixels,
    Region,
    check_declared_size,
    damaged,
    grown_chunks,
    read_errors,
    stamp,
)

_Index: TypeAlias = tuple[int, ...]
_KEY = re.compile(r"(?:c[./])?(\d+(?:[./]\d+)*)")
_CHECKED_AT_ONCE = 32  # absent chunks; the rest are checked as they are read
_PLAINLY_SPARSE = 100  # chunks for each one that is stored
_BLEED = 4  # pixels, by which a smaller copy may smear a chunk's neighbours into it


def zarr_levels(path: Path, arrays: Sequence[Any], axes: str, complete: bool) -> list[Pixels]:
    """The arrays of one image, largest first. A `complete` image was written with every chunk."""
    levels: list[_Level] = []
    for array in reversed(arrays):
        levels.insert(0, _Level(path, array, levels[0] if levels else None))
    for level in levels if complete else ():
        for index in level.absent():
            raise level.lost(index, "and every chunk was written when it was saved")
    if levels[0].stamps:
        _check_gaps(levels[0], axes)
    else:
        error = levels[0].lost((0,) * len(axes), "and every other")
        if math.prod(levels[0].grid) <= MOST_PLANES:
            raise error
        levels[0].refusal = str(error)  # a vast array may be past a limit, which is told first
    y, x = map(axes.index, "YX")
    return [
        Pixels(level, a.shape, level.dtype, grown_chunks(a.chunks, a.shape, y, x, level.dtype))
        for level, a in zip(levels, arrays, strict=True)
    ]


class _Level:
    """An array, and its files of chunks or shards as they were when it was opened."""

    def __init__(self, path: Path, array: Any, smaller: "_Level | None") -> None:
        self.path, self.array, self.smaller = path, array, smaller
        self.dtype = np.dtype(array.dtype).newbyteorder("=")
        check_declared_size(path, array.shape, self.dtype)
        self.folder, self.cell = path / array.path, array.shards or array.chunks
        self.grid = [math.ceil(n / size) for n, size in zip(array.shape, self.cell, strict=True)]
        self.refusal = ""
        self.stamps: dict[_Index, int] = {}
        for index, file in self._files():
            seen = stamp(file)
            if not seen[0]:
                raise damaged(path, f"its chunk {file.relative_to(path).as_posix()} is empty")
            self.stamps[index] = hash(seen)

    def __call__(self, region: Region) -> np.ndarray:
        if self.refusal:
            raise FusionError(self.refusal)
        with read_errors(self.path):
            self._check_unchanged(region)
            for index in self._touched(region):
                if index not in self.stamps:
                    self.check_blank(index)
            pixels = self.array[region].astype(self.dtype, copy=False)
            self._check_unchanged(region)  # a chunk that went meanwhile was read as blank
        return pixels

    def _check_unchanged(self, region: Region) -> None:
        self.folder.stat()  # it may have gone, or be out of a worker's sight
        for index in self._touched(region):
            file = self._file(index)
            if (hash(stamp(file)) if file.exists() else None) != self.stamps.get(index):
                raise FusionError(
                    f"'{self.path}' has changed since it was opened: its chunk "
                    f"{file.relative_to(self.path).as_posix()} was rewritten, removed or damaged. "
                    "Open it again."
                )

    def _file(self, index: _Index) -> Path:
        return self.folder / self.array.metadata.encode_chunk_key(index)

    def _files(self) -> Iterator[tuple[_Index, Path]]:
        for folder, _, names in os.walk(self.folder, followlinks=True):
            start = Path(folder).relative_to(self.folder).parts
            for key in ("/".join((*start, name)) for name in names):
                if found := _KEY.fullmatch(key):
                    index = tuple(map(int, re.split("[./]", found[1])))
                    inside = len(index) == len(self.grid) and all(map(int.__lt__, index, self.grid))
                    if inside and key == self.array.metadata.encode_chunk_key(index):
                        yield index, self.folder / key

    def _touched(self, region: Region) -> Iterator[_Index]:
        spans = zip(region, self.cell, strict=True)
        return itertools.product(*(range(s.start // n, math.ceil(s.stop / n)) for s, n in spans))

    def region(self, index: _Index) -> Region:
        spans = zip(index, self.cell, self.array.shape, strict=True)
        return tuple(slice(n * size, min((n + 1) * size, end)) for n, size, end in spans)

    def absent(self) -> Iterator[_Index]:
        every = itertools.product(*map(range, self.grid))
        return (index for index in every if index not in self.stamps)

    def signal(self, region: Region) -> float:
        """The share of a region's pixels that are not blank."""
        if not any(index in self.stamps for index in self._touched(region)):
            return 0
        pixels = self.array[region]
        return float(np.mean((pixels != (self.array.fill_value or 0)) & ~np.isnan(pixels)))

    def check_blank(self, index: _Index) -> None:
        if self.smaller is None:
            return
        inner = []
        shapes = self.array.shape, self.smaller.array.shape
        for span, size, reduced in zip(self.region(index), *shapes, strict=True):
            start, stop = math.ceil(span.start * reduced / size), span.stop * reduced // size
            margin = 0 if size == reduced else min(_BLEED, max(1, (stop - start) // 4))
            inner.append(
                slice(start + margin * (span.start > 0), stop - margin * (span.stop < size))
            )
        if all(span.start < span.stop for span in inner) and self.smaller.signal(tuple(inner)):
            raise self.lost(index, "where its smaller copy shows something")

    def lost(self, index: _Index, evidence: str) -> FusionError:
        name = self._file(index).relative_to(self.path).as_posix()
        return damaged(self.path, f"it lacks the chunk {name}, {evidence}")


def _check_gaps(level: _Level, axes: str) -> None:
    for index in itertools.islice(level.absent(), _CHECKED_AT_ONCE):
        level.check_blank(index)
    if not len(level.stamps) < math.prod(level.grid) <= _PLAINLY_SPARSE * len(level.stamps):
        return
    stored = np.zeros(level.grid, bool)
    stored[tuple(zip(*level.stamps, strict=True))] = True
    for letter, what in (("T", "time point"), ("C", "channel")):
        if letter in axes:
            at = axes.index(letter)
            used = np.moveaxis(stored, at, 0).reshape(level.grid[at], -1).any(axis=1)
            if not used.all():
                number = used.argmin() * level.cell[at] + 1
                warn(
                    f"'{level.path}' stores no pixels for {what} {number}, which is read as blank."
                )
    z = axes.find("Z") if "Z" in axes else axes.rfind(UNNAMED)
    if z >= 0 and not (level.smaller and level.smaller.array.shape[z] == level.array.shape[z]):
        _check_holes(level, stored, z, tuple(map(axes.index, "YX")))


def _check_holes(level: _Level, stored: np.ndarray, z: int, plane: tuple[int, ...]) -> None:
    """A specimen fades along Z. It is not blank between two planes that it fills."""
    below = np.logical_or.accumulate(stored, z)
    above = np.flip(np.logical_or.accumulate(np.flip(stored, z), z), z)
    holes = below & above & ~stored
    whole = holes.all(axis=plane, keepdims=True) & holes
    for found in np.argwhere(whole if whole.any() else holes)[:_CHECKED_AT_ONCE].tolist():
        before, after = tuple(found[:z]), tuple(found[z + 1 :])
        there = np.flatnonzero(stored[(*before, slice(None), *after)])
        ends = there[there < found[z]][-1], there[there > found[z]][0]
        if all(level.signal(level.region((*before, int(n), *after))) > 0.5 for n in ends):
            if whole.any():
                raise level.lost(tuple(found), "and the rest of that plane, between full planes")
            warn(
                f"'{level.path}' lacks chunks between full ones, and they are read as blank. "
                "Unless they are meant to be, copy it again."
            )
            return
