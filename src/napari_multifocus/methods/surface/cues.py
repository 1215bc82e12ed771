"""The evidence for a sheet in each cell of 8 x 8 pixels and each plane: (Y, X, Z), float32.

Evidence is a cue's excess over its noise, in units of that noise. It never follows brightness,
which would lead to a glowing shell or to yolk.
"""

import numpy as np

from ..._jit.rows import as_rows
from ..._transforms import bands
from .._tile import Tile
from ..adaptive import parameters as p
from ..adaptive._kernels import working_pixels
from ..adaptive._kernels.scan import guide_of, scan

CELL = 8
HALO = 3 * CELL


def texture(tile: Tile) -> np.ndarray:
    """Detail of about 4 and 8 pixels, both at once.

    A glow has only the finer, from its noise. Where it crosses a plane it has only the coarser.
    """
    guides = working_pixels(tile, slice(tile.guides[0], tile.guides[-1] + 1))
    numbers = tuple(range(len(guides)))
    found = scan(as_rows(guides), numbers)
    fine = bands.reduce(found.reduced, bands.BOX)
    coarse = bands.reduce(bands.detail_energy(guide_of(found.quarter, numbers)), bands.BOX)
    energy = np.sqrt(fine * np.sqrt(fine * coarse))
    noise = _noise(energy, tile)
    return _in_core((energy - noise) / noise, tile)


def _noise(energy: np.ndarray, tile: Tile) -> np.ndarray:
    """The energy of the planes that hold nothing. A dropped frame or zero padding has even less."""
    least = p.NOISE_GAIN * (p.FLOAT_NOISE if tile.ranges else p.COUNT_NOISE)
    ordered = np.sort(energy, axis=0)
    empty = np.minimum((ordered == 0).sum(0), len(energy) // 4)
    quartile = np.take_along_axis(ordered, (empty + (len(energy) - 1 - empty) // 4)[None], 0)[0]
    return bands.smooth(quartile) + np.float32(least)


def _in_core(evidence: np.ndarray, tile: Tile) -> np.ndarray:
    spans = (range(n)[core] for core, n in zip(tile.core, tile.channels.shape[2:], strict=True))
    rows, columns = (slice(span.start // CELL, -(-span.stop // CELL)) for span in spans)
    return np.maximum(evidence[:, rows, columns].transpose(1, 2, 0), 0, order="C")
