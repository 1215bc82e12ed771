"""The default method: a noise-aware blend of Laplacian bands."""

from dataclasses import dataclass

import numpy as np

from ._base import Method, option
from ._tile import Fused, Tile


@dataclass(frozen=True, kw_only=True)
class Adaptive(Method):
    """Blend the planes near focus, band by band."""

    name = "adaptive"
    summary = "Sharp, and cleaner than any one plane. The choice for nearly every specimen."
    gives_height = True

    levels: int = option(
        4,
        "How many sizes of detail are judged. More suits finely sampled images.",
        minimum=1,
        maximum=6,
    )

    @property
    def halo(self) -> int:
        return 4 * 2**self.levels + 16

    def needs_ranges(self, dtype: np.dtype) -> bool:
        return True

    def fuse_tile(self, tile: Tile) -> Fused:
        image, energy = 0.0, None
        channels, guide = (
            tile.channels.astype(np.float64),
            tile.guide_range.to_unit(tile.guide) * np.float64(1),
        )
        for level in range(self.levels):
            low_guide, low = (
                smooth(guide, 2.0**level / 2 + 0.3),
                smooth(channels, 2.0**level / 2 + 0.3),
            )
            band_energy = smooth((guide - low_guide) ** 2, 3.0)
            energy = band_energy if energy is None else energy
            weight = (band_energy / (band_energy.max(0) + 1e-300)) ** 2 + 1e-12
            weight /= weight.sum(0)
            image = image + (weight * (channels - low)).sum(1)
            channels, guide = low, low_guide
        assert energy is not None
        image = np.clip(
            image + (weight * channels).sum(1), tile.channels.min(1), tile.channels.max(1)
        )
        decision = energy.argmax(0)
        confidence = 1 - (energy.mean(0) + 1e-300) / (energy.max(0) + 1e-300)
        return Fused(image, decision, decision.astype(np.float32), confidence.astype(np.float32))


def smooth(array: np.ndarray, sigma: float) -> np.ndarray:
    from scipy import ndimage

    return ndimage.gaussian_filter(array, sigma, axes=(-2, -1), truncate=3)
