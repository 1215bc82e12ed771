"""Resampling a plane through a similarity transform, with a Lanczos kernel of six taps.

Each output row follows a straight line through the source. The columns that the line crosses are
interpolated first, and then the line itself. Positions are in fixed point, and are worked out from
the picture's own coordinates, so a pixel comes out the same in whichever window it is asked.

The kernel's weights are polynomials, because looking them up in a table cannot be vectorised.
"""

from functools import cache
from typing import Any

import numpy as np

from .._jit.decorators import row_helper, row_kernel
from .._jit.rows import Rows, flattened, row_start
from .._jit.simd import prefetch

Window = tuple[slice, slice]

_TAPS = 6
_FIXED_BITS = 32
_ONE = 2**_FIXED_BITS
_VECTORS = 32  # values. A run goes on to a multiple of it, since a loop's tail is not vectorised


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
        Integers are rounded and clipped. It is quickest in the source's own memory layout.
    gains : (C,), optional
    any_tap : bool
        Weigh every tap by 1, which shows where a mask reaches.
    """
    gains = np.ones(len(out)) if gains is None else gains
    if (matrix == np.eye(3)).all() and (gains == 1).all():
        rows, columns = (
            slice(s.start - o, s.stop - o) for s, o in zip(window, origin, strict=True)
        )
        out[...] = source[:, rows, columns]
    elif source.strides[0] == source.itemsize:  # a pixel's samples lie together, and go together
        _warp_samples(source, origin, matrix, window, out, gains, any_tap)
    else:
        for c in range(len(out)):
            one = slice(c, c + 1)
            _warp_samples(source[one], origin, matrix, window, out[one], gains[one], any_tap)


def covered(matrix: np.ndarray, window: Window, shape: tuple[int, int]) -> np.ndarray:
    """(Y, 2): in each row of a window, from where to where its pixels fall inside the source."""
    rows, columns = window
    spans = np.empty((rows.stop - rows.start, 2), np.intp)
    corner, sizes = (int(rows.start), int(columns.start)), (int(shape[0]), int(shape[1]))
    _cover(np.array(matrix, float), corner, int(columns.stop - columns.start), sizes, spans)
    return spans


@row_kernel
def _cover(
    matrix: np.ndarray,
    corner: tuple[int, int],
    width: int,
    shape: tuple[int, int],
    spans: np.ndarray,
) -> None:
    for y in range(len(spans)):
        first, stop = 0.0, float(width)
        for axis in range(2):
            place, slope = matrix[axis, 0] * (corner[0] + y) + matrix[axis, 2], matrix[axis, 1]
            low, high = -0.5 - place, shape[axis] - 0.5 - place
            if abs(slope) >= 1e-12:
                first = max(first, np.ceil(min(low / slope, high / slope)) - corner[1])
                stop = min(stop, np.floor(max(low / slope, high / slope)) + 1 - corner[1])
            elif low > 0 or high < 0:
                first = width
        spans[y, 0], spans[y, 1] = min(first, width), min(max(stop, first), width)


@row_kernel
def mark_outside(spans: np.ndarray, masks: np.ndarray) -> None:
    """Set the masks (C, Y, X) outside the spans that are `covered`."""
    for channel in range(len(masks)):
        for y in range(len(spans)):
            for x in range(spans[y, 0]):
                masks[channel, y, x] = True
            for x in range(spans[y, 1], masks.shape[2]):
                masks[channel, y, x] = True


def _warp_samples(
    source: np.ndarray,
    origin: tuple[int, int],
    matrix: np.ndarray,
    window: Window,
    out: np.ndarray,
    gains: np.ndarray,
    any_tap: bool,
) -> None:
    """`warp`, on rows in which each pixel has all its samples."""
    real = np.float64 if source.dtype.itemsize > 2 and source.dtype != np.float32 else np.float32
    samples, _, width = source.shape
    pixels = source.transpose(1, 2, 0)
    if source.dtype not in (np.uint8, np.uint16, real):
        pixels = pixels.astype(real, order="C")
    lines = pixels.reshape(1, 1, len(pixels), -1)  # copies only if the rows have gaps
    if lines.strides[-1] != lines.itemsize:
        lines = lines.copy()

    (yy, yx, y0), (xy, xx, x0), _ = matrix.tolist()
    slope = yx / xx  # along the line, source rows per source column
    terms = [[yy - slope * xy, slope, y0 - slope * x0], [xy, xx - 1, x0]]
    down, across = ([round(term * _ONE) for term in each] for each in terms)
    # Now from the corners of the arrays, and across as a pixel's distance from its own column.
    top, left = window[0].start, window[1].start
    down[2] += down[0] * top + down[1] * origin[1] - origin[0] * _ONE
    across[2] += across[0] * top + across[1] * left + (left - origin[1]) * _ONE
    corners = [(y, x) for y in (0, out.shape[1]) for x in (0, out.shape[2])]
    reached = [(across[0] * y + across[1] * x + across[2]) // _ONE + x for y, x in corners]
    margin = _TAPS + max(-min(reached), max(reached) - width, 0)

    limits = np.iinfo(out.dtype) if out.dtype.kind in "ui" else np.finfo(out.dtype)
    highest = real(limits.max) if out.dtype.itemsize < 8 else np.nextafter(real(limits.max), 0)
    wanted = out.transpose(1, 2, 0)
    target = wanted if wanted.flags.c_contiguous else np.empty(wanted.shape, out.dtype)
    _warp(
        flattened(lines),
        samples,
        np.array([down, across], np.int64),
        tuple(map(real, [0, 0, 1, 0, 0, 0] * 3)) if any_tap else _polynomials(real),
        gains.astype(real),
        (real(limits.min), highest, real(1 / _ONE)),
        out.dtype.kind != "f",
        target.reshape(len(target), -1),
        np.zeros((3 + _TAPS, samples * (max(width + 2 * margin, out.shape[2]) + _VECTORS)), real),
        np.empty(samples * max(width, out.shape[2]), np.int32),
    )
    if target is not wanted:
        wanted[...] = target


@cache
def _polynomials(real: Any) -> tuple[Any, ...]:
    """For the first three taps, the even and then the odd coefficients, highest power first.

    The variable is the place from midway between the two middle taps. The polynomials meet the
    kernel at six places that include both ends, so whole pixels and flat areas come through as
    they are.
    """
    places = np.cos(np.pi * np.arange(6) / 5) / 2
    distance = np.arange(-2.5, 3) - places[:, None]
    weights = np.sinc(distance) * np.sinc(distance / 3)
    powers = np.vander(places, increasing=True)[:, [4, 2, 0, 5, 3, 1]]
    solved = np.linalg.solve(powers, weights / weights.sum(1, keepdims=True))
    return tuple(map(real, solved.T[:3].ravel()))


@row_helper
def _weights(k: Any, u: Any) -> tuple[Any, ...]:
    """Of the six taps at the place `u`, from the `_polynomials` `k`."""
    v = u * u
    a, odd_a = (k[0] * v + k[1]) * v + k[2], ((k[3] * v + k[4]) * v + k[5]) * u
    b, odd_b = (k[6] * v + k[7]) * v + k[8], ((k[9] * v + k[10]) * v + k[11]) * u
    c, odd_c = (k[12] * v + k[13]) * v + k[14], ((k[15] * v + k[16]) * v + k[17]) * u
    return a + odd_a, b + odd_b, c + odd_c, c - odd_c, b - odd_b, a - odd_a


@row_helper
def _between(w: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any) -> Any:
    return w[0] * a + w[1] * b + w[2] * c + w[3] * d + w[4] * e + w[5] * f


@row_helper
def _run(start: int, step: int, first: int, count: int) -> tuple[int, int]:
    """The whole part of ``start + step * x`` at `first`, and the x at which that next changes."""
    whole = (start + step * first) >> _FIXED_BITS
    past = start - (whole << _FIXED_BITS)
    if step == 0:
        return whole, count
    return whole, min((_ONE - 1 - past) // step + 1 if step > 0 else past // -step + 1, count)


@row_kernel
def _warp(
    source: Rows,
    samples: int,
    fixed: np.ndarray,
    k: tuple[Any, ...],
    gains: np.ndarray,
    numbers: tuple[Any, Any, Any],
    rounds: bool,
    out: np.ndarray,
    lines: np.ndarray,
    column_of: np.ndarray,
) -> None:
    real, (lowest, highest, unit) = lines.dtype.type, numbers
    width, count = source.shape[3] // samples, out.shape[1] // samples
    margin = (lines.shape[1] // samples - _VECTORS - width) // 2
    line, values, gain_of, flat = lines[0], lines[1], lines[8], source.flat
    for i in range(len(column_of)):
        column_of[i], gain_of[i] = i // samples, gains[i % samples]
    w0, w1, w2, w3, w4, w5 = lines[2], lines[3], lines[4], lines[5], lines[6], lines[7]
    for y in range(len(out)):
        start, step, stop = fixed[0, 0] * y + fixed[0, 2], fixed[0, 1], 0
        while stop < width:
            first = stop
            at, stop = _run(start, step, first, width)
            skip = samples * first
            a = flat[row_start(source, 0, 0, max(at - 2, 0)) + skip :]
            b = flat[row_start(source, 0, 0, max(at - 1, 0)) + skip :]
            c = flat[row_start(source, 0, 0, max(at, 0)) + skip :]
            d = flat[row_start(source, 0, 0, max(at + 1, 0)) + skip :]
            e = flat[row_start(source, 0, 0, max(at + 2, 0)) + skip :]
            f = flat[row_start(source, 0, 0, max(at + 3, 0)) + skip :]
            into, x = line[samples * margin + skip :], column_of[skip:]
            if step == 0:  # no rotation, so the weights are worked out once for the row
                w = _weights(k, real(np.int32(start - _ONE // 2)) * unit)
                for i in range(samples * width):
                    into[i] = _between(
                        w, real(a[i]), real(b[i]), real(c[i]), real(d[i]), real(e[i]), real(f[i])
                    )
                break
            for i in range(samples * (stop - first)):
                w = _weights(k, real(np.int32(start + step * x[i] - _ONE // 2)) * unit)
                into[i] = _between(
                    w, real(a[i]), real(b[i]), real(c[i]), real(d[i]), real(e[i]), real(f[i])
                )
        ahead = row_start(source, 0, 0, max(at + 6, 0))
        for i in range(0, samples * width, _VECTORS):
            prefetch(flat, ahead + i)
        for i in range(samples * margin):
            line[samples * margin - 1 - i] = line[samples * (margin + 1) - 1 - i]
            line[samples * (margin + width) + i] = line[samples * (margin + width - 1) + i]

        start, step, stop = fixed[1, 0] * y + fixed[1, 2], fixed[1, 1], 0
        if y == 0 or fixed[1, 0]:  # with no rotation, all rows have the same weights
            for i in range(samples * count):
                u = real(np.int32(start + step * column_of[i] - _ONE // 2)) * unit
                w0[i], w1[i], w2[i], w3[i], w4[i], w5[i] = _weights(k, u)
        while stop < count:
            first = stop
            away, stop = _run(start, step, first, count)
            p = line[samples * (margin + first + away - 2) :]
            q, r, s = p[samples:], p[2 * samples :], p[3 * samples :]
            t, v = p[4 * samples :], p[5 * samples :]
            for i in range(-(samples * (first - stop) // _VECTORS) * _VECTORS):
                j = np.uintp(samples * first + i)  # so never negative
                w = w0[j], w1[j], w2[j], w3[j], w4[j], w5[j]
                values[j] = _between(w, p[i], q[i], r[i], s[i], t[i], v[i])
        row = out[y]
        for i in range(len(row)):
            value = min(max(values[i] * gain_of[i], lowest), highest)
            row[i] = np.rint(value) if rounds else value
