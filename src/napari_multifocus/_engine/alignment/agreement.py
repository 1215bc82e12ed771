"""Trying a motion out: do all the planes agree better with it than without?

Motion is measured between neighbours, where a slanting specimen, a growing blur or a run of small
errors can pass for it. True drift also brings distant planes together, all over the picture.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._jit.decorators import row_kernel
from ..._jit.simd import LANES, broadcast, load_raw, padded, scratch_lanes, store_raw
from ..._transforms.warp import covered, mark_outside, warp
from .thumbnails import Thumbnail, reduced

_PARTS = 6  # a side
_MOST_PLANES, _MOST_PIXELS = 128, 2**23


class Gain(NamedTuple):
    """By what `share` the agreement rose, and the parts' gains less their losses over both."""

    share: float = 0.0
    unanimity: float = 0.0


def agreement(thumbnails: Sequence[Thumbnail], transforms: np.ndarray) -> np.ndarray:
    """(bands, parts): how alike the planes are in two fine bands. Strong detail counts most.

    Opposite contrast counts as alike, for the sake of clear cells.
    """
    chosen = range(0, len(thumbnails), -(-len(thumbnails) // _MOST_PLANES))
    details, found = thumbnails[0].details, []
    first = sum(len(chosen) * band.size > _MOST_PIXELS for _, band in details[:-1])
    for level, (factor, band) in list(enumerate(details))[first : first + 2]:
        rows, columns = ((size - 6) // _PARTS for size in band.shape)
        window = slice(3, 3 + _PARTS * rows), slice(3, 3 + _PARTS * columns)
        parts = np.zeros((_PARTS, _PARTS, len(chosen), rows, padded(columns)), np.float32)
        plane = np.empty((1, _PARTS * rows, _PARTS * columns), np.float32)
        for number, z in enumerate(chosen):
            matrix = reduced(transforms[z], factor)
            warp(thumbnails[z].details[level][1][None], (0, 0), matrix, window, plane)
            mark_outside(
                covered(matrix, window, band.shape), outside := np.zeros(plane.shape, bool)
            )
            plane[outside] = 0
            parts[:, :, number, :, :columns] = plane.reshape(
                _PARTS, rows, _PARTS, columns
            ).swapaxes(1, 2)
        values = parts.reshape(_PARTS**2, len(chosen), -1)
        strengths = np.array([thumbnails[z].strengths[level] for z in chosen])
        strengths /= strengths.max() or 1
        products = np.array([*map(_products, values)]) * np.outer(strengths, strengths)
        energies = np.einsum("pzz->pz", products)
        between = np.maximum(np.square(products).sum((1, 2)) - np.square(energies).sum(1), 0)
        found.append(np.sqrt(between / (energies.sum(1) + 1e-30)))
    return np.array(found)


def _products(rows: np.ndarray) -> np.ndarray:
    """``rows @ rows.T``, which would leave BLAS's threads spinning while the stack is fused."""
    sums = np.empty((len(rows), len(rows), LANES), np.float32)
    _multiply(rows, sums)
    return np.einsum("ijk->ij", sums)


@row_kernel
def _multiply(rows: np.ndarray, sums: np.ndarray) -> None:
    """Four sums at once, since each addition to one must wait for the last."""
    totals = scratch_lanes(4)
    for i in range(len(rows)):
        for first in range(0, i + 1, 4):
            for k in range(4):
                totals[k] = broadcast(0)
            for x in range(0, rows.shape[1], LANES):
                own = load_raw(rows, i, x)
                for k in range(4):
                    totals[k] += own * load_raw(rows, min(first + k, i), x)
            for k in range(4):
                store_raw(sums, i, min(first + k, i), 0, totals[k])
                store_raw(sums, min(first + k, i), i, 0, totals[k])


def gain(before: np.ndarray, after: np.ndarray) -> Gain:
    """In the better band, since the camera's own pattern agrees best when nothing is moved."""
    change = after - before
    shares = change.sum(1) / (before.sum(1) + 1e-30)
    unanimities = change.sum(1) / (np.abs(change).sum(1) + 1e-30)
    best = np.argmax(shares * np.square(unanimities))
    return Gain(float(shares[best]), float(unanimities[best]))
