"""Finding the single frames that are too bright or too dark, by trying a gain on each.

A specimen changes smoothly along Z, or else differently from place to place. So one gain smooths
the course of the whole picture only if the lamp or the shutter was at fault.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .exposures import BARE, MOST_GAIN, Exposures, Flicker

_ODD, _ODD_AT_AN_END = 3, 6  # times the flicker that is worth undoing
_SLIGHT = 0.2  # the logarithm of a ratio; the course of fluorescence is no surer than that
_DIM = 0.02  # of a plane's mean; darker places have mostly noise
# The share of the roughness along Z that may be left. Still stacks come down to 0.55 by chance.
_LEFT, _LEFT_IF_UNSURE, _LEFT_IF_DOUBTFUL = 0.48, 0.35, 0.12
_STEPS_LEFT = 0.9  # the same for the steps to its neighbours, which on a slope stay as they are
_NO_TAIL = 0.03  # with so little left, no sheet's light can be what shows in the next planes
_BRIGHTEST = 16  # times its neighbours
_SHOWS, _BESIDE, _BEYOND = 0.4, 0.75, 0.5  # of the dimmed frame's detail; a sheet's tail shows 0.35


class _Trial(NamedTuple):
    """The share of roughness that a gain has `left`, and the blocks that are `expected`."""

    left: float
    expected: np.ndarray


def odd_frames(light: Exposures) -> Flicker:
    """Each is brought into line with its neighbours."""
    count, gains = len(light.means), np.ones(len(light.means))
    if count < 3 or (count == 3 and light.is_fluorescence):
        return Flicker(gains)
    trials = {z: trial for z in range(count) if (trial := _tried(light, z))}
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
    first, usual, ratio = max(z - 3, 0), beside - black, np.exp(jump)
    # Beside a far brighter plane, a bare one's ratio means nothing.
    is_lit = beside.mean() > BARE * means.max() and (means[z] - black) / ratio > usual.mean() / 4
    if not (is_lit and abs(jump) > least and 1 / MOST_GAIN < ratio < _BRIGHTEST):
        return None
    blocks = light.blocks[first : z + 4] - black
    blocks[z - first] /= ratio
    steps, left = _roughness_left(blocks, z - first, jump, usual)
    is_slight = abs(jump) < _SLIGHT
    # Past the specimen a stack ends dark, and a thin sheet can fill a short stack's one plane.
    if (is_slight or count < 5 or (is_end and jump < 0)) and light.is_fluorescence:
        most = _LEFT_IF_DOUBTFUL
    else:
        most = _LEFT_IF_UNSURE if is_slight or len(blocks) < 6 else _LEFT
    if left > most or steps > (_STEPS_LEFT if count > 4 else _LEFT):
        return None
    reach = 1 if left < _NO_TAIL and len(blocks) == 7 else 2
    if ratio > 1 and may_be_a_sheet(light, z, ratio, reach):
        return None
    return _Trial(left, black + usual * blocks[z - first].mean() / usual.mean())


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


def may_be_a_sheet(light: Exposures, z: int, ratio: float, reach: int = 2) -> bool:
    """A thin one fills a single optical section, and fades within two planes to either side.

    A frame that was only too bright shows, once dimmed, what the planes `reach` away show too,
    or at least has no more contrast than they have.
    """
    from scipy import ndimage

    count = len(light.means)
    near = np.arange(max(z - reach, 0), min(z + reach + 1, count))
    fine, coarse = (ndimage.gaussian_filter(light.planes[near], s, axes=(1, 2)) for s in (3, 12))
    detail, away = (fine - coarse).reshape(len(near), -1), abs(near - z)
    own = detail[z - near[0]] / ratio
    far = detail[away == away.max()].mean(0)
    if abs(far @ own) > _SHOWS * (own @ own):
        return False
    beside, beyond = (detail[away == each].std(1).mean() for each in (1, away.max()))
    return bool(ratio > MOST_GAIN or min(beside / _BESIDE, beyond / _BEYOND) < own.std())
