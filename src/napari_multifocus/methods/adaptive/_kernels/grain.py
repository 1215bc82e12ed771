"""The finest band of the blend, and the share of it that is only noise."""

from typing import NamedTuple

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_helper, strip_kernel
from ...._jit.simd import LANES, Lanes, broadcast, load, load_raw, store_raw
from .guide import luminance
from .rings import BLEND_LAG, ROWS, Span, around, fill_margins, place, ring

LAG = 4
"""The rows of cells by which `Grain.share` is behind the blend."""


class Grain(NamedTuple):
    """Rings of cells.

    Attributes
    ----------
    share : (rows, 1, X)
    coarse : (8, 3, X)
        What lies below the guides' finest band.
    energy : (4, 1, X)
        That band's mean square.
    lines : (1, 2, X)
    """

    share: np.ndarray
    coarse: np.ndarray
    energy: np.ndarray
    lines: np.ndarray


def empty_grain(width: int) -> Grain:
    return Grain(*allocate(*(ring(*size, width) for size in ((ROWS, 1), (8, 3), (4, 1), (1, 2)))))


@strip_kernel
def find_grain(
    start: int,
    stop: int,
    pixels: np.ndarray,
    scatter: np.ndarray,
    noise: np.ndarray,
    margin: float,
    guide: int,
    count: int,
    window: Span,
    out: Grain,
) -> None:
    """Take in the blend's new rows, and cut the guides of `Fine.beyond_mean` to the finest band."""
    top, left, height, width = window
    for newest in range(start - BLEND_LAG, stop - BLEND_LAG):
        for c in range(count):
            if 0 <= newest - 1 < height:
                _reduce_sharply(pixels, guide + c, newest - 1, height - 1, width, out, c)
            if 0 <= newest - 3 < height:
                _take_out_coarse(pixels, guide + c, newest - 3, height - 1, width, out, c)
        if 0 <= newest - 3 < height:
            _mean_square(pixels, guide, count > 1, newest - 3, width, out.energy)
        y = newest - LAG
        if 0 <= y < height:
            places = around(out.energy, y, height - 1)
            for x in range(0, width, LANES):
                found = broadcast(0)
                for at in places:
                    for i in range(-1, 2):
                        found += load_raw(out.energy, at, 0, x + i)
                expected = (
                    9 * margin * load(noise, top + y, left + x) * load_raw(scatter, y % ROWS, 0, x)
                )
                share = expected * expected / (expected * expected + found * found + 1e-28)
                store_raw(out.share, y % ROWS, 0, x, share)
            fill_margins(out.share, y % ROWS, 0, width)


@row_helper
def _reduce_sharply(
    pixels: np.ndarray, channel: int, y: int, last: int, width: int, out: Grain, n: int
) -> None:
    lines, end = out.lines, 2 * last + 1
    a, b, c = around(pixels, 2 * y - 1, end)
    d, e, f = around(pixels, 2 * y + 2, end)
    for k in range(2):
        side = 2 * channel + k
        for x in range(0, width, LANES):
            inner = load_raw(pixels, c, side, x) + load_raw(pixels, d, side, x)
            value = 8 * inner + load_raw(pixels, b, side, x) + load_raw(pixels, e, side, x)
            store_raw(
                lines, 0, k, x, value - load_raw(pixels, a, side, x) - load_raw(pixels, f, side, x)
            )
    for k in range(2):
        store_raw(lines, 0, k, -LANES, broadcast(lines[0, 0, 0]))
        store_raw(lines, 0, k, width, broadcast(lines[0, 1, width - 1]))
    for x in range(0, width, LANES):
        value = 8 * (load_raw(lines, 0, 0, x) + load_raw(lines, 0, 1, x))
        value += load_raw(lines, 0, 1, x - 1) - load_raw(lines, 0, 0, x - 1)
        value += load_raw(lines, 0, 0, x + 1) - load_raw(lines, 0, 1, x + 1)
        store_raw(out.coarse, y % 8, n, x, value * (1 / 256))


@row_helper
def _cubic(far: Lanes, near: Lanes, own: Lanes, beyond: Lanes) -> Lanes:
    """At a pixel of the cell `own`, on the side of `near`."""
    return 225 / 256 * own + 67 / 256 * near - 27 / 256 * beyond - 9 / 256 * far


@row_helper
def _take_out_coarse(
    pixels: np.ndarray, channel: int, y: int, last: int, width: int, grain: Grain, n: int
) -> None:
    coarse, lines = grain.coarse, grain.lines
    first = place(coarse, y - 2, last)
    above, own, below = around(coarse, y, last)
    fifth = place(coarse, y + 2, last)
    for x in range(0, width, LANES):
        b = load_raw(coarse, above, n, x)
        c = load_raw(coarse, own, n, x)
        d = load_raw(coarse, below, n, x)
        store_raw(lines, 0, 0, x, _cubic(load_raw(coarse, first, n, x), b, c, d))
        store_raw(lines, 0, 1, x, _cubic(load_raw(coarse, fifth, n, x), d, c, b))
    for i in range(2):
        fill_margins(lines, 0, i, width)
    for i in range(2):
        at = (2 * y + i) % (2 * ROWS)
        for x in range(0, width, LANES):
            b = load_raw(lines, 0, i, x - 1)
            c = load_raw(lines, 0, i, x)
            d = load_raw(lines, 0, i, x + 1)
            even = _cubic(load_raw(lines, 0, i, x - 2), b, c, d)
            odd = _cubic(load_raw(lines, 0, i, x + 2), d, c, b)
            store_raw(pixels, at, 2 * channel, x, load_raw(pixels, at, 2 * channel, x) - even)
            store_raw(
                pixels, at, 2 * channel + 1, x, load_raw(pixels, at, 2 * channel + 1, x) - odd
            )


@row_helper
def _mean_square(
    pixels: np.ndarray, guide: int, rgb: bool, y: int, width: int, out: np.ndarray
) -> None:
    for x in range(0, width, LANES):
        total = broadcast(0)
        for k in range(4):
            at, n = (2 * y + k // 2) % (2 * ROWS), 2 * guide + k % 2
            light = load_raw(pixels, at, n, x)
            if rgb:
                light = luminance(
                    light, load_raw(pixels, at, n + 2, x), load_raw(pixels, at, n + 4, x)
                )
            total += light * light
        store_raw(out, y % 4, 0, x, 0.25 * total)
    fill_margins(out, y % 4, 0, width)
