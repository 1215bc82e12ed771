"""The vote on the height. Its rounds follow each other down the picture, through rings."""

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_helper, strip_kernel
from ...._jit.simd import (
    LANES,
    NARROW,
    Lanes,
    broadcast,
    broadcast_narrow,
    least_size,
    load,
    load_narrow,
    load_raw,
    multiply_add,
    padded,
    prefetch,
    scratch_narrow,
    store,
    store_raw,
    where,
)
from ...._jit.strips import in_strips
from ...._transforms import bands
from .. import parameters as p
from .raw_heights import Peaks
from .rings import ROWS, STRIP, Places, fill_margins, place, ring
from .scan import Cells

# What stays the same in all rounds. The lead is how much more a cell counts in its surface's mean.
_BRIGHTNESS, _STRICTNESS, _HOLD, _LEAD = range(4)
# What one round hands to the next.
_HEIGHT, _WEIGHT = range(2)


def vote(found: Peaks, noise: np.ndarray, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The height, and the evidence around each cell, which `decide` needs too."""
    rows, width = found.height.shape
    near = bands.expand(bands.smooth(bands.reduce(found.evidence)), (rows, width))
    rounds = [ring(ROWS, 2, width)] * (len(p.VOTE_SPACINGS) + 1)
    (height,) = allocate((rows, width))
    votes, standing, *voters = allocate((9 * padded(width),), ring(ROWS, 4, width), *rounds)
    top, left = (span.start for span in cells)
    steps, lag = [_standing(found, near, noise, top, left, standing, voters[0])], 0
    for spacing, before, after in zip(p.VOTE_SPACINGS, voters, voters[1:], strict=False):
        lag += spacing
        steps.append(
            _vote(lag, spacing, standing, before, after, height, after is voters[-1], votes)
        )
    in_strips(steps, rows + lag, STRIP)
    return height, near


@strip_kernel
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
def _compare_pairs(first: int, voters: tuple[Lanes, Lanes, Lanes]) -> None:
    """Add what two voters have against each other's heights, for five sums of their numbers.

    Pairs of one sum share no voter, so none waits for another. A loop over all fifteen sums is too
    long for the compiler to unroll.
    """
    heights, votes, objections = voters
    for both in range(first, first + 5):
        for i in range(8):
            k = both - i
            if i < k < 9:
                apart = least_size(abs(heights[k] - heights[i]), 2 * p.SAME_SURFACE)
                objections[i] = multiply_add(votes[k], apart, objections[i])
                objections[k] = multiply_add(votes[i], apart, objections[k])


@strip_kernel
def _vote(
    start: int,
    stop: int,
    lag: int,
    spacing: int,
    standing: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    height: np.ndarray,
    final: bool,
    votes: np.ndarray,
) -> None:
    """One round, `lag` rows behind. The `final` one fills in `height`.

    Each stage has a loop of its own, since in one long loop each would wait for the one before.
    """
    rows, width = height.shape
    for y in range(max(start - lag, 0), min(stop - lag, rows)):
        at = y % ROWS
        places = place(before, y - spacing, rows - 1), at, place(before, y + spacing, rows - 1)
        _weigh_votes(standing, before, places, spacing, width, votes)
        _elect(before, places, spacing, width, votes, after)
        _average_surface(standing, before, places, spacing, width, after)
        for n in range(2):
            fill_margins(after, at, n, width)
        for x in range(0, width if final else 0, LANES):
            store(height, y, x, load_raw(after, at, _HEIGHT, x))


@row_helper
def _weigh_votes(
    standing: np.ndarray,
    voters: np.ndarray,
    places: Places,
    spacing: int,
    width: int,
    votes: np.ndarray,
) -> None:
    """The nine `votes` of some cells lie together."""
    at = places[1]
    for x in range(0, width, LANES):
        own_look, total = load_raw(standing, at, _BRIGHTNESS, x), broadcast(0)
        strictness = load_raw(standing, at, _STRICTNESS, x)
        for k in range(9):
            row, column = places[k // 3], x + (k % 3 - 1) * spacing
            vote = load_raw(voters, row, _WEIGHT, column)
            if k != 4:
                contrast = load_raw(standing, row, _BRIGHTNESS, column) - own_look
                vote = vote / (1 + contrast * contrast * strictness)
                store_raw(votes, 9 * x + k * LANES, vote)
            total += vote
        hold = load_raw(standing, at, _HOLD, x) * total
        store_raw(votes, 9 * x + 4 * LANES, load_raw(voters, at, _WEIGHT, x) + hold)


@row_helper
def _elect(
    voters: np.ndarray, places: Places, spacing: int, width: int, votes: np.ndarray, out: np.ndarray
) -> None:
    """The height and the weight of the voter that meets the least objection."""
    heights, own_votes, objections = scratch_narrow(9), scratch_narrow(9), scratch_narrow(9)
    for x in range(0, width, NARROW):
        first = 9 * (x - x % LANES) + x % LANES
        for k in range(9):
            heights[k] = load_narrow(voters, places[k // 3], _HEIGHT, x + (k % 3 - 1) * spacing)
            own_votes[k], objections[k] = load_narrow(votes, first + k * LANES), broadcast_narrow(0)
        _compare_pairs(1, (heights, own_votes, objections))
        _compare_pairs(6, (heights, own_votes, objections))
        _compare_pairs(11, (heights, own_votes, objections))
        least, winner = objections[0], heights[0]
        winning_weight = load_narrow(voters, places[0], _WEIGHT, x - spacing)
        for k in range(1, 9):
            weight = load_narrow(voters, places[k // 3], _WEIGHT, x + (k % 3 - 1) * spacing)
            winner = where(objections[k] < least, heights[k], winner)
            winning_weight = where(objections[k] < least, weight, winning_weight)
            least = least_size(least, objections[k])
        store_raw(out, places[1], _HEIGHT, x, winner)
        store_raw(out, places[1], _WEIGHT, x, winning_weight)


@row_helper
def _average_surface(
    standing: np.ndarray,
    voters: np.ndarray,
    places: Places,
    spacing: int,
    width: int,
    out: np.ndarray,
) -> None:
    """Move each winner in `out` to the mean of the voters on its surface, in opposite pairs."""
    at = places[1]
    for x in range(0, width, LANES):
        winner, total = load_raw(out, at, _HEIGHT, x), broadcast(0)
        on_it = abs(load_raw(voters, at, _HEIGHT, x) - winner) <= p.SAME_SURFACE
        count = 1 + on_it * load_raw(standing, at, _LEAD, x)
        for k in range(4):
            way = (k % 3 - 1) * spacing
            a = load_raw(voters, places[k // 3], _HEIGHT, x + way) - winner
            b = load_raw(voters, places[2 - k // 3], _HEIGHT, x - way) - winner
            both = max(abs(a), abs(b)) <= p.SAME_SURFACE
            total += both * (a + b)
            count += 2 * both
        store_raw(out, at, _HEIGHT, x, winner + total / count)
