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

    Sections through something round change their pace too, but still more so in how they grow.
    """
    count = 0
    for (i, j), across in links.items():
        if j - i == 2 and (one := links.get((i, i + 1))) and (other := links.get((i + 1, j))):
            bend, miss = abs(one.shift - other.shift), abs(one.shift + other.shift - across.shift)
            doubt = np.sqrt((one.covariance + other.covariance)[:2, :2].trace())
            growth = abs(one.turn - other.turn) * reach
            is_copy = min(abs(one.shift), abs(other.shift)) < _EXACT
            count += bend > max(JOLT, _JOLT_CHANCE * doubt, 3 * miss, growth) and not is_copy
    return bool(count > 1)


def is_bumped(links: Links) -> bool:
    """One sure step between two rests. Thin sections have no link across it to bear it out."""

    def rest(beside: tuple[int, int], across: tuple[int, int], step: Motion) -> Motion | None:
        both = links.get(across)
        return links.get(beside) or (both and replace(both, shift=both.shift - step.shift))

    for (i, j), step in links.items():
        before, after = rest((i - 1, i), (i - 1, j), step), rest((j, j + 1), (i, j + 1), step)
        if j == i + 1 and before and after:
            covariance = step.covariance + (before.covariance + after.covariance) / 4
            most = _FAR * max(abs(before.shift), abs(after.shift))
            if most < abs(step.shift) and _is_a_bump(step.shift, covariance):
                return True
    return False


def stands_out(step: Motion | None, usual: Motion) -> bool:
    """Whether a step is plainly a bump, which the others must not outvote."""
    return step is not None and _is_a_bump(step.shift - usual.shift, step.covariance)


def _is_a_bump(shift: complex, covariance: np.ndarray) -> bool:
    doubt = np.sqrt(covariance[:2, :2].trace())
    return bool(max(2 * JOLT, _BUMP_CHANCE * doubt) < abs(shift) < _NEAR)


def steadiness(links: Links, kind: list[int], reach: float) -> float:
    """A lens breathes one way all along Z. A round thing seems to grow on both sides of focus."""
    steps = np.array([parameters(m, reach)[kind] / (j - i) for (i, j), m in links.items()])
    weights = [(j - i) ** 2 / m.covariance.diagonal()[kind].sum() for (i, j), m in links.items()]
    mean, squares = (np.average(each, 0, weights) for each in (steps, np.square(steps)))
    return float(mean @ mean / (squares.sum() + 1e-30))
