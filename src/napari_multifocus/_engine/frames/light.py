"""Physical questions about the light in one channel's planes (Z, Y, X)."""

import numpy as np

from ..._transforms import bands
from ..._transforms.filling import filled

MOST_SPREAD = 0.3  # of transmitted or reflected light
LEAST_SKEW = 0.9  # of fluorescence


def spread_along_z(planes: np.ndarray, ground: float = 0.01) -> float:
    """Does blur keep the light? The spread of the planes' means, over their height above black.

    Where it is high, brightness along Z is signal, and a slanting specimen looks like drift.
    Black is taken to be as dark as the `ground` quantile, unless that is bright itself.
    """
    known = planes[np.isfinite(planes).any((1, 2))]
    if not len(known):
        return 0.0
    means = np.nanmean(known, (1, 2))
    if len(means) > 4:  # one odd frame says nothing of the rest
        means = np.median([means[:-2], means[1:-1], means[2:]], 0)
    low, usual, high = np.quantile(means, [0.05, 0.5, 0.95])
    is_lit = (high - low) < MOST_SPREAD / 3 * usual and skew(known) < LEAST_SKEW
    darkest = 0 if is_lit else np.nanquantile(known[:, ::2, ::2], ground)
    return float((high - low) / max(usual - darkest, 1e-9 * (high - low), 1e-300))


def skew(planes: np.ndarray) -> float:
    """Is the detail bright on dark? The skew of a band-pass, which is near 0 for clear cells."""
    if not (known := np.isfinite(planes)).any():
        return 0.0
    if not known.all():
        shares = known.mean((1, 2))  # a frame that is overexposed shows little of the specimen
        planes = _with_no_gaps(planes[shares > 0.75 * np.median(shares[shares > 0])])
    unit = planes - planes.mean()
    unit = np.ascontiguousarray(unit / (np.abs(unit).max() or 1), np.float32)
    wide = bands.smooth(bands.reduce(bands.reduce(unit)))
    band = bands.smooth(unit, 0.25) - bands.expand(
        bands.expand(wide, bands.halved(unit.shape)), unit.shape
    )
    squares = np.square(band)
    return float(np.mean(squares * band) / (float(squares.mean()) ** 1.5 + 1e-30))


def _with_no_gaps(planes: np.ndarray) -> np.ndarray:
    """What is not known is saturated, as a rule; but along the border it is padding."""
    from scipy import ndimage

    known = np.isfinite(planes)
    planes = np.where(known, planes, planes[known].max())
    inside = ndimage.binary_fill_holes(known, np.ones((1, 3, 3)))
    return filled(planes / (np.abs(planes).max() or 1), inside)


def beside_the_best(blocks: np.ndarray) -> np.ndarray:
    """The indices of all but the nine greatest of 8 x 8, which one spot can cover.

    In optical sections a spot comes and goes by itself, and says nothing of the stage or the lamp.
    """
    return np.argsort(blocks)[:-9]
