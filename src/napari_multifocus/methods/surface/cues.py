"""The evidence for a sheet in each cell of 8 x 8 pixels and each plane: (Y, X, Z), float32.

Evidence is a cue's excess over its noise, in units of that noise. It never follows brightness,
which would lead to a glowing shell or to yolk.
"""

from collections.abc import Iterator, Sequence
from functools import cache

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
CLEAR = 0.055  # the share of detail that reverses in clear cells, and in nothing else
_DIM = 5  # the evidence below which light is dim
_FINE_GAIN, _COARSE_GAIN = 0.081, 0.021  # the two kinds of texture in white noise of variance 1
_GLOW = 2  # the most evidence that a glow has
_CHANCE = 6  # cells' worth of the mean detail, which noise in a small picture can reach
_GAPS = (1, 2, 3, 5, 8, 12, 18)  # planes
_CLOSE, _SOONER_IN_SECTIONS, _SOONER_IF_BLURRED = 0.05, 1.4, 2.5  # as `_pace`, and ratios of it
_WIDE_GAPS, _FEWEST_CLOSE_PLANES = (4, 8, 16), 16
_ALIKE = 0.3  # the correlation of planes that are a gap apart, from which that gap counts
_REVERSAL_GAIN = 3  # clear cells leave few planes empty, so their noise is overrated


def texture(tile: Tile) -> np.ndarray:
    return next(texture_and_glow(tile))


def texture_and_glow(tile: Tile) -> Iterator[np.ndarray]:
    """Detail of about 4 and 8 pixels, both at once; and then the same with the noise of glows.

    A glow has only the finer, from its noise. Where it crosses a plane it has only the coarser.
    The finer counts for more, except in dim light, where a glow's noise has as much as a sheet.
    """
    guides = working_pixels(tile, slice(tile.guides[0], tile.guides[-1] + 1))
    numbers = tuple(range(len(guides)))
    found = scan(as_rows(guides), numbers)
    fine = bands.reduce(found.reduced[0], bands.BOX)
    guide = np.ascontiguousarray(found.guide.planes)
    coarse = bands.reduce(bands.detail_energy(guide), bands.BOX)
    both = np.sqrt(fine * coarse)
    shot = _shot_noise(found.checkers, bands.reduce(guide, bands.BOX))
    fines = _above_noise(np.sqrt(fine * both), _FINE_GAIN * shot, tile)
    coarses = _above_noise(np.sqrt(coarse * both), _COARSE_GAIN * shot, tile)
    for usual, if_dim in zip(fines, coarses, strict=True):
        dim = np.clip(2 - bands.smooth(usual.max(0)) / _DIM, 0, 1)
        yield _in_core(usual + dim * (if_dim - usual), tile)


def reversal(tile: Tile) -> np.ndarray:
    """Detail that has opposite signs on either side of a plane, as a clear cell's has in focus."""
    cue, energy = np.sum(reversal_and_energy(tile), 0)
    if tile.missing is not None:  # beyond the last plane that was measured are only its copies
        seen = ~tile.missing[tile.guides[0], :, ::CELL, ::CELL]
        so_far = seen.cumsum(0)
        cue *= (so_far > seen) & (so_far < so_far[-1])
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
        both = _in_cells(both, halvings)
        found.append((both[0] + _slow_reversal(band, both[1], halvings), both[1]))
    return found


def _slow_reversal(band: np.ndarray, energy: np.ndarray, halvings: int) -> np.ndarray:
    """The same across wider gaps, in the cells whose planes are so close that they hardly differ.

    There, the next planes on either side of the focus have next to no contrast.
    """
    cue = np.zeros_like(energy)
    if len(band) < _FEWEST_CLOSE_PLANES:
        return cue

    @cache
    def products(lag: int) -> np.ndarray:
        return _in_cells(band[:-lag] * band[lag:], halvings)

    nearest = bands.smooth(products(1).mean(0)).clip(0) + 1e-30
    for gap in (gap for gap in _WIDE_GAPS if 3 * gap < len(band)):
        alike = bands.smooth(products(gap).mean(0)).clip(0, nearest) / nearest
        weight = np.clip(5 * (alike - _ALIKE), 0, 1)
        cue[gap:-gap] += weight * np.maximum(-products(2 * gap) - energy[gap:-gap], 0)
    return cue


def guide_of(tile: Tile) -> np.ndarray:
    guides = working_pixels(tile, slice(tile.guides[0], tile.guides[-1] + 1))
    return np.ascontiguousarray(grey(guides), np.float32)


def clearness(planes: np.ndarray) -> np.ndarray:
    """For four bands of a guide (Z, Y, X): how much detail reverses, might by chance, and is there.

    It reverses as far as it has opposite signs on either side of a plane, and vanishes in that
    plane. Blur, drift and the rings of a defocused spot may do the first, but not the second.
    Noise may do both, but repeats as often as it reverses. What is the same in every plane, such
    as the rim of the field or of a well, does not count.
    """
    level, found, paces = bands.reduce(planes, bands.BOX), [], []
    for halvings in (3, 2, 1, 0):
        lower = bands.reduce(level)
        band, level = bands.smooth(level, 0.25) - bands.expand(lower, level.shape), lower
        pairs = [(band, band)]
        pairs += [(band[: -2 * gap], band[2 * gap :]) for gap in _GAPS if 2 * gap < len(band)]
        energy, *across = (bands.smooth(_in_cells(one * other, halvings)) for one, other in pairs)
        reversing, repeating = np.zeros((2, *energy.shape[1:]))
        for gap, product in zip(_GAPS, across, strict=False):
            reversing = np.maximum(reversing, (-product - energy[gap:-gap]).max(0))
            repeating = np.maximum(repeating, (product - energy[gap:-gap]).max(0))
        peak = energy.max(0)
        changes = np.minimum(2 - 2 * energy.min(0) / (peak + 1e-30), 1) ** 4
        by_chance = np.sum(changes * repeating) + _CHANCE * np.mean(changes * energy)
        found.append([np.sum(changes * reversing), by_chance, np.sum(changes * peak)])
        paces.append(_pace(band))
    return np.array(found, float) * [1, _doubt(np.array(paces)), 1]


def _pace(band: np.ndarray) -> tuple[float, float]:
    """How much of a band changes to the next plane, and how much more to the next but one."""
    if len(band) < 3:
        return 1, 0
    one, two = (float(np.square(band[lag:] - band[:-lag]).mean()) for lag in (1, 2))
    whole = 2 * float(band.var(0).mean()) + 1e-30
    return one / whole, (two - one) / whole


def _doubt(paces: np.ndarray) -> float:
    """A factor on chance. Where the planes are close, they show whether the lens blurs.

    If so, fine detail changes far sooner than coarse, and what repeats is a thick specimen's other
    layers. If not, they are optical sections, whose texture may well change its sign.
    """
    sooner = np.max(paces[:2, 1] / paces[2:, 1].clip(1e-9))
    if paces[2, 0] < _CLOSE and sooner > _SOONER_IF_BLURRED:
        return 0.65
    return 2.5 if paces[2, 0] < 4 * _CLOSE and sooner < _SOONER_IN_SECTIONS else 1


def clear_share(found: Sequence[np.ndarray]) -> float:
    """The share that reverses in the best band, from the `clearness` of several places."""
    reversing, by_chance, whole = np.sum(found, 0).T
    return float(np.max((reversing > 2 * by_chance) * reversing / (whole + 1e-300)))


def _in_cells(values: np.ndarray, halvings: int) -> np.ndarray:
    for _ in range(halvings):
        values = bands.reduce(values, bands.BOX)
    return values


def _noise(energy: np.ndarray, tile: Tile) -> np.ndarray:
    """The energy of the planes that hold nothing. A dropped frame or zero padding has even less."""
    least = p.NOISE_GAIN * (p.FLOAT_NOISE if tile.ranges else p.COUNT_NOISE)
    ordered = np.sort(energy, axis=0)
    empty = np.minimum((ordered == 0).sum(0), len(energy) // 4)
    quartile = np.take_along_axis(ordered, (empty + (len(energy) - 1 - empty) // 4)[None], 0)[0]
    return bands.smooth(quartile) + np.float32(least)


def _shot_noise(checkers: np.ndarray, light: np.ndarray) -> np.ndarray:
    """The variance that a glow's photons add. A bright glow has more than a dim sheet has detail.

    Unlike fine texture, it is not repeated in the next planes, and is small beside the added light.
    """
    padded = np.pad(checkers, [(1, 1), (0, 0), (0, 0)])
    beside = padded[2:] + padded[:-2]
    products = np.array([checkers**2, checkers * beside, beside**2])
    own, shared, others = bands.smooth(bands.smooth(bands.smooth(products)))
    added = bands.smooth(light - np.quantile(light, 0.25, 0, method="lower")).clip(0)
    return np.minimum(own - 1.2 * shared**2 / (others + 1e-9), added**2 / 4).clip(1e-9)


def _above_noise(energy: np.ndarray, shot: np.ndarray, tile: Tile) -> list[np.ndarray]:
    """Without glows, which are little more than their own `shot` noise, and with them.

    A glow keeps a little evidence even so, since a sheet may have bare parts.
    """
    empty = _noise(energy, tile)
    excess, is_glow = energy / empty - 1, 1 / (1 + np.minimum(energy / (2 * shot), 100) ** 4)
    textured = energy / (empty + is_glow * (shot - empty).clip(0)) - 1
    return [np.maximum(textured, excess * _GLOW / (_GLOW + excess.max(0).clip(0))), excess]


def _in_core(evidence: np.ndarray, tile: Tile) -> np.ndarray:
    spans = (range(n)[core] for core, n in zip(tile.core, tile.channels.shape[2:], strict=True))
    rows, columns = (slice(span.start // CELL, -(-span.stop // CELL)) for span in spans)
    return np.maximum(evidence[:, rows, columns].transpose(1, 2, 0), 0, order="C")
