"""Undoing only the flicker and the odd frames, and never brightness that is signal.

A lamp or a shutter multiplies the whole picture, and does so abruptly. A specimen's own brightness
changes smoothly along Z, or else differently from place to place.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import comb

import numpy as np

from ..frames.checks import block_means
from ..frames.light import LEAST_SKEW, MOST_SPREAD, beside_the_best, skew, spread_along_z

MOST_GAIN = 4.0  # a plane that differs from the rest by more is a dropped frame
_LEAST, _LEAST_IF_GLOWING = 0.006, 0.03  # the flicker worth undoing, as a standard deviation
_MOST_IF_GLOWING = 0.15  # more than that is more likely the specimen's layers
_ODD, _ODD_AT_AN_END = 3, 6  # times that, and times the steps between the planes around it
_ODD_IF_GLOWING = 0.2  # the logarithm of a ratio; a specimen's own course is no surer than that
_UNEXPLAINED = 0.4  # the share of a change that may differ from place to place
_FEWEST_EXPOSURES = 4  # that differ, to judge by them alone
_MOST_TURNS = 7  # three layers give six
_BARE = 0.01  # of the brightest plane's light; with less, a few stray photons make the difference
_ALONG = 0.7  # the correlation of a change with the picture, without its brightest parts
_EVEN = 0.25  # of the usual brightness; where blur keeps the light, it varies less, flicker and all
_ROUGH = 0.6  # how like noise flicker must be along Z, where 1 is white noise


@dataclass(frozen=True, eq=False)
class Flicker:
    """Each plane's gain, about the camera's `black`. `is_general` unless only a few are odd."""

    gains: np.ndarray
    black: float = 0.0
    is_general: bool = False


def find_flicker(planes: np.ndarray) -> Flicker:
    """From one channel's small planes (Z, Y, X), with NaN where they are clipped or missing."""
    is_new = np.r_[True, [not _is_copy(*pair) for pair in pairwise(planes)]]
    if _FEWEST_EXPOSURES <= is_new.sum() < len(planes):  # copies would turn a slope into steps
        found = find_flicker(planes[is_new])
        return replace(found, gains=found.gains[is_new.cumsum() - 1])
    gains, seen = np.ones(len(planes)), np.flatnonzero(np.isfinite(planes).mean((1, 2)) > 0.02)
    if len(seen) < 2 or (whole := _filled(planes[seen])) is None:
        return Flicker(gains)
    whole = whole / (unit := np.abs(whole).max() or 1)  # so that no square overflows
    means = whole.mean((1, 2))
    around = np.median([np.r_[means[1], means[:-1]], means, np.r_[means[1:], means[-2]]], 0)
    lit = means > np.maximum(around / MOST_GAIN, 0)
    if lit.sum() < 2:
        return Flicker(gains)
    light = _Light(whole[lit], seen[lit])
    found, general = light.odd_frames(), light.general()
    if general:  # unless the odd frames alone made it seem so. Their own black is less sure
        wanted = (light.means - found.black) * found.gains + found.black - general.black
        scales = (wanted / (light.means - general.black))[:, None, None]
        mended = _Light((light.planes - general.black) * scales + general.black, light.places)
        found = general if (found.gains == 1).all() or mended.general() else found
    gains[seen[lit]] = found.gains
    return Flicker(gains, found.black * unit, found.is_general)


def _is_copy(one: np.ndarray, other: np.ndarray) -> bool:
    return np.array_equal(one, other, equal_nan=True) and bool(np.nansum(one))


def _filled(planes: np.ndarray) -> np.ndarray | None:
    """With the usual picture in the gaps, at the brightness that the rest of each plane has."""
    known = np.isfinite(planes)
    if known.all():
        return planes
    if skew(planes) > LEAST_SKEW:  # a saturated spot's light shows around it, except in sections
        from scipy import ndimage

        reach = max(planes.shape[1:]) // 4 if spread_along_z(planes) < MOST_SPREAD else 3
        near = ndimage.maximum_filter(known.any(0) & ~known.all(0), reach)
        near |= ~known.any(0)
        if near.all():
            return None
        return np.where(near, np.quantile(planes[:, ~near], 0.02, 1)[:, None, None], planes)
    levels = [1.0]
    for one, other in pairwise(range(len(planes))):
        before, after = (planes[z][known[one] & known[other]].sum() for z in (one, other))
        levels.append(levels[-1] * (after / before if min(before, after) > 0 else 1))
    scale, count = np.reshape(levels, (-1, 1, 1)), known.sum(0)
    usual = np.nansum(planes / scale, 0) / np.maximum(count, 1)
    usual[count == 0] = usual[count > 0].mean()
    return np.where(known, planes, usual * scale) if np.isfinite(usual).all() else None


class _Light:
    def __init__(self, planes: np.ndarray, places: np.ndarray) -> None:
        self.planes, self.places = planes, places
        self.blocks = block_means(planes, 8)
        self.means, self.contrast = self.blocks.mean(1), self.blocks.std(1) + 1e-300
        self.glows = skew(planes) > LEAST_SKEW
        self.least = _LEAST_IF_GLOWING if self.glows or len(planes) < 4 else _LEAST

    def general(self) -> Flicker | None:
        """Most planes are off: all are brought to the simplest curve that their brightness fits."""
        count = len(self.means)
        bends = np.diff(self.means, 2)
        if count < 7 and (self.glows or not (bends[1:] * bends[:-1] < 0).any()):
            return None
        order = 4 if count >= 7 else 3
        changes = np.diff(self.blocks, order, 0) / np.sqrt(comb(2 * order, order))
        beside = np.array([self.blocks[z : z + order + 1].mean(0) for z in range(count - order)])
        black, unexplained = self._black(changes, beside)
        overall = np.average(unexplained, weights=np.square(changes).sum(1) + 1e-300)
        is_even = count >= 7 and _range(self.means - black) < _EVEN and not self._comes_and_goes()
        is_even &= overall < _UNEXPLAINED / (3 if self.glows else 1)
        logs, keeps_light = np.log(self.means - black), self._keeps_light
        first, second, size = (_scatter(logs, each) for each in (1, 2, order))
        least = self.least if self.glows else self.least / (1 - black / self.means.mean())
        if is_even:  # the specimen hardly changes the light, so few planes need not look like noise
            misses = _trend(self.places, logs, max(first, second, size, least), 20) - logs
            if np.median(np.abs(misses)) < 0.67 * least:
                return None
        else:
            zigzags = size > least and _zigzags(logs, changes, beside - black, least)
            rough = max(least, _ROUGH * (second if keeps_light else first))
            is_noise = np.median(unexplained) < _UNEXPLAINED and rough < size < 2.5 * first
            if not (zigzags or is_noise):
                return None
            misses = _trend(self.places, logs, size, 8 if keeps_light else 3) - logs
            is_great = max(misses.std(), size / 1.5) > _MOST_IF_GLOWING
            if (self.glows or black) and is_great and not zigzags:
                return None
            if not keeps_light and (count < 12 or misses.std() > 1.5 * size):
                return None
        if (ground := self._flickering_ground(black, logs, order)) is not None:
            misses = _trend(self.places, ground, max(_scatter(ground, order), least), 20) - ground
        return Flicker(np.exp(misses).clip(1 / MOST_GAIN, MOST_GAIN), black, True)

    def _comes_and_goes(self) -> bool:
        """Dim sections on a high offset are evenly bright too, but their contrast is far less so,
        and rises with their brightness."""
        (own, shared), (_, other) = np.cov(self.means, self.contrast)
        return _range(self.contrast) > 2 * _EVEN and shared > 0.7 * np.sqrt(own * other)

    def _flickering_ground(self, black: float, logs: np.ndarray, order: int) -> np.ndarray | None:
        """Its logarithms, if it flickers as the whole does and has no course of its own.

        Where blur keeps the light, and so the coarse pattern, it is the ground that has one.
        """
        is_kept = not self.glows or _range(self.contrast) < 2 * _EVEN
        if is_kept or self.ground.min() <= 2 * black:
            return None
        ground, size = np.log(self.ground - black), _scatter(logs, order)
        is_alike = _scatter(ground - logs, order) < size / 2
        return ground if is_alike and ground.std() < min(1.5 * size, 0.9 * logs.std()) else None

    def odd_frames(self) -> Flicker:
        """Planes that stand out from steady neighbours are brought into line with them."""
        count, odd = len(self.means), dict[int, tuple[np.ndarray, np.ndarray]]()
        for z in range(count if count > 2 else 0):
            near = [i for i in range(max(z - 2, 0), min(z + 3, count)) if i != z]
            is_end = z in (0, count - 1)
            fit = np.polyfit(self.places[near] - self.places[z], np.eye(len(near)), len(near) // 2)
            weights = fit[-1]
            expected = weights @ self.blocks[near]
            if is_end and count > 3:
                near.append(3 if z == 0 else count - 4)
            steps = np.diff(self.means[sorted(near)]) / np.diff(self.places[sorted(near)])
            times = _ODD_AT_AN_END if is_end else _ODD
            change = abs(self.means[z] - expected.mean())
            on_a_slope = len(steps) > 2 and not is_end and steps.min() * steps.max() > 0
            unsteadiness = np.ptp(steps) / 2 if on_a_slope else np.abs(steps).max()
            unsteadiness = min(unsteadiness, self._bending(z, expected.mean()))
            if change > times * unsteadiness and expected.mean() > _BARE * self.means.max():
                black, (unexplained,) = self._black(self.blocks[[z]] - expected, expected[None])
                ratio = (self.means[z] - black) / (expected.mean() - black)
                is_odd = (
                    max(times * self.least, _ODD_IF_GLOWING * self.glows)
                    < abs(np.log(ratio))
                    < np.log(MOST_GAIN)
                )
                is_odd = is_odd and unexplained < _UNEXPLAINED and self._is_no_section(z, ratio)
                if is_odd and not self._may_be_the_specimen(z, expected, black):
                    odd[z] = self.blocks[z] - expected, expected
        gains, black = np.ones(count), 0.0
        if odd:
            changes, beside = np.array(list(odd.values())).swapaxes(0, 1)
            black = self._black(changes, beside)[0]
            gains[list(odd)] = (beside.mean(1) - black) / (self.means[list(odd)] - black)
        return Flicker(gains, black)

    def _bending(self, z: int, expected: float) -> float:
        """How far the three planes on either side stray from one smooth curve, however steep."""
        if not 3 <= z < len(self.means) - 3:
            return np.inf
        near = np.delete(np.arange(z - 3, z + 4), 3)
        away, logs = self.places[near] - self.places[z], np.log(self.means[near])
        curve = np.polyfit(away, logs, 3)
        misses = np.r_[np.polyval(curve, away) - logs, curve[-1] - np.log(max(expected, 1e-300))]
        return float(2 * np.abs(misses).max() * np.exp(curve[-1]))

    def _is_no_section(self, z: int, ratio: float) -> bool:
        """A confocal section through a thin sheet is sharper than its neighbours as well as
        brighter, and leaves the ground as dark as it was. Past the specimen, a stack ends dark."""
        count = len(self.planes)
        is_inside = 0 < z < count - 1 and count > 4
        if ratio < 1:
            return is_inside or (self._keeps_light and not self.glows)
        near = [z, abs(z - 1), min(z + 1, 2 * count - 3 - z)]
        own, *others = self.ground[near]
        ground_rises = own > max(others) * ratio**0.7 > 0
        courses = self.means, self.blocks @ (self.blocks[z] - self.blocks[z].min())
        if any(_shows_beside(course, z) for course in ([self.ground] if ground_rises else courses)):
            return False
        own, *others = np.diff(self.planes[near], 2).std((1, 2))
        return bool(own < (3 if ground_rises else 1.1 * is_inside) * ratio * max(others))

    def _may_be_the_specimen(self, z: int, expected: np.ndarray, black: float) -> bool:
        """Whether things that come and go by themselves in optical sections may have done it."""
        if self._keeps_light:
            return False
        change, norm = self.blocks[z] - expected, np.linalg.norm
        around = self.blocks[max(z - 1, 0) : z + 2]
        if len(around) == 3 and norm(around[2] - around[0]) > 2 * norm(change):
            return True
        if len(around) == 3 and np.diff(around.mean(1)).prod() > 0:  # it lies on a steep slope
            return True
        return not _is_all_over(change, expected - black)

    @cached_property
    def ground(self) -> np.ndarray:
        """The level of each plane's darkest parts."""
        return np.quantile(self.planes, 0.02, axis=(1, 2))

    @cached_property
    def _keeps_light(self) -> bool:
        may_be_lit = not self.glows and _range(self.means) < 2 * _EVEN
        return may_be_lit or spread_along_z(self.planes) < MOST_SPREAD

    @cached_property
    def _highest_black(self) -> float:
        darkest = min(float(np.quantile(self.planes, 0.01)), 0.99 * self.blocks.min())
        return max(darkest, 0)

    def _black(self, changes: np.ndarray, levels: np.ndarray) -> tuple[float, np.ndarray]:
        """The level about which each row of changes is a gain, and the share left unexplained."""
        blacks = np.linspace(0, self._highest_black, 33)
        above = levels - blacks[:, None, None]
        explained = np.einsum("zb,kzb->kz", changes, above) ** 2 / np.square(above).sum(2)
        total = np.square(changes).sum(1) + 1e-300
        left = np.maximum(total - explained, 0)
        best = int(left.sum(1).argmin())
        best *= bool(left[best].sum() < 0.5 * left[0].sum())  # or the picture is too even to tell
        return float(blacks[best]), np.sqrt(left[best] / total)


def _is_all_over(change: np.ndarray, level: np.ndarray) -> bool:
    """Whether the blocks' change follows their level, also away from what changes most."""
    rest, norm = beside_the_best(np.abs(change)), np.linalg.norm
    change, level = change[rest] * np.sign(change.sum()), level[rest]
    return bool(change @ level > _ALONG * norm(change) * norm(level))


def _zigzags(logs: np.ndarray, changes: np.ndarray, levels: np.ndarray, least: float) -> bool:
    """Whether the whole picture's light bends to and fro more often than layers would make it."""
    bends = np.diff(logs, 2)[1 : 1 + len(changes)]
    is_gain = np.array([*map(_is_all_over, changes, levels)])
    bends = bends[is_gain & (np.abs(bends) > least)]
    return bool(np.sum(bends[1:] * bends[:-1] < 0) >= max(_MOST_TURNS, len(logs) / 4))


def _shows_beside(brightness: np.ndarray, z: int) -> bool:
    """Whether a bright plane's light is seen in the next planes too, and ends there."""
    sides = [brightness[z::way][:4] for way in (1, -1)]
    falls = [-np.diff(np.r_[side, [side[-1]] * 3])[:3] for side in sides]
    return all(b > max(0.03 * a, 3 * abs(c)) for a, b, c in falls)


def _range(values: np.ndarray) -> float:
    """Of most of them, over their middle."""
    low, high = np.quantile(values, [0.1, 0.9])
    return float(2 * (high - low) / (high + low))


def _scatter(values: np.ndarray, order: int) -> float:
    """The standard deviation of the white noise that would give such differences."""
    return float(1.48 * np.median(np.abs(np.diff(values, order))) / comb(2 * order, order) ** 0.5)


def _trend(places: np.ndarray, values: np.ndarray, scatter: float, price: float) -> np.ndarray:
    """The polynomial of the lowest degree that no higher one fits better by the `price` a term."""
    degree = min(len(values) // 2, 24) if len(values) > 6 else 0
    powers = np.polynomial.chebyshev.chebvander(2 * places / places[-1] - 1, degree)
    fits = []
    for terms in range(1, degree + 2):
        weights = np.ones(len(values))
        for _ in range(4):  # an odd frame loses its weight
            design = powers[:, :terms]
            fit = design @ np.linalg.lstsq(design * weights[:, None], values * weights)[0]
            misses = np.square((values - fit) / scatter)
            weights = 1 / np.sqrt(1 + np.square(misses / 16))
        cost = len(values) * np.log(np.minimum(misses, 25).mean() + 1e-9) + price * terms
        fits.append((cost, fit))
    return min(fits, key=lambda pair: pair[0])[1]
