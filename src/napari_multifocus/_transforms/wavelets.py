"""Linear wavelets: Haar's, its shift-invariant form, and those of PyWavelets."""

from dataclasses import dataclass

import numpy as np

from .filters import mirrored
from .multilevel import Transform, even_sized, from_quarters, quarters

WAVELETS = ("haar", "db2", "db4", "sym4", "coif1", "bior2.2", "bior4.4")


def block_differences(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> np.ndarray:
    """Haar's unscaled details of the block ``[[a, b], [c, d]]``: across, down and diagonal."""
    upper, lower = a - b, c - d
    return np.stack([upper + lower, (a + b) - (c + d), upper - lower])


def _haar_split(*block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    a, b, c, d = block
    return ((a + b) + (c + d)) / 4, block_differences(a, b, c, d) / 4


def _haar_block(mean: np.ndarray, details: np.ndarray) -> list[np.ndarray]:
    across, down, diagonal = details
    upper, lower, above, below = mean + down, mean - down, across + diagonal, across - diagonal
    return [upper + above, upper - above, lower + below, lower - below]


class HaarWavelet(Transform):
    """Scaled so that the approximation is a mean. Powers of 2 keep ties between integers exact."""

    def split(self, image: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        return _haar_split(*quarters(even_sized(image)))

    def merge(self, low: np.ndarray, details: np.ndarray, level: int) -> np.ndarray:
        return from_quarters(*_haar_block(low, details))


class ShiftInvariantHaar(Transform):
    """Haar's wavelet at every position. Each pixel is rebuilt from the four blocks that hold it."""

    grid = 1

    @property
    def reach(self) -> int:
        return 2 ** (self.levels - 1)

    def stride_and_shift(self, level: int) -> tuple[int, int]:
        return 1, 2**level

    def split(self, image: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        return _haar_split(*_corners(mirrored(image, 2**level), 2**level))

    def merge(self, low: np.ndarray, details: np.ndarray, level: int) -> np.ndarray:
        block = _haar_block(low, details)
        a, b, c, d = (_corners(block[corner], 2**level)[3 - corner] for corner in range(4))
        return ((a + b) + (c + d)) / 4


def _corners(image: np.ndarray, gap: int) -> list[np.ndarray]:
    ends = (slice(None, -gap), slice(gap, None))
    return [image[rows, columns] for rows in ends for columns in ends]


@dataclass(frozen=True)
class DiscreteWavelet(Transform):
    """One of PyWavelets' wavelets, with mirrored borders."""

    wavelet: str

    @property
    def overhang(self) -> int:
        """The taps of its filters beyond Haar's two."""
        import pywt

        return int(pywt.Wavelet(self.wavelet).dec_len) - 2

    @property
    def reach(self) -> int:
        return self.overhang * (self.grid - 1)

    def stride_and_shift(self, level: int) -> tuple[int, int]:
        stride = 2 ** (level + 1)
        return stride, self.overhang * (stride - 1) // 2

    def split(self, image: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        import pywt

        low, details = pywt.dwt2(image, self.wavelet, "symmetric")
        return low, np.stack(details)

    def merge(self, low: np.ndarray, details: np.ndarray, level: int) -> np.ndarray:
        import pywt

        return pywt.idwt2((low, tuple(details)), self.wavelet, "symmetric")
