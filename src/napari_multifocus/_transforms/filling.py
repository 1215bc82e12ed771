"""Filling the gaps of a map smoothly from their surroundings."""

import numpy as np

from . import bands


def filled(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Maps (..., Y, X) as float32, with all that is not `known` taken from ever coarser means."""
    weight = known.astype(np.float32)
    return _push_pull(np.where(known, values, 0).astype(np.float32, order="C"), weight)


def _push_pull(weighted: np.ndarray, weight: np.ndarray) -> np.ndarray:
    if weight.min() >= 1 or weight.size == 1:
        return weighted / np.maximum(weight, 1e-20)
    sums, weights = bands.reduce(weighted), bands.reduce(weight)
    gain = np.minimum(4, 1 / np.maximum(weights, 1e-20))
    coarse = _push_pull(sums * gain, np.minimum(4 * weights, 1))
    return weighted + (1 - weight) * bands.expand(coarse, weight.shape)
