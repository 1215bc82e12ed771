"""Wavelets whose approximation is the maximum of each 2 x 2 block."""

import numpy as np

from .multilevel import Transform, even_sized, from_quarters, quarters
from .wavelets import block_differences


class MaximumWavelet(Transform):
    """De and Chanda's wavelet, equations 10 to 20. Integers stay integers."""

    def split(self, image: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        block = np.stack(quarters(even_sized(image)))
        top = block.max(0)
        below = top - block
        return top, below[1:] - (below[1:] == 0) * below[0]

    def merge(self, low: np.ndarray, details: np.ndarray, level: int) -> np.ndarray:
        corner = low + np.minimum(details.min(0), 0)
        return from_quarters(corner, *(low - np.maximum(details, 0)))


class MorphologicalHaarWavelet(Transform):
    """Heijmans and Goutsias's non-separable wavelet, with dilation: Haar's details, and maxima."""

    def split(self, image: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        a, b, c, d = quarters(even_sized(image))
        return np.maximum(np.maximum(a, b), np.maximum(c, d)), block_differences(a, b, c, d) / 2

    def merge(self, low: np.ndarray, details: np.ndarray, level: int) -> np.ndarray:
        # The details fix each pixel's distance below the first, and the highest pixel is `low`.
        across, down, diagonal = details
        below = np.stack([np.zeros_like(low), across + diagonal, down + diagonal, across + down])
        return from_quarters(*(low + (below.min(0) - below)))
