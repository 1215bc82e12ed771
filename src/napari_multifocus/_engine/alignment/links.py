"""Which of the motions between pairs of planes to believe, and what no specimen could feign."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from .pairs import Motion

Links: TypeAlias = dict[tuple[int, int], Motion]
"""From one plane to a later one."""
ENOUGH_FOR_A_HABIT = 5
JOLT = 1.0  # pixels by which a step differs from the last
_JOLT_CHANCE, _BUMP_CHANCE = 3.0, 6.0  # standard errors
_TYPICAL_CHANCE = 6.0  # mean squared score of the pairs that no still stack reaches
_SINGLE_CHANCE = 8.0  # and the score of any one pair
_FAINT, _FAR, _NEAR = 0.2, 4, 10  # of the strongest plane's detail; times the usual step; pixels
_EXACT = 1e-4  # pixels; only a plane that was stored twice moves so little
_BARE = 1.25  # times the weakest plane's detail


def parameters(motion: Motion, reach: float) -> np.ndarray:
    change = (motion.turn - 1) * reach
    return np.array([motion.shift.real, motion.shift.imag, change.real, change.imag])


def beyond_chance(links: Links, kind: list[int], reach: float) -> bool:
    squares = np.array(
        [parameters(m, reach)[kind] ** 2 / m.covariance.diagonal()[kind] for m in links.values()]
    )
    return squares.mean(0).max() > _TYPICAL_CHANCE or squares.max() > _SINGLE_CHANCE**2


def faint_planes(strengths: np.ndarray) -> np.ndarray:
    """Those with little detail, or hardly more than the barest, whose detail is the camera's."""
    least, most = strengths.min(), strengths.max()
    return strengths < max(_FAINT * most, _BARE * least * (least < most / 3))


def without_chance(
    links: Links, faint: np.ndarray, spots_last: bool, is_lone: Callable[[int, int, Motion], bool]
) -> Links:
    """In bare planes a stray photon or a noisy line matches another, from however far away.

    So does one glowing spot. Even a near one may be another, if it does not last along Z.
    """
    steps = [abs(m.shift) for pair, m in links.items() if not faint[[*pair]].all()]
    far = _FAR * float(np.median(steps or 0))
    same_spot = _NEAR if spots_last else np.clip(far, JOLT, _NEAR)
    same_spot = same_spot if len(steps) > ENOUGH_FOR_A_HABIT else JOLT
    return {
        pair: m
        for pair, m in links.items()
        if not (faint[[*pair]].all() and abs(m.shift) > max(far, _NEAR))
        and not (abs(m.shift) > same_spot and is_lone(*pair, m))
    }


def within_the_specimen(links: Links, faint: np.ndarray) -> Links:
    """Before it and beyond it, only the camera's own pattern can have moved."""
    first, last = faint.argmin(), len(faint) - 1 - faint[::-1].argmin()
    return {(i, j): m for (i, j), m in links.items() if j >= first - 1 and i <= last + 1}


def has_jolts(links: Links, reach: float) -> bool:
    """Twice a step is plainly unlike the one before, and the link across both bears them out.

    Thin sections have no such link. There it must be plainer, and counts half.
    Sections through something round change their pace too, but still more so in how they grow.
    """
    count = 0.0
    for (i, j), one in links.items():
        if j == i + 1 and (other := links.get((j, j + 1))):
            bend, doubt = abs(one.shift - other.shift), _doubt(one.covariance + other.covariance)
            growth = abs(one.turn - other.turn) * reach
            least, most = sorted([abs(one.shift), abs(other.shift)])
            if least < _EXACT or bend <= max(JOLT, _JOLT_CHANCE * doubt, growth):
                continue
            across = links.get((i, j + 1))
            if across and bend > 3 * abs(one.shift + other.shift - across.shift):
                count += 1
            elif bend > _BUMP_CHANCE * doubt and most < _NEAR:
                count += 0.5
    return count > 1


def bumped_pairs(links: Links) -> set[tuple[int, int]]:
    """Each sure step between two rests. It must be surer if no link across it bears it out."""
    found = set()
    for (i, j), step in links.items():
        across = [links.get((i - 1, j)), links.get((i, j + 1))]
        left = [both and replace(both, shift=both.shift - step.shift) for both in across]
        before, after = links.get((i - 1, i)) or left[0], links.get((j, j + 1)) or left[1]
        if j == i + 1 and before and after and _is_a_rest(before, step) and _is_a_rest(after, step):
            covariance = step.covariance + (before.covariance + after.covariance) / 4
            is_borne_out = any(rest and _is_a_rest(rest, step) for rest in left)
            if _is_a_bump(step.shift, covariance, _JOLT_CHANCE if is_borne_out else _BUMP_CHANCE):
                found.add((i, j))
    return found


def stands_out(step: Motion | None, usual: Motion) -> bool:
    """Whether a step is plainly a bump, which the others must not outvote."""
    return step is not None and _is_a_bump(step.shift - usual.shift, step.covariance, _BUMP_CHANCE)


def _is_a_rest(motion: Motion, beside: Motion) -> bool:
    return _FAR * abs(motion.shift) < abs(beside.shift)


def _is_a_bump(shift: complex, covariance: np.ndarray, chance: float) -> bool:
    return max(2 * JOLT, chance * _doubt(covariance)) < abs(shift) < _NEAR


def _doubt(covariance: np.ndarray) -> float:
    """Of a shift, in pixels."""
    return float(np.sqrt(covariance[:2, :2].trace()))


def steadiness(links: Links, kind: list[int], reach: float) -> float:
    """A lens breathes one way all along Z. A round thing seems to grow on both sides of focus."""
    steps = np.array([parameters(m, reach)[kind] / (j - i) for (i, j), m in links.items()])
    weights = [(j - i) ** 2 / m.covariance.diagonal()[kind].sum() for (i, j), m in links.items()]
    mean, squares = (np.average(each, 0, weights) for each in (steps, np.square(steps)))
    return float(mean @ mean / (squares.sum() + 1e-30))
