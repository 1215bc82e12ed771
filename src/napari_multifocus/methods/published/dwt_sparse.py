"""Wavelet details fused as sparse codes of sliding patches.

N. Aishwarya, S. Abirami and R. Amutha, "Multifocus image fusion using discrete wavelet transform
and sparse representation".

Readings
--------
- The wavelet and the levels are not given: they are `dwt`'s bior2.2, and 2.
- The tolerance of 0.1 is the norm of a patch's residual, on the scale of 0 to 255. It makes the
  method slightly lossy.
- Where fused patches overlap, they are averaged.
- K-SVD's training set is not given: it is up to 2048 detail patches of the stack itself.
- Other channels take the guide's winning patch, each coded in its own right.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._transforms.multilevel import Bands
from ..._transforms.sparse import PATCH, Dictionary, dct_dictionary, ksvd_dictionary
from ..._transforms.wavelets import DiscreteWavelet
from .._base import option
from .._tile import Tile
from ._multiscale import VOTE_RADIUS, Multiscale, levels_option
from ._rules import Rule, block_variance, largest_block
from .toolbox import wavelet_option

_TRAINING_PATCHES = 2048


@dataclass(frozen=True, kw_only=True)
class DwtSparse(Multiscale):
    """Keep the detail patches whose codes have the largest L1 norm.

    The defaults are the paper's, and suit small pairs. For a large stack, ``step=4, candidates=2``
    codes a sixteenth of the patches, in two of the planes.
    """

    name = "dwt-sparse"
    summary = "Wavelet detail chosen by sparse codes. Very slow, unless step is 4 and candidates 2."
    eight_bit = True
    block_size = PATCH

    levels: int = levels_option(2, maximum=5)
    wavelet: str = wavelet_option("bior2.2")
    dictionary: str = option(
        "dct",
        "The patterns that patches are built from: fixed cosines, or learned from this stack.",
        choices=("dct", "k-svd"),
    )
    tolerance: float = option(
        0.1,
        "The error that a coded patch may keep, on a scale of 0 to 255. More is quicker, and "
        "loses faint detail.",
        minimum=0.01,
        maximum=50,
    )
    step: int = option(
        1, "The gap between patches. 4 is 16 times quicker than 1.", minimum=1, maximum=PATCH
    )
    candidates: int = option(
        0,
        "Code only this many planes at each place: those with most detail. 0 codes them all.",
        minimum=0,
        maximum=64,
    )
    iterations: int = option(
        10,
        "Rounds of learning, for k-svd.",
        minimum=1,
        maximum=100,
        only_with=("dictionary", "k-svd"),
    )
    seed: int = option(
        0,
        "Fixes the random draws of k-svd.",
        minimum=0,
        maximum=2**31 - 1,
        only_with=("dictionary", "k-svd"),
    )

    @property
    def tile_edge(self) -> int:  # type: ignore[override]
        return min(128 * self.step, 512)  # coding dominates, and cancelling waits for one tile

    @property
    def transform(self) -> DiscreteWavelet:
        return DiscreteWavelet(self.levels, self.wavelet)

    @property
    def rule_reach(self) -> int:
        return PATCH * self.transform.grid

    @property
    def grid(self) -> int:
        return self.transform.grid * math.lcm(PATCH, self.step)

    def working_bytes(self, channels: int) -> float:
        return 5.0 * (channels + 1)

    @property
    def learns(self) -> bool:
        return self.dictionary == "k-svd"

    def learn(self, samples: Sequence[Tile]) -> Dictionary:
        """Learn from patches drawn evenly from the samples' planes and detail bands."""
        random = np.random.default_rng(self.seed)
        planes = [(tile, z) for tile in samples for z in range(len(tile.guide))]
        share = math.ceil(_TRAINING_PATCHES / (len(planes) * self.levels))
        drawn = []
        for tile, z in planes:
            plane = self.units(tile, tile.guides[0]).read(tile.guide[z])
            for details in self.transform.analyse(plane)[:-1]:
                patches = _patches(details)
                drawn.append(patches[tuple(random.integers(patches.shape[:3], size=(share, 3)).T)])
        training = random.permutation(np.concatenate(drawn))[:_TRAINING_PATCHES]
        flat = training.reshape(len(training), -1)
        return ksvd_dictionary(flat, self.tolerance, self.iterations, random)

    def approximation_rule(self) -> Rule:
        return largest_block(block_variance, PATCH)  # equation 4

    def detail_rule(self, level: int, tile: Tile) -> Rule:
        return _LargestCode(self, level, tile)


class _LargestCode(Rule):
    """Equations 5-8, for the three detail bands of one level."""

    def __init__(self, method: DwtSparse, level: int, tile: Tile) -> None:
        self._method, self._level, self._tile = method, level, tile
        self._dictionary = tile.learned or dct_dictionary()
        # A coefficient is credited to the patch whose middle is nearest: from this far into it.
        self._lead = (PATCH - method.step + 1) // 2

    def offer(self, z: int, guide: Bands, channels: Sequence[np.ndarray]) -> None:
        layers = [*channels, guide[self._level]] if len(self._tile.guides) > 1 else channels
        if z == 0:
            planes = self._tile.channels.shape[1]
            self._details = np.empty((len(layers), planes, *layers[0].shape), np.float32)
        self._details[:, z] = layers

    def result(self) -> tuple[list[np.ndarray], np.ndarray]:
        channels, (bands, height, width) = len(self._tile.channels), self._details.shape[2:]
        patches = _patches(self._details)
        shape = (bands, max(height, PATCH), max(width, PATCH))
        total, overlaps = np.zeros((channels, *shape), np.float32), np.zeros(shape[1:], np.float32)
        winners = np.zeros(shape, np.uint16)
        tops, lefts = (self._origins(axis, shape[1 + axis]) for axis in (0, 1))
        nearest = np.searchsorted(lefts + self._lead, np.arange(shape[2]), "right").clip(1) - 1
        for top in tops:
            planes, fused = self._fuse_patches(patches[:, :, :, top], lefts)
            rows = slice(top, top + PATCH)
            for column in reversed(range(PATCH)):
                total[:, :, rows, lefts + column] += fused[..., column].swapaxes(-1, -2)
                overlaps[rows, lefts + column] += 1
            credited = slice(top + self._lead if top else 0, top + PATCH)
            winners[:, credited] = planes[:, np.newaxis, nearest]
        fused = (total / np.maximum(overlaps, 1))[..., :height, :width]
        return list(fused), winners[:, :height, :width]

    def _origins(self, axis: int, size: int) -> np.ndarray:
        """Where the patches begin that matter to the tile's core. The last ends with the band."""
        transform, step = self._method.transform, self._method.step
        core = range(self._tile.channels.shape[2 + axis])[self._tile.core[axis]]
        stride, shift = transform.stride_and_shift(self._level)
        first = min(core[0], core[0] - VOTE_RADIUS + shift) // stride
        last = max(core[-1] + stride * transform.overhang, core[-1] + VOTE_RADIUS + shift) // stride
        origins = np.append(np.arange(0, size - PATCH, step), size - PATCH)
        return origins[(origins > first - PATCH) & (origins <= last)]

    def _fuse_patches(self, row: np.ndarray, lefts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The winning planes (bands, N) and the fused patches (channels, bands, N, 8, 8).

        `row` is one row of patches: (layers, Z, bands, X, 8, 8).
        """
        method, guides = self._method, self._tile.guides
        judge = guides[0] if len(guides) == 1 else len(row) - 1
        judged = row[judge][:, :, lefts].reshape(*row.shape[1:3], len(lefts), -1)
        band, place = np.indices(judged.shape[1:3])
        planes = np.indices(judged.shape[:3])[0]
        if 0 < method.candidates < len(judged):
            by_energy = np.argsort(-np.square(judged).sum(-1), axis=0, kind="stable")
            planes = np.sort(by_energy[: method.candidates], axis=0)
            judged = judged[planes, band, place]
        codes, coded = self._dictionary.encode(judged, method.tolerance)
        best = np.abs(codes).sum(-1).argmax(0)
        winners = planes[best, band, place]
        fused = np.empty((len(self._tile.channels), *winners.shape, PATCH * PATCH), np.float32)
        for channel, out in enumerate(fused):
            if channel == judge:
                out[...] = coded[best, band, place]
            else:
                won = row[channel][winners, band, lefts[place]].reshape(out.shape)
                out[...] = self._dictionary.encode(won, method.tolerance)[1]
        return winners, fused.reshape(*fused.shape[:-1], PATCH, PATCH)


def _patches(bands: np.ndarray) -> np.ndarray:
    """A view of every patch in the last two axes, which are mirrored if they hold none."""
    lacking = [(0, max(PATCH - size, 0)) for size in bands.shape[-2:]]
    if np.any(lacking):
        bands = np.pad(bands, [(0, 0)] * (bands.ndim - 2) + lacking, "symmetric")
    return sliding_window_view(bands, (PATCH, PATCH), (-2, -1))  # type: ignore[call-overload]
