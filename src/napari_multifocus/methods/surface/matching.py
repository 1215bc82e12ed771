"""Semi-global matching: the plane of each cell that best trades evidence against bending.

H. Hirschmüller, "Stereo processing by semiglobal matching and mutual information", IEEE
Transactions on Pattern Analysis and Machine Intelligence 30, 2008. Here it runs along rows and
columns, both ways, and a step costs its square. Volumes are (Y, X, Z).
"""

import math

import numpy as np

from ..._jit.decorators import row_helper, row_kernel
from ..._jit.simd import LANES, Lanes, broadcast, load, store

LARGEST_STEP = 3  # planes from one cell to the next, beyond the slope that is expected
HALF_SCORE = 2  # the least peak evidence that a cell's scores are divided by
FULL = 127


def scores_of(evidence: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """The root of each cell's evidence over its peak, so that dim cells count as much as bright.

    A plane that is not `allowed` scores -1, and the flank that falls away from it scores 0. The
    scores are stored as bytes, in which `FULL` stands for 0.
    """
    scores = np.empty(evidence.shape, np.uint8)
    _score(evidence, allowed.view(np.uint8), np.empty(evidence.shape[2], np.float32), scores)
    return scores


def match(scores: np.ndarray, stiffness: float, slopes: np.ndarray) -> np.ndarray:
    """The best plane of each cell. Following the `slopes` (2, Y, X) costs nothing."""
    total = np.zeros(scores.shape, np.float32)
    paths = np.zeros((2 * scores.shape[1] + 2, scores.shape[-1]), np.float32)
    for way in (1, -1):
        _sweep(scores, slopes, FULL * stiffness, way, paths, total)
    return total.argmax(-1)


@row_kernel
def _score(
    evidence: np.ndarray, allowed: np.ndarray, curve: np.ndarray, scores: np.ndarray
) -> None:
    rows, columns, planes = evidence.shape
    for y in range(rows):
        for x in range(columns):
            falling, peak = False, np.float32(0)
            for z in range(planes):
                own = evidence[y, x, z]
                falling = not allowed[y, x, z] or (falling and own < evidence[y, x, z - 1])
                curve[z] = np.float32(0) if falling else own
            falling = False
            for z in range(planes - 1, -1, -1):
                falling = not allowed[y, x, z] or (
                    falling and evidence[y, x, z] < evidence[y, x, z + 1]
                )
                curve[z] = np.float32(0) if falling else curve[z]
                peak = max(peak, curve[z])
            scale = FULL**2 / (peak + HALF_SCORE)
            for z in range(0, planes, LANES):
                score = math.sqrt(load(curve, z) * scale) + (FULL + 0.5)
                store(scores, y, x, z, score * load(allowed, y, x, z))


@row_kernel
def _sweep(
    scores: np.ndarray,
    slopes: np.ndarray,
    stiffness: float,
    way: int,
    paths: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add the best paths that reach each cell from above and from the left, or the other way.

    `paths` has two rings: of two rows of cells, and of two cells.
    """
    rows, columns, planes = scores.shape
    for j in range(rows):
        y = j if way > 0 else rows - 1 - j
        for i in range(columns):
            x = i if way > 0 else columns - 1 - i
            down, along = 2 * x + j % 2, 2 * columns + i % 2
            rise = way * (slopes[0, y, x] + slopes[0, y - way * (j > 0), x]) / 2
            run = way * (slopes[1, y, x] + slopes[1, y, x - way * (i > 0)]) / 2
            for z in range(0, planes, LANES):
                score = load(scores, y, x, z) - FULL
                one = score + _best_before(paths, down ^ 1, z, rise, stiffness) * min(j, 1)
                other = score + _best_before(paths, along ^ 1, z, run, stiffness) * min(i, 1)
                store(paths, down, z, one)
                store(paths, along, z, other)
                store(total, y, x, z, load(total, y, x, z) + (one + other))


@row_helper
def _best_before(paths: np.ndarray, path: int, z: int, slope: float, stiffness: float) -> Lanes:
    best, nearest = broadcast(-1e30), math.floor(slope + 0.5)
    for step in range(nearest - LARGEST_STEP, nearest + LARGEST_STEP + 1):
        bend = step - slope
        best = max(best, load(paths, path, z - step) - stiffness * (bend * bend))
    return best
