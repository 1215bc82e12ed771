"""The one plane that is best focused, and the measure of focus that finds it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._transforms import bands
from ._base import Method
from ._tile import Fused, Tile

_PATCH = 32  # pixels a side
_ABOVE_NOISE = (2.2, 3.5, 9.0)  # for detail of 2, 4 and 8 pixels: what noise alone never reaches
_NOISE_GAINS = (2 / 9, 2 / 36, 2 / 144)  # their energy in white noise of variance 1
_GAPS = (1, 2, 4, 8)
_REVERSED = 0.3


@dataclass(frozen=True, eq=False)
class Detail:
    """Sums over a picture, so that those of its windows add up. Each is (sizes, planes).

    The `specimen` is the patches that hold more than noise. A patch counts by its contrast, and not
    by the square of that, so that one bright speck does not outvote the cells.
    """

    energy: np.ndarray  # of the whole picture
    specimen: np.ndarray
    sharpest: np.ndarray  # the same weights, each in the plane where its patch has a clear peak
    excess: np.ndarray  # what those patches have beyond their noise, or might have
    reversal: np.ndarray  # (sizes, gaps, planes): how far the detail before opposes that after
    patches: np.ndarray  # (sizes,): how many hold more than noise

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
    """Of finite planes (Z, Y, X): a band-pass after halving once, twice and thrice."""
    if any(short := [-size % _PATCH for size in planes.shape[1:]]):
        planes = np.pad(planes, [(0, 0), *((0, n) for n in short)], "symmetric")
    even, odd = (planes[:, start::2].astype(np.float32, "C") for start in (0, 1))
    add, less = even + odd, even - odd
    # No lens passes a chequerboard of single pixels, so it is noise or, if strong, a hot pixel.
    chequer = less[..., ::2] - less[..., 1::2]
    some = np.abs(chequer[:, ::5, ::7]).ravel()
    limit = 2.5 * np.partition(some, -1 - some.size // 100)[-1 - some.size // 100]
    tame = chequer.clip(-limit, limit)
    planes = (add[..., ::2] + add[..., 1::2] - np.abs(chequer - tame)) / 4
    noise = _patch_energy(tame, _PATCH // 2) / 4
    noise = np.maximum(noise, np.sort(noise)[:, [noise.shape[1] // 2]])
    energies, reversals = [], np.zeros((3, len(_GAPS), len(planes)))
    for level, reversal in enumerate(reversals, 1):
        planes = planes if level == 1 else bands.reduce(planes, bands.BOX)
        band, side = planes - bands.smooth(planes), _PATCH >> level
        band[:, [0, -1]] = band[..., [0, -1]] = 0
        energies.append(_patch_energy(band, side))
        for opposed, gap in zip(reversal, _GAPS, strict=True):
            both = np.einsum("zyx,zyx->z", band[: -2 * gap], band[2 * gap :])
            opposed[gap:-gap] = -both / side**2
    energy, noise = np.array(energies), np.multiply.outer(_NOISE_GAINS, noise)
    held = (energy > np.reshape(_ABOVE_NOISE, (3, 1, 1)) * noise + 1e-13).any(1, keepdims=True)
    peak = energy.max(1, keepdims=True) + 1e-30
    at_peak = held & (energy + 1e-30 == peak) & (peak > 2 * energy.min(1, keepdims=True))
    specimen, sharpest = (held * energy / peak**0.5).sum(2), (at_peak * peak**0.5).sum(2)
    excess = (held.any(0) * np.maximum(energy - noise, noise / 8)).sum(2)
    return Detail(energy.sum(2), specimen, sharpest, excess, reversals, held.sum((1, 2)))


def _patch_energy(values: np.ndarray, side: int) -> np.ndarray:
    """(Z, patches): the mean of their squares."""
    rows = values.reshape(len(values), -1, side, values.shape[2])
    columns = np.einsum("zayx,zayx->zax", rows, rows).reshape(len(values), -1, side)
    return np.einsum("zpx->zp", columns).astype(float) / side**2


@dataclass(frozen=True, kw_only=True)
class BestPlane(Method):
    """The plane in which most of the specimen is sharp, judged over the whole picture."""

    name = "best-plane"
    summary = "The one plane that is best focused, whole. For screens of flat cells."
    keeps_pixels = True
    checks_frames = True
    learns = True
    tile_edge = 1024

    def needs_ranges(self, dtype: np.dtype) -> bool:
        return True

    def summarise(self, window: Tile) -> Detail:
        return detail_of(window.guide_range.to_unit(window.guide))

    def learn(self, samples: Sequence[Detail]) -> int:  # type: ignore[override]
        return sum(samples[1:], samples[0]).plane

    def fuse_tile(self, tile: Tile) -> Fused:
        decision = np.full(tile.channels.shape[2:], tile.learned, np.uint16)
        return Fused(tile.take(decision), decision)
