"""Where the detail all around is in focus, and the fringes and islands that this gives away."""

from typing import NamedTuple

import numpy as np

from ...._jit.decorators import row_kernel
from ...._jit.simd import LANES, everywhere, load, prefetch, store
from ...._transforms import bands
from ...._transforms.bands import expand_row
from .. import parameters as p


class Surroundings(NamedTuple):
    """At the coarsest level: `focus` and `witnesses` (Z, Y, X), `trust` and `evidence` (Y, X)."""

    focus: np.ndarray
    trust: np.ndarray
    evidence: np.ndarray
    witnesses: np.ndarray


def surroundings(fine: np.ndarray, noise: np.ndarray) -> Surroundings:
    common = np.maximum(p.COMMON_SHARE * fine.min(0), (1 + p.CHANCE_AROUND) * noise)
    own = np.maximum(fine - common, 0) / noise
    wide, peak = _widely(own), own.max(0)
    evidence = wide.max(0)
    focus = wide / (evidence + 1e-9)
    depths = _widely(np.square(peak / (peak + p.WITNESS_FROM) * np.square(own / (peak + 1e-9))))
    elsewhere = (depths * np.square(_fourth(1 - focus))).sum(0) / (depths.sum(0) + 1e-9)
    trust = evidence / (evidence + p.TRUSTED_FROM * len(fine))
    trust /= 1 + np.square(elsewhere / p.TWO_DEPTHS_FROM)
    return Surroundings(focus, trust, evidence, depths / (depths.max(0) + 1e-9))


def drop_fringes(
    energy: list[np.ndarray], fine: list[np.ndarray], noise: list[np.ndarray], wide: Surroundings
) -> None:
    """Change `energy` in place. `fine` is its share at each level that comes from level 0."""
    kept = 1 - wide.trust * _fourth(1 - wide.focus)
    for level in range(len(energy) - 1, 0, -1):
        if 1 < level < len(energy) - 1:
            kept = bands.expand(kept, energy[level].shape)
        line = np.empty(energy[level].shape[2], bands.F)
        _drop_fringes(energy[level], fine[level], noise[level], kept, level == 1, line)


def drop_islands(
    height: np.ndarray,
    decision: np.ndarray,
    trust: np.ndarray,
    wide: Surroundings,
    shapes: list[tuple[int, ...]],
    cells: tuple[slice, slice],
) -> None:
    """Change the maps of these `cells` in place. `shapes` are those of the levels."""
    planes = np.arange(len(wide.focus), dtype=bands.F)[:, None, None]
    weights = _fourth(wide.focus) * (np.abs(planes - peak_planes(wide.focus)) < len(planes) / 4 + 1)
    maps = np.array([(planes * weights).sum(0) / (weights.sum(0) + 1e-9), wide.evidence])
    maps[0] *= wide.evidence
    for shape in shapes[-2:0:-1]:
        maps = bands.expand(maps, shape)
    (top, left), lines = (span.start for span in cells), np.empty((2, height.shape[1]), bands.F)
    unlikely = (wide.focus < p.ISLAND_FOCUS) & (wide.witnesses < p.ISLAND_WITNESSES)
    coarsest = len(shapes) - 1
    _drop_islands(wide, unlikely, coarsest, maps, top, left, trust, lines, height, decision)


def peak_planes(curves: np.ndarray) -> np.ndarray:
    """``curves.argmax(0)`` as floats. numpy's own is slow along the first axis."""
    from_end = np.arange(len(curves), 0, -1, dtype=bands.F)[:, None, None]
    return len(curves) - (from_end * (curves == curves.max(0))).max(0)


def _widely(planes: np.ndarray) -> np.ndarray:
    return bands.smooth(bands.smooth(bands.smooth(planes)))


def _fourth(values: np.ndarray) -> np.ndarray:
    return np.square(np.square(values))


@row_kernel
def _drop_fringes(
    energy: np.ndarray,
    fine: np.ndarray,
    noise: np.ndarray,
    kept: np.ndarray,
    expand: bool,
    line: np.ndarray,
) -> None:
    """With `expand`, `kept` is a level coarser, which saves memory."""
    for z in range(len(energy)):
        for y in range(energy.shape[1]):
            if expand:
                expand_row(kept[z], y, 0, line)
            share = line if expand else kept[z, y]
            for x in range(0, energy.shape[2], LANES):
                prefetch(fine, z, y + 4, x)
                prefetch(energy, z, y + 4, x)
                prefetch(noise, y + 4, x)
                finest = load(fine, z, y, x)
                coarse = load(energy, z, y, x) - finest
                coarse = max(coarse * load(share, x), min(coarse, load(noise, y, x)))
                store(energy, z, y, x, finest + coarse)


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
    """`wide` and its `unlikely` planes are at this `level`, and the `maps` at level 1."""
    (rows, width), planes = height.shape, len(unlikely)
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
