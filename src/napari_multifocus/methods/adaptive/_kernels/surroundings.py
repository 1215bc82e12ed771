"""Where the detail all around is in focus, and the fringes and islands that this gives away."""

from typing import NamedTuple

import numpy as np

from ...._jit.decorators import row_kernel
from ...._jit.simd import LANES, load, prefetch, store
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
    for shape in shapes[-2::-1]:
        maps = bands.expand(maps, shape)
    top, left = (span.start for span in cells)
    _drop_islands(wide, maps, len(shapes) - 1, top, left, trust, height, decision)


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
    maps: np.ndarray,
    level: int,
    top: int,
    left: int,
    trust: np.ndarray,
    height: np.ndarray,
    decision: np.ndarray,
) -> None:
    for j in range(len(height)):
        for i in range(height.shape[1]):
            y, x = top + j, left + i
            if trust[j, i] >= p.ISLAND_BELOW or maps[1, y, x] <= p.TRUSTED_FROM * len(wide.focus):
                continue
            plane = min(max(int(height[j, i] + 0.5), 0), len(wide.focus) - 1)
            at = plane, y >> level, x >> level
            if wide.focus[at] < p.ISLAND_FOCUS and wide.witnesses[at] < p.ISLAND_WITNESSES:
                height[j, i] = maps[0, y, x] / (maps[1, y, x] + 1e-9)
                theirs = int(height[j, i] + 0.5), at[1], at[2]
                if wide.trust[at[1], at[2]] > 0.5 and wide.focus[theirs] >= p.ISLAND_FOCUS:
                    decision[j, i] = theirs[0]
