"""Brightening a frame that is dark in part, since it may be the only sharp one.

Each place gets a gain. Only where that is too great or not known do the nearest planes stand in.
Throughout, `three` is the small plane (Y, X) in question between its two neighbours.
"""

from dataclasses import dataclass

import numpy as np

from ..._transforms.filling import filled
from ..volumes import Window
from .exposures import MOST_GAIN
from .shutter import (
    LEAST_SHARE,
    STRETCHES,
    Band,
    dark_band,
    in_stretches,
    log_ratios,
    widened,
    with_neighbours,
)

_ABRUPT = 0.1  # the bend of a gain's logarithm from cell to cell
_ALIKE = 0.08  # the RMS logarithm of the ratio between planes that only blur
_DETAIL = 11  # cells; a median over so many forgets the specimen, and keeps an edge


@dataclass(frozen=True, eq=False)
class Shade:
    """What mends one plane, in cells (Y, X).

    Attributes
    ----------
    gains : array
        Beyond the plane's own gain, about the camera's `black`.
    rim : bool array
        Where they change too abruptly to be known. The neighbours' mean stands in there.
    levels : array
        What brings that mean to this plane's brightness, or the rim would show as a bar.
    """

    channel: int
    plane: int
    gains: np.ndarray
    black: float
    rim: np.ndarray
    levels: np.ndarray

    def mended(self, planes: np.ndarray, window: Window, cell: int) -> np.ndarray:
        """From a window's (S, Z, Y, X) to this plane's (S, Y, X)."""
        before, own, after = (
            planes[:, z] * 1.0 for z in with_neighbours(self.plane, planes.shape[1])
        )
        gains, levels = (_interpolated(each, window, cell) for each in (self.gains, self.levels))
        own += (own - self.black) * (gains - 1)
        return np.where(in_pixels(self.rim, window, cell), levels * (before + after) / 2, own)


def brightened(planes: np.ndarray, spoilt: np.ndarray, channel: int) -> list[Shade]:
    """Shades for one channel's steady planes. What they mend is taken out of `spoilt`."""
    from scipy import ndimage

    shades = []
    for z in np.flatnonzero(spoilt.any((1, 2)) & ~spoilt.all((1, 2))).tolist():
        three = planes[with_neighbours(z, len(planes))]
        three /= (unit := np.nanmax(np.abs(three)))  # so that no square overflows
        band = dark_band(three)
        if _only_blurs(three, ~widened(spoilt[z], 3)):
            logs, black = _from_the_neighbours(three, spoilt[z], band)
        elif band:
            logs, black = _across_the_edges(three, band)
        else:
            continue
        rim = widened(np.abs(ndimage.laplace(logs, mode="nearest")) > _ABRUPT, int(not band))
        is_lost = logs > np.log(MOST_GAIN)
        if np.mean((logs > _ABRUPT) & ~(rim | is_lost)) < LEAST_SHARE / 2:
            spoilt[z] = rim | is_lost
            continue
        gains, spoilt[z] = np.exp(logs).clip(1, MOST_GAIN), widened(is_lost, 1)
        three[1] += (three[1] - black) * (gains - 1)
        shades.append(Shade(channel, z, gains, black * unit, rim, _levels(three, ~(rim | is_lost))))
    return shades


def in_pixels(cells: np.ndarray, window: Window, cell: int) -> np.ndarray:
    for axis, span in enumerate(window, -2):
        cells = cells.take(np.arange(span.start, span.stop) // cell, axis, mode="clip")
    return cells


def _interpolated(cells: np.ndarray, window: Window, cell: int) -> np.ndarray:
    for span in window:
        places = (np.arange(span.start, span.stop) + 0.5) / cell - 0.5
        first = np.floor(places).astype(int)
        one, other = (cells.take(first + k, 0, mode="clip").T for k in (0, 1))
        cells = one + (other - one) * (places - first)
    return cells


def _levels(three: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """The plane's brightness over its neighbours', carried on from where it is `sound`."""
    ratios, known = np.zeros(sound.shape, np.float32), sound & np.isfinite(three).all(0)
    if known.any():
        ratios[known] = log_ratios(np.array([_smoothed(plane, known) for plane in three]), 0)
        ratios = filled(ratios, known)
    return np.exp(-ratios).clip(1 / MOST_GAIN, MOST_GAIN)


def _only_blurs(three: np.ndarray, lit: np.ndarray) -> bool:
    """Whether the neighbours tell a plane's brightness, as they do not in optical sections."""
    if not (lit := lit & np.isfinite(three).all(0)).any():
        return False
    smooth = np.array([_smoothed(plane, lit) for plane in three])
    return bool(
        np.average(log_ratios(smooth, 0) ** 2, None, smooth.max(0).clip(1e-150) ** 2) < _ALIKE**2
    )


def _from_the_neighbours(
    three: np.ndarray, part: np.ndarray, band: Band | None
) -> tuple[np.ndarray, float]:
    """The gains' logarithms, as far around the dark `part` as it fades, and the black."""
    from scipy import ndimage

    usual, known = three[::2].mean(0), np.isfinite(three).all(0)
    rough = ndimage.gaussian_filter(np.nan_to_num(log_ratios(three, 0)), 2)
    is_fading = widened(~part | (rough < np.median(rough[part]) / 2), 8)
    black = _black(np.where(is_fading, np.nan, three[1]), usual, three)
    ratios = np.nan_to_num(log_ratios(three, black))
    if band:
        stretches, logs = in_stretches(band.turned(three)), np.zeros_like(ratios)
        rows = _quantile(log_ratios(stretches, black), (stretches[0] - black).clip(0), 0.5)
        band.turned(logs)[:] = ndimage.median_filter(rows, _DETAIL, mode="nearest")[:, None]
    else:
        is_burnt = part & np.isnan(three[::2]).all(0) & (three[1] > 0)
        ratios[is_burnt] = np.log(np.nanmax(three) / three[1][is_burnt])
        ratios = filled(ratios.astype(np.float32), known | is_burnt)
        logs = ndimage.median_filter(ratios, _DETAIL, mode="nearest")
    return logs * ndimage.binary_propagation(part & (logs > 0), mask=logs > 0), black


def _across_the_edges(three: np.ndarray, band: Band) -> tuple[np.ndarray, float]:
    """The same, from the two sides of an edge. Too little gain does less harm than too much."""
    logs, three = np.zeros(three.shape[1:]), band.turned(three)
    sides = [sorted([e.start, e.stop], key=band.profile.__getitem__) for e in band.edges]
    (lit, dark), usual = np.transpose(sides), three[::2].mean(0)
    wanted = three[1, lit] * usual[dark] / np.where(usual[lit] > 0, usual[lit], np.nan)
    black = _black(three[1, dark].ravel(), wanted.ravel(), three)
    stretches = in_stretches(three)
    ratios, weights = log_ratios(stretches, black), (stretches[1, lit] - black).clip(0)
    total = _quantile(ratios[dark] - ratios[lit], weights, 0.35).min()
    band.turned(logs)[:] = max(total, 0) * band.profile[:, None]
    return logs, black


def _quantile(rows: np.ndarray, weights: np.ndarray, share: float) -> np.ndarray:
    rows, weights = np.nan_to_num(rows), np.nan_to_num(weights) + 1e-300
    return np.quantile(rows, share, 1, weights=weights, method="inverted_cdf")


def _smoothed(cells: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The `known` ones, each with those around it."""
    from scipy import ndimage

    total, weight = (ndimage.gaussian_filter(np.where(known, a, 0.0), 3) for a in (cells, 1))
    return total[known] / weight[known]


def _black(seen: np.ndarray, wanted: np.ndarray, three: np.ndarray) -> float:
    """The level that the shade leaves as it is, if the specimen has contrast enough to tell."""
    if (known := np.isfinite(seen + wanted)).sum() < STRETCHES:
        return 0.0
    seen, wanted = _smoothed(seen, known), _smoothed(wanted, known)
    (own, shared), (_, other) = np.cov(seen, wanted)
    if not (shared**2 > 0.8 * own * other and 0 < shared < 0.9 * other):
        return 0.0
    share = shared / other
    black = (seen.mean() - share * wanted.mean()) / (1 - share)
    return float(np.clip(black, 0, max(np.nanquantile(three, 0.01), 0)))
