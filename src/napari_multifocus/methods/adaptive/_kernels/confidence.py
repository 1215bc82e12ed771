"""How far each cell's height can be trusted.

That takes five means around the cell. Their parts go through rings, and are never kept whole.
"""

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_kernel
from ...._jit.simd import LANES, load, prefetch, store
from ...._transforms import bands
from ...._transforms.bands import BINOMIAL, RING, expand_row, reduce_row, smooth_row
from .. import parameters as p
from .curves import Focus
from .raw_heights import Peaks

# The first three are means over the nearest cells, and the others over an area.
_SHARP, _AGREEING, _BEND, _DIM, _JUMPS = range(5)


def confidence(found: Peaks, height: np.ndarray, focus: Focus) -> np.ndarray:
    (level_1, level_2), (rows, width) = focus.coarse[:2], height.shape
    wide = np.maximum(level_2.snr - p.CHANCE_AT_LEVEL_2, 0)
    coarse = p.MOST_FROM_LEVEL_2 * wide / (wide + p.HALF_FROM_LEVEL_2_AT)
    depth = (
        np.einsum("yzx,yzx->yx", level_2.focus, level_2.focus) * wide / (wide + p.DEPTH_KNOWN_FROM)
    )
    both = np.array([coarse, p.USUAL_DEPTH / np.maximum(depth, p.USUAL_DEPTH)])
    coarse, per_plane = bands.expand(both, level_1.snr.shape)
    near, area, rings, lines = allocate(
        (3, rows, width), bands.halved((2, rows, width)), (7, RING, width), (4, width)
    )
    top, left = (span.start for span in focus.cells)
    _means(found, height, focus.noise[0], per_plane, top, left, rings, lines, near, area)
    dim, jumps = bands.smooth(bands.smooth(area))
    at_level_1 = dim, bands.smooth(bands.smooth(jumps)), coarse, per_plane
    _confidence(near, at_level_1, top, left, lines, near[0])
    return near[0]


@row_kernel
def _means(
    found: Peaks,
    voted: np.ndarray,
    noise: np.ndarray,
    per_planes: np.ndarray,
    top: int,
    left: int,
    rings: np.ndarray,
    lines: np.ndarray,
    near: np.ndarray,
    area: np.ndarray,
) -> None:
    """Fill `near`, and `area` with the halves of the last two means' parts.

    The `rings` have what each cell adds to the five means, and then the first two smoothed once.
    """
    last = len(voted) - 1
    for y in range(last + 3):
        if y <= last:
            for n in range(2):
                smooth_row(voted if n else found.height, y, last, 1 / 3, True, lines[n])
            expand_row(per_planes, top + y, left, lines[2])
        for x in range(0, voted.shape[1] if y <= last else 0, LANES):
            prefetch(found.evidence, y + 2, x)
            prefetch(noise, top + y + 2, left + x)
            raw, height, per_plane = load(found.height, y, x), load(voted, y, x), load(lines, 2, x)
            discount = min(load(noise, top + y, left + x) / (p.CONFIDENT_NOISE * p.NOISE_GAIN), 1)
            evidence = max((load(found.evidence, y, x) + 1) * discount - 1, 0)
            agreeing = abs(height - raw) * per_plane < p.SAME_SURFACE
            jump = min(abs(raw - load(lines, 0, x)) * per_plane, p.LARGEST_JUMP)
            store(rings, _SHARP, y % RING, x, evidence * agreeing)
            store(rings, _AGREEING, y % RING, x, agreeing)
            store(rings, _BEND, y % RING, x, abs(height - load(lines, 1, x)))
            store(rings, _DIM, y % RING, x, min(evidence, p.MOST_FROM_ONE_CELL))
            store(rings, _JUMPS, y % RING, x, jump * evidence / (evidence + p.JUMP_BELIEVED_AT))
        for n in (_SHARP, _AGREEING, _BEND, 5 + _SHARP, 5 + _AGREEING):
            row = y - 1 - n // 5
            if 0 <= row <= last:
                out = rings[5 + n, row % RING] if n < _BEND else near[n % 5, row]
                smooth_row(rings[n], row, last, 1 / 3, n >= _BEND, out)
        for n in range(2 if y and y % 2 == 0 else 0):
            reduce_row(rings[_DIM + n], y // 2 - 1, last, BINOMIAL, False, area[n, y // 2 - 1])


@row_kernel
def _confidence(
    near: np.ndarray,
    level_1: tuple[np.ndarray, ...],
    top: int,
    left: int,
    lines: np.ndarray,
    out: np.ndarray,
) -> None:
    """The first two of `level_1` cover just these cells, and the others the whole tile."""
    for y in range(len(out)):
        for n in range(4):
            expand_row(level_1[n], y + top * (n // 2), left * (n // 2), lines[n])
        for x in range(0, out.shape[1], LANES):
            for n in range(3):
                prefetch(near, n, y + 2, x)
            dim, jumps = load(lines, 0, x), load(lines, 1, x)
            coarse, per_plane = load(lines, 2, x), load(lines, 3, x)
            agreed = load(near, _AGREEING, y, x) * load(near, _AGREEING, y, x)
            area = p.AREA_GAIN * (dim - p.CHANCE_IN_AN_AREA) * agreed * agreed
            clear = max(max(load(near, _SHARP, y, x) - p.CHANCE_IN_A_CELL, area), coarse)
            rough = jumps + p.BEND_WEIGHT * per_plane * load(near, _BEND, y, x)
            doubt = 1 + rough * rough / (p.HALVED_BY_ROUGHNESS * p.HALVED_BY_ROUGHNESS)
            store(out, y, x, clear / ((clear + p.HALF_CONFIDENT_AT) * doubt))
