"""The nonsubsampled contourlet transform of da Cunha, Zhou and Do (2006).

An a-trous pyramid splits the image by scale, and a tree of fan filter banks splits each scale into
wedges of direction. Nothing is subsampled, so the transform is shift-invariant.

Each two-channel bank is made of polynomials in one maximally flat half-band filter, chosen so that
``H0 G0 + H1 G1 = 1``. That is an identity of polynomials, so reconstruction is perfect at the
borders too. The filters are finite, which tiling needs.
"""

from dataclasses import dataclass

import numpy as np

from .filters import Vector, filter_twice
from .multilevel import Transform

_LOWPASS = [tap / 32 for tap in (-1, 0, 9, 16, 9, 0, -1)]
# Lagrange's half-sample interpolator, modulated: its response is near i * sign(frequency). Two of
# these along different vectors give a checkerboard of signs, which is the diamond filter of
# Phoong, Kim, Vaidyanathan and Ansari turned into a fan and upsampled.
_SIGN = [tap / 256 for tap in (-3, -25, -150, 150, 25, 3)]


@dataclass(frozen=True)
class Contourlet(Transform):
    """`splits` halves the directions that often at the two finest levels, and once less below.

    The first half of a level's bands hold frequencies with ``|fx| > |fy|``, in equal steps of
    ``fy / fx`` from -1 to 1. The second half hold the rest, in steps of ``fx / fy``.
    """

    splits: int
    grid = 1

    @property
    def reach(self) -> int:
        return self._extent(fan_passes=1)

    @property
    def synthesis_reach(self) -> int:
        return self._extent(fan_passes=2)

    def stride_and_shift(self, level: int) -> tuple[int, int]:
        return 1, 0

    def split(self, image: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        low = _smoothed(image, level)
        stages = self._stages(level)
        wedges = np.empty((2**stages, *image.shape), image.dtype)
        np.subtract(image, low, out=wedges[0])
        for stage in range(stages):
            gap = len(wedges) >> (stage + 1)
            for index in range(2**stage):
                parent, passed = wedges[2 * index * gap], wedges[(2 * index + 1) * gap]
                parent -= _fan(parent, stage, index, level, out=passed)  # H0 = 1 - P, H1 = P
        return low, wedges

    def merge(self, low: np.ndarray, details: np.ndarray, level: int) -> np.ndarray:
        wedges = list(details)
        for stage in reversed(range(self._stages(level))):
            parents = []
            for index, (rest, passed) in enumerate(zip(wedges[::2], wedges[1::2], strict=True)):
                # G0 = (1 - P)(1 + 2P) and G1 = P(3 - 2P), with the passes of P shared.
                inner = 3 * passed + rest - 2 * _fan(passed + rest, stage, index, level)
                parents.append(rest + _fan(inner, stage, index, level))
            wedges = parents
        # The pyramid's H0 = L and H1 = 1 - L are undone by G0 = L and G1 = 1 + L.
        return wedges[0] + _smoothed(low + wedges[0], level)

    def _stages(self, level: int) -> int:
        return max(self.splits - (level > 1), 1)

    def _extent(self, fan_passes: int) -> int:
        return max(
            len(_LOWPASS) // 2 * (2 ** (level + 1) - 1)
            + fan_passes * (len(_SIGN) - 1) * 2 ** (self._stages(level) - 1 + level)
            for level in range(self.levels)
        )


def _smoothed(image: np.ndarray, level: int) -> np.ndarray:
    return filter_twice(image, _LOWPASS, (2**level, 0), (0, 2**level))


def _fan(
    image: np.ndarray, stage: int, index: int, level: int, out: np.ndarray | None = None
) -> np.ndarray:
    """P: pass one half of this wedge. At coarser levels it is upsampled, as the pyramid is."""
    first, second = ((y << level, x << level) for y, x in _fan_vectors(stage, index))
    return filter_twice(image, _SIGN, first, second, gain=-0.5, own=0.5, out=out)


def _fan_vectors(stage: int, index: int) -> tuple[Vector, Vector]:
    """u and v such that the half to pass has ``(f . u)(f . v) > 0``."""
    if stage == 0:
        return (1, 1), (1, -1)
    count = 2 ** (stage - 1)
    steep, place = divmod(index, count)
    middle = 2 * place + 1 - count  # the wedge is cut at the slope middle / count
    return ((-2 * middle, 2 * count), (2, 0)) if steep else ((2 * count, -2 * middle), (0, 2))
