"""The detail that the coarse levels add to level 0's, less what is a fringe or is hidden."""

import numpy as np

from ...._jit.buffers import allocate, with_spare_rows
from ...._jit.decorators import row_kernel
from ...._jit.simd import LANES, load, prefetch, store
from ...._transforms import bands
from ...._transforms.bands import BINOMIAL, RING, detail_energy_row, expand_row, reduce_row
from .. import parameters as p
from .guide import Guide


def add_coarse_detail(
    energy: list[np.ndarray],
    guides: list[Guide],
    noise: list[np.ndarray],
    kept: np.ndarray,
    visible: list[np.ndarray],
) -> None:
    """To `energy`, which so far has what level 0 hands down. Lists run from level 1.

    `kept` is that of the `Surroundings`, and `visible` is empty if nothing is hidden.
    """
    shares = [kept]
    for level in range(len(energy) - 1, 0 if visible else 1, -1):
        shares.insert(0, bands.expand(shares[0], energy[level - 1].shape))
    if visible:
        shares = [a * b for a, b in zip(shares, visible, strict=True)]
    else:  # level 1's is the largest, and is expanded row by row
        shares.insert(0, shares[0])
    handed_down = energy[0][:0]
    for n, (own, guide) in enumerate(zip(energy, guides, strict=True)):
        width = own.shape[2]
        halves, ring, line = allocate(bands.halved(own.shape), (RING, width), (width,))
        measured = with_spare_rows(guide.planes), guide.total / len(own), noise[n], handed_down
        weight, expand = p.at_level(p.OWN_ENERGY, n + 1), not (n or visible)
        _add(*measured, weight, shares[n], expand, ring, line, own, halves)
        handed_down = halves


@row_kernel
def _add(
    guide: np.ndarray,
    mean: np.ndarray,
    noise: np.ndarray,
    handed_down: np.ndarray,
    weight: float,
    kept: np.ndarray,
    expand: bool,
    ring: np.ndarray,
    line: np.ndarray,
    energy: np.ndarray,
    halves: np.ndarray,
) -> None:
    """`halves` takes all the coarse detail, to be `handed_down` to the next level."""
    (planes, rows, width), last = energy.shape, energy.shape[1] - 1
    for z in range(planes):
        for y in range(rows + 2):
            if y <= last:
                detail_energy_row(guide[z], y, last, ring[y % RING])
                if expand:
                    expand_row(kept[z], y, 0, line)
                share = line if expand else kept[z, y]
                for x in range(0, width, LANES):
                    prefetch(guide, z, y + 8, x)
                    prefetch(energy, z, y + 8, x)
                    prefetch(mean, y + 8, x)
                    prefetch(noise, y + 8, x)
                    brighter = max(load(guide, z, y, x) - load(mean, y, x), 0)
                    own = load(ring, y % RING, x) + p.BRIGHTNESS_ENERGY * brighter * brighter
                    coarse = weight * own
                    if len(handed_down):
                        coarse += load(handed_down, z, y, x)
                    store(ring, y % RING, x, coarse)
                    coarse = max(coarse * load(share, x), min(coarse, load(noise, y, x)))
                    store(energy, z, y, x, load(energy, z, y, x) + coarse)
            if y and y % 2 == 0:
                reduce_row(ring, y // 2 - 1, last, BINOMIAL, False, halves[z, y // 2 - 1])
