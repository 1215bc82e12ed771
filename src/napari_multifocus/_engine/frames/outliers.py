"""Outliers, such as 1e8 among counts of a few hundred, which would set a stack's whole scale.

What came through a lens has neighbours that are nearly as bright, but not equal. An outlier lies
far outside the range of all the values that such a neighbour supports.
"""

from dataclasses import dataclass

import numpy as np

from ..source import Reader
from ..volumes import Volume, Window
from .missing import fill_along_z

GLANCE = 16  # looking at one row in so many is enough to show that most stacks have none
SUPPORT_REACH = 2  # pixels down and across, so that a hot row or column is no support to itself
_OUTLIER_BEYOND = 100  # times the supported range


def supported_range(planes: np.ndarray, step: int = 1) -> tuple[float, float]:
    """Of every `step`-th row of (N, Y, X). If nothing is supported, the low end is the greater."""
    low, high, reach = np.inf, -np.inf, SUPPORT_REACH
    for one, other in zip(
        planes[:, :-reach:step, :-reach], planes[:, reach::step, reach:], strict=True
    ):
        usable = (one != other) & np.isfinite(one) & np.isfinite(other)
        if usable.any():
            low = min(low, float(np.maximum(one, other)[usable].min()))
            high = max(high, float(np.minimum(one, other)[usable].max()))
    return low, high


def is_outlier(pixels: np.ndarray, low: float, high: float) -> np.ndarray:
    if low >= high:
        return np.zeros(pixels.shape, bool)
    margin = np.float64(_OUTLIER_BEYOND * (high - low))
    return np.isfinite(pixels) & ((pixels < low - margin) | (pixels > high + margin))


@dataclass(frozen=True, eq=False)
class ClippedReader:
    """A `Reader` whose outliers are filled from the nearest plane, or failing that clipped."""

    source: Reader
    supported: list[tuple[float, float]]
    shape: tuple[int, int]
    volume: Volume

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray | None]:
        channels, missing = self.source.read(window)
        if (outlying := self._outlying(channels)).any():
            channels = channels.copy()
            fill_along_z(channels, outlying if missing is None else outlying | missing)
            for planes, left, ends in zip(
                channels, self._outlying(channels), self.supported, strict=True
            ):
                planes[left] = planes[left].clip(*ends)
        return channels, missing

    def restore(self, image: np.ndarray, decision: np.ndarray, core: Window) -> np.ndarray:
        """Put back the outliers of the planes that were chosen: they were measured."""
        chosen = np.take_along_axis(self.source.read(core)[0], decision[None, None], 1)[:, 0]
        return np.where(self._outlying(chosen), chosen, image).astype(image.dtype)

    def _outlying(self, channels: np.ndarray) -> np.ndarray:
        pairs = zip(channels, self.supported, strict=True)
        return np.array([is_outlier(pixels, *ends) for pixels, ends in pairs])
