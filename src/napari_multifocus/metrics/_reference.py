"""How near a fused image is to a known sharp one. Colour is compared sample by sample."""

import math
import numbers
from functools import partial
from typing import Any

import numpy as np

from .._model import FusionError
from ._contrast import root_mean
from ._edges import weighted_mean
from ._inputs import of_reference
from ._measure import Metric, Tally
from ._patch import Patch, near

_SSIM_RADIUS = 3


def rmse(reference: Any, fused: Any) -> float:
    """The root mean square difference, in the pictures' own counts.

    Examples
    --------
    >>> rmse(np.full((4, 4), 3, np.uint8), np.full((4, 4), 5, np.uint8))
    2.0
    """
    return RMSE(of_reference(reference, fused))


def snr(reference: Any, fused: Any) -> float:
    """The reference's power over the difference's, in dB. Infinite if they are equal."""
    return SNR(of_reference(reference, fused))


def psnr(reference: Any, fused: Any, *, data_range: float | None = None) -> float:
    """The peak signal-to-noise ratio in dB. Infinite if the pictures are equal.

    The peak is `data_range`. By default it is 255 for a uint8 reference, and otherwise the
    reference's maximum less its minimum, because cameras seldom fill a wider type.
    """
    tally = partial(_tally_errors, data_range=_checked(data_range))
    return Metric(tally, PSNR.score)(of_reference(reference, fused))


def ssim(reference: Any, fused: Any, *, data_range: float | None = None) -> float:
    """scikit-image's structural similarity, in 7 x 7 windows. `data_range` is as in `psnr`."""
    tally = partial(_tally_ssim, data_range=_checked(data_range))
    return Metric(tally, weighted_mean)(of_reference(reference, fused))


def _checked(data_range: Any) -> float | None:
    if data_range is None:
        return None
    if not (isinstance(data_range, numbers.Real) and 0 < float(data_range) < math.inf):
        raise FusionError(f"data_range must be a number above 0, such as 4095, not {data_range!r}.")
    return float(data_range)


def _peak(patch: Patch, data_range: float | None) -> float:
    """In units."""
    reference = patch.pictures["reference"]
    if data_range is None and patch.reference.samples.dtype == np.uint8:
        data_range = 255
    if data_range is not None:
        return data_range / reference.unit
    span = reference.extent.highs[-1] / reference.unit - reference.extent.lows[-1] / reference.unit
    return span if span > 0 else 1.0


def _pair(patch: Patch, radius: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The reference's and the fused image's samples in units, and the pixels that count."""
    counted, samples = patch.inside(radius, radius), []
    for plane in (patch.reference, patch.fused):
        counted &= plane.measured(radius, radius)
        samples.append(np.divide(near(plane.samples, radius, radius), plane.unit, dtype=np.float64))
    return samples[0], samples[1], counted


def _tally_errors(patch: Patch, data_range: float | None = None) -> Tally:
    """The count of samples, and the powers of the error, the reference and the peak."""
    reference, fused, counted = _pair(patch, 0)
    count = counted.sum() * len(fused)
    powers = (np.square(values).sum(where=counted) for values in (reference - fused, reference))
    return Tally(np.array([count, *powers, count * _peak(patch, data_range) ** 2]))


def _decibels(signal: int, sums: np.ndarray, _unit: float) -> float:
    """The power at the place `signal` among the sums, over the error's."""
    if not sums[0]:
        return math.nan
    if not sums[1]:
        return math.inf
    return 10 * math.log10(sums[signal] / sums[1]) if sums[signal] else -math.inf


def _tally_ssim(patch: Patch, data_range: float | None = None) -> Tally:
    from skimage.metrics import structural_similarity

    reference, fused, counted = _pair(patch, _SSIM_RADIUS)
    _, local = structural_similarity(
        reference, fused, data_range=_peak(patch, data_range), channel_axis=0, full=True
    )
    inner = slice(_SSIM_RADIUS, -_SSIM_RADIUS)
    return Tally(np.array([local[:, inner, inner].sum(where=counted), counted.sum() * len(fused)]))


RMSE = Metric(_tally_errors, root_mean)
PSNR = Metric(_tally_errors, partial(_decibels, 3))
SNR = Metric(_tally_errors, partial(_decibels, 2))
SSIM = Metric(_tally_ssim, weighted_mean)
