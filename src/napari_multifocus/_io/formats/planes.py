"""An array whose planes are read one at a time, each by a number that its format gives it."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO, TypeAlias

import numpy as np

from .image import (
    Pixels,
    Region,
    check_declared_size,
    check_unchanged,
    extent,
    grown_chunks,
    read_errors,
    stamp,
)

ReadPlane: TypeAlias = Callable[[int, Region, np.ndarray], None]
"""Fills an array with a region of the plane that has a number."""

_SMALL_PLANES = 2**19  # bytes


@dataclass(frozen=True, eq=False)
class _Planes:
    path: Path
    stamp: tuple[int, int]
    opened: Callable[[], AbstractContextManager[ReadPlane]]
    numbers: np.ndarray
    dtype: np.dtype

    def __call__(self, region: Region) -> np.ndarray:
        outer, inner = region[: self.numbers.ndim], region[self.numbers.ndim :]
        with read_errors(self.path):
            check_unchanged(self.path, self.stamp)
            out = np.empty(extent(region), self.dtype)
            with self.opened() as read:
                for at, number in np.ndenumerate(self.numbers[outer]):
                    read(int(number), inner, out[at])
        return out


def plane_pixels(
    path: Path,
    opened: Callable[[], AbstractContextManager[ReadPlane]],
    numbers: np.ndarray,
    shape: Sequence[int],
    dtype: np.dtype,
    chunks: Sequence[int] | None = None,
    together: int = 0,
) -> Pixels:
    """The axes of `numbers`, and then those of a plane of this `shape`.

    `opened` must be picklable. A chunk is a whole plane unless `chunks` divides it. Small planes
    share a chunk, since a task for each would cost more than reading it. `together` raises the
    bytes that they may take.
    """
    dtype = np.dtype(dtype).newbyteorder("=")
    check_declared_size(path, (*numbers.shape, *shape), dtype)
    fitting, outer = max(together, _SMALL_PLANES) // (math.prod(shape) * dtype.itemsize), []
    for count in reversed(numbers.shape):
        outer.append(max(1, min(fitting, count)))
        fitting //= count
    read = _Planes(path, stamp(path), opened, numbers, dtype)
    return Pixels(read, (*numbers.shape, *shape), dtype, (*outer[::-1], *(chunks or shape)))


@dataclass(frozen=True)
class RawLayout:
    """How far apart, in bytes, the rows, the columns and the samples of a plane are stored."""

    dtype: np.dtype
    row: int
    column: int
    samples: tuple[int, ...] = (0,)

    @contextmanager
    def opened(self, path: Path) -> Iterator[ReadPlane]:
        with path.open("rb") as file:
            yield partial(self._read, file)

    def _read(self, file: BinaryIO, start: int, region: Region, out: np.ndarray) -> None:
        rows, columns, samples = region
        start += rows.start * self.row + columns.start * self.column
        height, width = out.shape[:2]
        length = (width - 1) * self.column + self.dtype.itemsize
        band = height if self.row <= 4 * length else 1  # rows that lie far apart are read singly
        for sample, offset in enumerate(self.samples[samples]):
            for y in range(0, height, band):
                file.seek(start + offset + y * self.row)
                data = file.read((band - 1) * self.row + length)
                out[y : y + band, :, sample] = np.ndarray(
                    (band, width), self.dtype, data, strides=(self.row, self.column)
                )


def raw_pixels(
    path: Path, starts: np.ndarray, height: int, width: int, layout: RawLayout
) -> Pixels:
    """Uncompressed planes that begin at these bytes of a file. The last axes are Y, X and S."""
    shape = (height, width, len(layout.samples))
    chunks = grown_chunks((1, *shape[1:]), shape, 0, 1, layout.dtype)
    return plane_pixels(path, partial(layout.opened, path), starts, shape, layout.dtype, chunks)
