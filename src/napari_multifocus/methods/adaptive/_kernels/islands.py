"""Unsure places at a depth where nothing around them is in focus."""

import numpy as np

from ...._jit.decorators import row_kernel
from ...._jit.simd import LANES, everywhere, load, prefetch
from ...._transforms import bands
from ...._transforms.bands import expand_row
from .. import parameters as p
from .scan import Cells
from .surroundings import Surroundings


def drop_islands(
    height: np.ndarray,
    decision: np.ndarray,
    trust: np.ndarray,
    wide: Surroundings,
    shapes: list[tuple[int, ...]],
    cells: Cells,
) -> None:
    """Change the maps of these `cells` in place. `shapes` are those of the levels."""
    maps = wide.depth
    for shape in shapes[-2:0:-1]:
        maps = bands.expand(maps, shape)
    (top, left), lines = (span.start for span in cells), np.empty((2, height.shape[1]), bands.F)
    unlikely = (wide.focus < p.ISLAND_FOCUS) & (wide.witnesses < p.ISLAND_WITNESSES)
    _drop_islands(wide, unlikely, len(shapes) - 1, maps, top, left, trust, lines, height, decision)


@row_kernel
def _drop_islands(
    wide: Surroundings,
    unlikely: np.ndarray,
    level: int,
    maps: np.ndarray,
    top: int,
    left: int,
    trust: np.ndarray,
    lines: np.ndarray,
    height: np.ndarray,
    decision: np.ndarray,
) -> None:
    """`wide` and its `unlikely` planes are at this `level`. `maps` is its `depth` at level 1."""
    (rows, width), planes = height.shape, len(wide.focus)
    for j in range(rows):
        y, expanded = np.uintp((top + j) >> level), False
        for start in range(0, width, LANES):
            prefetch(trust, j + 2, start)
            prefetch(height, j + 2, start)
            if everywhere(load(trust, j, start) >= p.ISLAND_BELOW):
                continue
            for i in range(start, min(start + LANES, width)):
                plane = min(max(int(height[j, np.uintp(i)] + np.float32(0.5)), 0), planes - 1)
                x = np.uintp((left + i) >> level)
                # The rare sign comes first, which the processor can foresee.
                if not unlikely[np.uintp(plane), y, x] or trust[j, i] >= p.ISLAND_BELOW:
                    continue
                for n in range(0 if expanded else 2):
                    expand_row(maps[n], top + j, left, lines[n])
                expanded = True
                if lines[1, i] > p.TRUSTED_FROM * planes:
                    height[j, i] = lines[0, i] / (lines[1, i] + 1e-9)
                    theirs = int(height[j, i] + 0.5)
                    if wide.trust[y, x] > 0.5 and wide.focus[theirs, y, x] >= p.ISLAND_FOCUS:
                        decision[j, i] = theirs
