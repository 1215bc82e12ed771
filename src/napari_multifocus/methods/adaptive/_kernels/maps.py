"""From the peaks of the finest focus curves to the height, the decision and the confidence."""

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_helper, row_kernel
from ...._jit.simd import (
    LANES,
    Lanes,
    broadcast,
    constant,
    load,
    multiply_add,
    prefetch,
    rint,
    scratch_lanes,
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


def vote(found: Peaks, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The height, and the evidence around each cell, which `decide` needs too."""
    height, own, brightness = found
    near = over_an_area(own, 1)
    weight, hold, lead, unlike = allocate(*[own.shape] * 4)
    _standing(own, near, np.ascontiguousarray(noise), weight, hold, lead, unlike)
    for spacing in p.VOTE_SPACINGS:
        before, (height, weight) = (height, weight), allocate(height.shape, height.shape)
        _vote(*before, brightness, spacing, hold, lead, unlike, height, weight)
    return height, near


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
    depth = np.square(level_2.focus).sum(1) * wide / (wide + p.DEPTH_KNOWN_FROM)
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
def _standing(
    evidence: np.ndarray,
    around: np.ndarray,
    noise: np.ndarray,
    weight: np.ndarray,
    hold: np.ndarray,
    lead: np.ndarray,
    unlike: np.ndarray,
) -> None:
    """Each cell's standing in the vote."""
    for y in range(len(evidence)):
        for x in range(0, evidence.shape[1], LANES):
            own, near = load(evidence, y, x), load(around, y, x)
            voice, grip = own / (own + p.VOTE_FROM), own / (own + p.HOLD_FROM + p.HOLD_NEAR * near)
            store(weight, y, x, voice * voice / (1 + near / p.EDGE_HALVES_VOTE) + 1e-4)
            store(hold, y, x, p.HOLD_MOST * (grip * grip) * (grip * grip))
            store(lead, y, x, own / p.OWN_HEIGHT_FROM)
            store(unlike, y, x, p.NOISE_GAIN / p.SAME_BRIGHTNESS / load(noise, y, x))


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
_PLACES = (np.arange(LANES) + 2.5) / 4
_left, _right, _nearest = (shuffle((_PLACES + shift).astype(int)) for shift in (0, 1, 0.5))
_towards_right = constant(_PLACES % 1)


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
            best = widely = broadcast(0)
            for z in range(planes):
                row = load(wide.focus, upper, z, at)
                row += down * (load(wide.focus, lower, z, at) - row)
                focus = _left(row) + _towards_right() * (_right(row) - _left(row))
                widely, best = where(focus > best, z, widely), max(best, focus)
            glare = _nearest(load(wide.snr, (top + y) // 4, at))
            clear = load(evidence, y, x) + 1 > glare * p.GLARE
            strong = load(evidence_near, y, x) > p.WEAK_EVIDENCE
            chosen, agreed = where(strong * clear, load(raw, y, x), widely), load(height, y, x)
            refined = (abs(agreed - chosen) < p.SAME_SURFACE) * clear
            store(out, y, x, rint(where(refined, agreed, chosen)))


@row_helper
def _compare_three(first: int, voters: tuple[Lanes, Lanes, Lanes]) -> None:
    """Add what they and the later voters have against each other's heights.

    A loop over all nine is too long for the compiler to unroll, and takes half as long again.
    """
    heights, votes, objections = voters
    for i in range(first, first + 3):
        for k in range(9):
            if k > i:
                apart = min(abs(heights[k] - heights[i]), 2 * p.SAME_SURFACE)
                objections[i] = multiply_add(votes[k], apart, objections[i])
                objections[k] = multiply_add(votes[i], apart, objections[k])


@row_kernel
def _vote(
    height: np.ndarray,
    weight: np.ndarray,
    brightness: np.ndarray,
    spacing: int,
    hold: np.ndarray,
    lead: np.ndarray,
    unlike: np.ndarray,
    new_height: np.ndarray,
    new_weight: np.ndarray,
) -> None:
    """One round. `lead` is how much more a cell counts in the mean of its own surface."""
    heights, weights, votes, objections = (
        scratch_lanes(9),
        scratch_lanes(9),
        scratch_lanes(9),
        scratch_lanes(9),
    )
    for y in range(len(height)):
        for x in range(0, height.shape[1], LANES):
            for each in (height, weight, brightness, hold, lead, unlike, new_height, new_weight):
                prefetch(each, y + spacing + 2, x)
            own_look, strictness, total = load(brightness, y, x), load(unlike, y, x), broadcast(0)
            for j in range(3):
                row = min(max(y + (j - 1) * spacing, 0), len(height) - 1)
                for i in range(3):
                    k, column = 3 * j + i, x + (i - 1) * spacing
                    heights[k], weights[k] = load(height, row, column), load(weight, row, column)
                    contrast = load(brightness, row, column) - own_look
                    votes[k] = weights[k] / (1 + contrast * contrast * strictness)
                    total += votes[k]
            votes[4] += load(hold, y, x) * total

            for i in range(9):
                objections[i] = broadcast(0)
            voters = heights, votes, objections
            _compare_three(0, voters)
            _compare_three(3, voters)
            _compare_three(6, voters)
            least, winner, winning_weight = broadcast(1e30), broadcast(0), broadcast(0)
            for i in range(9):
                objection = objections[i]
                winner = where(objection < least, heights[i], winner)
                winning_weight = where(objection < least, weights[i], winning_weight)
                least = min(least, objection)

            count = 1 + (abs(heights[4] - winner) <= p.SAME_SURFACE) * load(lead, y, x)
            total = broadcast(0)
            for i in range(4):
                a, b = heights[i] - winner, heights[8 - i] - winner
                both = max(abs(a), abs(b)) <= p.SAME_SURFACE
                total += both * (a + b)
                count += both + both
            store(new_height, y, x, winner + total / count)
            store(new_weight, y, x, winning_weight)
