"""Reading a tile's rows inside a kernel, straight from the user's array."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .buffers import CACHE_LINE, allocate
from .decorators import row_helper, row_kernel
from .simd import LANES, prefetch

DIRECT_DTYPES = (np.uint8, np.uint16, np.float32)


class Rows(NamedTuple):
    """(C, Z, Y, X) as a flat buffer and the steps through it.

    A tile is a strided view, over which numba cannot vectorise, and copying it would cost a fifth
    of the whole fusion. A slice of the flat buffer is contiguous, whatever lies between the rows.

    Only a constant step along a row is vectorised. `samples` has that step as its length, which
    is part of a tuple's type, and so known when a kernel is compiled.
    """

    flat: np.ndarray
    steps: tuple[int, int, int, int]
    shape: tuple[int, int, int, int]
    samples: tuple[int, ...] = (0,)


def as_rows(channels: np.ndarray) -> Rows:
    """Rows of an array of one of `DIRECT_DTYPES`. Only an unusual layout is copied."""
    between_channels, step = (channels.strides[axis] / channels.itemsize for axis in (0, 3))
    usual = step == 1 or (between_channels == 1 and step == len(channels) and step in (3, 4))
    rows = flattened(channels if usual else channels.copy(order="C"))
    return rows._replace(samples=(0,) * rows.steps[3])


def picture_like(like: Rows, out: np.ndarray | None = None) -> np.ndarray:
    """An empty (C, Y, X) in the dtype and the layout of some rows: the `out`, if it has those."""
    (count, _, height, width), step, dtype = like.shape, len(like.samples), like.flat.dtype
    if out is not None and out.dtype == dtype:
        between_channels, _, along = (stride // out.itemsize for stride in out.strides)
        if along == step and (step == 1 or between_channels == 1):
            return out
    if step == 1:
        return allocate((count, height, width), dtype=dtype)[0]
    return np.moveaxis(allocate((height, width, count), dtype=dtype)[0], -1, 0)


def rows_to_write(picture: np.ndarray, samples: tuple[int, ...] = (0,)) -> Rows:
    """A part of a `picture_like` rows with these `samples`, as one plane."""
    return flattened(picture[:, None], writeable=True)._replace(samples=samples)


def take(channels: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """(C, Y, X) out of (C, Z, Y, X) of any dtype: each pixel from the plane named for it."""
    bits = channels.view(f"u{channels.itemsize}")
    out = np.empty(channels[:, 0].shape, bits.dtype)
    _take(flattened(bits), np.ascontiguousarray(planes, np.uint16), out)
    return out.view(channels.dtype)


def pick(channels: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """These rows and columns of (C, Z, Y, X) of any dtype. numpy would wait for each pixel."""
    bits = channels.view(f"u{channels.itemsize}")
    out = np.empty((*channels.shape[:2], len(rows), len(columns)), bits.dtype)
    _pick(flattened(bits), rows, columns, out)
    return out.view(channels.dtype)


def flattened(channels: np.ndarray, *, writeable: bool = False) -> Rows:
    """Rows of any layout, with `samples` left at one."""
    size = channels.itemsize
    if not channels.flags.aligned or any(step < 0 or step % size for step in channels.strides):
        channels = channels.copy(order="C")
    c, z, y, x = (stride // size for stride in channels.strides)
    span = 1 + sum((n - 1) * step for n, step in zip(channels.shape, (c, z, y, x), strict=True))
    flat = as_strided(channels, (span,), (size,), writeable=writeable)
    return Rows(flat, (c, z, y, x), channels.shape)  # type: ignore[arg-type]


@row_kernel
def _take(rows: Rows, planes: np.ndarray, out: np.ndarray) -> None:
    steps = rows.steps
    for y in range(len(planes)):
        for channel in range(len(out)):
            start = channel * steps[0] + y * steps[2]
            for x in range(planes.shape[1]):
                at = np.uintp(start + planes[y, x] * steps[1] + x * steps[3])  # so never negative
                out[channel, y, x] = rows.flat[at]


@row_kernel
def _pick(pixels: Rows, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(rows)):
        for z in range(out.shape[1]):
            for channel in range(len(out)):
                start, line = row_start(pixels, channel, z, rows[j]), out[channel, z, j]
                for i in range(len(line)):
                    at = start + columns[i] * pixels.steps[3]
                    prefetch(pixels.flat, at + pixels.steps[1])
                    line[i] = pixels.flat[np.uintp(at)]


@row_helper
def row_start(rows: Rows, channel: int, z: int, y: int) -> int:
    """Where a row starts in `Rows.flat`. Past the last row, that one repeats."""
    return channel * rows.steps[0] + z * rows.steps[1] + min(y, rows.shape[2] - 1) * rows.steps[2]


def row_buffer(rows: Rows, count: int) -> np.ndarray:
    """Room for `count` rows of every channel, from which lanes can be loaded raw."""
    channels, _, _, width = rows.shape
    line = CACHE_LINE // rows.flat.itemsize
    length = line * (-(-(width + 8 * LANES) // line) | 1)  # an odd number spreads over the cache
    (buffer,) = allocate((count, channels, length), dtype=rows.flat.dtype)
    buffer.fill(0)
    return buffer


@row_helper
def copy_row(rows: Rows, z: int, y: int, left: int, width: int, buffer: np.ndarray) -> None:
    """Copy a row of each channel to one place (C, X) of a buffer, and repeat its last pixel."""
    step = len(rows.samples)
    if step == 1:
        for channel in range(len(buffer)):
            row, line = rows.flat[row_start(rows, channel, z, y) + left :], buffer[channel]
            for x in range(width):
                line[x] = row[x]
    else:  # samples that lie together come apart far more cheaply all at once
        row = rows.flat[row_start(rows, 0, z, y) + step * left :]
        for x in range(width):
            for channel in range(step):
                buffer[channel, x] = row[step * x + channel]
    for channel in range(len(buffer)):
        buffer[channel, width] = buffer[channel, width - 1]


@row_helper
def paste_row(buffer: np.ndarray, y: int, rows: Rows) -> None:
    """The reverse of `copy_row`, into a whole row of the first plane."""
    step, width = len(rows.samples), rows.shape[3]
    if step == 1:
        for channel in range(len(buffer)):
            row, line = rows.flat[row_start(rows, channel, 0, y) :], buffer[channel]
            for x in range(width):
                row[x] = line[x]
    else:
        row = rows.flat[row_start(rows, 0, 0, y) :]
        for x in range(width):
            for channel in range(step):
                row[step * x + channel] = buffer[channel, x]


@row_helper
def fetch_start(rows: Rows, channel: int, z: int, y: int, left: int, width: int) -> int:
    """Where `width` values start that stand for a channel's row. Samples share theirs out."""
    step = len(rows.samples)
    if step == 1:
        return row_start(rows, channel, z, y) + left
    return row_start(rows, 0, z, y) + step * left + channel * width


@lru_cache(maxsize=32)
def reading_order(planes: int, step: int, width: int, count: int) -> np.ndarray:
    """(turns, planes): places in one row of some planes, which lie `step` values apart.

    A loop that takes `count` values from every plane in each turn prefetches their next row at
    these places. They go through one plane after another, since memory is quickest so.
    """
    turns = -(-width // count)
    z, turn = np.divmod(np.arange(turns * planes), turns)
    return (z * step + turn * count).reshape(turns, planes)
