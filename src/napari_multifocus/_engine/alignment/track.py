"""From the motions between pairs of planes to one transform per plane."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..frames.light import LEAST_SKEW, MOST_SPREAD, skew, spread_along_z
from .agreement import Gain, agreement, gain
from .blocks import block_edge
from .creep import find_creep
from .links import (
    ENOUGH_FOR_A_HABIT,
    JOLT,
    Links,
    beyond_chance,
    bumped_pairs,
    faint_planes,
    has_jolts,
    parameters,
    stands_out,
    steadiness,
    within_the_specimen,
    without_chance,
)
from .pairs import Motion, as_matrix, measure_motion, radius, rests_on_one_spot
from .thumbnails import Thumbnail, goes_out_of_focus

_SHIFT, _SCALE, _ROTATION, _TURN = [0, 1], [2], [3], [2, 3]
_NOT_WORTH_RESAMPLING = 0.3  # pixels
_WILD = 2.5  # uncertainty, in pixels of the finest thumbnail, past which a motion is no measurement
_WILD_IN_SECTIONS = 0.5  # there, coarse detail moves with the specimen's shape
_STEADY_SHIFT, _STEADY, _ONLY_A_MACHINE = 0.8, 0.9, 0.975  # as `steadiness`
_GROWTH = 0.025  # in all; less is usual for a lens, and does a round specimen little harm
RIGID, _RIGID_IN_WIDEFIELD = 0.94, 0.6  # of a creep. Real tissue in sections slants nearly so
_RIGID_AT_ONE_PACE = 0.85  # but it changes its pace from one layer to the next
_LEAST_CREEP = 3.0  # pixels in all; live cells and slanted light cones give less
_ENOUGH_FOR_A_PACE = 8  # links
_MOST_BUMPS = 2  # more are jitter
_BUMP = 4  # times the usual step
_HARMLESS = -0.01  # as a `Gain`. A bump between two layers brings no planes together
UNANIMOUS = 0.6  # as a `Gain` is for true motion
_IF_SHAKEN = 0.8  # the same for jitter; with less, a few bright things move by themselves
SURE = 0.08  # a `Gain` that few specimens bring by their shape, except in optical sections


@dataclass(frozen=True, eq=False)
class Track:
    """(Z, 3, 3) matrices from the middle plane to each, and which of them had to be guessed.

    `gain` is how much better the planes agree. If they would agree less, they are left as they are.
    A stack that `glows` has only bright detail on a dark ground, or does not keep its light.
    One that `blurs` goes out of focus, as optical sections do not. One that `jolts` has moved more
    abruptly than any specimen's shape would make it seem to, and one that `creeps` more evenly.
    One that `is_shaken` jolts all along. One that `keeps_pace` moves alike at every depth.
    """

    transforms: np.ndarray
    guessed: np.ndarray
    keeps_light: bool
    glows: bool
    blurs: bool
    jolts: bool
    is_shaken: bool
    keeps_pace: bool
    rigidity: float
    gain: Gain

    @property
    def is_widefield(self) -> bool:
        return self.keeps_light and self.blurs

    @property
    def creeps(self) -> bool:
        in_sections = _RIGID_AT_ONE_PACE if self.keeps_pace else RIGID
        return self.rigidity > (_RIGID_IN_WIDEFIELD if self.is_widefield else in_sections)


class Model(NamedTuple):
    """Transforms to try, the gain that they need, and whether no specimen could feign them."""

    transforms: np.ndarray
    needed: float
    is_plain: bool


Candidates: TypeAlias = tuple[Track, list[Model]]
"""The track of a stack that is left still, and up to `MOST_MODELS` motions, the least first."""
MOST_MODELS = 3


def pairs_to_measure(planes: int) -> list[tuple[int, int]]:
    """Neighbours, and their neighbours: that bridges a bad plane, and errors add up more slowly."""
    return [(z, z + gap) for z in range(planes) for gap in (1, 2) if z + gap < planes]


def find_candidates(
    thumbnails: Sequence[Thumbnail],
    motions: Sequence[Motion | None],
    shape: tuple[int, int],
    similarity: bool,
) -> Candidates:
    """Fit all the pairs at once, with the kinds of motion that are plainly there."""
    light = np.stack([thumbnail.light for thumbnail in thumbnails], axis=1)
    kept = [planes for planes in light if spread_along_z(planes) < MOST_SPREAD]
    keeps_light, glows = bool(kept), all(skew(planes) > LEAST_SKEW for planes in kept)
    spots_last = glows and any(spread_along_z(planes, 0.5) < MOST_SPREAD for planes in kept)
    planes, factor = len(thumbnails), thumbnails[0].details[0][0]
    measured = dict(zip(pairs_to_measure(planes), motions, strict=True))
    faint = faint_planes(np.array([thumbnail.strengths[0] for thumbnail in thumbnails]))

    @cache
    def is_lone(i: int, j: int, motion: Motion) -> bool:
        return glows and rests_on_one_spot(motion, thumbnails[i], thumbnails[j], shape)

    def trusted(wild: float) -> Links:
        most = (wild * factor) ** 2
        sure = {pair: m for pair, m in measured.items() if m and m.covariance.trace() < most}
        return without_chance(sure, faint, spots_last, is_lone)

    links = within_the_specimen(trusted(_WILD), faint)
    has_a_bump = bool(bumped_pairs(links))
    jolts = has_jolts(links, radius(shape)) or (glows and has_a_bump)
    wild = _WILD if keeps_light or jolts else _WILD_IN_SECTIONS
    for i, j in pairwise(sorted({z for pair in trusted(wild) for z in pair})):
        if (i, j) not in measured:
            measured[i, j] = measure_motion(thumbnails[i], thumbnails[j], shape, similarity)
    links = trusted(wild)
    guessed = np.isin(np.arange(planes), list(links), invert=True) & (planes > 1)

    reach = radius(shape)
    kinds = [_SHIFT, _SCALE, _ROTATION] if similarity else [_SHIFT]
    fit = cache(lambda *free: _fit(links, planes, reach, [*free]))
    poses = fit(*(index for kind in kinds for index in kind))
    real = [
        index
        for kind in kinds
        if np.abs(poses[:, kind]).max() > _NOT_WORTH_RESAMPLING
        and (((jolts or has_a_bump) and kind == _SHIFT) or beyond_chance(links, kind, reach))
        for index in kind
    ]
    is_shaken = jolts and _bumps(poses) is None
    blurs = not is_shaken and goes_out_of_focus(thumbnails)  # else it is not asked, and takes time
    if (
        _SCALE[0] in real
        and not is_shaken
        and np.ptp(fit(*real)[:, _SCALE]) > (0 if glows else _GROWTH * reach)
        and not (blurs or _breathes_evenly(links, planes, reach))
    ):
        drifts = jolts or steadiness(links, _SHIFT, reach) > _STEADY_SHIFT
        real = [index for index in real if index in _SHIFT and drifts]
    step, rigidity = (0j, 0.0) if jolts else find_creep(thumbnails)
    rigidity *= abs(step) * (planes - 1) > _LEAST_CREEP
    sure = trusted(_WILD_IN_SECTIONS)
    keeps_pace = (
        len(sure) >= _ENOUGH_FOR_A_PACE and steadiness(sure, _SHIFT, reach) > _ONLY_A_MACHINE
    )
    kind = keeps_light, glows, blurs, jolts, is_shaken, keeps_pace, rigidity
    still = Track(np.tile(np.eye(3), (planes, 1, 1)), guessed, *kind, Gain())
    if not block_edge(thumbnails[0].details[0][1].shape):
        return still, []
    steady = np.array([as_matrix(1, step * (z - planes // 2), shape) for z in range(planes)])
    return still, [Model(steady, 0, True)] * still.creeps + [
        *_models(links, fit, real, shape, still)
    ]


def try_out(thumbnails: Sequence[Thumbnail], candidates: Candidates, number: int) -> Any:
    """The `agreement` of the still stack, which is number 0, or of a model, if it is needed."""
    still, models = candidates
    if not models or number > len(models):
        return None
    return agreement(thumbnails, (models[number - 1] if number else still).transforms)


def best_track(candidates: Candidates, agreements: Sequence[np.ndarray]) -> Track:
    """The least motion that helps."""
    still, models = candidates
    best, unmoved, so_far = still, agreements[0], agreements[0]
    for model, tried in zip(models, agreements[1:], strict=False):
        (share, unanimity), in_all = gain(so_far, tried), gain(unmoved, tried)
        if still.is_shaken and still.glows and model.needed >= 0 and in_all.unanimity < _IF_SHAKEN:
            continue
        if share > model.needed and (model.is_plain or unanimity > UNANIMOUS):
            best = replace(still, transforms=model.transforms, gain=in_all)
            so_far = tried
    if models and best is still:
        return replace(still, guessed=still.guessed & False, gain=min(gain(unmoved, tried), Gain()))
    return best


def _models(
    links: Links,
    fit: Callable[..., np.ndarray],
    real: list[int],
    shape: tuple[int, int],
    kind: Track,
) -> Iterator[Model]:
    planes, reach, shifts = len(kind.guessed), radius(shape), [i for i in real if i in _SHIFT]

    def matrices(poses: np.ndarray) -> np.ndarray:
        each = [(1 + complex(*pose[2:]) / reach, complex(*pose[:2])) for pose in poses]
        return np.array([as_matrix(turn, shift, shape) for turn, shift in each])

    is_even = real != shifts and _breathes_evenly(links, planes, reach)
    if is_even and kind.jolts and kind.keeps_light:  # no specimen feigns either, so one trial does
        yield Model(matrices(fit(*real)), 0, True)
        return
    bumps = None
    if shifts:
        poses = fit(*shifts)
        if kind.jolts and (bumps := _bumps(poses)) is not None:
            yield Model(matrices(bumps), _HARMLESS, True)
            yield Model(matrices(poses), 0 if kind.is_widefield else SURE, False)
        else:
            yield Model(matrices(poses), 0, kind.keeps_light)
    # A bump says nothing of the lens.
    if real != shifts and (bumps is None or is_even or kind.is_widefield):
        is_steady = len(links) >= ENOUGH_FOR_A_HABIT and steadiness(links, _TURN, reach) > _STEADY
        needed = SURE if kind.glows and not is_steady else 0
        poses = fit(*real)
        growth = np.ptp(poses[:, _SCALE]) / reach
        if growth > 2 * _GROWTH and not (kind.jolts or is_even):
            needed = max(needed, growth)  # a lens that grew so much would have spoilt far more
        yield Model(matrices(poses), needed, False)


def _breathes_evenly(links: Links, planes: int, reach: float) -> bool:
    """As a lens does. Planes through a round specimen grow and shift too, but unevenly."""
    return 2 * len(links) >= planes and steadiness(links, _TURN, reach) > _ONLY_A_MACHINE


def _bumps(poses: np.ndarray) -> np.ndarray | None:
    """The same with only the steps that stand out, if those are few."""
    steps = np.diff(poses, axis=0, prepend=poses[:1])
    sizes = np.linalg.norm(steps - np.median(steps, 0), axis=1)
    is_bump = sizes > max(JOLT, _BUMP * np.median(sizes))
    path = np.cumsum(steps * is_bump[:, None], 0)
    return path - path[len(path) // 2] if 0 < is_bump.sum() <= _MOST_BUMPS else None


def _usual_step(links: Links, reach: float) -> Motion:
    """The motion from one plane to the next, with the spread that the surest pairs show.

    Every pair of neighbours gets it as one more link. Breathing is steady, so that holds weak
    planes to the scale of the rest; a stage's jitter is not, and then it hardly counts. A plane
    with no other link comes to lie between its neighbours.
    """
    steps = np.array([parameters(m, reach) / (j - i) for (i, j), m in links.items()])
    variances = np.array([m.covariance.diagonal() for m in links.values()])
    weights = 1 / (variances + np.median(variances, axis=0) / 4)
    mean = np.average(steps, axis=0, weights=weights)
    spread = np.average(np.square(steps - mean), axis=0, weights=weights)
    mean *= np.square(mean) / (
        np.square(mean) + spread + 1e-30
    )  # a random walk has no way to go on
    spread += 1e-4 if len(links) >= ENOUGH_FOR_A_HABIT else 1e4
    return Motion(1 + complex(*mean[2:]) / reach, complex(*mean[:2]), np.diag(spread))


def _fit(links: Links, planes: int, reach: float, free: list[int]) -> np.ndarray:
    """(Z, 4): each plane's parameters against the middle one, of which only the `free` may move.

    Following plane i's transform by a link's gives plane j's, and that is linear in both.
    """
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    poses = np.zeros((planes, 4))
    if not (links and free):
        return poses
    usual = _usual_step(links, reach)
    loose = replace(usual, covariance=usual.covariance + np.diag([1e4, 1e4, 0, 0]))
    bumped = bumped_pairs(links)
    terms = [*links.items()] + [
        (pair, loose if pair in bumped or stands_out(links.get(pair), usual) else usual)
        for pair in pairwise(range(planes))
    ]
    unknowns = [4 * z + index for z in range(planes) if z != planes // 2 for index in free]
    pairs, motions = np.array([pair for pair, _ in terms]), [motion for _, motion in terms]
    turns = np.array([motion.turn for motion in motions], complex)[:, None, None]
    follow = turns.real * np.eye(4) + turns.imag * np.kron(np.eye(2), [[0, -1], [1, 0]])
    covariances = np.array([motion.covariance for motion in motions]) + 1e-8 * np.eye(4)
    whiten = np.linalg.inv(np.linalg.cholesky(covariances))
    values = np.concatenate([-whiten @ follow, whiten], axis=2).ravel()
    columns = (4 * pairs[..., None] + np.arange(4)).reshape(-1, 8).repeat(4, 0).ravel()
    design = sparse.csc_array((values, (np.arange(len(values)) // 8, columns)))[:, unknowns]

    target = np.einsum("tij,tj->ti", whiten, [parameters(m, reach) for m in motions]).ravel()
    weights = np.ones(len(terms))
    for _ in range(4):  # a link that contradicts the others loses its weight
        weighted = design.T.multiply(np.repeat(weights, 4)).tocsc()
        solution = spsolve((weighted @ design).tocsc(), weighted @ target)
        weights = 1 / (1 + np.square(design @ solution - target).reshape(-1, 4).sum(1) / 25)
    poses.reshape(-1)[unknowns] = solution
    return poses
