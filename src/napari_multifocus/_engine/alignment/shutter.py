"""Finding the frames that are dark in part or whole, as behind a late shutter.

Throughout, `three` is the small plane (Y, X) in question between its two neighbours.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..frames.checks import block_means
from ..frames.light import LEAST_SKEW, MOST_SPREAD, skew, spread_along_z
from .exposures import BARE, EVEN, MOST_GAIN

_SHUTTERED, _SHUTTERED_IN_A_BAND = 0.75, 0.85  # of the light in both neighbours
LEAST_SHARE, _FEWEST_ROWS = 0.06, 5  # of a plane
STRETCHES = 8  # of a band's edge, all but one of which must show it
_ALIKE = 0.5  # how much the planes beside a dropped frame may differ, as a share of what it lacks
_EVEN_IF_GLOWING = 0.15  # as `EVEN`; a thick specimen in optical sections varies hardly more
_WIDEST_EDGE = 0.2  # of the picture
_CHANCE = 12  # times the usual step between rows; real optical sections reach 7


class Band(NamedTuple):
    """Dark rows: their `edges`, and a `profile` that rises from 0 to 1 across those."""

    edges: list[slice]
    profile: np.ndarray
    is_turned: bool

    def turned(self, planes: np.ndarray) -> np.ndarray:
        return planes.swapaxes(-1, -2) if self.is_turned else planes


def spoilt_parts(planes: np.ndarray) -> np.ndarray:
    """Where a few small planes (Z, Y, X) are shaded, or wholly dark or burnt out."""
    spoilt, lit = np.ones(planes.shape, bool), ~_dropped(planes)
    spoilt[lit] = _shaded(planes[lit])
    return spoilt


def _dropped(planes: np.ndarray) -> np.ndarray:
    """The frames for which the shutter stayed shut. No gain mends them.

    In optical sections the specimen itself may end or have gaps, so there it must go on beyond.
    """
    known, dark = np.isfinite(planes), np.zeros(len(planes), bool)
    seen = known.any((1, 2))
    if seen.sum() < 3:
        return dark
    planes = planes[seen] / (np.abs(planes[known]).max() or 1)  # so that no square overflows
    means = np.nanmean(planes, (1, 2))
    blocks = block_means(np.where(known[seen], planes, means[:, None, None]), 8)
    contrast = blocks.std(1)

    def is_dark(usual: Callable[[np.ndarray], np.ndarray], if_bare: bool = True) -> np.ndarray:
        is_bare = (means < _SHUTTERED * usual(means)) & (MOST_GAIN * contrast < usual(contrast))
        is_lit = usual(means) > BARE * np.abs(means).max()
        return ((is_bare & if_bare) | (MOST_GAIN * means < usual(means))) & is_lit

    near = np.array([with_neighbours(z, len(planes))[::2] for z in range(len(planes))])
    one, other = blocks[near.T]
    goes_on = np.abs(one - other).sum(1) < _ALIKE * (np.minimum(one, other) - blocks).sum(1)
    goes_on[[0, -1]] = False
    dark[seen] = is_dark(lambda each: each[near].min(1)) & goes_on
    if (lit := ~is_dark(np.median)).sum() > 2 and not lit.all():
        most = _EVEN_IF_GLOWING if (glows := _glows(planes[lit])) else EVEN
        if max(np.ptp(means[lit]), 5 * np.ptp(means[~lit])) < most * np.median(means[lit]):
            dark[seen] |= is_dark(np.median, not glows)
    return dark


def _glows(planes: np.ndarray) -> bool:
    return spread_along_z(planes) > MOST_SPREAD or skew(planes) > LEAST_SKEW


def _shaded(planes: np.ndarray) -> np.ndarray:
    count, known = len(planes), np.isfinite(planes)
    spoilt, shares = np.zeros(planes.shape, bool), known.mean((1, 2))
    spoilt[(shares <= 0.02) & (np.median(shares) > 0.5)] = count > 2
    if count < 4 or not known.any():
        return spoilt
    blocks = block_means(np.where(known, planes, planes[known].max()), 8)
    beside = blocks[[with_neighbours(z, count)[::2] for z in range(count)]].min(1)
    is_dark = blocks < _SHUTTERED_IN_A_BAND * beside
    glows = cache(lambda: _glows(planes))
    for z in np.flatnonzero(is_dark.any(1) & ~is_dark.all(1)).tolist():
        three, is_end = planes[with_neighbours(z, count)], z in (0, count - 1)
        # The specimen may simply end there, and in optical sections even along a straight line.
        if (band := dark_band(three)) and not (is_end and glows()):
            band.turned(spoilt[z])[widened(band.profile > 0, 3)] = True
        elif not is_end and (blocks[z] < _SHUTTERED * beside[z]).any():
            spoilt[z] = _dark_side(three, glows)
    return spoilt & (spoilt.any((1, 2)).sum() <= max(count // 5, 1))


def dark_band(three: np.ndarray) -> Band | None:
    """No specimen has a straight edge right across one plane, and none in the next."""
    return _dark_rows(three, False) or _dark_rows(three.swapaxes(1, 2), True)


def with_neighbours(z: int, count: int) -> list[int]:
    return [z - 1 if z else 2, z, z + 1 if z < count - 1 else count - 3]


def widened(cells: np.ndarray, by: int) -> np.ndarray:
    from scipy import ndimage

    return ndimage.maximum_filter(cells, 2 * by + 1)


def in_stretches(three: np.ndarray) -> np.ndarray:
    """The means of each row's `STRETCHES`, over what all three planes show; or NaN."""
    starts, known = np.arange(STRETCHES) * three.shape[2] // STRETCHES, np.isfinite(three).all(0)
    counts = np.add.reduceat(1.0 * known, starts, 1)
    return np.add.reduceat(np.where(known, three, 0), starts, 2) / np.where(counts, counts, np.nan)


def log_ratios(three: np.ndarray, black: float) -> np.ndarray:
    """The logarithm of the neighbours' light over the plane's own."""
    above = (three - black).clip(1e-3 * np.nanmax(np.abs(three)) + 1e-300)
    return np.log(above[::2].mean(0) / above[1])


def _dark_side(three: np.ndarray, glows: Callable[[], bool]) -> np.ndarray:
    """A large part of any shape that reaches the border, and is darker than in the neighbours."""
    from scipy import ndimage

    smooth = ndimage.gaussian_filter(np.nan_to_num(three), (0, 1.5, 1.5))
    part = (smooth[1] < _SHUTTERED * smooth[::2].min(0)) & np.isfinite(three).all(0)
    part = ndimage.binary_opening(part, iterations=2, border_value=1) & part
    if not (LEAST_SHARE < part.mean() < 1 - LEAST_SHARE and part.sum() > part[1:-1, 1:-1].sum()):
        return part & False
    one, own, other = (np.median(plane[part]) for plane in three)
    grain = np.abs(np.diff(three[1]))[part[:, 1:] & part[:, :-1]].mean()
    is_abrupt = min(one, other) - own > 2 * abs(one - other)
    is_abrupt &= (smooth[::2].min(0) - smooth[1])[part].mean() > grain  # or it is a few photons
    if glows():  # between layers, and beside what comes into focus, the ground is left
        is_abrupt &= np.quantile(three[1][part], 0.1) < np.nanquantile(three[::2], 0.001)
    if_saturated = np.isnan(three[::2]).any(0) & (three[1] < _SHUTTERED * np.nanmax(three))
    part = ndimage.binary_propagation(part, mask=widened(part | if_saturated, 3))
    return part & is_abrupt


def _dark_rows(three: np.ndarray, is_turned: bool) -> Band | None:
    three = three[:, :, (three[1] > 0).any(0) & np.isfinite(three).all(0).any(0)]
    if min(three.shape[1:]) < 3 * STRETCHES:
        return None
    one, own, other = np.nansum(stretches := in_stretches(three), 2)
    is_darker = own < _SHUTTERED_IN_A_BAND * np.minimum(one, other)
    fewest = max(LEAST_SHARE * len(own), _FEWEST_ROWS)
    if is_darker.sum() <= fewest:
        return None
    ratios = np.where(stretches[::2].min(0) > 0, log_ratios(stretches, 0), np.nan)
    steps, edges, rises = _medians(np.diff(ratios, axis=0)), [], np.zeros(len(ratios))
    for sign in (1, -1):  # the light's greatest fall and its greatest rise, as far as each goes
        at = (sign * steps).argmax()
        weak = np.r_[-1, np.flatnonzero(sign * steps <= 0.1 * abs(steps[at])), len(steps)]
        if sign * steps[at] > 0:
            edge = slice(weak[weak < at].max() + 1, weak[weak > at].min())
            if _is_a_shutter(sign * ratios, edge):
                rises[1:][edge] = sign * steps[edge] / steps[edge].sum()
                edges.append(edge)
    profile = (rises.cumsum() - rises.cumsum().min()).round(6)
    inside = is_darker[profile > 0.5]
    is_band = fewest < len(inside) < len(profile) - fewest and inside.mean() > 0.5
    return Band(edges, profile, is_turned) if is_band else None


def _is_a_shutter(ratios: np.ndarray, edge: slice) -> bool:
    """Whether they rise across these rows in nearly every stretch, and far more than elsewhere."""
    width = edge.stop - edge.start
    rises = ratios[width:] - ratios[:-width]
    known = np.isfinite(rises)
    own = np.sort(rises[edge.start, known[edge.start]])
    if len(own) < STRETCHES / 2 or width > _WIDEST_EDGE * len(ratios):
        return False
    whole, single = np.abs(_medians(rises)[known.any(1)]), np.abs(rises[known])
    usual = max(np.quantile(whole, 0.6), 0.45 * np.quantile(single, 0.6))  # the same for noise
    return bool(own[1] > -np.log(_SHUTTERED_IN_A_BAND) and np.median(own) > _CHANCE * usual)


def _medians(rows: np.ndarray) -> np.ndarray:
    """Of what is known in each, or 0. `np.nanmedian` warns of that, and is several times slower."""
    counts = np.isfinite(rows).sum(1, keepdims=True)
    middle = np.take_along_axis(np.sort(rows), np.c_[(counts - 1) // 2, counts // 2], 1)
    return np.nan_to_num(middle.mean(1))
