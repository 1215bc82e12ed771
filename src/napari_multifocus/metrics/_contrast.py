"""How much contrast and fine detail one picture has."""

import math
from typing import Any

import numpy as np

from ._inputs import of_image
from ._measure import Metric, Tally
from ._patch import Patch, near


def standard_deviation(image: Any) -> float:
    """The spread of the picture's grey values, in its own counts.

    Examples
    --------
    >>> standard_deviation(np.array([[0, 4], [0, 4]]))
    2.0
    """
    return STANDARD_DEVIATION(of_image(image))


def spatial_frequency(image: Any) -> float:
    """The root mean square of the steps between neighbours, in the picture's own counts.

    The squared steps along rows and along columns are summed, and divided by the number of pixels.
    Sharp detail raises it, and so does noise.
    """
    return SPATIAL_FREQUENCY(of_image(image))


def _tally_moments(patch: Patch) -> Tally:
    plane = patch.fused
    values = near(plane.grey, 0, 0) - plane.low / plane.unit  # an offset would swamp the squares
    counted = patch.inside(0, 0) & plane.measured(0, 0)
    return Tally(np.array([counted.sum(), *((values**n).sum(where=counted) for n in (1, 2))]))


def _deviation(sums: np.ndarray, unit: float) -> float:
    count, total, squares = sums.tolist()
    return math.sqrt(max(squares / count - (total / count) ** 2, 0)) * unit if count else math.nan


def _tally_steps(patch: Patch) -> Tally:
    plane = patch.fused
    grey = near(plane.grey, 1, 0)  # the mirrored margin makes the first step 0
    here = grey[1:, 1:]
    squares = (here - grey[:-1, 1:]) ** 2 + (here - grey[1:, :-1]) ** 2
    counted = patch.inside(0, 0) & plane.measured(1, 0)
    return Tally(np.array([counted.sum(), squares.sum(where=counted)]))


def root_mean(sums: np.ndarray, unit: float) -> float:
    """In counts, from sums that begin with a count and a sum of squares."""
    return math.sqrt(sums[1] / sums[0]) * unit if sums[0] else math.nan


STANDARD_DEVIATION = Metric(_tally_moments, _deviation)
SPATIAL_FREQUENCY = Metric(_tally_steps, root_mean)
