"""From the raw and the voted heights to the decision."""

import numpy as np

from ...._jit.decorators import row_kernel
from ...._jit.simd import LANES, broadcast, constant, everywhere, load, rint, shuffle, store, where
from .. import parameters as p
from .curves import Curves
from .raw_heights import Peaks
from .scan import Cells


def decide(
    found: Peaks, height: np.ndarray, near: np.ndarray, level_2: Curves, cells: Cells
) -> np.ndarray:
    out = np.empty(height.shape, np.uint16)
    _decide(level_2, cells[0].start, cells[1].start, *found[:2], height, near, out)
    return out


# Level 2's cells around each of level 0's, in lanes that start one early.
_left, _right = shuffle(lambda i: (i + 2) // 4), shuffle(lambda i: (i + 6) // 4)
_nearest = shuffle(lambda i: i // 4 + 1)
_towards_right = constant((np.arange(LANES) + 2.5) / 4 % 1)


@row_kernel
def _decide(
    wide: Curves,
    top: int,
    left: int,
    raw: np.ndarray,
    evidence: np.ndarray,
    height: np.ndarray,
    evidence_near: np.ndarray,
    out: np.ndarray,
) -> None:
    """Level 2's curves are interpolated, so that no blocks show."""
    rows, planes, _ = wide.focus.shape
    for y in range(len(out)):
        next_row, down = (top + y + 2) // 4, ((top + y + 2) % 4 + 0.5) / 4
        upper, lower = max(next_row - 1, 0), min(next_row, rows - 1)
        for x in range(0, out.shape[1], LANES):
            at = (left + x) // 4 - 1
            glare = _nearest(load(wide.snr, (top + y) // 4, at))
            clear = load(evidence, y, x) + 1 > glare * p.GLARE
            strong = load(evidence_near, y, x) > p.WEAK_EVIDENCE
            best = widely = broadcast(0)
            for z in range(0 if everywhere(strong * clear) else planes):
                row = load(wide.focus, upper, z, at)
                row += down * (load(wide.focus, lower, z, at) - row)
                focus = _left(row) + _towards_right() * (_right(row) - _left(row))
                widely, best = where(focus > best, z, widely), max(best, focus)
            chosen, agreed = where(strong * clear, load(raw, y, x), widely), load(height, y, x)
            refined = (abs(agreed - chosen) < p.SAME_SURFACE) * clear
            store(out, y, x, rint(where(refined, agreed, chosen)))
