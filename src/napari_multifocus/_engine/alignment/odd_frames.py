"""Finding the single frames that are too bright or too dark, by trying a gain on each.

A specimen changes smoothly along Z, or else differently from place to place. So one gain smooths
the course of the whole picture only if the lamp or the shutter was at fault.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .exposures import MOST_GAIN, Exposures, Flicker

_ODD, _ODD_AT_AN_END = 3, 6  # times the flicker that is worth undoing
_SLIGHT = 0.2  # the logarithm of a ratio; the course of fluorescence is no surer than that
_BARE = 0.01  # of the brightest plane's light; with less, a few stray photons make the difference
_DIM = 0.02  # of a plane's mean; darker places have mostly noise
# The share of the roughness along Z that may be left. Still stacks come down to 0.55 by chance.
_LEFT, _LEFT_IF_UNSURE, _LEFT_IF_DOUBTFUL = 0.48, 0.35, 0.12
_STEPS_LEFT = 0.9  # a plane on a slope, however it bends, lies between its neighbours already
_SHARPER, _SHARPER_IF_ALL_RISES = 1.5, 3  # times the neighbours' finest detail, after the gain


class _Trial(NamedTuple):
    """A plane's `ratio` to the blocks that are `expected`, and the share of roughness `left`."""

    ratio: float
    left: float
    expected: np.ndarray


def odd_frames(light: Exposures, known: np.ndarray) -> Flicker:
    """Each is brought into line with its neighbours. Cells that are not `known` were filled in."""
    count, gains = len(light.means), np.ones(len(light.means))
    trials = {
        z: trial
        for z in range(count * (count > 2))
        if (trial := _tried(light, z)) and not _is_a_sheet(light, known, z, trial.ratio)
    }
    odd = [
        z
        for z, own in trials.items()
        if own.left <= min(trials.get(other, own).left for other in range(z - 2, z + 3))
    ]
    if not odd:
        return Flicker(gains)
    expected = np.array([trials[z].expected for z in odd])
    black = light.black(light.blocks[odd] - expected, expected)[0]
    gains[odd] = (expected.mean(1) - black) / (light.means[odd] - black)
    return Flicker(gains, black)


def _tried(light: Exposures, z: int) -> _Trial | None:
    """Plane `z` at the brightness that its neighbours lead one to expect, if that helps enough."""
    count, means = len(light.means), light.means
    is_end = z in (0, count - 1)
    near = [i for i in range(max(z - 2 - is_end, 0), min(z + 3 + is_end, count)) if i != z]
    weights = _weights(tuple(light.places[near] - light.places[z]), is_end)
    least = max((_ODD_AT_AN_END if is_end else _ODD) * light.least, _SLIGHT * light.glows)
    if abs(means[z] - weights @ means[near]) < least / 3 * (means[z] - light.highest_black):
        return None  # whatever the black is; this spares most planes the rest
    beside = light.blocks[[i for i in near if abs(i - z) == 1]].mean(0)
    black = light.black(light.blocks[[z]] - beside, beside[None])[0]
    jump = np.log(means[z] - black) - weights @ np.log(means[near] - black)
    if not (least < abs(jump) < np.log(MOST_GAIN) and beside.mean() > _BARE * means.max()):
        return None
    first, usual = max(z - 3, 0), beside - black
    blocks = light.blocks[first : z + 4] - black
    blocks[z - first] /= np.exp(jump)
    steps, left = _roughness_left(blocks, z - first, jump, usual)
    is_slight = abs(jump) < _SLIGHT
    # Past the specimen a stack ends dark, and a thin sheet can fill a short stack's one plane.
    if (is_slight or count < 5 or (is_end and jump < 0)) and light.is_fluorescence:
        most = _LEFT_IF_DOUBTFUL
    else:
        most = _LEFT_IF_UNSURE if is_slight or len(blocks) < 6 else _LEFT
    if left > most or steps > (_STEPS_LEFT if count > 4 else _LEFT):
        return None
    return _Trial(np.exp(jump), left, black + usual * blocks[z - first].mean() / usual.mean())


@cache
def _weights(places: tuple[int, ...], is_end: bool) -> np.ndarray:
    """What carries values at these places to 0, by a cubic or, beyond them, a line at most."""
    degree = len(places) // 3 if is_end else len(places) - 1
    return np.polyfit(places, np.eye(len(places)), degree)[-1]


def _roughness_left(mended: np.ndarray, z: int, jump: float, usual: np.ndarray) -> list[float]:
    """Of the first and third differences that hold plane `z`, as shares of those before."""
    after = np.log(mended.clip(0) + _DIM * usual.mean())
    both, shares = np.array([after, after]), []
    both[1, z] += jump
    for order in (1, min(3, len(mended) - 1)):
        differences = np.abs(np.diff(both, order, 1))[:, max(z - order, 0) : z + 1]
        left, before = differences.sum(1) @ np.sqrt(usual.clip(0))
        shares.append(float(left / before))
    return shares


def _is_a_sheet(light: Exposures, known: np.ndarray, z: int, ratio: float) -> bool:
    """A confocal section through one is sharper than its neighbours as well as brighter, and
    leaves the ground as dark as it was."""
    near = [z, abs(z - 1), min(z + 1, 2 * len(light.means) - 3 - z)]
    ground, *grounds = light.ground[near]
    planes = np.where(known[near].all(0), light.planes[near], np.nan)
    own, *others = np.sqrt(np.nansum(np.square(np.diff(planes, 2)), (1, 2)))
    most = _SHARPER_IF_ALL_RISES if ground > max(grounds) * ratio**0.7 > 0 else _SHARPER
    return bool(ratio > 1 and own > most * ratio * max(others))
