"""How well the sources' edges survive: Q^AB/F and gradient similarity."""

import math
from typing import Any

import numpy as np

from .._model import Array
from ._inputs import of_sources
from ._measure import Metric, Tally
from ._patch import Patch, Plane, near, quotient

_STRENGTH_SIGMOID = (0.9994, -15.0, 0.5)
_ORIENTATION_SIGMOID = (0.9879, -22.0, 0.8)


def qabf(sources: Any, fused: Any) -> float:
    """Q^AB/F: the share of the sources' edges that keep their strength and direction.

    It runs from 0 to about 0.975, which is what a copy of the sources scores. From Xydeas and
    Petrovic, "Objective image fusion performance measure", Electronics Letters 36, 2000.

    Examples
    --------
    >>> plane = np.random.default_rng(0).random((32, 32))
    >>> round(qabf([plane, plane], plane), 3)
    0.975
    """
    return QABF(of_sources(sources, fused))


def qabf_map(sources: Any, fused: Any) -> Array:
    """`qabf` at each pixel, as float32. It is lazy if an input is."""
    return QABF.map(of_sources(sources, fused))


def gradient_similarity(sources: Any, fused: Any) -> float:
    """How near the fused image's gradient is to the strongest in any source: from 0 to 1.

    ``1 - |G - G'| / (|G| + |G'|)``, with Roberts gradients and Euclidean norms. From De and
    Chanda's paper on morphological wavelets.
    """
    return GRADIENT_SIMILARITY(of_sources(sources, fused))


def gradient_similarity_map(sources: Any, fused: Any) -> Array:
    """`gradient_similarity` at each pixel, as float32. It is lazy if an input is."""
    return GRADIENT_SIMILARITY.map(of_sources(sources, fused))


def _sobel(patch: Patch, plane: Plane) -> tuple[np.ndarray, np.ndarray]:
    """Edge strength and angle."""
    grey = patch.zero_padded(plane)
    along_x, along_y = grey[:, 2:] - grey[:, :-2], grey[2:] - grey[:-2]
    gx = (along_x[:-2] + along_x[2:] + 2 * along_x[1:-1]).astype(np.float32)
    gy = (along_y[:, :-2] + along_y[:, 2:] + 2 * along_y[:, 1:-1]).astype(np.float32)
    # The angle jumps by pi where gx is 0, so rounding in float pictures must not pick the side.
    rounding = 1e-6 if plane.samples.dtype == np.float32 else 1e-11
    gx[np.abs(gx) < rounding] = 1e-15
    gy[np.abs(gy) < rounding] = 0
    return np.sqrt(gx * gx + gy * gy), np.arctan(gy / gx)


def _sigmoid(agreement: np.ndarray, top: float, slope: float, middle: float) -> np.ndarray:
    return top / (1 + np.exp(slope * (agreement - middle)))


def _tally_qabf(patch: Patch) -> Tally:
    fused_strength, fused_angle = _sobel(patch, patch.fused)
    kept, weights = np.zeros((2, *fused_strength.shape))
    for source in patch.sources:
        strength, angle = _sobel(patch, source)
        ratio = np.minimum(strength, fused_strength) / np.maximum(strength, fused_strength)
        agreement = 1 - np.abs(angle - fused_angle) * (2 / math.pi)
        quality = _sigmoid(ratio, *_STRENGTH_SIGMOID) * _sigmoid(agreement, *_ORIENTATION_SIGMOID)
        strength *= source.measured(1, 1)
        kept += quality * strength
        weights += strength
    measured = patch.fused.measured(1, 1)
    sums = np.array([kept.sum(where=measured), weights.sum(where=measured)])
    return Tally(sums, np.where(measured, quotient(kept, weights, np.nan), np.nan))


def weighted_mean(sums: np.ndarray, _unit: float) -> float:
    return float(sums[0] / sums[1]) if sums[1] else math.nan


def _roberts(plane: Plane) -> np.ndarray:
    grey = near(plane.grey, 0, 1)
    gradient = np.abs(grey[:-1, :-1] - grey[1:, 1:]) + np.abs(grey[:-1, 1:] - grey[1:, :-1])
    return gradient / 2 * plane.measured(0, 1)


def _tally_gradients(patch: Patch) -> Tally:
    fused = _roberts(patch.fused)
    strongest = np.zeros_like(fused)
    for source in patch.sources:
        np.maximum(strongest, _roberts(source), out=strongest)
    measured, gap = patch.fused.measured(0, 1), np.abs(strongest - fused)
    counted = patch.inside(0, 1) & measured
    sums = [counted.sum(), *(np.square(g).sum(where=counted) for g in (gap, strongest, fused))]
    local = 1 - quotient(gap, strongest + fused, 0)
    return Tally(np.array(sums), np.where(measured, local, np.nan))


def _similarity(sums: np.ndarray, _unit: float) -> float:
    count, gap, strongest, fused = np.sqrt(sums).tolist()
    return 1 - gap / (strongest + fused or 1) if count else math.nan


QABF = Metric(_tally_qabf, weighted_mean)
GRADIENT_SIMILARITY = Metric(_tally_gradients, _similarity)
