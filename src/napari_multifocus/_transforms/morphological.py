"""Wavelets whose approximation is the maximum of each 2 x 2 block."""

import numpy as np

from .._jit.decorators import row_kernel
from .multilevel import Transform, even_sized, from_quarters, quarters
from .wavelets import block_differences


class MaximumWavelet(Transform):
    """De and Chanda's wavelet, equations 10 to 20. Integers stay integers."""

    def split(self, image: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        image = even_sized(image)
        bands = np.empty((4, image.shape[0] // 2, image.shape[1] // 2), image.dtype)
        _split_at_maxima(image, bands)
        return bands[0], bands[1:]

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


@row_kernel
def _split_at_maxima(image: np.ndarray, bands: np.ndarray) -> None:
    for y in range(bands.shape[1]):
        upper, lower = image[2 * y], image[2 * y + 1]
        maxima = bands[0, y]
        for x in range(len(maxima)):
            maxima[x] = max(
                max(upper[2 * x], upper[2 * x + 1]), max(lower[2 * x], lower[2 * x + 1])
            )
        for corner in range(1, 4):
            pixels, details = image[2 * y + corner // 2, corner % 2 :], bands[corner, y]
            for x in range(len(maxima)):
                top, pixel, first = maxima[x], pixels[2 * x], upper[2 * x]
                details[x] = top - pixel if top > pixel else first - top
