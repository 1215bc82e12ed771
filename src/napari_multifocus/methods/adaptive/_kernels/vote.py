"""The vote on the height. Its rounds follow each other down the picture, through rings."""

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_helper, row_kernel
from ...._jit.simd import (
    LANES,
    Lanes,
    broadcast,
    load,
    load_raw,
    multiply_add,
    prefetch,
    scratch_lanes,
    store,
    store_raw,
    where,
)
from ...._jit.strips import Step, in_strips
from .. import parameters as p
from .maps import over_an_area
from .raw_heights import Peaks
from .rings import ROWS, STRIP, fill_margins, place, ring
from .scan import Cells

# What stays the same in all rounds. The lead is how much more a cell counts in its surface's mean.
_BRIGHTNESS, _STRICTNESS, _HOLD, _LEAD = range(4)
# What one round hands to the next.
_HEIGHT, _WEIGHT = range(2)


def vote(found: Peaks, noise: np.ndarray, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The height, and the evidence around each cell, which `decide` needs too."""
    (rows, width), near = found.height.shape, over_an_area(found.evidence, 1)
    rounds = [ring(ROWS, 2, width)] * (len(p.VOTE_SPACINGS) + 1)
    (height,), (standing, *voters) = (
        allocate((rows, width)),
        allocate(ring(ROWS, 4, width), *rounds),
    )
    top, left = (span.start for span in cells)
    steps, lag = [Step(_standing, (found, near, noise, top, left, standing, voters[0]))], 0
    for spacing, before, after in zip(p.VOTE_SPACINGS, voters, voters[1:], strict=False):
        lag += spacing
        steps.append(Step(_vote, (lag, spacing, standing, before, after, height)))
    in_strips(steps, rows + lag, STRIP)
    return height, near


@row_kernel
def _standing(
    start: int,
    stop: int,
    found: Peaks,
    around: np.ndarray,
    noise: np.ndarray,
    top: int,
    left: int,
    standing: np.ndarray,
    voters: np.ndarray,
) -> None:
    """Each cell's standing in the vote."""
    rows, width = around.shape
    for y in range(start, min(stop, rows)):
        at = y % ROWS
        for x in range(0, width, LANES):
            for each in (found.height, found.evidence, found.brightness, around):
                prefetch(each, y + 1, x)
            prefetch(noise, top + y + 1, left + x)
            own, near = load(found.evidence, y, x), load(around, y, x)
            voice, grip = own / (own + p.VOTE_FROM), own / (own + p.HOLD_FROM + p.HOLD_NEAR * near)
            weight = voice * voice / (1 + near / p.EDGE_HALVES_VOTE) + 1e-4
            strictness = p.NOISE_GAIN / p.SAME_BRIGHTNESS / load(noise, top + y, left + x)
            store_raw(voters, at, _HEIGHT, x, load(found.height, y, x))
            store_raw(voters, at, _WEIGHT, x, weight)
            store_raw(standing, at, _BRIGHTNESS, x, load(found.brightness, y, x))
            store_raw(standing, at, _STRICTNESS, x, strictness)
            store_raw(standing, at, _HOLD, x, p.HOLD_MOST * (grip * grip) * (grip * grip))
            store_raw(standing, at, _LEAD, x, own / p.OWN_HEIGHT_FROM)
        fill_margins(standing, at, _BRIGHTNESS, width)
        for n in range(2):
            fill_margins(voters, at, n, width)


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
    start: int,
    stop: int,
    lag: int,
    spacing: int,
    standing: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    height: np.ndarray,
) -> None:
    """One round, `lag` rows behind. A later round writes over its `height`."""
    heights, weights, votes = scratch_lanes(9), scratch_lanes(9), scratch_lanes(9)
    objections, (rows, width) = scratch_lanes(9), height.shape
    for y in range(max(start - lag, 0), min(stop - lag, rows)):
        at = y % ROWS
        places = place(before, y - spacing, rows - 1), at, place(before, y + spacing, rows - 1)
        for x in range(0, width, LANES):
            own_look, total = load_raw(standing, at, _BRIGHTNESS, x), broadcast(0)
            strictness = load_raw(standing, at, _STRICTNESS, x)
            for k in range(9):
                row, column = places[k // 3], x + (k % 3 - 1) * spacing
                heights[k] = load_raw(before, row, _HEIGHT, column)
                weights[k] = load_raw(before, row, _WEIGHT, column)
                contrast = load_raw(standing, row, _BRIGHTNESS, column) - own_look
                votes[k] = weights[k] / (1 + contrast * contrast * strictness)
                total += votes[k]
            votes[4] += load_raw(standing, at, _HOLD, x) * total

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

            count = 1 + (abs(heights[4] - winner) <= p.SAME_SURFACE) * load_raw(
                standing, at, _LEAD, x
            )
            total = broadcast(0)
            for i in range(4):
                a, b = heights[i] - winner, heights[8 - i] - winner
                both = max(abs(a), abs(b)) <= p.SAME_SURFACE
                total += both * (a + b)
                count += both + both
            store(height, y, x, winner + total / count)
            store_raw(after, at, _HEIGHT, x, winner + total / count)
            store_raw(after, at, _WEIGHT, x, winning_weight)
        for n in range(2):
            fill_margins(after, at, n, width)
