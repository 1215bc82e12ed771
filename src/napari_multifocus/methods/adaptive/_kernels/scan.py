"""The first pass over the pixels, which halves them, takes their luminance and finds its detail.

Each row goes through every step while it is in the cache. A step runs as many rows behind the one
before as it looks ahead, and rings hold the rows in between.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from ...._jit.buffers import allocate, spread_planes, with_spare_rows
from ...._jit.decorators import row_helper, row_kernel
from ...._jit.rows import Rows, row_buffer
from ...._jit.simd import LANES, load, prefetch, store
from ...._transforms.bands import BINOMIAL, RING, detail_energy_row, halved, reduce_row, smooth_row
from .guide import Guide, empty_guide, luminance_at, mix_row
from .halving import halve_row, sample_checkers

Cells: TypeAlias = tuple[slice, slice]
"""Rows and columns of level 0."""
Pixels: TypeAlias = tuple[slice, slice]
"""Rows and columns of a tile."""


class Scan(NamedTuple):
    """What the first pass leaves. `energy` and level 1 of the channels are `spread_planes`.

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
    checkers : (Z, Y, X)
        At level 2, the guide's diagonal difference in one 2 x 2 cell, which is nearly pure noise.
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
    pyramid = spread_planes((count, *levels[0])), allocate((count, *levels[1]))[0]
    out = Scan(
        spread_planes((planes, len(down), len(across))),
        tuple(allocate(shape)[0] for shape in levels),
        pyramid,
        empty_guide(pyramid[0], guides),
        allocate(levels[1])[0],
    )
    (rings,), buffer = allocate((count + 6, RING, width)), row_buffer(rows, 2)
    whole = out._replace(
        energy=with_spare_rows(out.energy),
        pyramid=(with_spare_rows(pyramid[0]), pyramid[1]),
        guide=out.guide._replace(planes=with_spare_rows(out.guide.planes)),
    )
    kept = down.start, down.stop, across.start
    _scan(rows, guides[0], len(guides) > 1, *kept, whole, buffer, rings)
    return out


@row_kernel
def _scan(
    rows: Rows,
    guide: int,
    rgb: bool,
    top: int,
    bottom: int,
    left: int,
    out: Scan,
    buffer: np.ndarray,
    rings: np.ndarray,
) -> None:
    """The `rings` have every channel at level 0, the energy, its squares and the luminance.

    The last three take a row of each guide's checkers.
    """
    count, last, sampled = rows.shape[0], (rows.shape[2] - 1) // 2, out.checkers.shape[2]
    planes, _, kept_width = out.energy.shape
    energy, squares, guiding = rings[count], rings[count + 1], rings[count + 2 if rgb else guide]
    for z in range(planes):
        for y in range(last + 9):
            if y <= last:
                halve_row(rows, z, y, buffer, rings)
                for x in range(0, rings.shape[2] if rgb else 0, LANES):
                    store(guiding, y % RING, x, luminance_at(rings, guide, (y % RING, x)))
            if y <= last and y % 4 == 0:
                for c in range(3 if rgb else 1):
                    line = rings[count + 3 + c, 0, :sampled] if rgb else out.checkers[z, y // 4]
                    sample_checkers(buffer, guide + c, rings[guide + c, y % RING], line)
                for x in range(0, sampled if rgb else 0, LANES):
                    store(out.checkers, z, y // 4, x, luminance_at(rings, count + 3, (0, x)))
            if 0 <= y - 1 <= last:
                detail_energy_row(guiding, y - 1, last, squares[(y - 1) % RING])
            if 0 <= y - 2 <= last:
                smooth_row(squares, y - 2, last, 1 / 3, False, energy[(y - 2) % RING])
            for x in range(0, kept_width if top <= y - 2 < bottom else 0, LANES):
                prefetch(out.energy, z, y - top, x)
                store(out.energy, z, y - 2 - top, x, load(energy, (y - 2) % RING, left + x))
            for level in range(0 if y % 2 else 1 if y % 4 else 2):
                for c in range(count + 1):
                    _reduce_next(rings, z, y, last, level, c, out)
            if y % 2 == 0 and 0 <= y // 2 - 1 <= last // 2:
                mix_row(out.pyramid[0], guide, rgb, z, y // 2 - 1, out.guide)


@row_helper
def _reduce_next(
    rings: np.ndarray, z: int, y: int, last: int, level: int, c: int, out: Scan
) -> None:
    """Out of this `level`, the row that level 0's row `y` completes. The last `c` is the energy."""
    if c < len(out.pyramid[0]):
        first, second, row = out.pyramid[0][c, z], out.pyramid[1][c, z], y // 2 - 1
    else:
        first, second, row = out.reduced[0][z], out.reduced[1][z], y // 2 - 2
    fine, coarse, row = (first, second, y // 4 - 2) if level else (rings[c], first, row)
    if 0 <= row <= last >> (level + 1):
        reduce_row(fine, row, last >> level, BINOMIAL, False, coarse[row])
