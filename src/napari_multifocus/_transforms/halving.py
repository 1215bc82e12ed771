"""The first level of a pyramid: means of 2 x 2 pixels, with lone spikes cut down."""

import numpy as np

from .compiled import row_helper, row_kernel
from .lanes import LANES, Lanes, grab_evens, grab_odds, store
from .rows import Rows, make_shelf, order, shelve

_SPIKE_RANGES = 6
_SPIKE_SHARE_KEPT = 1 / 256  # so that a lone pixel on a noiseless ground is still seen


def halve(rows: Rows, z: int, halves: np.ndarray) -> None:
    """Fill `halves` (C, Y, X) from one plane."""
    _halve(rows, z, halves, make_shelf(rows, 2))


@row_helper
def mean_without_spike(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    """The mean of a cell's four pixels.

    A hot pixel, a dead one or a cosmic ray stands out from the other three of its cell by far
    more than they differ among themselves, which nothing that came through a lens can do.
    """
    low_top, high_top, low_bottom, high_bottom = min(a, b), max(a, b), min(c, d), max(c, d)
    lowest, highest = min(low_top, low_bottom), max(high_top, high_bottom)
    one, other = max(low_top, low_bottom), min(high_top, high_bottom)
    second, third = min(one, other), max(one, other)
    up, down = highest - third, second - lowest
    above = min(max(3 * (up - _SPIKE_RANGES * (third - lowest)), 0), up)
    below = min(max(3 * (down - _SPIKE_RANGES * (highest - second)), 0), down)
    return 0.25 * ((a + b) + (c + d) - (1 - _SPIKE_SHARE_KEPT) * (above - below))


@row_helper
def halve_row(rows: Rows, z: int, y: int, shelf: np.ndarray, halves: np.ndarray) -> None:
    """Row `y` of every channel's half, into `halves` (C, Y, X), which may be a ring."""
    left, at = int(np.intp(0)), y % halves.shape[1]  # a literal 0 would compile `shelve` twice
    for place in range(2):
        shelve(rows, z, 2 * y + place, left, rows.shape[3], shelf[place])
    for channel in range(shelf.shape[1]):
        for x in range(0, halves.shape[2], LANES):
            for i in range(4):
                order(rows, channel, z, 2 * y + 2 + i // 2, 2 * x + i % 2 * LANES)
            a, b = grab_evens(shelf, 0, channel, 2 * x), grab_odds(shelf, 0, channel, 2 * x)
            c, d = grab_evens(shelf, 1, channel, 2 * x), grab_odds(shelf, 1, channel, 2 * x)
            store(halves, channel, at, x, mean_without_spike(a, b, c, d))


@row_kernel
def _halve(rows: Rows, z: int, halves: np.ndarray, shelf: np.ndarray) -> None:
    for y in range(halves.shape[1]):
        halve_row(rows, z, y, shelf, halves)
