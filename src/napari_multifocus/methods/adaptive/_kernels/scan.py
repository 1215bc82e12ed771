"""The first pass over the pixels, which halves them, takes their luminance and finds its detail.

Each row goes through every step while it is in the cache. A step runs as many rows behind the one
before as it looks ahead, and rings hold the rows in between.
"""

from math import copysign
from typing import NamedTuple, TypeAlias

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_helper, row_kernel
from ...._jit.rows import Rows, copy_row, fetch_start, row_buffer
from ...._jit.simd import (
    LANES,
    Lanes,
    evens,
    load,
    load_evens,
    load_odds,
    load_raw,
    load_sparse_evens,
    load_sparse_odds,
    mixture,
    prefetch,
    prefetch_pairs,
    store,
    store_raw,
)
from ...._transforms import colour
from ...._transforms.bands import (
    BINOMIAL,
    RING,
    detail_energy_row,
    halved,
    reduce_row,
    smooth_row,
)
from .. import parameters as p

Cells: TypeAlias = tuple[slice, slice]
"""Rows and columns of level 0."""


class Guide(NamedTuple):
    """What focus is judged on at one level: its `planes` (Z, Y, X), and their sum and greatest."""

    planes: np.ndarray
    total: np.ndarray
    top: np.ndarray


class Scan(NamedTuple):
    """What the first pass leaves.

    Attributes
    ----------
    energy : (Z, Y, X)
        The guide's smoothed detail energy at level 0, in the cells that were asked for.
    reduced : two of (Z, Y, X)
        The same at levels 1 and 2, everywhere.
    pyramid : two of (C, Z, Y, X)
        The channels at levels 1 and 2.
    guide : Guide
        At level 1.
    checkers : (C, Z, Y, X)
        At level 2, the diagonal difference of one 2 x 2 cell, which is nearly pure noise.
    """

    energy: np.ndarray
    reduced: tuple[np.ndarray, ...]
    pyramid: tuple[np.ndarray, ...]
    guide: Guide
    checkers: np.ndarray


def scan(rows: Rows, guides: tuple[int, ...], cells: Cells = (slice(0), slice(0))) -> Scan:
    (count, planes, _, _), (height, width) = rows.shape, halved(rows.shape[2:])
    down, across = range(height)[cells[0]], range(width)[cells[1]]
    levels = halved((planes, height, width)), halved(halved((planes, height, width)))
    # Each has a block of its own, since some are soon let go.
    pyramid = tuple(allocate((count, *shape))[0] for shape in levels)
    out = Scan(
        allocate((planes, len(down), len(across)))[0],
        tuple(allocate(shape)[0] for shape in levels),
        pyramid,
        _empty_guide(pyramid[0], guides),
        allocate(pyramid[1].shape)[0],
    )
    (rings,), buffer = allocate((count + 3, RING, width)), row_buffer(rows, 2)
    _scan(rows, guides[0], len(guides) > 1, down.start, across.start, out, buffer, rings)
    return out


@row_kernel
def _scan(
    rows: Rows,
    guide: int,
    rgb: bool,
    top: int,
    left: int,
    out: Scan,
    buffer: np.ndarray,
    rings: np.ndarray,
) -> None:
    """The `rings` have every channel at level 0, the energy, its squares and the luminance."""
    count, last = len(out.checkers), (rows.shape[2] - 1) // 2
    planes, kept_rows, kept_width = out.energy.shape
    energy, squares, guiding = rings[count], rings[count + 1], rings[count + 2 if rgb else guide]
    for z in range(planes):
        for y in range(last + 9):
            if y <= last:
                halve_row(rows, z, y, buffer, rings)
                for x in range(0, rings.shape[2] if rgb else 0, LANES):
                    store(guiding, y % RING, x, luminance_at(rings, guide, y % RING, x))
                for c in range(count if y % 4 == 0 else 0):
                    _sample_checkers(buffer, c, rings[c, y % RING], out.checkers[c, z, y // 4])
            if 0 <= y - 1 <= last:
                detail_energy_row(guiding, y - 1, last, squares[(y - 1) % RING])
            if 0 <= y - 2 <= last:
                smooth_row(squares, y - 2, last, 1 / 3, False, energy[(y - 2) % RING])
            for x in range(0, kept_width if 0 <= y - 2 - top < kept_rows else 0, LANES):
                prefetch(out.energy, z, y - top, x)
                store(out.energy, z, y - 2 - top, x, load(energy, (y - 2) % RING, left + x))
            for level in range(0 if y % 2 else 1 if y % 4 else 2):
                for c in range(count + 1):
                    _reduce_next(rings, z, y, last, level, c, out)
            if y % 2 == 0 and 0 <= y // 2 - 1 <= last // 2:
                _mix_row(out.pyramid[0], guide, rgb, z, y // 2 - 1, out.guide)


@row_helper
def _reduce_next(
    rings: np.ndarray, z: int, y: int, last: int, level: int, c: int, out: Scan
) -> None:
    """Out of this `level`, the row that level 0's row `y` completes. The last `c` is the energy."""
    if c < len(out.checkers):
        first, second, row = out.pyramid[0][c, z], out.pyramid[1][c, z], y // 2 - 1
    else:
        first, second, row = out.reduced[0][z], out.reduced[1][z], y // 2 - 2
    fine, coarse, row = (first, second, y // 4 - 2) if level else (rings[c], first, row)
    if 0 <= row < len(coarse):
        reduce_row(fine, row, last >> level, BINOMIAL, False, coarse[row])


def halve(rows: Rows, z: int, halves: np.ndarray) -> None:
    """Fill `halves` (C, Y, X) from one plane."""
    _halve(rows, z, halves, row_buffer(rows, 2))


_SHARES = round(1 / p.SPIKE_KEPT)
_mean_of = mixture(_SHARES, 1 - _SHARES, 4 * _SHARES)


@row_helper
def mean_without_spike(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    total, spike = _total_and_spike(a, b, c, d)
    return _mean_of(total, spike)


@row_helper
def _total_and_spike(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, Lanes]:
    low_top, high_top, low_bottom, high_bottom = min(a, b), max(a, b), min(c, d), max(c, d)
    lowest, highest = min(low_top, low_bottom), max(high_top, high_bottom)
    one, other = max(low_top, low_bottom), min(high_top, high_bottom)
    up, down = highest - max(one, other), min(one, other) - lowest
    gap, spread = max(up, down), highest - lowest
    cut = min(max(3 * (1 + p.SPIKE_RANGES) * gap - 3 * p.SPIKE_RANGES * spread, 0), gap)
    total = (lowest + highest) + (one + other)
    return total, copysign(cut, up - down)


@row_helper
def halve_row(rows: Rows, z: int, y: int, buffer: np.ndarray, halves: np.ndarray) -> None:
    """Row `y` of every channel's half, into `halves` (C, Y, X), which may be a ring."""
    at, lanes = y % halves.shape[1], 2 * LANES if buffer.itemsize == 1 else LANES
    for place in range(len(buffer)):
        copy_row(rows, z, 2 * y + place, 0, rows.shape[3], buffer[place])
    for channel in range(buffer.shape[1]):
        ahead = fetch_start(rows, channel, z, 2 * y + 2, 0, rows.shape[3])
        total = spike = load_evens(buffer, 0, channel, 0)
        for x in range(0, halves.shape[2], lanes):
            prefetch_pairs(rows.flat, ahead + 2 * x)
            prefetch_pairs(rows.flat, ahead + rows.steps[2] + 2 * x)
            if x:  # a turn late, when it need not be waited for
                store_raw(halves, channel, at, x - lanes, _mean_of(total, spike))
            a, b = load_evens(buffer, 0, channel, 2 * x), load_odds(buffer, 0, channel, 2 * x)
            c, d = load_evens(buffer, 1, channel, 2 * x), load_odds(buffer, 1, channel, 2 * x)
            total, spike = _total_and_spike(a, b, c, d)
        store(halves, channel, at, x, _mean_of(total, spike))


@row_kernel
def _halve(rows: Rows, z: int, halves: np.ndarray, buffer: np.ndarray) -> None:
    for y in range(halves.shape[1]):
        halve_row(rows, z, y, buffer, halves)


luminance = row_helper(colour.luminance)


def guide_of(channels: np.ndarray, guides: tuple[int, ...]) -> Guide:
    """From C-contiguous channels (C, Z, Y, X). The guides are neighbours."""
    out = _empty_guide(channels, guides)
    _mix(channels, guides[0], len(guides) > 1, out)
    return out


def _empty_guide(channels: np.ndarray, guides: tuple[int, ...]) -> Guide:
    shape = channels.shape[1:]
    planes = allocate(shape)[0] if len(guides) > 1 else channels[guides[0]]
    return Guide(planes, *allocate(shape[1:], shape[1:]))


@row_helper
def luminance_at(channels: np.ndarray, red: int, y: int, x: int) -> Lanes:
    green, blue = load(channels, red + 1, y, x), load(channels, red + 2, y, x)
    return luminance(load(channels, red, y, x), green, blue)


@row_kernel
def _mix(channels: np.ndarray, guide: int, rgb: bool, out: Guide) -> None:
    for z in range(len(out.planes)):
        for y in range(len(out.top)):
            _mix_row(channels, guide, rgb, z, y, out)


@row_helper
def _mix_row(channels: np.ndarray, guide: int, rgb: bool, z: int, y: int, out: Guide) -> None:
    for x in range(0, out.top.shape[1], LANES):
        prefetch(out.total, y + 2, x)
        prefetch(out.top, y + 2, x)
        light = load(channels, guide, z, y, x)
        if rgb:
            prefetch(out.planes, z, y + 2, x)
            green, blue = load(channels, guide + 1, z, y, x), load(channels, guide + 2, z, y, x)
            light = luminance(light, green, blue)
            store(out.planes, z, y, x, light)
        store(out.total, y, x, load(out.total, y, x) + light if z else light)
        store(out.top, y, x, max(load(out.top, y, x), light) if z else light)


@row_helper
def _sample_checkers(buffer: np.ndarray, channel: int, means: np.ndarray, out: np.ndarray) -> None:
    """Of every fourth cell on the buffer, less what `means` has cut off as a spike."""
    for x in range(0, len(out), LANES):
        a, b = (
            load_sparse_evens(buffer, 0, channel, 8 * x),
            load_sparse_odds(buffer, 0, channel, 8 * x),
        )
        c, d = (
            load_sparse_evens(buffer, 1, channel, 8 * x),
            load_sparse_odds(buffer, 1, channel, 8 * x),
        )
        one, other = (
            evens(load_raw(means, 4 * x), load_raw(means, 4 * x + LANES)),
            evens(load_raw(means, 4 * x + 2 * LANES), load_raw(means, 4 * x + 3 * LANES)),
        )
        across, cut = (a - b) - (c - d), abs((a + b) + (c + d) - 4 * evens(one, other))
        store(out, x, 0.5 * (across - min(max(across, 0 - cut), cut)))
