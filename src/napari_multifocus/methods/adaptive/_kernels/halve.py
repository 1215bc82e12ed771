"""The first level of a pyramid: means of 2 x 2 pixels, with lone spikes cut down."""

import numpy as np

from ...._jit.decorators import row_helper, row_kernel
from ...._jit.rows import Rows, copy_row, prefetch_row, row_buffer
from ...._jit.simd import LANES, Lanes, load_evens, load_odds, store
from .. import parameters as p


def halve(rows: Rows, z: int, halves: np.ndarray) -> None:
    """Fill `halves` (C, Y, X) from one plane."""
    _halve(rows, z, halves, row_buffer(rows, 2))


@row_helper
def mean_without_spike(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    low_top, high_top, low_bottom, high_bottom = min(a, b), max(a, b), min(c, d), max(c, d)
    lowest, highest = min(low_top, low_bottom), max(high_top, high_bottom)
    one, other = max(low_top, low_bottom), min(high_top, high_bottom)
    second, third = min(one, other), max(one, other)
    up, down = highest - third, second - lowest
    above = min(max(3 * (up - p.SPIKE_RANGES * (third - lowest)), 0), up)
    below = min(max(3 * (down - p.SPIKE_RANGES * (highest - second)), 0), down)
    return 0.25 * ((a + b) + (c + d) - (1 - p.SPIKE_KEPT) * (above - below))


@row_helper
def halve_row(rows: Rows, z: int, y: int, buffer: np.ndarray, halves: np.ndarray) -> None:
    """Row `y` of every channel's half, into `halves` (C, Y, X), which may be a ring."""
    left, at = int(np.intp(0)), y % halves.shape[1]  # a literal 0 would compile `copy_row` twice
    for place in range(2):
        copy_row(rows, z, 2 * y + place, left, rows.shape[3], buffer[place])
    for channel in range(buffer.shape[1]):
        for x in range(0, halves.shape[2], LANES):
            for i in range(4):
                prefetch_row(rows, channel, z, 2 * y + 2 + i // 2, 2 * x + i % 2 * LANES)
            a, b = load_evens(buffer, 0, channel, 2 * x), load_odds(buffer, 0, channel, 2 * x)
            c, d = load_evens(buffer, 1, channel, 2 * x), load_odds(buffer, 1, channel, 2 * x)
            store(halves, channel, at, x, mean_without_spike(a, b, c, d))


@row_kernel
def _halve(rows: Rows, z: int, halves: np.ndarray, buffer: np.ndarray) -> None:
    for y in range(halves.shape[1]):
        halve_row(rows, z, y, buffer, halves)
