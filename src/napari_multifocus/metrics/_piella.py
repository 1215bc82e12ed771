"""Piella and Heijmans's weighted fusion quality, Qw."""

from typing import Any

import numpy as np

from .._model import Array
from ._edges import weighted_mean
from ._inputs import of_sources
from ._measure import Metric, Tally
from ._patch import Patch, Plane, near, over_windows, quotient

_BEFORE, _AFTER = 3, 4  # an 8 x 8 window
_FLAT = 1e-13  # a variance below this, in squared units, is rounding


def piella_qw(sources: Any, fused: Any) -> float:
    """Qw: how like the locally liveliest sources the fused image is, from -1 to 1.

    In each 8 x 8 window, Wang and Bovik's quality index against each source is weighted by that
    source's variance, and windows count by their largest variance. From Piella and Heijmans, "A
    new quality metric for image fusion", ICIP 2003.
    """
    return PIELLA_QW(of_sources(sources, fused))


def piella_qw_map(sources: Any, fused: Any) -> Array:
    """`piella_qw` in the window around each pixel, as float32. It is lazy if an input is."""
    return PIELLA_QW.map(of_sources(sources, fused))


def _window_mean(values: np.ndarray) -> np.ndarray:
    size = _BEFORE + _AFTER + 1
    return over_windows(values, size) / size**2


def _moments(plane: Plane) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The values above the plane's least; their window means; true window means; variances."""
    floor = plane.low / plane.unit
    values = near(plane.grey, _BEFORE, _AFTER) - floor
    mean = _window_mean(values)
    variance = _window_mean(values * values) - mean * mean
    return values, mean, mean + floor, np.where(variance > _FLAT, variance, 0)


def _tally(patch: Patch) -> Tally:
    fused, fused_mean, fused_level, fused_variance = _moments(patch.fused)
    quality, weights, saliency = np.zeros((3, *fused_mean.shape))
    for source in patch.sources:
        values, mean, level, variance = _moments(source)
        covariance = _window_mean(values * fused) - mean * fused_mean
        structure = quotient(2 * covariance, variance + fused_variance, 1)
        brightness = quotient(2 * level * fused_level, level**2 + fused_level**2, 1)
        # Where every source is flat, they weigh the same.
        weight = (variance + _FLAT**2) * source.measured(_BEFORE, _AFTER)
        quality += weight * structure * brightness
        weights += weight
        np.maximum(saliency, weight, out=saliency)
    known = (weights > 0) & patch.fused.measured(_BEFORE, _AFTER)
    local = np.where(known, np.clip(quotient(quality, weights, 0), -1, 1), np.nan)
    counted = known & patch.inside(_BEFORE, _AFTER)
    sums = [(saliency * local).sum(where=counted), saliency.sum(where=counted)]
    return Tally(np.array(sums), local)


PIELLA_QW = Metric(_tally, weighted_mean)
