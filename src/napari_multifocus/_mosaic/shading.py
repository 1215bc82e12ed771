"""The flat field. Each overlap shows one place through two parts of the lens, which must agree.

A pixel reads ``dark + gain * light``. So two readings of one place differ by their mean's height
above `dark`, times ``2 tanh(d / 2)``, where d is the difference of the two gains' logarithms.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from .placing import Placement, solved
from .tiles import Tile, binned, overlap, spread_out

_DEGREE = 6
_CELLS = 40  # along a tile's side
_MOST_PAIRS, _MOST_TILES = 60, 36
_FAINTEST = 0.015  # a gain that varies by less is left alone


@dataclass(frozen=True, eq=False)
class Shading:
    """Of one channel or colour. The `gain` is as large as a tile, and its mean is 1."""

    gain: np.ndarray
    dark: float


def _terms(shape: tuple[int, ...]) -> np.ndarray:
    """The terms of the log-gain, as Legendre coefficients, each as large as it is likely to be.

    Overlaps see only a tile's rim. That lenses are round says most about its middle.
    """
    size = _DEGREE + 1
    degrees = np.add.outer(range(size), range(size)).ravel()
    plain = (np.eye(size**2) * 0.3 * 0.42**degrees)[(degrees > 0) & (degrees <= _DEGREE)]
    nodes = np.linspace(-1, 1, size)
    squares = np.add.outer(*((nodes * side) ** 2 for side in shape)) / np.square(shape).sum()
    inverse = np.linalg.inv(legvander(nodes, _DEGREE))
    round_ = [(inverse @ (0.3 / n**2 * squares**n) @ inverse.T).ravel() for n in (1, 2, 3)]
    return np.concatenate([plain, round_]).reshape(-1, size, size)


def _legendre(pixels: np.ndarray, side: int) -> np.ndarray:
    return legvander((2 * pixels + 1) / side - 1, _DEGREE)


def _cells(pixels: np.ndarray, part: tuple[Any, ...], cell: Any) -> tuple[np.ndarray, list[Any]]:
    """The mean of each cell of a part, or NaN if saturated; and the cells' rows and columns."""
    every = max(min(cell) // 12, 1)
    seen = pixels[part][::every]
    size = np.minimum(np.maximum(cell // (every, 1), 1), seen.shape)
    means = binned(seen, *size)
    if pixels.dtype.kind in "iu" and seen.max() == (top := np.iinfo(pixels.dtype).max):
        means[binned(seen == top, *size) > 0.05] = np.nan
    spans = zip(part[1:], means.shape, size, (every, 1), strict=True)
    return means, [s.start + (np.arange(n) * k + (k - 1) / 2) * e for s, n, k, e in spans]


def shading_of(
    tiles: Mapping[int, Tile], placed: Placement, channel: tuple[int, int], flat: np.ndarray | None
) -> Shading | None:
    """From the overlaps, or with the user's `flat` picture. None if the light is even."""
    shape = next(iter(tiles.values())).array().shape[-2:]
    cell, terms = np.maximum(np.array(shape) // _CELLS, 4), _terms(shape)

    def terms_at(places: list[Any]) -> np.ndarray:
        rows, columns = map(_legendre, places, shape)
        return (rows @ terms @ columns.T).reshape(len(terms), -1)

    sides: tuple[list[Any], list[Any]] = [], []
    doubtful = set(placed.textured) - set(placed.matched)
    for pair in spread_out([p for p in placed.pairs if p not in doubtful], _MOST_PAIRS):
        shift = (placed.positions[pair[1]] - placed.positions[pair[0]]).astype(int)
        for side, n, part in zip(sides, pair, overlap(shift, shape), strict=True):
            if (abs(shift) < shape).all():
                means, places = _cells(tiles[n].moments()[0][channel], part, cell)
                lens = terms_at(places) if flat is None else _cells(flat, part, cell)[0].ravel()
                side.append(np.vstack([means.ravel(), lens]))
    if not sides[0]:
        return None if flat is None else Shading(flat / flat.mean(), 0.0)
    a, b = map(np.hstack, sides)
    known = np.isfinite(a[0] + b[0])
    a, b = a[:, known].astype(float), b[:, known].astype(float)
    if flat is not None:
        return _with_dark_level(flat, a, b)
    if (fit := _fitted(a[0], b[0], a[1:] - b[1:])) is None:
        return None
    normal, right, dark = fit
    whole = (..., slice(0, shape[0]), slice(0, shape[1]))
    inside = [
        _cells(tile.moments()[0][channel], whole, 2 * cell)
        for tile in spread_out(list(tiles.values()), _MOST_TILES)
    ]
    if len(inside) >= 2:
        lens = terms_at(inside[0][1]).reshape(-1, *inside[0][0].shape)
        more = _common_slopes(np.array([means for means, _ in inside]) - dark, lens)
        normal, right = normal + more[0], right + more[1]
    rows, columns = (_legendre(np.arange(n), n).astype(np.float32) for n in shape)
    amounts = np.tensordot(np.linalg.solve(normal, right), terms, 1).astype(np.float32)
    gain = np.exp(rows @ amounts @ columns.T)
    gain /= gain.mean()
    return Shading(gain, dark) if np.ptp(gain) > _FAINTEST else None


def tile_gains(
    tiles: Mapping[int, Tile], placed: Placement, channel: tuple[int, int], shading: Shading | None
) -> np.ndarray:
    """What evens out single tiles that were lit or exposed unlike the rest. Mostly it is 1."""
    shape = next(iter(tiles.values())).array().shape[-2:]
    cell, steps = np.maximum(np.array(shape) // _CELLS, 4), {}
    for pair in placed.matched:
        shift = (placed.positions[pair[1]] - placed.positions[pair[0]]).astype(int)
        seen: list[Any] = []
        for n, part in zip(pair, overlap(shift, shape), strict=True):
            light = np.array([_cells(m[channel], part, cell)[0] for m in tiles[n].moments()])
            if shading:
                light = (light - shading.dark) / _cells(shading.gain, part, cell)[0]
            seen.append(light.reshape(len(light), -1))
        known = (seen[0] > 0) & (seen[1] > 0)
        if known.mean() > 0.9:  # the dark has no gain
            ratios = np.log(np.divide(seen[0], seen[1], out=np.ones_like(seen[0]), where=known))
            low, middle, high = np.percentile(ratios, [25, 50, 75])
            steps[pair] = middle * (abs(middle) > max(high - low, _FAINTEST) / 2)
    gains = np.ones(len(placed.positions))
    if len(steps) < 4:  # too few to tell the odd tile from shading
        return gains
    # A step that all pairs share, as from bleaching, would add up to a slope across the picture.
    ways = np.array([placed.positions[j] - placed.positions[i] for i, j in steps]) / shape
    found, down = np.array([*steps.values()]), abs(ways).argmax(1)
    for axis in set(down):
        sign = np.sign(ways[down == axis, axis])
        found[down == axis] -= sign * np.median(found[down == axis] * sign)
    if abs(found).max() < 2 * _FAINTEST:
        return gains
    weights = np.full((len(steps), 1, 1), 2e-4)
    return np.exp(solved(0 * gains[:, None], list(steps), found, weights, list(steps))[:, 0])


def _dark_levels(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A camera's offset lies between nothing and the darkest place."""
    darkest = np.percentile(np.minimum(a, b), 0.5) if a.size else 0
    return np.linspace(min(darkest, 0), darkest, 101)


def _fitted(a: np.ndarray, b: np.ndarray, terms: np.ndarray) -> tuple[Any, Any, float] | None:
    """The normal equations and the dark level, unless shading explains little of the difference."""
    step, mean, darks = a - b, (a + b) / 2, _dark_levels(a, b)
    if len(a) < 20 or not np.any(step):
        return None
    misses, bend, prior = step, 1.0, np.eye(len(terms))
    least = 0.1 * abs(step).mean()
    for _ in range(6):
        noise = max(1.48 * np.median(abs(misses)), least) ** 2 + (0.005 * (mean - darks[-1])) ** 2
        weights = 1 / (noise + misses**2 / 4) / max(len(a) / 2000, 1)  # cells are not independent
        both = np.vstack([terms * bend * mean, terms * bend])
        sums = ((both * weights) @ both.T).reshape(2, len(terms), 2, len(terms))
        mixes = np.stack([np.ones_like(darks), -darks], 1)
        normals = np.einsum("di,dj,imjn->dmn", mixes, mixes, sums, optimize=True) + prior
        rights = mixes @ ((both * weights) @ step).reshape(2, -1)
        amounts = np.linalg.solve(normals, rights[..., None])[..., 0]
        explained = (amounts * rights).sum(1)
        best = int(np.argmax(explained > explained.max() - 0.5))
        half = amounts[best] @ terms / 2 + 1e-9
        bend = np.tanh(half) / half
        misses = step - 2 * np.tanh(half) * (mean - darks[best])
    before, after = (np.log1p(each**2 / noise / 4).sum() for each in (step, misses))
    is_shaded = after < 0.85 * before and explained[best] > 60
    return (normals[best], rights[best], float(darks[best])) if is_shaded else None


def _common_slopes(light: np.ndarray, terms: np.ndarray) -> tuple[Any, Any]:
    """Normal equations for the bends in brightness that all tiles share, as far as they do."""
    logs = np.log(np.where(light > 0, light, np.nan))
    normal, right = 0, 0
    for axis in (1, 2):
        slopes = np.diff(logs, axis=axis).reshape(len(logs), -1)
        known = np.isfinite(slopes).all(0)
        if known.any():
            usual = np.median(slopes[:, known], 0)
            spread = np.median(abs(slopes[:, known] - usual), 0)
            weights = len(logs) / (4 * (spread + np.median(spread)) + 1e-3) ** 2
            own = np.diff(terms, axis=axis).reshape(len(terms), -1)[:, known]
            own = own - np.average(own, 1, weights)[:, None]  # the specimen itself may slope
            normal, right = normal + (own * weights) @ own.T, right + (own * weights) @ usual
    return normal, right


def _with_dark_level(flat: np.ndarray, a: np.ndarray, b: np.ndarray) -> Shading:
    """The picture may hold the camera's offset too, or have had it taken off."""

    def mismatch(dark: float, own: float) -> float:
        p, q = a[1] - own, b[1] - own
        return float(abs(((a[0] - dark) * q - (b[0] - dark) * p) / (p + q)).sum())

    darks, lowest = _dark_levels(a[0], b[0]), 0.9 * flat.min()
    options = [(d, own) for d in darks for own in (d, 0.0) if own < lowest]
    misses = np.array([mismatch(*option) for option in options])
    dark, own = options[misses.argmin() if misses.min() < 0.95 * misses[0] else 0]
    gain = flat - np.float32(own)
    return Shading(gain / gain.mean(), float(dark))
