"""What the wavelets, pyramids and contourlets have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

Bands = list[np.ndarray]
"""Arrays (bands, Y, X): the details of each level from fine to coarse, then the approximation."""


@dataclass(frozen=True)
class Transform(ABC):
    """An invertible split into details and an approximation, repeated on the approximation."""

    levels: int

    @abstractmethod
    def split(self, image: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        """One level's approximation (Y, X) and details (bands, Y, X)."""

    @abstractmethod
    def merge(self, low: np.ndarray, details: np.ndarray, level: int) -> np.ndarray:
        """The inverse of `split`. It may have spare rows and columns at its end."""

    @property
    def grid(self) -> int:
        """The pixels between neighbours in the approximation."""
        return 2**self.levels

    @property
    def reach(self) -> int:
        """How far beyond its own cell of the grid a coefficient gathers pixels."""
        return 0

    @property
    def synthesis_reach(self) -> int:
        """How far beyond its own cell of the grid a coefficient changes the synthesis."""
        return self.reach

    def stride_and_shift(self, level: int) -> tuple[int, int]:
        """(stride, shift): this level's details hold pixel p at ``(p + shift) // stride``."""
        return 2 ** (level + 1), 0

    def analyse(self, image: np.ndarray) -> Bands:
        bands = []
        for level in range(self.levels):
            image, details = self.split(image, level)
            bands.append(details)
        return [*bands, image[np.newaxis]]

    def synthesise(self, bands: Bands, shape: tuple[int, ...]) -> np.ndarray:
        image = bands[-1][0]
        for level in reversed(range(self.levels)):
            height, width = bands[level - 1].shape[1:] if level else shape
            image = self.merge(image, bands[level], level)[:height, :width]
        return image


def even_sized(image: np.ndarray) -> np.ndarray:
    """The image, contiguous, with its last row or column repeated if their number is odd."""
    height, width = image.shape
    if height % 2 or width % 2:
        image = np.pad(image, [(0, height % 2), (0, width % 2)], "edge")
    return np.ascontiguousarray(image)


def quarters(image: np.ndarray) -> list[np.ndarray]:
    """Views of the top left, top right, bottom left and bottom right of every 2 x 2 block."""
    return [image[row::2, column::2] for row in (0, 1) for column in (0, 1)]


def from_quarters(*parts: np.ndarray) -> np.ndarray:
    """The inverse of `quarters`."""
    image = np.empty([2 * size for size in parts[0].shape], parts[0].dtype)
    for view, part in zip(quarters(image), parts, strict=True):
        view[...] = part
    return image
