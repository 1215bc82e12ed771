"""The one plane that is best focused, and the measure of focus that finds it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ._base import Method
from ._tile import Fused, Tile

_PATCH = 32  # pixels a side
_ABOVE_NOISE = (2.2, 3.5, 9.0)  # for detail of 2, 4 and 8 pixels: what noise alone never reaches
_GAPS = (1, 2, 4, 8)
_REVERSED = 0.3


@dataclass(frozen=True, eq=False)
class Detail:
    """Sums over a picture, so that those of its windows add up. Each is (sizes, planes).

    Attributes
    ----------
    energy
        Of the whole picture.
    specimen
        Of the patches that hold more than noise. A patch counts by its contrast, and not by the
        square of that, so that one bright speck does not outvote the cells.
    sharpest
        The same weights, each in the plane where its patch has a clear peak.
    reversal : (sizes, gaps, planes)
        How far the detail before a plane is the opposite of that after it.
    patches : (sizes,)
        How many hold more than noise.
    """

    energy: np.ndarray
    specimen: np.ndarray
    sharpest: np.ndarray
    reversal: np.ndarray
    patches: np.ndarray

    def __add__(self, other: "Detail") -> "Detail":
        return Detail(*map(np.add, vars(self).values(), vars(other).values()))

    @property
    def size(self) -> int:
        """The finest detail that much of the specimen shows. In dim light that is coarse."""
        return int(np.argmax(self.patches > self.patches.max() / 4)) if self.patches.any() else -1

    @property
    def focus(self) -> np.ndarray:
        return (self.specimen if self.patches.any() else self.energy)[self.size]

    @property
    def clear_plane(self) -> int | None:
        """Clear cells are faintest in focus, and their contrast reverses there."""
        best, plane = _REVERSED, None
        for energy, reversal, count in zip(self.energy, self.reversal, self.patches, strict=True):
            for gap, opposed in zip(_GAPS, reversal, strict=True):
                z = int(opposed.argmax())
                reverses = count and opposed[z] > best * energy.max()
                if reverses and energy[z] < min(energy[z - gap], energy[z + gap]):
                    best, plane = opposed[z] / energy.max(), z
        return plane

    @property
    def plane(self) -> int:
        return int(self.focus.argmax()) if self.clear_plane is None else self.clear_plane


def detail_of(planes: np.ndarray) -> Detail:
    """Of finite float32 planes (Z, Y, X): the Laplacian after halving once, twice and thrice."""
    grid, found = [max(size // _PATCH, 1) for size in planes.shape[1:]], []
    planes = np.pad(planes, [(0, 0), *((0, max(24 - n, 0)) for n in planes.shape[1:])], "edge")
    for level, threshold in enumerate(_ABOVE_NOISE, 1):
        even = planes[:, : planes.shape[1] // 2 * 2, : planes.shape[2] // 2 * 2]
        if level == 1:  # a chequerboard of single pixels is noise, since no lens passes it
            rows = even[:, ::2] - even[:, 1::2]
            noise = _patch_means(np.square(rows[..., ::2] - rows[..., 1::2]), grid) / 4
            noise = np.maximum(noise, np.median(noise, 1, keepdims=True))
        rows = even[:, ::2] + even[:, 1::2]
        planes = rows[..., ::2] + rows[..., 1::2]
        band = np.zeros_like(planes)
        band[:, 1:-1, 1:-1] = np.diff(planes[..., 1:-1], 2, 1) + np.diff(planes[:, 1:-1], 2, 2)
        energy = _patch_means(np.square(band), grid)
        held = energy[:, (energy > threshold * 20 * 4**level * noise + 1e-10).any(0)]
        contrast = np.sqrt(held.max(0))
        peaked = held.max(0) > 2 * held.min(0)
        reversal = np.zeros((len(_GAPS), len(band)))
        for opposed, gap in zip(reversal, _GAPS, strict=True):
            opposed[gap:-gap] = -np.einsum("zyx,zyx->z", band[: -2 * gap], band[2 * gap :])
        sharpest = np.bincount(held.argmax(0), contrast * peaked, len(band))
        total = energy.mean(1) * band[0].size
        found.append((total, (held / contrast).sum(1), sharpest, reversal, len(contrast)))
    return Detail(*map(np.array, zip(*found, strict=True)))


def _patch_means(values: np.ndarray, grid: Sequence[int]) -> np.ndarray:
    """(Z, patches). Products with the patches' weights are far quicker than sums over them."""
    rows, columns = (
        np.eye(count, dtype=np.float32)[np.arange(size) * count // size]
        for size, count in zip(values.shape[1:], grid, strict=True)
    )
    means = (rows / rows.sum(0)).T @ values @ (columns / columns.sum(0))
    return means.reshape(len(values), -1).astype(float)


@dataclass(frozen=True, kw_only=True)
class BestPlane(Method):
    """The plane in which most of the specimen is sharp, judged over the whole picture."""

    name = "best-plane"
    summary = "The one plane that is best focused, whole. For screens of flat cells."
    keeps_pixels = True
    checks_frames = True
    tile_edge = 1024

    def needs_ranges(self, dtype: np.dtype) -> bool:
        return True

    @property
    def learns(self) -> bool:
        return True

    def summarise(self, window: Tile) -> Detail:
        return detail_of(window.guide_range.to_unit(window.guide))

    def learn(self, samples: Sequence[Detail]) -> int:  # type: ignore[override]
        return sum(samples[1:], samples[0]).plane

    def fuse_tile(self, tile: Tile) -> Fused:
        decision = np.full(tile.channels.shape[2:], tile.learned, np.uint16)
        return Fused(tile.take(decision), decision)
