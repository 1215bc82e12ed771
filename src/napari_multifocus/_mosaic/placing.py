"""One position and one focus height for each tile, from all the overlaps together."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from .._model import Progress
from .._model.running import thread_count
from .layout import Layout, neighbours
from .matching import Match, match
from .tiles import Tile, overlap, spread_out

Pair = tuple[int, int]
_REACH, _LEAST_REACH = 0.08, 24  # how far a stage may be out: a share of a tile, and pixels
_WEAK = 1e-5  # the weight of the stage's word, where a match has about 1


@dataclass(frozen=True, eq=False)
class Placement:
    """Whole pixels from the picture's corner, and the pairs by what became of them."""

    positions: np.ndarray
    layout: Layout
    pairs: list[Pair]
    matched: list[Pair]
    textured: list[Pair]


def place(
    tiles: Mapping[int, Tile], layouts: Sequence[Layout], shape: Sequence[int], progress: Progress
) -> Placement:
    """`tiles` are by their numbers, less those that failed."""
    wide = np.maximum(_REACH * np.array(shape), np.minimum(_LEAST_REACH, np.divide(shape, 4)))

    def waiting(_done: int, _total: int) -> None:
        progress(0, 1)  # so that it can be cancelled

    def pairs_of(stage: np.ndarray) -> list[Pair]:
        return [(i, j) for i, j in neighbours(stage, shape) if i in tiles and j in tiles]

    @cache  # layouts share many pairs
    def one(pair: Pair, shift: tuple[int, int], reach: tuple[float, float]) -> Match:
        return match(tiles[pair[0]], tiles[pair[1]], np.array(shift), np.array(reach))

    def matches(
        pairs: Sequence[Pair], stage: np.ndarray, reach: Any = wide, report: Progress = waiting
    ) -> dict[Pair, Match]:
        shifts = [tuple(np.rint(stage[j] - stage[i]).astype(int)) for i, j in pairs]
        found = {}
        for n, each in enumerate(pool.map(one, pairs, shifts, [tuple(reach)] * len(pairs))):
            found[pairs[n]] = each
            report(n + 1, len(pairs))
        return found

    def trial(stage: np.ndarray) -> dict[Pair, Match]:
        pairs = pairs_of(stage)
        return matches(spread_out(pairs, max(24, len(pairs) // 8)), stage)

    pool = ThreadPoolExecutor(thread_count(), "multifocus")
    try:
        layout = _best(layouts, trial, shape)
        pairs = pairs_of(layout.positions)
        found = matches(pairs, layout.positions, report=progress)
        lattice, slack = _lattice(layout.positions, found, shape)
        good = {p: m for p, m in found.items() if m.is_rich or _misfit(p, m, lattice) < slack}
        again = [p for p in pairs_of(lattice) if p not in good]
        retried = matches(again, lattice, np.minimum(slack, wide), lambda *_: progress(1, 1))
    finally:
        pool.shutdown(cancel_futures=True)
    good |= {pair: each for pair, each in retried.items() if each.score}
    weights = [m.across * m.score**2 * min(m.support / 400, 1) for m in good.values()]
    positions = solved(lattice, list(good), [m.shift for m in good.values()], weights, pairs)
    matched = [pair for pair, each in good.items() if _misfit(pair, each, positions) < 3]
    fraction = np.angle(np.nansum(np.exp(2j * np.pi * positions), 0)) / (2 * np.pi)
    positions = np.rint(positions - fraction)
    textured = [pair for pair, each in (found | retried).items() if each.textured]
    return Placement(positions - np.nanmin(positions, 0), layout, pairs, matched, textured)


def _best(
    layouts: Sequence[Layout], trial: Callable[[np.ndarray], dict[Pair, Match]], shape: Any
) -> Layout:
    """The first that surely matches. Or else the stated one, unless another is clearly better."""
    merits = []
    for layout in layouts:
        found = trial(layout.positions)
        lattice, slack = _lattice(layout.positions, found, shape)
        near = min(slack, 0.025 * max(shape) + 4)
        good = {p: m for p, m in found.items() if m.is_rich or _misfit(p, m, lattice) < near}
        # A mirrored stage still matches one way, and a scan that goes back and forth in every
        # other row. So nearly all that could match must, along both axes.
        tried, matched = (
            np.bincount([np.argmax(abs(found[p].shift) / shape) for p in pairs] + [0, 1]) - 1
            for pairs in ([p for p in found if found[p].textured or p in good], good)
        )
        is_all = len(good) == len(lattice) - 1 and all(m.is_rich for m in good.values())
        if is_all or (matched >= np.maximum(0.75 * tried, 2)).all():
            return layout
        merits.append(sum(m.score * (3 if m.is_rich else 1) for m in good.values()))
    best = int(np.argmax(merits))
    return layouts[best if merits[best] > 1.1 * merits[0] + 1.5 else 0]


def _misfit(pair: Pair, found: Match, positions: np.ndarray) -> float:
    miss = found.across @ (positions[pair[1]] - positions[pair[0]] - found.shift)
    return float(abs(miss).max()) if found.score else np.inf


def _lattice(
    stage: np.ndarray, found: Mapping[Pair, Match], shape: Sequence[int]
) -> tuple[np.ndarray, float]:
    """The stage's positions as the camera sees them, and how far from those a tile may lie.

    A camera is turned a little against the stage, and its pixel size is never quite right.
    """
    usual = max(0.025 * max(shape), 8)
    sure = {pair: m for pair, m in found.items() if m.score and np.trace(m.across) > 1.5}
    if len(sure) < 4:
        sure = {pair: each for pair, each in sure.items() if each.is_rich}
    if not sure:
        return stage, usual
    steps = np.array([stage[j] - stage[i] for i, j in sure])
    errors = (np.array([each.shift for each in sure.values()]) - steps).ravel()
    # A scale and a turn are likely, and a stretch or a shear less so.
    changes = np.array([[1, 0, 0, 1], [0, 1, -1, 0], [0.3, 0, 0, -0.3], [0, 0.3, 0.3, 0]])
    changes = 0.03 * changes.reshape(4, 2, 2)
    terms = (steps @ changes).reshape(4, -1)
    trust = np.repeat([1 if each.is_rich else 0.3 for each in sure.values()], 2)
    misses = errors
    for _ in range(12):
        spread = max(1.48 * float(np.median(abs(misses))), 0.7)
        weighted = terms * trust / (spread**2 + misses**2 / 4)
        amounts = np.linalg.solve(weighted @ terms.T + np.eye(4), weighted @ errors)
        misses = errors - amounts @ terms
    slack = max(4 * spread + 1, usual * (len(sure) < 8))
    return stage + stage @ np.tensordot(amounts, changes, 1), slack


def solved(
    stated: np.ndarray, pairs: Sequence[Pair], shifts: Any, weights: Any, beside: Sequence[Pair]
) -> np.ndarray:
    """Least squares that gives up on pairs which the others contradict.

    What no pair settles follows the `stated` places and the tiles `beside` it.
    """
    if not pairs:
        return stated
    count, size = stated.shape

    def differences(of: Sequence[Pair]) -> Any:
        rows = np.arange(len(of)).repeat(2)
        signs = np.tile([-1.0, 1.0], len(of)), (rows, np.ravel(of).astype(int))
        return sparse.kron(sparse.coo_array(signs, (len(of), count)), np.eye(size), "csr")

    links, ties, weights = differences(pairs), differences(beside), np.array(weights)
    wanted = np.ravel(shifts) - links @ np.nan_to_num(stated).ravel()
    prior = _WEAK * (sparse.eye(count * size) + 0.25 * ties.T @ ties)
    trust, order = np.ones(len(pairs)), np.arange(len(pairs) + 1)
    for tolerance in (16, 8, 4, 2, 2, 1.5, 1.5, 1.5, 1.5):
        weighted = links.T @ sparse.bsr_array((weights * trust[:, None, None], order[:-1], order))
        moves = spsolve((weighted @ links + prior).tocsc(), weighted @ wanted)
        misses = (links @ moves - wanted).reshape(-1, size)
        squares = np.einsum("ni,nij,nj->n", misses, weights, misses) / weights.max((1, 2))
        trust = 1 / (1 + squares / tolerance**2) ** 2
    return stated + moves.reshape(count, size)


def first_planes(
    tiles: Mapping[int, Tile], placed: Placement, stated: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Where each tile's first plane lies, in planes, and whether the overlaps had to tell."""
    steps, maps = {}, ("height", "confidence")
    for i, j in placed.matched if next(iter(tiles.values())).result.height is not None else ():
        shift = (placed.positions[j] - placed.positions[i]).astype(int)
        shape = tiles[i].array().shape[-2:]
        every = max(min(shape) // 128, 2)
        (a, a_is_sure), (b, b_is_sure) = (
            [tiles[n].moments(name)[0][part][..., ::every, ::every] for name in maps]
            for n, part in zip((i, j), overlap(shift, shape), strict=True)
        )
        found = (a - b)[np.minimum(a_is_sure, b_is_sure) > 0.5]
        if found.size >= 50 and np.median(abs(found - np.median(found))) < 0.4:
            steps[i, j] = np.median(found)
    misses = [abs(stated[j] - stated[i] - step) for (i, j), step in steps.items()]
    if max(misses, default=0) < 0.6:
        return stated, False
    weights = np.ones((len(steps), 1, 1))
    found = solved(stated[:, None], list(steps), [*steps.values()], weights, placed.pairs)
    return found[:, 0], True
