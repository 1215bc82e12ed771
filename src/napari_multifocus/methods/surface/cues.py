"""The evidence for a sheet in each cell of 8 x 8 pixels and each plane: (Y, X, Z), float32.

Evidence is a cue's excess over its noise, in units of that noise. It never follows brightness,
which would lead to a glowing shell or to yolk.
"""

import numpy as np

from ..._jit.rows import as_rows
from ..._transforms import bands
from ..._transforms.colour import grey
from .._tile import Tile
from ..adaptive import parameters as p
from ..adaptive._kernels import working_pixels
from ..adaptive._kernels.halving import halve
from ..adaptive._kernels.scan import scan

CELL = 8
HALO = 4 * CELL
_REVERSAL_GAIN = 3  # clear cells leave few planes empty, so their noise is overrated


def texture(tile: Tile) -> np.ndarray:
    """Detail of about 4 and 8 pixels, both at once.

    A glow has only the finer, from its noise. Where it crosses a plane it has only the coarser.
    """
    guides = working_pixels(tile, slice(tile.guides[0], tile.guides[-1] + 1))
    numbers = tuple(range(len(guides)))
    found = scan(as_rows(guides), numbers)
    fine = bands.reduce(found.reduced[0], bands.BOX)
    coarse = bands.reduce(bands.detail_energy(np.ascontiguousarray(found.guide.planes)), bands.BOX)
    energy = np.sqrt(fine * np.sqrt(fine * coarse))
    noise = _noise(energy, tile)
    return _in_core((energy - noise) / noise, tile)


def reversal(tile: Tile) -> np.ndarray:
    """Detail that has opposite signs on either side of a plane, as a clear cell's has in focus."""
    cue, energy = np.sum(reversal_and_energy(tile), 0)
    return _in_core(cue / _noise(energy, tile) * _REVERSAL_GAIN, tile)


def reversal_and_energy(tile: Tile) -> list[tuple[np.ndarray, np.ndarray]]:
    """Both (Z, Y, X) in cells, for a fine band, and for a coarse one that outlasts wide steps."""
    rows = as_rows(working_pixels(tile, slice(tile.guides[0], tile.guides[-1] + 1)))
    count, planes = rows.shape[:2]
    halves = np.empty((planes, count, *bands.halved(rows.shape[2:])), np.float32)
    for z in range(planes):
        halve(rows, z, halves[z])
    level, found = np.ascontiguousarray(grey(halves.swapaxes(0, 1))), []
    for halvings in (2, 1):
        lower = bands.reduce(level)
        band, level = bands.smooth(level, 0.25) - bands.expand(lower, level.shape), lower
        both = np.array([np.zeros_like(band), np.square(band)])
        for gap in (1, 2):
            both[0, gap:-gap] -= band[: -2 * gap] * band[2 * gap :]
        for _ in range(halvings):
            both = bands.reduce(both, bands.BOX)
        found.append((both[0], both[1]))
    return found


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
