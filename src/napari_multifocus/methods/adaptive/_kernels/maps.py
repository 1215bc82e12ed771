"""From the raw and the voted heights to the decision and the confidence."""

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_kernel
from ...._jit.simd import (
    LANES,
    broadcast,
    constant,
    everywhere,
    load,
    rint,
    shuffle,
    store,
    where,
)
from ...._transforms import bands
from ...._transforms.bands import expand, smooth
from .. import parameters as p
from .curves import Curves, Focus
from .raw_heights import Peaks
from .scan import Cells


def decide(
    found: Peaks, height: np.ndarray, near: np.ndarray, level_2: Curves, cells: Cells
) -> np.ndarray:
    out = np.empty(height.shape, np.uint16)
    _decide(level_2, cells[0].start, cells[1].start, *found[:2], height, near, out)
    return out


def confidence(found: Peaks, height: np.ndarray, focus: Focus) -> np.ndarray:
    (level_1, level_2), raw = focus.coarse[:2], found.height
    wide = np.maximum(level_2.snr - p.CHANCE_AT_LEVEL_2, 0)
    coarse = p.MOST_FROM_LEVEL_2 * wide / (wide + p.HALF_FROM_LEVEL_2_AT)
    depth = (
        np.einsum("yzx,yzx->yx", level_2.focus, level_2.focus) * wide / (wide + p.DEPTH_KNOWN_FROM)
    )
    both = np.array([coarse, p.USUAL_DEPTH / np.maximum(depth, p.USUAL_DEPTH)])
    both = expand(expand(both, level_1.snr.shape), focus.noise[0].shape)
    top, left = (span.start for span in focus.cells)
    (parts,), noise = allocate((5, *raw.shape)), focus.noise[0]
    _own_shares(found, smooth(raw), height, smooth(height), noise, both[1], top, left, parts)
    sharp, agreeing = smooth(smooth(parts[:2]))
    dim, jumps, bend = over_an_area(parts[2], 2), over_an_area(parts[3], 4), smooth(parts[4])
    _confidence(sharp, agreeing, dim, jumps, bend, both, top, left, sharp)
    return sharp


def over_an_area(cells: np.ndarray, times: int) -> np.ndarray:
    halved = bands.reduce(cells)
    for _ in range(times):
        halved = bands.smooth(halved)
    return bands.expand(halved, cells.shape)


@row_kernel
def _own_shares(
    found: Peaks,
    smooth_raw: np.ndarray,
    voted: np.ndarray,
    smooth_voted: np.ndarray,
    noise: np.ndarray,
    per_planes: np.ndarray,
    top: int,
    left: int,
    out: np.ndarray,
) -> None:
    """What each cell adds to the five means that `_confidence` takes, in their order."""
    for y in range(len(voted)):
        for x in range(0, voted.shape[1], LANES):
            raw, height = load(found.height, y, x), load(voted, y, x)
            per_plane = load(per_planes, top + y, left + x)
            discount = min(load(noise, top + y, left + x) / (p.CONFIDENT_NOISE * p.NOISE_GAIN), 1)
            evidence = max((load(found.evidence, y, x) + 1) * discount - 1, 0)
            agreeing = abs(height - raw) * per_plane < p.SAME_SURFACE
            jump = min(abs(raw - load(smooth_raw, y, x)) * per_plane, p.LARGEST_JUMP)
            store(out, 0, y, x, evidence * agreeing)
            store(out, 1, y, x, agreeing)
            store(out, 2, y, x, min(evidence, p.MOST_FROM_ONE_CELL))
            store(out, 3, y, x, jump * evidence / (evidence + p.JUMP_BELIEVED_AT))
            store(out, 4, y, x, abs(height - load(smooth_voted, y, x)))


@row_kernel
def _confidence(
    sharp: np.ndarray,
    agreeing: np.ndarray,
    dim: np.ndarray,
    jumps: np.ndarray,
    bend: np.ndarray,
    level_2: np.ndarray,
    top: int,
    left: int,
    out: np.ndarray,
) -> None:
    for y in range(len(out)):
        for x in range(0, out.shape[1], LANES):
            coarse, per_plane = (
                load(level_2, 0, top + y, left + x),
                load(level_2, 1, top + y, left + x),
            )
            agreed = load(agreeing, y, x) * load(agreeing, y, x)
            area = p.AREA_GAIN * (load(dim, y, x) - p.CHANCE_IN_AN_AREA) * agreed * agreed
            clear = max(max(load(sharp, y, x) - p.CHANCE_IN_A_CELL, area), coarse)
            rough = load(jumps, y, x) + p.BEND_WEIGHT * per_plane * load(bend, y, x)
            doubt = 1 + rough * rough / (p.HALVED_BY_ROUGHNESS * p.HALVED_BY_ROUGHNESS)
            store(out, y, x, clear / ((clear + p.HALF_CONFIDENT_AT) * doubt))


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
