"""How far each pixel is a small bright spot, which comes back in full."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_helper
from ...._jit.simd import LANES, first_pairs, last_pairs, load, load_raw, store_raw
from .. import parameters as p
from .fine_bands import Fine
from .guide import luminance
from .rings import ROWS, Span, around, corners, fill_margins, place, ring


class Spots(NamedTuple):
    """Rings.

    Attributes
    ----------
    tops : (8, 2, X)
        Of pixels: the guide's greatest and least value along Z.
    chance : (4, 1, X / 2)
        Of cells: how far noise makes a pixel stand out.
    shares : (1, 2, X)
        For a row of cells: how far each pixel is raised to its greatest value.
    """

    tops: np.ndarray
    chance: np.ndarray
    shares: np.ndarray


def empty_spots(width: int) -> Spots:
    spots = Spots(*allocate(ring(8, 2, 2 * width), ring(4, 1, width), ring(1, 2, 2 * width)))
    spots.shares.fill(0)
    return spots


@row_helper
def take_in_tops(
    fine: Fine, noise: np.ndarray, guide: int, rgb: bool, y: int, window: Span, out: Spots
) -> None:
    top, left, _, width = window
    for row in range(2 * y, 2 * y + 2):
        at = row % (2 * ROWS)
        for n in range(2):
            ends = fine.least if n else fine.greatest
            for x in range(0, 2 * width, LANES):
                light = 1.0 * load_raw(ends, at, guide, x)
                if rgb:
                    green, blue = load_raw(ends, at, guide + 1, x), load_raw(ends, at, guide + 2, x)
                    light = luminance(light, 1.0 * green, 1.0 * blue)
                store_raw(out.tops, row % 8, n, x, light)
        fill_margins(out.tops, row % 8, 0, 2 * width)
    for x in range(0, width, LANES):
        deviation = sqrt(load(noise, top + y, left + x) * (1 / p.NOISE_GAIN))
        store_raw(out.chance, y % 4, 0, x, p.SPOT_NOISE / 16 * deviation)
    fill_margins(out.chance, y % 4, 0, width)


@row_helper
def find_spots(y: int, last: int, width: int, spots: Spots) -> None:
    tops, places = spots.tops, around(spots.chance, y, last)
    for x in range(0, width, LANES):
        a, b, c, d = corners(spots.chance, places, 0, x)
        for i, even, odd in ((0, a, b), (1, c, d)):
            store_raw(spots.shares, 0, i, 2 * x, first_pairs(even, odd))
            store_raw(spots.shares, 0, i, 2 * x + LANES, last_pairs(even, odd))
    for i in range(2):
        up, at, down = around(tops, 2 * y + i, 2 * last + 1)
        far_up = place(tops, 2 * y + i - 2, 2 * last + 1)
        far_down = place(tops, 2 * y + i + 2, 2 * last + 1)
        for x in range(0, 2 * width, LANES):
            own = load_raw(tops, at, 0, x)
            rim = load_raw(tops, at, 0, x - 2) + load_raw(tops, at, 0, x + 2)
            for way in range(-2, 3, 2):
                rim = max(
                    rim, load_raw(tops, far_up, 0, x + way) + load_raw(tops, far_down, 0, x - way)
                )
            beside = load_raw(tops, up, 0, x) + load_raw(tops, down, 0, x)
            beside += load_raw(tops, at, 0, x - 1) + load_raw(tops, at, 0, x + 1)
            rise = min(own - 0.5 * rim, (0.25 * beside - 0.5 * rim) * (1 / p.SPOT_SHOULDER))
            needed = load_raw(spots.shares, 0, i, x) + p.SPOT_SHARE * (
                own - load_raw(tops, at, 1, x)
            )
            store_raw(spots.shares, 0, i, x, min(max(rise / needed - 1, 0), 1))
