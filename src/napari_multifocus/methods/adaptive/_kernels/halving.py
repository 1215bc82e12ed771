"""From pixels to cells of 2 x 2: their means without spikes, and samples of their noise."""

from math import copysign

import numpy as np

from ...._jit.decorators import row_helper, row_kernel
from ...._jit.rows import Rows, copy_row, fetch_start, row_buffer
from ...._jit.simd import (
    LANES,
    Lanes,
    evens,
    load,
    load_evens,
    load_odds,
    load_sparse_evens,
    load_sparse_odds,
    mixture,
    prefetch_pairs,
    prefetch_pairs_near,
    store,
    store_raw,
)
from .. import parameters as p

_SHARES = round(1 / p.SPIKE_KEPT)
_mean_of = mixture(_SHARES, 1 - _SHARES, 4 * _SHARES)


def halve(rows: Rows, z: int, halves: np.ndarray) -> None:
    """Fill `halves` (C, Y, X) from one plane."""
    _halve(rows, z, halves, row_buffer(rows, 2))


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
            for down in range(2):  # from memory to the second cache, and later on to the first
                prefetch_pairs(rows.flat, ahead + (down + 4) * rows.steps[2] + 2 * x)
                prefetch_pairs_near(rows.flat, ahead + down * rows.steps[2] + 2 * x)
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


@row_helper
def sample_checkers(buffer: np.ndarray, channel: int, means: np.ndarray, out: np.ndarray) -> None:
    """Of every fourth cell on the buffer, less what `means` has cut off as a spike."""
    for x in range(0, len(out), LANES):
        a = load_sparse_evens(buffer, 0, channel, 8 * x)
        b = load_sparse_odds(buffer, 0, channel, 8 * x)
        c = load_sparse_evens(buffer, 1, channel, 8 * x)
        d = load_sparse_odds(buffer, 1, channel, 8 * x)
        one = evens(load(means, 4 * x), load(means, 4 * x + LANES))
        other = evens(load(means, 4 * x + 2 * LANES), load(means, 4 * x + 3 * LANES))
        across, cut = (a - b) - (c - d), abs((a + b) + (c + d) - 4 * evens(one, other))
        store(out, x, 0.5 * (across - min(max(across, 0 - cut), cut)))
