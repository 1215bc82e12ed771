"""Calibration as files give it."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._model.units import LENGTHS, MICROMETRE, TIMES, Step, converted, in_seconds, symbol

__all__ = ["LENGTHS", "MICROMETRE", "TIMES", "Step", "converted", "symbol"]  # for the readers

UNCALIBRATED: Step = (1.0, None)


def step(size: Any, unit: object) -> Step:
    """A step from a file's metadata. One that is missing, 0 or no number is no calibration."""
    try:
        value = float(size)
    except (TypeError, ValueError):
        return UNCALIBRATED
    return (value, symbol(unit)) if value and math.isfinite(value) else UNCALIBRATED


def directed(size: Step, heights: ArrayLike) -> Step:
    """The z step with the sign of the way that the planes' heights run.

    Under a piezo drive they may be those of a motor that stands still, and only jitter.
    """
    known = np.asarray(heights, float)
    travel = known[-1] - known[0] if known.size else 0
    return (math.copysign(size[0], travel), size[1]) if abs(travel) > abs(size[0]) / 2 else size


def time_step(seconds: ArrayLike, planned: Step = UNCALIBRATED) -> Step:
    """The usual interval between time stamps. The planned one stands if it was kept to."""
    intervals = np.diff(np.asarray(seconds, float))
    usual = float(np.median(intervals)) if intervals.size else math.nan
    kept = abs(in_seconds(planned) - usual) <= 0.01 * usual
    return (usual, "s") if 0 < usual < math.inf and not kept else planned
