"""The peaks of the finest focus curves."""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_kernel
from ...._jit.rows import Rows, row_start
from ...._jit.simd import LANES, load, prefetch, store
from .curves import Curves, Focus, curves_maker, empty_curves
from .rings import STRIP
from .scan import luminance


class Peaks(NamedTuple):
    """Of each cell: its raw height, the evidence there, and how bright its first pixel is there."""

    height: np.ndarray
    evidence: np.ndarray
    brightness: np.ndarray


def peaks(
    rows: Rows,
    guides: tuple[int, ...],
    focus: Focus,
    use: Callable[[int, Curves], None] = lambda row, strip: None,
) -> Peaks:
    """The peaks of level 0's curves, which are made in strips that stay in the cache.

    `use` gets each strip, after its first row in the window.
    """
    energy, noise, (top, left) = focus.energy[0], focus.noise[0], (s.start for s in focus.cells)
    count, width = shape = energy.shape[1:]
    height, evidence, brightness, lines = allocate(shape, shape, shape, (3, width))
    (pixels,) = allocate((3, width), dtype=rows.flat.dtype)
    room, fill = empty_curves(STRIP, len(energy), width), curves_maker(focus, 0)
    for row in range(0, count, STRIP):
        strip = room if row + STRIP <= count else Curves(*(a[: count - row] for a in room))
        fill(row, strip)
        _peaks(strip, energy, noise, top, left, row, height, evidence, lines)
        use(row, strip)
        _brightness(
            rows,
            guides[0],
            len(guides) > 1,
            strip.sharpest,
            top + row,
            left,
            brightness[row:],
            pixels,
        )
    return Peaks(height, evidence, brightness)


@row_kernel
def _peaks(
    strip: Curves,
    energy: np.ndarray,
    noise: np.ndarray,
    top: int,
    left: int,
    first: int,
    height: np.ndarray,
    evidence: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Each curve's peak, and how far level 0's own energy there stands above the noise."""
    rows, planes, width = strip.focus.shape
    for y in range(rows):
        for i in range(np.uintp(width)):  # unsigned indices need no check for being negative
            z = int(strip.sharpest[y, i])
            lines[0, i] = strip.focus[y, np.uintp(max(z - 1, 0)), i]
            lines[1, i] = strip.focus[y, np.uintp(min(z + 1, planes - 1)), i]
            lines[2, i] = energy[np.uintp(z), first + y, i]
        for x in range(0, width, LANES):
            sharpest = load(strip.sharpest, y, x)
            below, above, found = load(lines, 0, x), load(lines, 1, x), load(lines, 2, x)
            a, b = sqrt(sqrt(below)), sqrt(sqrt(above))
            shift = min(max(0.5 * (b - a) / max(2 - a - b, 1e-4), -0.499), 0.499)
            inner = (sharpest > 0) * (sharpest < planes - 1)
            store(height, first + y, x, sharpest + inner * shift)
            store(
                evidence, first + y, x, max(found / load(noise, top + first + y, left + x) - 1, 0)
            )


@row_kernel
def _brightness(
    rows: Rows,
    guide: int,
    rgb: bool,
    planes: np.ndarray,
    top: int,
    left: int,
    out: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Of each cell's first pixel, in the plane that is named for it."""
    steps, step = rows.steps, len(rows.samples)
    between = steps[0] if step == 1 else 1
    for y in range(len(planes)):
        start = row_start(rows, guide, 0, 2 * (top + y)) + 2 * left * step
        named, red, green, blue = planes[y], lines[0], lines[1], lines[2]
        following = planes[min(y + 1, len(planes) - 1)]
        for i in range(np.uintp(len(named))):
            in_plane = start + 2 * np.intp(i) * step
            prefetch(rows.flat, in_plane + np.int32(following[i]) * steps[1] + 2 * steps[2])
            at = in_plane + np.int32(named[i]) * steps[1]
            red[i] = rows.flat[np.uintp(at)]
            if rgb:
                green[i] = rows.flat[np.uintp(at + between)]
                blue[i] = rows.flat[np.uintp(at + 2 * between)]
        for x in range(0, planes.shape[1], LANES):
            light = load(lines, 0, x)
            store(
                out, y, x, luminance(light, load(lines, 1, x), load(lines, 2, x)) if rgb else light
            )
