"""A steady creep of the stage, too slow for any one pair of planes to show it.

A slanting specimen also seems to creep, but at another pace here than there. So all the pairs are
fitted at once, and the creep is believed only if every part of the stack bears it out.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .blocks import Fit, block_edge, block_sums, solve
from .thumbnails import Thumbnail

_PARTS = 3, 4, 4  # along Z, Y and X
_ROUNDS = 3


def find_creep(thumbnails: Sequence[Thumbnail]) -> tuple[complex, float]:
    """The shift from each plane to the next, and its rigidity: the share of all motion that it is.

    The camera's own pixels are left out, since its pattern stays put and tilted optics show there.
    """
    levels = [n for n, (factor, _) in enumerate(thumbnails[0].details) if factor > 1]
    found = [_in_band(thumbnails, level) for level in levels if len(thumbnails) > 1]
    return max(found, key=lambda each: each[1], default=(0j, 0.0))


def _in_band(thumbnails: Sequence[Thumbnail], level: int) -> tuple[complex, float]:
    factor, band = thumbnails[0].details[level]
    strengths = np.array([each.strengths[level] for each in thumbnails])
    if not ((edge := block_edge(band.shape)) and strengths.any()):
        return 0j, 0.0
    shape = len(thumbnails) - 1, *(-(-size // edge) for size in band.shape)
    design = np.broadcast_to(np.eye(2)[..., None], (2, 2, np.prod(shape)))
    step, strengths = np.zeros(2), strengths / strengths.max()
    for _ in range(_ROUNDS):
        matrix = np.array([[1, 0, step[1]], [0, 1, step[0]], [0, 0, 1]])
        moments = [
            block_sums(one.details[level][1], other.details[level][1], matrix, edge)[0] * a * b
            for (one, a), (other, b) in pairwise(zip(thumbnails, strengths, strict=True))
        ]
        if (fit := solve(np.concatenate(moments, axis=-1), design)) is None:
            return 0j, 0.0
        step = step + fit.step.clip(-1.5, 1.5)  # a gradient holds for about a pixel
        if np.hypot(*fit.step) < 0.2 * np.hypot(*step):
            return complex(*step) * factor, _rigidity(fit, step, shape)
    return 0j, 0.0


def _rigidity(fit: Fit, step: np.ndarray, shape: tuple[int, ...]) -> float:
    """How much the one step mends, over that plus what a step of each part's own would add.

    A lone edge can seem to move almost any way, so a part counts as far as it has detail both ways.
    """
    curvature, left = (_by_part(each * fit.trust, shape) for each in (fit.curvature, fit.left))
    sizes, ways = np.linalg.eigh(curvature)
    own = np.einsum("pij,pi->pj", ways, left) ** 2 / (sizes.clip(0) + 0.1 * sizes.mean())
    shared = np.sqrt(sizes.clip(0).prod(1)).sum() * (step @ step)
    return float(shared / (shared + own.sum()))


def _by_part(blocks: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """From (..., blocks) to their sums as (parts, ...)."""
    sums = blocks.reshape(*blocks.shape[:-1], *shape)
    for axis, (size, count) in enumerate(zip(shape, _PARTS, strict=True), -3):
        sums = np.add.reduceat(sums, np.unique(np.arange(count) * size // count), axis)
    return np.moveaxis(sums.reshape(*blocks.shape[:-1], -1), -1, 0)
