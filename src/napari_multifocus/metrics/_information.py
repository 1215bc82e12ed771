"""Entropy and mutual information.

Each plane is stretched to 256 levels of its own range, which merges no levels of an 8-bit one.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ._inputs import of_image, of_sources
from ._measure import Metric, Tally
from ._patch import Patch

_LEVELS = 256


def entropy(image: Any) -> float:
    """The Shannon entropy of the picture's 256-level histogram: from 0 to 8 bits.

    Examples
    --------
    >>> entropy(np.array([[0, 10], [20, 30]]))
    2.0
    """
    return ENTROPY(of_image(image))


def mutual_information(sources: Any, fused: Any) -> float:
    """The bits that the fused image shares with each source, summed over the sources."""
    return MUTUAL_INFORMATION(of_sources(sources, fused))


def normalised_mutual_information(sources: Any, fused: Any) -> float:
    """``2 * sum(I(A, F) / (H(A) + H(F)))`` over the sources A: from 0 to the number of sources."""
    return NORMALISED_MUTUAL_INFORMATION(of_sources(sources, fused))


def _histogram(levels: np.ndarray, measured: np.ndarray | bool, bins: int) -> np.ndarray:
    return np.bincount(levels.ravel() if measured is True else levels[measured], minlength=bins)


def _tally_levels(patch: Patch) -> Tally:
    return Tally(_histogram(patch.fused.levels, patch.fused.measured(0, 0), _LEVELS))


def _tally_pairs(patch: Patch) -> Tally:
    """The joint histogram of the fused image with each source."""
    rows, measured = patch.fused.levels * _LEVELS, patch.fused.measured(0, 0)
    pairs = ((rows + each.levels, measured & each.measured(0, 0)) for each in patch.sources)
    joint = np.array([_histogram(*pair, _LEVELS**2) for pair in pairs])
    return Tally(joint.reshape(-1, _LEVELS, _LEVELS))


def _entropy(counts: np.ndarray, _unit: float = 1.0) -> float:
    shares = counts[counts > 0] / counts.sum()
    return float(np.sum(shares * np.log2(1 / shares))) if shares.size else math.nan


def _shared_and_separate(joint: np.ndarray) -> Iterator[tuple[float, float]]:
    """I(A, F) and H(A) + H(F), for each source that has pixels."""
    for counts in filter(np.any, joint):
        separate = _entropy(counts.sum(0)) + _entropy(counts.sum(1))
        yield max(separate - _entropy(counts), 0.0), separate


def _mutual(joint: np.ndarray, _unit: float) -> float:
    return sum(shared for shared, _ in _shared_and_separate(joint)) if joint.any() else math.nan


def _normalised(joint: np.ndarray, _unit: float) -> float:
    # Two flat pictures tell all about each other.
    terms = [2 * shared / both if both else 1.0 for shared, both in _shared_and_separate(joint)]
    return sum(terms) if terms else math.nan


ENTROPY = Metric(_tally_levels, _entropy)
MUTUAL_INFORMATION = Metric(_tally_pairs, _mutual)
NORMALISED_MUTUAL_INFORMATION = Metric(_tally_pairs, _normalised)
