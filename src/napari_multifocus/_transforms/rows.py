"""Reading a tile's rows inside a kernel, straight from the user's array."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .compiled import row_helper, row_kernel
from .instructions import prefetch

F = np.float32
DIRECT_DTYPES = (np.uint8, np.uint16, np.float32)

_SPIKE_RANGES = 6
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
    between_channels, step = (channels.strides[axis] / channels.itemsize for axis in (0, 3))
    usual = step == 1 or (between_channels == 1 and step == len(channels) and step in (3, 4))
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
def load_row(
    rows: Rows, z: int, y: int, left: int, width: int, first: int, out: np.ndarray
) -> None:
    """Copy a row of each channel from the `first` on into `out` (C, X), which has their dtype.

    Samples that lie together come apart far more cheaply all at once, so all of those are copied.
    """
    step = len(rows.samples)
    if step == 1:
        for channel in range(first, len(out)):
            row, line = rows.flat[row_start(rows, channel, z, y) + left :], out[channel]
            for x in range(width):
                line[x] = row[x]
    else:
        row = rows.flat[row_start(rows, 0, z, y) + step * left :]
        for x in range(width):
            for channel in range(step):
                out[channel, x] = row[step * x + channel]


@row_helper
def order_row(rows: Rows, z: int, y: int, left: int, width: int, first: int, stop: int) -> None:
    """Have a row fetched for a later `load_row`. Rows lie too far apart to be foreseen."""
    step = len(rows.samples)
    for channel in range(first, stop if step == 1 else first + 1):
        prefetch(rows.flat, row_start(rows, channel, z, y) + step * left, step * width)


@row_helper
def _sum_cells(
    upper: np.ndarray, lower: np.ndarray, totals: np.ndarray, spikes: np.ndarray
) -> None:
    """The sums of 2 x 2 pixels, and how much of each is a lone spike.

    A hot pixel, a dead one or a cosmic ray stands out from the other three of its cell by far
    more than they differ among themselves, which nothing that came through a lens can do.

    Every step is held to the outputs' type, since the narrower that is, the more go at a time.
    """
    n = totals.dtype.type
    for x in range(len(totals)):
        a, b, c, d = n(upper[2 * x]), n(upper[2 * x + 1]), n(lower[2 * x]), n(lower[2 * x + 1])
        low_top, high_top, low_bottom, high_bottom = min(a, b), max(a, b), min(c, d), max(c, d)
        lowest, highest = min(low_top, low_bottom), max(high_top, high_bottom)
        one, other = max(low_top, low_bottom), min(high_top, high_bottom)
        second, third = min(one, other), max(one, other)
        up, down = n(highest - third), n(second - lowest)
        above = min(max(n(n(3) * (up - n(_SPIKE_RANGES) * (third - lowest))), n(0)), up)
        below = min(max(n(n(3) * (down - n(_SPIKE_RANGES) * (highest - second))), n(0)), down)
        totals[x], spikes[x] = (a + b) + (c + d), above - below


def halve(
    rows: Rows, first: int, z: int, halves: np.ndarray, checkers: np.ndarray | None = None
) -> None:
    """One plane's 2 x 2 means with lone spikes cut down, for the channels from the `first` on.

    `checkers` gets the diagonal difference of every fourth cell, which is nearly pure noise.
    """
    checkers = np.empty((len(halves), 0, 0), F) if checkers is None else checkers
    lines = np.empty(
        (2, max(first + len(halves), len(rows.samples)), rows.shape[3] + 1), rows.flat.dtype
    )
    cells = np.empty((2, halves.shape[2]), np.int16 if lines.dtype == np.uint8 else F)
    _halve(rows, first, z, halves, checkers, lines, cells)


@row_kernel
def _halve(
    rows: Rows,
    first: int,
    z: int,
    halves: np.ndarray,
    checkers: np.ndarray,
    lines: np.ndarray,
    cells: np.ndarray,
) -> None:
    width, left = rows.shape[3], int(np.intp(0))  # a literal 0 would compile the helpers twice
    totals, spikes = cells[0], cells[1]
    for y in range(halves.shape[1]):
        for below in range(2):
            load_row(rows, z, 2 * y + below, left, width, first, lines[below])
            order_row(rows, z, 2 * y + below + 2, left, width, first, first + len(halves))
        for index in range(len(halves)):
            upper, lower, row = lines[0, first + index], lines[1, first + index], halves[index, y]
            upper[width], lower[width] = upper[width - 1], lower[width - 1]
            _sum_cells(upper, lower, totals, spikes)
            for x in range(len(row)):
                row[x] = F(0.25) * (F(totals[x]) - (F(1) - _SPIKE_SHARE_KEPT) * F(spikes[x]))
            for x in range(checkers.shape[2] if y % 4 == 0 else 0):
                i, j = 8 * x, 8 * x + 1
                a, b, c, d = F(upper[i]), F(upper[j]), F(lower[i]), F(lower[j])
                across, cut = (a - b) - (c - d), abs((a + b) + (c + d) - F(4) * row[4 * x])
                checkers[index, y // 4, x] = F(0.5) * (across - min(max(across, -cut), cut))
