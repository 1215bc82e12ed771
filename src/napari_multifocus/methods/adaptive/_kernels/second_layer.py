"""The coarse detail of a second layer, which the planes of the first one have blurred."""

import numpy as np

from ...._jit.buffers import allocate, with_spare_rows
from ...._jit.decorators import row_kernel
from ...._jit.simd import LANES, broadcast, first_pairs, load, prefetch, store, where
from ...._transforms import bands
from .. import parameters as p


class SecondLayer:
    """Goes down the pyramid beside the blend, from the coarsest level's `evidence` (Z, Y, X)."""

    def __init__(self, evidence: np.ndarray, coarsest: np.ndarray) -> None:
        self.weights, self.share = allocate(evidence.shape, evidence.shape[1:])
        _second_peaks(evidence, self.weights, self.share)
        self.low = np.einsum("zyx,czyx->cyx", self.weights, coarsest)

    def add_to(self, band: np.ndarray, channels: np.ndarray, guides: slice) -> None:
        """In place, to the blended band (C, Y, X) of the next finer level's `channels`."""
        if not self.share.any():
            return
        if self.weights.shape[1:] != self.low.shape[1:]:
            self.weights = bands.expand(self.weights, self.low.shape)
        other, self.share = bands.expand(self.low, band.shape), bands.expand(self.share, band.shape)
        (self.low,) = allocate(band.shape)
        _blend(self.weights, with_spare_rows(channels), self.low)
        np.subtract(self.low, other, other)
        left, energy = (_around(band * each, guides) for each in (other, band))
        left /= np.add(energy, 1e-3, energy)
        other -= left.clip(-1, 1, left) * band
        other /= np.add(np.abs(left, left), 1, left)
        band += np.multiply(other, self.share, other)


def _around(products: np.ndarray, guides: slice) -> np.ndarray:
    """The samples of RGB go together. Any other channel has a specimen of its own."""
    if len(products[guides]) == len(products):
        return bands.smooth(bands.smooth(products.sum(0)))
    products[guides] = products[guides].sum(0)
    return bands.smooth(bands.smooth(products))


@row_kernel
def _second_peaks(evidence: np.ndarray, weights: np.ndarray, share: np.ndarray) -> None:
    planes, rows, width = evidence.shape
    for y in range(rows):
        for x in range(0, width, LANES):
            most = first = top = total = broadcast(0)
            for z in range(planes):
                value = load(evidence, z, y, x)
                most, first = max(most, value), where(value > most, z, first)
                store(weights, z, y, x, broadcast(1e-4))
            for way in range(-1, 2, 2):
                valley = before = most
                for i in range(planes):
                    z = i if way > 0 else planes - 1 - i
                    value, is_past = load(evidence, z, y, x), way * (z - first) > 0
                    valley, before = where(is_past, min(valley, max(before, value)), most), value
                    rise = max(value - p.SECOND_OVER_VALLEY * valley, 0)
                    top, total = max(top, rise), total + rise
                    store(weights, z, y, x, load(weights, z, y, x) + rise)
            for z in range(planes):
                store(weights, z, y, x, load(weights, z, y, x) / (total + 1e-4 * planes))
            ratio = (p.SECOND_FROM + p.SECOND_SHARE * most) / (top + 1e-9)
            store(share, y, x, (top > 0) / (1 + ratio * ratio))


@row_kernel
def _blend(coarser_weights: np.ndarray, channels: np.ndarray, out: np.ndarray) -> None:
    for c in range(len(out)):
        for y in range(out.shape[1]):
            for x in range(0, out.shape[2], LANES):
                total = broadcast(0)
                for z in range(len(coarser_weights)):
                    prefetch(channels, c, z, y + 1, x)
                    weight = load(coarser_weights, z, y // 2, x // 2)
                    total += first_pairs(weight, weight) * load(channels, c, z, y, x)
                store(out, c, y, x, total)
