"""Fusion in the nonsubsampled contourlet transform.

C. Liu, P. Cheng, S. Chen, C. Wang and F. Xiang, "A novel multifocus image fusion algorithm based on
nonsubsampled contourlet transform", KSII Transactions on Internet and Information Systems 7(3),
539-557, 2013.

Readings
--------
- The filters, levels, directions and window are not given. They are maximally flat filters; 3
  levels of 8, 8 and 4 directions; and a window of 3 x 3, the first that the paper lists.
- MSLC's third term lacks its opening absolute-value bar.
- Contrast is taken against the coarsest lowpass image. Below 1, on the scale of 0 to 255, that
  counts as 1, which extends equation 14's case for 0.
- Table 1's "directional vector" rule is equation 18 at the coarsest level. Table 2's "local
  contrast" is equation 13, summed over the window.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._jit.decorators import row_kernel
from ..._transforms.contourlet import Contourlet
from ..._transforms.filters import mirrored, window_sum
from ..._transforms.multilevel import Bands, Transform
from .._base import option
from .._tile import Tile
from ._multiscale import Multiscale, levels_option
from ._rules import Average, Largest, Rule


def leov(bands: Bands, radius: int) -> np.ndarray:
    """Equation 10: the local energy of the lowpass image's second differences, three ways."""
    here, low = bands[-1][0], mirrored(bands[-1][0], 1)
    across, down = low[:, :-2] + low[:, 1:-1] + low[:, 2:], low[:-2] + low[1:-1] + low[2:]
    rows = 2 * across[1:-1] - across[:-2] - across[2:]
    columns = 2 * down[:, 1:-1] - down[:, :-2] - down[:, 2:]
    diagonals = 4 * here - low[:-2, :-2] - low[:-2, 2:] - low[2:, :-2] - low[2:, 2:]
    return window_sum(rows**2 + columns**2 + diagonals**2, radius)


def leog(bands: Bands, radius: int) -> np.ndarray:
    """Equations 8-9: the local energy of the lowpass image's gradient."""
    here, low = bands[-1][0], mirrored(bands[-1][0], 1)
    return window_sum((low[2:, 1:-1] - here) ** 2 + (low[1:-1, 2:] - here) ** 2, radius)


def direction_sum(wedges: np.ndarray) -> np.ndarray:
    """Equation 18. It is large at edges and small in noise."""
    return sum(map(np.abs, wedges[1:]), np.abs(wedges[0]))


def _vector_contrast(wedges: np.ndarray, ground: np.ndarray, radius: int) -> np.ndarray:
    """Equations 14, 15 and 19."""
    scores, contrast, strength = np.empty_like(wedges), np.empty_like(ground), direction_sum(wedges)
    for wedge, score in zip(wedges, scores, strict=True):
        _mslc_contrast(mirrored(wedge, 1), ground, contrast)
        window_sum(contrast, radius, out=score)
        score *= strength
    return scores


def _contrast(wedges: np.ndarray, ground: np.ndarray, radius: int) -> np.ndarray:
    return np.stack([window_sum(np.abs(wedge) / ground, radius) for wedge in wedges])


def _local_energy(wedges: np.ndarray, _ground: np.ndarray, radius: int) -> np.ndarray:
    return np.stack([window_sum(wedge**2, radius) for wedge in wedges])


def _variance(wedges: np.ndarray, ground: np.ndarray, radius: int) -> np.ndarray:
    sums = np.stack([window_sum(wedge, radius) for wedge in wedges])
    return _local_energy(wedges, ground, radius) - sums**2 / (2 * radius + 1) ** 2


_LOWPASS_SCORES: dict[str, Callable[[Bands, int], np.ndarray]] = {
    "leov": leov,
    "leog": leog,
    "direction-vector": lambda bands, _radius: direction_sum(bands[-2]),
}
_HIGHPASS_SCORES: dict[str, Callable[[np.ndarray, np.ndarray, int], np.ndarray]] = {
    "vector-contrast": _vector_contrast,
    "contrast": _contrast,
    "local-energy": _local_energy,
    "variance": _variance,
    "abs-max": lambda wedges, _ground, _radius: wedges,
}


@dataclass(frozen=True, kw_only=True)
class Nsct(Multiscale):
    """Choose each scale and direction by its local contrast, and the lowpass image by LEOV."""

    name = "nsct"
    summary = "Judges detail by size and by direction, free of blocks. Slow."
    eight_bit = True

    levels: int = levels_option(3, maximum=5)
    direction_splits: int = option(
        3,
        "How often the directions are halved: 3 gives 8 of them. The third and coarser levels "
        "have half as many.",
        minimum=1,
        maximum=4,
    )
    radius: int = option(
        1, "The radius in pixels of the window that the rules sum over.", minimum=1, maximum=8
    )
    approximation: str = option(
        "leov",
        "How the coarsest image is fused. The paper's rule is the energy of curvature (leov). "
        "It compares that with the energy of slope (leog) and the others.",
        choices=(*_LOWPASS_SCORES, "average"),
    )
    details: str = option(
        "vector-contrast",
        "How detail is chosen. vector-contrast is the paper's rule; the others are those that it "
        "compares with.",
        choices=tuple(_HIGHPASS_SCORES),
    )

    @property
    def transform(self) -> Transform:
        return Contourlet(self.levels, self.direction_splits)

    @property
    def rule_reach(self) -> int:
        return self.radius + 1

    def working_bytes(self, channels: int) -> float:
        return 12.0 * (channels + 1)

    def approximation_rule(self) -> Rule:
        if self.approximation == "average":
            return Average()
        score = _LOWPASS_SCORES[self.approximation]
        return Largest(lambda bands: score(bands, self.radius)[np.newaxis])

    def detail_rule(self, level: int, tile: Tile) -> Rule:
        score = _HIGHPASS_SCORES[self.details]
        return Largest(lambda bands: score(bands[level], np.maximum(bands[-1][0], 1), self.radius))


@row_kernel
def _mslc_contrast(padded: np.ndarray, ground: np.ndarray, out: np.ndarray) -> None:
    """Equation 14: the sum of modified Laplacians in four directions, against the ground."""
    for y in range(len(out)):
        above, here, below = padded[y], padded[y + 1], padded[y + 2]
        for left in range(out.shape[1]):
            x, right = left + 1, left + 2
            twice = here[x] + here[x]
            straight = abs(twice - above[x] - below[x]) + abs(twice - here[left] - here[right])
            rising = abs(twice - above[right] - below[left])
            slanted = rising + abs(twice - above[left] - below[right])
            out[y, left] = (np.float32(4) * straight + slanted) / ground[y, left]
