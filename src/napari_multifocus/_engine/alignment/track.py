"""From the motions between pairs of planes to one transform per plane."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..frames.light import LEAST_SKEW, MOST_SPREAD, skew, spread_along_z
from .agreement import Gain, agreement, gain
from .pairs import Motion, as_matrix, measure_motion, radius
from .thumbnails import Thumbnail

_SHIFT, _SCALE, _ROTATION = [0, 1], [2], [3]
_TYPICAL_CHANCE = 6.0  # mean squared score of the pairs that no still stack reaches
_SINGLE_CHANCE = 8.0  # and the score of any one pair
_NOT_WORTH_RESAMPLING = 0.3  # pixels
_ENOUGH_FOR_A_HABIT = 5
_WILD = 2.5  # uncertainty, in pixels of the finest thumbnail, past which a motion is no measurement
_WILD_IN_SECTIONS = 0.5  # there, coarse detail moves with the specimen's shape
UNANIMOUS = 0.6  # as a `Gain` is for true motion
SURE = 0.08  # a `Gain` that no slanting or rounded specimen brings


@dataclass(frozen=True, eq=False)
class Track:
    """(Z, 3, 3) matrices from the middle plane to each, and which of them had to be guessed.

    `gain` is how much better the planes agree. If they would agree less, they are left as they are.
    A stack that `glows` has only bright detail on a dark ground, or does not keep its light.
    """

    transforms: np.ndarray
    guessed: np.ndarray
    keeps_light: bool
    glows: bool
    gain: Gain


def pairs_to_measure(planes: int) -> list[tuple[int, int]]:
    """Neighbours, and their neighbours: that bridges a bad plane, and errors add up more slowly."""
    return [(z, z + gap) for z in range(planes) for gap in (1, 2) if z + gap < planes]


def find_track(
    thumbnails: Sequence[Thumbnail],
    motions: Sequence[Motion | None],
    shape: tuple[int, int],
    similarity: bool,
) -> Track:
    """Fit all the pairs at once, and keep the least motion that is plainly there and helps."""
    light = np.stack([thumbnail.light for thumbnail in thumbnails], axis=1)
    kept = [planes for planes in light if spread_along_z(planes) < MOST_SPREAD]
    keeps_light, glows = bool(kept), all(skew(planes) > LEAST_SKEW for planes in kept)
    planes, wild = len(thumbnails), _WILD if keeps_light else _WILD_IN_SECTIONS
    wild = (wild * thumbnails[0].details[0][0]) ** 2
    measured = dict(zip(pairs_to_measure(planes), motions, strict=True))

    def trusted() -> dict[tuple[int, int], Motion]:
        return {pair: m for pair, m in measured.items() if m and m.covariance.trace() < wild}

    for i, j in pairwise(sorted({z for pair in trusted() for z in pair})):
        if (i, j) not in measured:
            measured[i, j] = measure_motion(thumbnails[i], thumbnails[j], shape, similarity)
    links = trusted()
    guessed = np.isin(np.arange(planes), list(links), invert=True) & (planes > 1)

    reach = radius(shape)
    kinds = [_SHIFT, _SCALE, _ROTATION] if similarity else [_SHIFT]
    poses = _fit(links, planes, reach, [index for kind in kinds for index in kind])
    real = [
        index
        for kind in kinds
        if np.abs(poses[:, kind]).max() > _NOT_WORTH_RESAMPLING
        and _beyond_chance(links, kind, reach)
        for index in kind
    ]
    still = Track(np.tile(np.eye(3), (planes, 1, 1)), guessed, keeps_light, glows, Gain())
    if not real or min(thumbnails[0].details[0][1].shape) < 16:
        return still
    best, unmoved = still, agreement(thumbnails, still.transforms)
    shifts, so_far = [index for index in real if index in _SHIFT], unmoved
    for free in [shifts] * bool(shifts) + [real] * (real != shifts):
        poses = _fit(links, planes, reach, free)
        matrices = [as_matrix(1 + complex(*p[2:]) / reach, complex(*p[:2]), shape) for p in poses]
        tried = agreement(thumbnails, np.array(matrices))
        share, unanimity = gain(so_far, tried)
        is_plain = free == shifts and keeps_light  # the least likely to be the specimen's shape
        needed = SURE if glows and free != shifts and not _is_steady(links, reach) else 0
        if share > needed and (is_plain or unanimity > UNANIMOUS):
            best = replace(still, transforms=np.array(matrices), gain=gain(unmoved, tried))
            so_far = tried
    if best is still:
        return replace(still, guessed=guessed & False, gain=min(gain(unmoved, tried), Gain()))
    return best


def _parameters(motion: Motion, reach: float) -> np.ndarray:
    change = (motion.turn - 1) * reach
    return np.array([motion.shift.real, motion.shift.imag, change.real, change.imag])


def _beyond_chance(links: dict[tuple[int, int], Motion], kind: list[int], reach: float) -> bool:
    squares = np.array(
        [_parameters(m, reach)[kind] ** 2 / m.covariance.diagonal()[kind] for m in links.values()]
    )
    return squares.mean(0).max() > _TYPICAL_CHANCE or squares.max() > _SINGLE_CHANCE**2


def _is_steady(links: dict[tuple[int, int], Motion], reach: float) -> bool:
    """A lens breathes one way all along Z. A round thing seems to grow on both sides of focus."""
    steps = np.array([_parameters(m, reach)[2:] / (j - i) for (i, j), m in links.items()])
    weights = [(j - i) ** 2 / m.covariance[2:, 2:].trace() for (i, j), m in links.items()]
    mean, squares = (np.average(each, 0, weights) for each in (steps, np.square(steps)))
    return len(links) >= _ENOUGH_FOR_A_HABIT and bool(mean @ mean > 0.9 * squares.sum())


def _usual_step(links: dict[tuple[int, int], Motion], reach: float) -> Motion:
    """The motion from one plane to the next, with the spread that the surest pairs show.

    Every pair of neighbours gets it as one more link. Breathing is steady, so that holds weak
    planes to the scale of the rest; a stage's jitter is not, and then it hardly counts. A plane
    with no other link comes to lie between its neighbours.
    """
    steps = np.array([_parameters(m, reach) / (j - i) for (i, j), m in links.items()])
    variances = np.array([m.covariance.diagonal() for m in links.values()])
    weights = 1 / (variances + np.median(variances, axis=0) / 4)
    mean = np.average(steps, axis=0, weights=weights)
    spread = np.average(np.square(steps - mean), axis=0, weights=weights)
    spread += 1e-4 if len(links) >= _ENOUGH_FOR_A_HABIT else 1e4
    return Motion(1 + complex(*mean[2:]) / reach, complex(*mean[:2]), np.diag(spread))


def _fit(
    links: dict[tuple[int, int], Motion], planes: int, reach: float, free: list[int]
) -> np.ndarray:
    """(Z, 4): each plane's parameters against the middle one, of which only the `free` may move.

    Following plane i's transform by a link's gives plane j's, and that is linear in both.
    """
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    poses = np.zeros((planes, 4))
    if not (links and free):
        return poses
    usual = _usual_step(links, reach)
    terms = [*links.items(), *(((z, z + 1), usual) for z in range(planes - 1))]
    unknowns = [4 * z + index for z in range(planes) if z != planes // 2 for index in free]
    pairs, motions = np.array([pair for pair, _ in terms]), [motion for _, motion in terms]
    turns = np.array([motion.turn for motion in motions], complex)[:, None, None]
    follow = turns.real * np.eye(4) + turns.imag * np.kron(np.eye(2), [[0, -1], [1, 0]])
    covariances = np.array([motion.covariance for motion in motions]) + 1e-8 * np.eye(4)
    whiten = np.linalg.inv(np.linalg.cholesky(covariances))
    values = np.concatenate([-whiten @ follow, whiten], axis=2).ravel()
    columns = (4 * pairs[..., None] + np.arange(4)).reshape(-1, 8).repeat(4, 0).ravel()
    design = sparse.csc_array((values, (np.arange(len(values)) // 8, columns)))[:, unknowns]

    target = np.einsum("tij,tj->ti", whiten, [_parameters(m, reach) for m in motions]).ravel()
    weights = np.ones(len(terms))
    for _ in range(4):  # a link that contradicts the others loses its weight
        weighted = design.T.multiply(np.repeat(weights, 4)).tocsc()
        solution = spsolve((weighted @ design).tocsc(), weighted @ target)
        weights = 1 / (1 + np.square(design @ solution - target).reshape(-1, 4).sum(1) / 25)
    poses.reshape(-1)[unknowns] = solution
    return poses
