"""Reading a tile's rows inside a kernel, straight from the user's array."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .compiled import row_helper, row_kernel
from .instructions import prefetch

F = np.float32
DIRECT_DTYPES = (np.uint8, np.uint16, np.float32)

_SPIKE_RANGES = F(6)
_SPIKE_SHARE_KEPT = F(1 / 256)  # so that a lone pixel on a noiseless ground is still seen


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
    usual = channels.strides[3] / channels.itemsize in (1, 3, 4)
    rows = flattened(channels if usual else channels.copy(order="C"))
    return rows._replace(samples=(0,) * rows.steps[3])


def take(channels: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """(C, Y, X) out of (C, Z, Y, X) of any dtype: each pixel from the plane named for it."""
    bits = channels.view(f"u{channels.itemsize}")
    out = np.empty(channels[:, 0].shape, bits.dtype)
    _take(flattened(bits), np.ascontiguousarray(planes, np.uint16), out)
    return out.view(channels.dtype)


def flattened(channels: np.ndarray) -> Rows:
    """Rows of any layout, with `samples` left at one."""
    size = channels.itemsize
    if not channels.flags.aligned or any(step < 0 or step % size for step in channels.strides):
        channels = channels.copy(order="C")
    c, z, y, x = (stride // size for stride in channels.strides)
    span = 1 + sum((n - 1) * step for n, step in zip(channels.shape, (c, z, y, x), strict=True))
    flat = as_strided(channels, (span,), (size,), writeable=False)
    return Rows(flat, (c, z, y, x), channels.shape)  # type: ignore[arg-type]


@row_kernel
def _take(rows: Rows, planes: np.ndarray, out: np.ndarray) -> None:
    steps = rows.steps
    for y in range(len(planes)):
        for channel in range(len(out)):
            start = channel * steps[0] + y * steps[2]
            for x in range(planes.shape[1]):
                out[channel, y, x] = rows.flat[start + planes[y, x] * steps[1] + x * steps[3]]


@row_helper
def row_start(rows: Rows, channel: int, z: int, y: int) -> int:
    """Where a row starts in `Rows.flat`. Past the last row, that one repeats."""
    return channel * rows.steps[0] + z * rows.steps[1] + min(y, rows.shape[2] - 1) * rows.steps[2]


@row_helper
def _cell(a: F, b: F, c: F, d: F) -> F:
    """The mean of 2 x 2 pixels, with a lone spike cut down.

    A hot pixel, a dead one or a cosmic ray stands out from the other three of its cell by far
    more than they differ among themselves, which nothing that came through a lens can do.
    """
    low_top, high_top, low_bottom, high_bottom = min(a, b), max(a, b), min(c, d), max(c, d)
    lowest, highest = min(low_top, low_bottom), max(high_top, high_bottom)
    one, other = max(low_top, low_bottom), min(high_top, high_bottom)
    second, third = min(one, other), max(one, other)
    up, down = highest - third, second - lowest
    above = min(max(F(3) * (up - _SPIKE_RANGES * (third - lowest)), F(0)), up)
    below = min(max(F(3) * (down - _SPIKE_RANGES * (highest - second)), F(0)), down)
    return F(0.25) * ((a + b) + (c + d) - (F(1) - _SPIKE_SHARE_KEPT) * (above - below))


@row_kernel
def halve(rows: Rows, first: int, z: int, halves: np.ndarray, checkers: np.ndarray) -> None:
    """One plane's `_cell` means, for as many channels from the `first` on as `halves` holds.

    `checkers` gets the diagonal difference of every fourth cell, which is nearly pure noise.
    """
    width, step = rows.shape[3], len(rows.samples)
    for y in range(halves.shape[1]):
        for index in range(len(halves)):
            channel, row = first + index, halves[index, y]
            upper = rows.flat[row_start(rows, channel, z, 2 * y) :]
            lower = rows.flat[row_start(rows, channel, z, 2 * y + 1) :]
            if index == 0 or step == 1:
                prefetch(rows.flat, row_start(rows, channel, z, 2 * y + 2), step * width)
                prefetch(rows.flat, row_start(rows, channel, z, 2 * y + 3), step * width)
            for x in range(width // 2):
                i, j = np.uintp(step * 2 * x), np.uintp(step * (2 * x + 1))
                row[x] = _cell(F(upper[i]), F(upper[j]), F(lower[i]), F(lower[j]))
            if width % 2:
                row[-1] = F(0.5) * (F(upper[step * (width - 1)]) + F(lower[step * (width - 1)]))
            if y % 4 == 0 and checkers.size:
                checker = checkers[index, y // 4]
                checker[-1] = F(0)  # in case its cell has one column
                for x in range((width + 6) // 8):
                    i, j = np.uintp(step * 8 * x), np.uintp(step * (8 * x + 1))
                    a, b, c, d = F(upper[i]), F(upper[j]), F(lower[i]), F(lower[j])
                    across, cut = (a - b) - (c - d), abs((a + b) + (c + d) - F(4) * row[4 * x])
                    checker[x] = F(0.5) * (across - min(max(across, -cut), cut))
