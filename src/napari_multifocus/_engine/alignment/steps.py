"""A quick look at how each plane lies against the next, to tell whether a trial is worth it."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..._transforms import bands
from ..._transforms.colour import as_grey
from .thumbnails import Thumbnail

WORTH_A_TRIAL = 0.8  # pixels
_CHANCE = 14  # a correlation times a patch's side, which noise alone does not reach
_BARE = 0.02  # of the best pair's detail
_ALIKE = 0.35  # a correlation, which things that come and go between sections seldom reach


def may_jolt(thumbnails: Sequence[Thumbnail]) -> bool:
    light = np.stack([each.light for each in thumbnails], axis=1)
    if len(thumbnails) < 3 or min(light.shape[2:]) < 24:
        return False
    return jolt(*quick_steps(light[:, None])) * thumbnails[0].light_factor > WORTH_A_TRIAL


def jolt(steps: np.ndarray, weights: np.ndarray, correlations: np.ndarray) -> float:
    """Half the most by which one of the `quick_steps` surely differs from the one before."""
    is_sure = (weights > _BARE * weights.max()) & (correlations > _ALIKE)
    return float(np.abs(np.diff(steps)).max(initial=0, where=is_sure[1:] & is_sure[:-1]) / 2)


def quick_steps(channels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Between planes (C, S, Z, Y, X): y + ix, the detail that bears it out, and its share."""
    from scipy import fft

    shape = [fft.prev_fast_len(size, real=True) for size in channels.shape[3:]]
    planes = reduce(np.add, map(_unit, channels[..., : shape[0], : shape[1]]))
    planes = planes * np.sqrt(np.outer(*map(np.hanning, shape)), dtype=np.float32)
    spectra, energy = fft.rfft2(planes), np.einsum("zyx,zyx->z", planes, planes, dtype=float)
    alike, pairs = fft.irfft2(spectra[1:] * spectra[:-1].conj(), shape), np.arange(len(planes) - 1)
    peak = np.array(np.unravel_index(alike.reshape(len(pairs), -1).argmax(1), shape))
    top, sizes = alike[pairs, *peak], np.c_[shape]
    steps = (peak + sizes // 2) % sizes - sizes // 2.0
    for axis, way in enumerate(np.eye(2, dtype=int)[..., None]):
        before, after = (alike[pairs, *((peak + k * way) % sizes)] for k in (-1, 1))
        steps[axis] += (after - before) / 2 / np.maximum(2 * top - before - after, 1e-20)
    correlations = top / (np.sqrt(energy[1:] * energy[:-1]) + 1e-30)
    weights = top * (correlations > _CHANCE / np.sqrt(planes[0].size))
    return steps[0] + 1j * steps[1], weights, correlations


def _unit(samples: np.ndarray) -> np.ndarray:
    planes = as_grey(samples)
    band = bands.smooth(planes, 0.25) - bands.expand(
        bands.smooth(bands.reduce(planes)), planes.shape
    )
    return band / (np.abs(band[:, ::4]).mean() or 1)
