"""The first pass over the pixels, which brings them down to levels 0 and 1.

Each row goes through every step while it is in the cache. A step runs as many rows behind the one
before as it looks ahead, and rings hold the rows in between.
"""

from typing import NamedTuple

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_helper, row_kernel
from ...._jit.rows import Rows, row_buffer
from ...._jit.simd import LANES, store
from ...._transforms.bands import BINOMIAL, F, detail_energy_row, halved, reduce_row, smooth_row
from .guide import luminance_at
from .halve import halve_row

_RING = 4


class Scan(NamedTuple):
    """What the first pass leaves.

    Attributes
    ----------
    energy : (Z, Y, X)
        The guide's smoothed detail energy at level 0.
    reduced : (Z, Y, X)
        The same at level 1.
    quarter : (C, Z, Y, X)
        The channels at level 1.
    checkers : (C, Z, Y, X)
        At level 2, the diagonal difference of one 2 x 2 cell, which is nearly pure noise.
    """

    energy: np.ndarray
    reduced: np.ndarray
    quarter: np.ndarray
    checkers: np.ndarray


def scan(rows: Rows, guides: tuple[int, ...]) -> Scan:
    count, planes = rows.shape[:2]
    level_0 = halved((planes, *rows.shape[2:]))
    level_1, width = halved(level_0), level_0[-1]
    out = Scan(*allocate(level_0, level_1, (count, *level_1), (count, *halved(level_1))))
    halves, squares, line = allocate((count + 1, _RING, width), (_RING, width), (width,))
    _scan(rows, guides[0], len(guides) > 1, out, row_buffer(rows, 2), halves, squares, line)
    return out


@row_kernel
def _scan(
    rows: Rows,
    guide: int,
    rgb: bool,
    out: Scan,
    buffer: np.ndarray,
    halves: np.ndarray,
    squares: np.ndarray,
    line: np.ndarray,
) -> None:
    """The ring `halves` has every channel at level 0, and then their luminance."""
    count, last = len(out.quarter), out.energy.shape[1] - 1
    guiding = halves[count if rgb else guide]
    for z in range(len(out.energy)):
        energy = out.energy[z]
        for y in range(last + 5):
            if y <= last:
                halve_row(rows, z, y, buffer, halves)
                for x in range(0, len(line) if rgb else 0, LANES):
                    store(guiding, y % _RING, x, luminance_at(halves, guide, y % _RING, x))
                for c in range(count if y % 4 == 0 else 0):
                    _sample_checkers(buffer, c, halves[c, y % _RING], out.checkers[c, z, y // 4])
            if 0 <= y - 1 <= last:
                detail_energy_row(guiding, y - 1, last, squares[(y - 1) % _RING], line)
            if 0 <= y - 2 <= last:
                smooth_row(squares, y - 2, last, 1 / 3, energy[y - 2], line)
                below = y // 2 - 1
                for c in range(count if y % 2 == 0 else 0):
                    reduce_row(halves[c], below, last, BINOMIAL, out.quarter[c, z, below], line)
            if y >= 4 and y % 2 == 0:
                reduce_row(energy, y // 2 - 2, last, BINOMIAL, out.reduced[z, y // 2 - 2], line)


@row_helper
def _sample_checkers(buffer: np.ndarray, channel: int, means: np.ndarray, out: np.ndarray) -> None:
    """Of every fourth cell on the buffer, less what `means` has cut off as a spike."""
    upper, lower = buffer[0, channel], buffer[1, channel]
    for x in range(len(out)):
        a, b, c, d = F(upper[8 * x]), F(upper[8 * x + 1]), F(lower[8 * x]), F(lower[8 * x + 1])
        across, cut = (a - b) - (c - d), abs((a + b) + (c + d) - F(4) * means[4 * x])
        out[x] = F(0.5) * (across - min(max(across, -cut), cut))
