"""Resampling a plane through a similarity transform, with a Lanczos kernel of six taps.

Each output row follows a straight line through the source. The columns that the line crosses are
interpolated first, and then the line itself. Positions are whole numbers of 1/256 pixel, worked out
from the picture's own coordinates, so a pixel comes out the same in whichever window it is asked.
"""

from functools import cache

import numpy as np

from .compiled import row_kernel

Window = tuple[slice, slice]

_TAPS = 6
_PHASE_BITS = 8
_FIXED_BITS = 32


def footprint(matrix: np.ndarray, window: Window, shape: tuple[int, int]) -> Window:
    """The part of the source that a window of the output draws on. It is never empty."""
    rows, columns = window
    corners = [(y, x, 1) for y in (rows.start, rows.stop) for x in (columns.start, columns.stop)]
    places = (np.array(corners) @ np.swapaxes(matrix, -1, -2)).reshape(-1, 3)[:, :2]
    last = np.array(shape) - 1
    margin = 2 * _TAPS
    low = np.clip(np.floor(places.min(0)) - margin, 0, last).astype(int).tolist()
    high = np.clip(np.ceil(places.max(0)) + margin, 0, last).astype(int).tolist()
    return slice(low[0], high[0] + 1), slice(low[1], high[1] + 1)


def warp(
    source: np.ndarray,
    origin: tuple[int, int],
    matrix: np.ndarray,
    window: Window,
    out: np.ndarray,
    *,
    gains: np.ndarray | None = None,
    any_tap: bool = False,
) -> None:
    """Fill `out` (C, Y, X) with the source as seen through `matrix`. Past an edge, it repeats.

    Parameters
    ----------
    source : (C, Y, X)
        At least the window's `footprint`, with its first pixel at `origin`.
    matrix : (3, 3)
        Takes a pixel ``(y, x, 1)`` of the output to its place in the source.
    out
        Integers are rounded and clipped.
    gains : (C,), optional
    any_tap : bool
        Weigh every tap that counts at all by 1, which shows where a mask reaches.
    """
    real = np.float64 if source.dtype.itemsize > 2 and source.dtype != np.float32 else np.float32
    (yy, yx, y0), (xy, xx, x0) = matrix[:2]
    slope = yx / xx  # along the line, source rows per source column
    terms = [[yy - slope * xy, slope, y0 - slope * x0], [xy, xx, x0]]
    fixed = np.rint(np.array(terms) * 2.0**_FIXED_BITS).astype(np.int64)
    fixed[:, 2] += 1 << (_FIXED_BITS - _PHASE_BITS - 1)
    table = (_lanczos() != 0 if any_tap else _lanczos()).astype(real)
    limits = np.iinfo(out.dtype) if out.dtype.kind in "ui" else np.finfo(out.dtype)
    highest = real(limits.max) if out.dtype.itemsize < 8 else np.nextafter(real(limits.max), 0)
    target = out if out.flags.c_contiguous else np.empty(out.shape, out.dtype)
    _warp(
        np.ascontiguousarray(source, real),
        np.array([*origin, window[0].start, window[1].start]),
        fixed,
        table,
        np.ones(len(out), real) if gains is None else gains.astype(real),
        np.array([limits.min, highest], real),
        out.dtype.kind != "f",
        target,
        np.empty((len(out), source.shape[2] + 2 * _TAPS), real),
        np.empty(max(source.shape[2], out.shape[2]) + 1, np.int64),
    )
    if target is not out:
        out[...] = target


def uncovered(matrix: np.ndarray, window: Window, shape: tuple[int, int]) -> np.ndarray | None:
    """The pixels of a window that fall outside the source, or None if there are none."""
    rows, columns = (np.arange(span.start, span.stop) for span in window)
    outside = None
    for (per_row, per_column, offset), size in zip(matrix[:2], shape, strict=True):
        down, across = per_row * rows + offset, per_column * columns
        for beyond, limit in ((np.less, -0.5), (np.greater, size - 0.5)):
            if beyond(across[[0, -1]], limit - down[[0, -1], None]).any():
                side = beyond(across, limit - down[:, None])
                outside = side if outside is None else outside | side
    return outside


@cache
def _lanczos() -> np.ndarray:
    """The six weights for each phase."""
    distance = np.arange(-2, 4) - np.arange(2**_PHASE_BITS)[:, None] / 2**_PHASE_BITS
    weights = np.round(np.sinc(distance) * np.sinc(distance / 3), 12)
    return weights / weights.sum(1, keepdims=True)


@row_kernel
def _warp(
    source: np.ndarray,
    corners: np.ndarray,
    fixed: np.ndarray,
    table: np.ndarray,
    gains: np.ndarray,
    limits: np.ndarray,
    rounds: bool,
    out: np.ndarray,
    lines: np.ndarray,
    places: np.ndarray,
) -> None:
    channels, height, width = source.shape
    source_top, source_left, top, left = corners[0], corners[1], corners[2], corners[3]
    shift, phases = _FIXED_BITS - _PHASE_BITS, 2**_PHASE_BITS - 1
    lowest, highest = limits[0], limits[1]
    for y in range(out.shape[1]):
        start = fixed[0, 0] * (top + y) + fixed[0, 1] * source_left + fixed[0, 2]
        for x in range(width):
            places[x] = (start + fixed[0, 1] * x) >> shift
        first = 0
        while first < width:  # a run of columns that the line crosses at one height
            place, stop = places[first], first + 1
            while stop < width and places[stop] == place:
                stop += 1
            at, w = (place >> _PHASE_BITS) - source_top, table[place & phases]
            r0, r1 = min(max(at - 2, 0), height - 1), min(max(at - 1, 0), height - 1)
            r2, r3 = min(max(at, 0), height - 1), min(max(at + 1, 0), height - 1)
            r4, r5 = min(max(at + 2, 0), height - 1), min(max(at + 3, 0), height - 1)
            w0, w1, w2, w3, w4, w5 = w[0], w[1], w[2], w[3], w[4], w[5]
            for channel in range(channels):
                plane, line = source[channel], lines[channel, _TAPS:]
                a, b, c, d, e, f = plane[r0], plane[r1], plane[r2], plane[r3], plane[r4], plane[r5]
                for i in range(np.uintp(first), np.uintp(stop)):
                    line[i] = w0 * a[i] + w1 * b[i] + w2 * c[i] + w3 * d[i] + w4 * e[i] + w5 * f[i]
            first = stop

        start = fixed[1, 0] * (top + y) + fixed[1, 1] * left + fixed[1, 2]
        for x in range(out.shape[2]):
            place = ((start + fixed[1, 1] * x) >> shift) - (source_left << _PHASE_BITS)
            place = min(max(place, -3 << _PHASE_BITS), (width + 2) << _PHASE_BITS)
            places[x] = place + ((_TAPS - 2) << _PHASE_BITS)
        for channel in range(channels):
            line, row, gain = lines[channel], out[channel, y], gains[channel]
            for x in range(_TAPS):
                line[x], line[_TAPS + width + x] = line[_TAPS], line[_TAPS + width - 1]
            for x in range(len(row)):
                taps, w = line[np.uintp(places[x] >> _PHASE_BITS) :], table[places[x] & phases]
                value = (w[0] * taps[0] + w[1] * taps[1]) + (w[2] * taps[2] + w[3] * taps[3])
                value = min(
                    max((value + (w[4] * taps[4] + w[5] * taps[5])) * gain, lowest), highest
                )
                row[x] = np.rint(value) if rounds else value
