"""Reading a tile's rows inside a kernel, straight from the user's array."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .compiled import row_helper, row_kernel

F = np.float32
DIRECT_DTYPES = (np.uint8, np.uint16, np.float32)

_SPIKE_RANGES = F(6)
_SPIKE_SHARE_KEPT = F(1 / 256)  # so that a lone pixel on a noiseless ground is still seen


class Rows(NamedTuple):
    """(C, Z, Y, X) as a flat buffer and the steps through it.

    A tile is a strided view, over which numba cannot vectorise, and copying it would cost a fifth
    of the whole fusion. A slice of the flat buffer is contiguous, whatever lies between the rows.
    """

    flat: np.ndarray
    steps: tuple[int, int, int, int]
    shape: tuple[int, int, int, int]


def as_rows(channels: np.ndarray) -> Rows:
    """Rows of an array of one of `DIRECT_DTYPES`. Only an unusual layout is copied."""
    usual = channels.strides[3] / channels.itemsize in (1, 3, 4)
    return _flattened(channels if usual else channels.copy(order="C"))


def take(channels: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """(C, Y, X) out of (C, Z, Y, X) of any dtype: each pixel from the plane named for it."""
    bits = channels.view(f"u{channels.itemsize}")
    out = np.empty(channels[:, 0].shape, bits.dtype)
    _take(_flattened(bits), np.ascontiguousarray(planes, np.uint16), out)
    return out.view(channels.dtype)


def _flattened(channels: np.ndarray) -> Rows:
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
def load_row(
    rows: Rows, channel: int, z: int, y: int, left: int | np.intp, out: np.ndarray
) -> None:
    """Fill `out` from column `left` on. Past an edge, its pixel repeats."""
    steps, count = rows.steps, min(len(out), rows.shape[3] - left)
    start = channel * steps[0] + z * steps[1] + min(y, rows.shape[2] - 1) * steps[2]
    row = rows.flat[start + left * steps[3] :]
    # Spelt out for each step, because only a constant step is vectorised.
    if steps[3] == 3:
        for x in range(count):
            out[x] = row[3 * x]
    elif steps[3] == 4:
        for x in range(count):
            out[x] = row[4 * x]
    else:
        for x in range(count):
            out[x] = row[x]
    for x in range(count, len(out)):
        out[x] = out[count - 1]


@row_kernel
def halve(
    rows: Rows, channel: int, z: int, half: np.ndarray, checker: np.ndarray, lines: np.ndarray
) -> None:
    """One plane's 2 x 2 means, with lone spikes cut down.

    A hot pixel, a dead one or a cosmic ray stands out from the other three of its cell by far
    more than they differ among themselves, which nothing that came through a lens can do.

    `checker` gets the diagonal difference of every fourth cell, which is nearly pure noise.
    `lines` is scratch for two rows.
    """
    upper, lower, left = lines[0], lines[1], np.intp(0)  # a literal 0 would compile it twice
    for y in range(len(half)):
        load_row(rows, channel, z, 2 * y, left, upper)
        load_row(rows, channel, z, 2 * y + 1, left, lower)
        row = half[y]
        for x in range(len(row)):
            a, b, c, d = upper[2 * x], upper[2 * x + 1], lower[2 * x], lower[2 * x + 1]
            low_top, high_top, low_bottom, high_bottom = min(a, b), max(a, b), min(c, d), max(c, d)
            lowest, highest = min(low_top, low_bottom), max(high_top, high_bottom)
            one, other = max(low_top, low_bottom), min(high_top, high_bottom)
            second, third = min(one, other), max(one, other)
            up, down = highest - third, second - lowest
            above = min(max(F(3) * (up - _SPIKE_RANGES * (third - lowest)), F(0)), up)
            below = min(max(F(3) * (down - _SPIKE_RANGES * (highest - second)), F(0)), down)
            row[x] = F(0.25) * ((a + b) + (c + d) - (F(1) - _SPIKE_SHARE_KEPT) * (above - below))
        if y % 4 == 0:
            for x in range(checker.shape[1]):
                a, b, c, d = upper[8 * x], upper[8 * x + 1], lower[8 * x], lower[8 * x + 1]
                across, cut = (a - b) - (c - d), abs((a + b) + (c + d) - F(4) * row[4 * x])
                checker[y // 4, x] = F(0.5) * (across - min(max(across, -cut), cut))
