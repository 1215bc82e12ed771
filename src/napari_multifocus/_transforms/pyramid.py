"""Burt and Adelson's Laplacian pyramid, and Toet's pyramid of ratios."""

import numpy as np

from .._jit.decorators import kernel
from .multilevel import Transform


class BandPyramid(Transform):
    """Each level's detail is the image less its expanded reduction."""

    @property
    def reach(self) -> int:
        return 2 * self.grid

    def stride_and_shift(self, level: int) -> tuple[int, int]:
        return 2**level, 0

    def split(self, image: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        low = reduced(image)
        blurred = expanded(low, image.shape)
        return low, np.subtract(image, blurred, out=blurred)[np.newaxis]

    def merge(self, low: np.ndarray, details: np.ndarray, level: int) -> np.ndarray:
        return expanded(low, details.shape[1:]) + details[0]


class ContrastPyramid(BandPyramid):
    """Each level's detail is the image's ratio to its expanded reduction, less 1.

    The image must not be negative. 1 is added to both sides of the ratio, so that black has one.
    """

    def split(self, image: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        low = reduced(image)
        blurred = expanded(low, image.shape)
        return low, ((image - blurred) / (blurred + 1))[np.newaxis]

    def merge(self, low: np.ndarray, details: np.ndarray, level: int) -> np.ndarray:
        blurred = expanded(low, details.shape[1:])
        return blurred + details[0] * (blurred + 1)


def reduced(image: np.ndarray) -> np.ndarray:
    """Smooth float32 by (1, 4, 6, 4, 1) / 16, and keep every other row and column."""
    low = np.empty([(size + 1) // 2 for size in image.shape], np.float32)
    _reduce(np.ascontiguousarray(image), low)
    return low


def expanded(low: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Insert rows and columns of zeros, smooth by the same filter, and multiply by 4."""
    image = np.empty(shape, np.float32)
    _expand(np.ascontiguousarray(low), image)
    return image


@kernel
def _reduce(image: np.ndarray, low: np.ndarray) -> None:
    """Beyond the border, the edge pixel repeats."""
    last, width = len(image) - 1, image.shape[1]
    four, six, scale = np.float32(4), np.float32(6), np.float32(1 / 256)
    line = np.empty(width + 4, np.float32)
    for y in range(len(low)):
        a, b, c = image[max(2 * y - 2, 0)], image[max(2 * y - 1, 0)], image[2 * y]
        d, e = image[min(2 * y + 1, last)], image[min(2 * y + 2, last)]
        for x in range(width):
            line[x + 2] = (a[x] + e[x]) + four * (b[x] + d[x]) + six * c[x]
        line[0] = line[1] = line[2]
        line[-1] = line[-2] = line[-3]
        out = low[y]
        for x in range(len(out)):
            outer, inner = line[2 * x] + line[2 * x + 4], line[2 * x + 1] + line[2 * x + 3]
            out[x] = (outer + four * inner + six * line[2 * x + 2]) * scale


@kernel
def _expand(low: np.ndarray, image: np.ndarray) -> None:
    last, width = len(low) - 1, low.shape[1]
    four, six, scale = np.float32(4), np.float32(6), np.float32(1 / 64)
    line, wide = np.empty(width + 2, np.float32), np.empty(2 * width, np.float32)
    for y in range(len(image)):
        above, here, below = low[max(y // 2 - 1, 0)], low[y // 2], low[min(y // 2 + 1, last)]
        if y % 2:
            for x in range(width):
                line[x + 1] = four * (here[x] + below[x])
        else:
            for x in range(width):
                line[x + 1] = (above[x] + below[x]) + six * here[x]
        line[0], line[-1] = line[1], line[-2]
        for x in range(width):
            wide[2 * x] = (line[x] + line[x + 2]) + six * line[x + 1]
            wide[2 * x + 1] = four * (line[x + 1] + line[x + 2])
        out = image[y]
        for x in range(len(out)):
            out[x] = wide[x] * scale
