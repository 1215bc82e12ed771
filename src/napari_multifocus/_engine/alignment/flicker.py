"""Undoing only the flicker and the odd frames, and never brightness that is signal.

A lamp or a shutter multiplies the whole picture, and does so abruptly. A specimen's own brightness
changes smoothly along Z, or else differently from place to place.
"""

from dataclasses import replace
from itertools import pairwise
from math import comb

import numpy as np

from ..frames.light import beside_the_best
from .exposures import EVEN, MOST_GAIN, Exposures, Flicker, relative_range, without_gaps
from .odd_frames import may_be_a_sheet, odd_frames

_MOST_IF_GLOWING = 0.15  # of flicker; more than that is more likely the specimen's layers
_UNEXPLAINED = 0.4  # the share of a change that may differ from place to place
_FEWEST_EXPOSURES = 4  # that differ, to judge by them alone
_MOST_TURNS = 7  # three layers give six
_STANDS_OUT = 8  # times the flicker of the other planes
_ALONG = 0.7  # the correlation of a change with the picture, without its brightest parts
_ROUGH = 0.6  # how like noise flicker must be along Z, where 1 is white noise


def find_flicker(planes: np.ndarray) -> Flicker:
    """From one channel's small planes (Z, Y, X), with NaN where they are clipped or missing."""
    is_new = np.r_[True, [not _is_copy(*pair) for pair in pairwise(planes)]]
    if _FEWEST_EXPOSURES <= is_new.sum() < len(planes):  # copies would turn a slope into steps
        found = find_flicker(planes[is_new])
        return replace(found, gains=found.gains[is_new.cumsum() - 1])
    gains, seen = np.ones(len(planes)), np.flatnonzero(np.isfinite(planes).mean((1, 2)) > 0.02)
    if len(seen) < 2 or (whole := without_gaps(planes[seen])) is None:
        return Flicker(gains)
    whole = whole / (unit := np.abs(whole).max() or 1)  # so that no square overflows
    means = whole.mean((1, 2))
    around = np.median([np.r_[means[1], means[:-1]], means, np.r_[means[1:], means[-2]]], 0)
    lit = means > np.maximum(around / MOST_GAIN, 0)
    if lit.sum() < 2:
        return Flicker(gains)
    light = Exposures(whole[lit], seen[lit])
    found, general = odd_frames(light), _general(light)
    found = general if general and not _is_feigned(general, found, light) else found
    gains[seen[lit]] = found.gains
    return Flicker(gains, found.black * unit, found.is_general)


def _is_copy(one: np.ndarray, other: np.ndarray) -> bool:
    return np.array_equal(one, other, equal_nan=True) and bool(np.nansum(one))


def _is_feigned(general: Flicker, odd: Flicker, light: Exposures) -> bool:
    """Whether the odd frames alone made it seem so. Their own black is less sure."""
    wanted, evened = (light.means * each.gains + each.offsets for each in (odd, general))
    others = (evened - light.means)[odd.gains == 1]
    if np.abs(wanted - light.means).max() <= _STANDS_OUT * _scatter(others, 1):
        return False
    scales = ((wanted - general.black) / (light.means - general.black))[:, None, None]
    mended = (light.planes - general.black) * scales + general.black
    return not _general(Exposures(mended, light.places))


def _general(light: Exposures) -> Flicker | None:
    """Most planes are off: all are brought to the simplest curve that their brightness fits."""
    count = len(light.means)
    bends = np.diff(light.means, 2)
    if count < 7 and (light.glows or not (bends[1:] * bends[:-1] < 0).any()):
        return None
    order = 4 if count >= 7 else 3
    changes = np.diff(light.blocks, order, 0) / np.sqrt(comb(2 * order, order))
    beside = np.array([light.blocks[z : z + order + 1].mean(0) for z in range(count - order)])
    black, unexplained = light.black(changes, beside)
    overall = np.average(unexplained, weights=np.square(changes).sum(1) + 1e-300)
    is_even = (
        count >= 7 and relative_range(light.means - black) < EVEN and not _comes_and_goes(light)
    )
    is_even &= overall < _UNEXPLAINED / (3 if light.glows else 1)
    logs, keeps_light = np.log(light.means - black), light.keeps_light
    first, second, size = (_scatter(logs, each) for each in (1, 2, order))
    least = light.least if light.glows else light.least / (1 - black / light.means.mean())
    if is_even:  # the specimen hardly changes the light, so few planes need not look like noise
        misses = _trend(light.places, logs, max(first, second, size, least), 20) - logs
        if np.median(np.abs(misses)) < 0.67 * least:
            return None
    else:
        zigzags = size > least and _zigzags(logs, changes, beside - black, least)
        rough = max(least, _ROUGH * (second if keeps_light else first))
        is_noise = np.median(unexplained) < _UNEXPLAINED and rough < size < 2.5 * first
        if not (zigzags or is_noise):
            return None
        misses = _trend(light.places, logs, size, 8 if keeps_light else 3) - logs
        is_great = max(misses.std(), size / 1.5) > _MOST_IF_GLOWING
        if (light.glows or black) and is_great and not zigzags:
            return None
        if not keeps_light and (count < 12 or misses.std() > 1.5 * size):
            return None
    if (ground := _flickering_ground(light, black, logs, order)) is not None:
        misses = _trend(light.places, ground, max(_scatter(ground, order), least), 20) - ground
    gains, brightest = np.exp(misses).clip(1 / MOST_GAIN, MOST_GAIN), int(misses.argmin())
    stands_out = -misses[brightest] > _STANDS_OUT * _scatter(misses, 1)
    is_a_peak = count < 7 and 0 < brightest < count - 1  # too few to show that it is noise
    if (stands_out or is_a_peak) and may_be_a_sheet(light, brightest, 1 / gains[brightest]):
        return None
    return Flicker(gains, black, True)


def _comes_and_goes(light: Exposures) -> bool:
    """Dim sections on a high offset are evenly bright too, but their contrast is far less so,
    and rises with their brightness."""
    (own, shared), (_, other) = np.cov(light.means, light.contrast)
    return relative_range(light.contrast) > 2 * EVEN and shared > 0.7 * np.sqrt(own * other)


def _flickering_ground(
    light: Exposures, black: float, logs: np.ndarray, order: int
) -> np.ndarray | None:
    """Its logarithms, if it flickers as the whole does and has no course of its own.

    Where blur keeps the light, and so the coarse pattern, it is the ground that has one.
    """
    is_kept = not light.glows or relative_range(light.contrast) < 2 * EVEN
    if is_kept or light.ground.min() <= 2 * black:
        return None
    ground, size = np.log(light.ground - black), _scatter(logs, order)
    is_alike = _scatter(ground - logs, order) < size / 2
    return ground if is_alike and ground.std() < min(1.5 * size, 0.9 * logs.std()) else None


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
