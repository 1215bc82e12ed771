"""The reversible 5/3 wavelet of JPEG 2000."""

import numpy as np

from .._jit.decorators import row_helper, row_kernel
from .multilevel import Transform, even_sized, from_quarters, quarters


class Lifting53(Transform):
    """Integers to integers, along each row and then along each column."""

    @property
    def reach(self) -> int:
        return 2 * self.grid

    def split(self, image: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        bands = np.stack(quarters(even_sized(image)))
        for first in (0, 2):
            _lift_rows(bands[first], bands[first + 1], False)
        for first in (0, 1):
            _lift_columns(bands[first], bands[first + 2], False)
        return bands[0], bands[1:]

    def merge(self, low: np.ndarray, details: np.ndarray, level: int) -> np.ndarray:
        bands = np.concatenate([low[np.newaxis], details])
        for first in (0, 1):
            _lift_columns(bands[first], bands[first + 2], True)
        for first in (0, 2):
            _lift_rows(bands[first], bands[first + 1], True)
        return from_quarters(*bands)


@row_helper
def _predict(odd: np.ndarray, before: np.ndarray, after: np.ndarray, sign: int) -> None:
    """Equation 1: take the mean of the even neighbours from the odd samples, or put it back."""
    for x in range(len(odd)):
        mean = (before[x] + after[x]) >> 1
        odd[x] -= mean if sign > 0 else -mean


@row_helper
def _correct(even: np.ndarray, before: np.ndarray, after: np.ndarray, sign: int) -> None:
    """Equation 2: add a quarter of the neighbouring details to the even samples, or remove it."""
    for x in range(len(even)):
        quarter = (before[x] + after[x] + 2) >> 2
        even[x] += quarter if sign > 0 else -quarter


@row_kernel
def _lift_rows(evens: np.ndarray, odds: np.ndarray, inverse: bool) -> None:
    """In place. At either end, the one neighbour stands for both."""
    sign = -1 if inverse else 1
    for y in range(len(evens)):
        even, odd = evens[y], odds[y]
        for predicting in (not inverse, inverse):
            if predicting:
                _predict(odd[:-1], even, even[1:], sign)
                _predict(odd[-1:], even[-1:], even[-1:], sign)
            else:
                _correct(even[:1], odd, odd, sign)
                _correct(even[1:], odd, odd[1:], sign)


@row_kernel
def _lift_columns(evens: np.ndarray, odds: np.ndarray, inverse: bool) -> None:
    sign, last = -1 if inverse else 1, len(evens) - 1
    for predicting in (not inverse, inverse):
        for y in range(last + 1):
            if predicting:
                _predict(odds[y], evens[y], evens[min(y + 1, last)], sign)
            else:
                _correct(evens[y], odds[max(y - 1, 0)], odds[y], sign)
