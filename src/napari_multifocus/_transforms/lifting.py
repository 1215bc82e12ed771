"""The reversible 5/3 wavelet of JPEG 2000."""

import numpy as np

from .multilevel import Transform, even_sized, from_quarters, quarters


class Lifting53(Transform):
    """Integers to integers, along each row and then along each column."""

    @property
    def reach(self) -> int:
        return 2 * self.grid

    def split(self, image: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        bands = np.stack(quarters(even_sized(image)))
        for even, odd in _halves(bands):
            odd -= _paired(even) >> 1  # equation 1
            even += (_paired(odd, before=True) + 2) >> 2  # equation 2
        return bands[0], bands[1:]

    def merge(self, low: np.ndarray, details: np.ndarray, level: int) -> np.ndarray:
        bands = np.concatenate([low[np.newaxis], details])
        for even, odd in reversed(_halves(bands)):
            even -= (_paired(odd, before=True) + 2) >> 2
            odd += _paired(even) >> 1
        return from_quarters(*bands)


def _halves(bands: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Views of the even and the odd samples, with axis 0 along the rows and then the columns."""
    a, b, c, d = bands
    return [(a.T, b.T), (c.T, d.T), (a, c), (b, d)]


def _paired(samples: np.ndarray, before: bool = False) -> np.ndarray:
    """Each sample plus the next, or the one before. At the end, it stands for that one too."""
    beside = (samples[:1], samples[:-1]) if before else (samples[1:], samples[-1:])
    return samples + np.concatenate(beside, out=np.empty_like(samples))
