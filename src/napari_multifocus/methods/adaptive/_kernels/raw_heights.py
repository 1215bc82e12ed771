"""The peaks of the finest focus curves."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from ...._jit.buffers import allocate, with_spare_rows
from ...._jit.decorators import Step, strip_kernel
from ...._jit.rows import Rows, row_start
from ...._jit.simd import LANES, load, store
from .curves import Curves, Focus
from .guide import luminance
from .rings import BLEND_LAG


class Peaks(NamedTuple):
    """Of each cell: its raw height, the evidence there, and how bright its first pixel is there."""

    height: np.ndarray
    evidence: np.ndarray
    brightness: np.ndarray


def peak_steps(
    rows: Rows, guides: tuple[int, ...], focus: Focus, curves: Curves
) -> tuple[Peaks, list[Step]]:
    """The peaks of level 0's `curves`, and what fills them in."""
    energy, noise, (top, left) = focus.energy[0], focus.noise[0], (s.start for s in focus.cells)
    shape = energy.shape[1:]
    height, evidence, brightness, lines = allocate(shape, shape, shape, (3, shape[1]))
    (pixels,) = allocate(lines.shape, dtype=rows.flat.dtype)
    guided = rows, guides[0], len(guides) > 1
    return Peaks(height, evidence, brightness), [
        _peaks(curves, with_spare_rows(energy), noise, top, left, height, evidence, lines),
        _brightness(*guided, curves.sharpest, top, left, brightness, pixels),
    ]


@strip_kernel
def _peaks(
    start: int,
    stop: int,
    curves: Curves,
    energy: np.ndarray,
    noise: np.ndarray,
    top: int,
    left: int,
    height: np.ndarray,
    evidence: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Each curve's peak, and how far level 0's own energy there stands above the noise."""
    planes, (rows, width) = len(energy), height.shape
    for y in range(start, min(stop, rows)):
        focus, best = curves.focus[y % len(curves.focus)], curves.sharpest[y % len(curves.sharpest)]
        for i in range(np.uintp(width)):  # unsigned indices need no check for being negative
            z = int(best[i])
            lines[0, i] = focus[np.uintp(max(z - 1, 0)), i]
            lines[1, i] = focus[np.uintp(min(z + 1, planes - 1)), i]
            lines[2, i] = energy[np.uintp(z), np.uintp(y), i]
        for x in range(0, width, LANES):
            sharpest = load(best, x)
            below, above, found = load(lines, 0, x), load(lines, 1, x), load(lines, 2, x)
            a, b = sqrt(sqrt(below)), sqrt(sqrt(above))
            shift = min(max(0.5 * (b - a) / max(2 - a - b, 1e-4), -0.499), 0.499)
            inner = (sharpest > 0) * (sharpest < planes - 1)
            store(height, y, x, sharpest + inner * shift)
            store(evidence, y, x, max(found / load(noise, top + y, left + x) - 1, 0))


@strip_kernel
def _brightness(
    start: int,
    stop: int,
    rows: Rows,
    guide: int,
    rgb: bool,
    planes: np.ndarray,
    top: int,
    left: int,
    out: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Of each cell's first pixel, in the plane that the ring `planes` names for it.

    It keeps pace with the blend, which has just read these rows.
    """
    steps, step = rows.steps, len(rows.samples)
    between = steps[0] if step == 1 else 1
    for y in range(max(start - BLEND_LAG, 0), min(stop - BLEND_LAG, len(out))):
        first = row_start(rows, guide, 0, 2 * (top + y)) + 2 * left * step
        named, red, green, blue = planes[y % len(planes)], lines[0], lines[1], lines[2]
        for i in range(np.uintp(len(named))):
            in_plane = first + 2 * np.intp(i) * step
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
