"""How far one tile lies from another, by normalised correlation of the detail in their overlap."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft, ndimage

from .layout import NARROWEST
from .tiles import Tile, binned, overlap

_SEARCHED_SIDE = 384  # pixels: larger tiles are binned for the search
_PATCH = 192  # pixels a side, in which the match of a binned search is made exact
_NOISE_LEFT = 0.06  # the share of white noise's variance that is detail


@dataclass(frozen=True, eq=False)
class Match:
    """`across` projects on the directions in which the shift is known: for a straight edge, one."""

    shift: np.ndarray  # from the first tile to the second
    across: np.ndarray
    score: float = 0.0  # the correlation, or 0 if chance could have given it
    support: float = 0.0  # how many pixels the correlation rests on, in effect
    textured: bool = False  # whether both tiles show more than noise there

    @property
    def is_rich(self) -> bool:
        """One round cell matches any other, but so much detail does not."""
        return self.score > 0.6 and self.support > 400 and np.trace(self.across) > 1.5


def match(first: Tile, second: Tile, expected: np.ndarray, reach: np.ndarray) -> Match:
    """The best match within `reach` of the `expected` shift, in any channel or sampled time."""
    best, textured = Match(expected, np.zeros((2, 2))), False
    for pair in zip(first.moments(), second.moments(), strict=True):
        for a, b in zip(*pair, strict=True):
            found = _match(a[:3], b[:3], np.rint(expected).astype(int), reach)
            if found.is_rich:
                return found
            textured |= found.textured
            best = max(best, found, key=lambda each: each.score * each.support**0.25)
    return replace(best, textured=textured)


def _match(a: np.ndarray, b: np.ndarray, expected: Any, reach: Any) -> Match:
    shape = a.shape[1:]
    step = max(min(min(shape) // _SEARCHED_SIDE, (shape - abs(expected)).min() // 24), 1)
    reach = np.ceil(np.maximum(reach / step, 3)).astype(int)
    here, there = overlap(expected, shape, reach * step)
    (p, p_is_textured), (q, q_is_textured) = _detail(a[here], step), _detail(b[there], step)
    corner = np.array([i.start - j.start for i, j in zip(here[1:], there[1:], strict=True)])
    centre = np.rint((expected - corner) / step).astype(int)
    scores, counts = _correlation(p, q, centre, reach)

    def found_in(allowed: Any) -> Match:
        nothing = Match(expected, np.zeros((2, 2)), textured=p_is_textured and q_is_textured)
        strength = scores * np.sqrt(counts)
        chance = max(1.48 * float(np.median(np.abs(strength))), 2.5)
        away = np.hypot(*np.ix_(*(np.linspace(-1, 1, 2 * n + 1) for n in reach)))
        merit = scores * counts**0.25 * allowed * (1 - 0.05 * away**2)  # of equals, the nearest
        at = np.array(np.unravel_index(merit.argmax(), merit.shape))
        at, fraction, across = _summit(scores, at)
        if not across.any() or scores[*at] < 0.25 or strength[*at] < min(5.5 * chance, 30):
            return nothing
        shift = centre + at - reach
        product = np.multiply(*_shared(p, q, shift))
        support = float(product.sum() ** 2 / np.square(product).sum())
        place = corner + step * (shift + fraction)
        if step > 2:
            place = _refined(a, b, place, product, step)
        return Match(place, across, float(scores[*at]), support, nothing.textured)

    found = found_in(True)
    if not found.score or (found.is_rich and found.score > 0.8):
        return found
    # Dust and the sensor's pattern lie alike in every tile, so they also match a tile with itself.
    own = [(p, _detail(a[there], step)[0]), (_detail(b[here], step)[0], q)]
    fixed = np.maximum(*(_correlation(*pair, centre, reach)[0] for pair in own))
    is_free = ndimage.minimum_filter(fixed < 0.6 * scores, 3) | (fixed < 0.1)
    return found if is_free.flat[np.argmax(scores * counts**0.25)] else found_in(is_free)


def _detail(samples: np.ndarray, step: int) -> tuple[np.ndarray, bool]:
    """A band-pass of (S, Y, X), with a variance of 1, and whether that is more than noise."""
    grey = binned(samples, step, step).sum(0)
    if not (known := np.isfinite(grey)).all():
        grey[~known] = grey[known].mean() if known.any() else 0
    grey -= grey.mean()
    smooth = ndimage.gaussian_filter(grey, 1, mode="nearest", radius=2)
    detail = smooth - ndimage.uniform_filter(smooth, 9, mode="nearest")
    spread = float(detail.std(dtype=float))
    noise = float(np.diff(grey[::4]).std(dtype=float)) ** 2 / 2
    return detail / (spread or 1), spread**2 > 4 * _NOISE_LEFT * noise


def _shared(p: np.ndarray, q: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    start, stop = np.maximum(shift, 0), np.minimum(shift + q.shape, p.shape)
    return p[*map(slice, start, stop)], q[*map(slice, start - shift, stop - shift)]


def _correlation(p: np.ndarray, q: np.ndarray, centre: Any, reach: Any) -> tuple[Any, Any]:
    """For each shift of `q` about the `centre`: the correlation, and the pixels that they share."""
    least = np.max([p.shape - centre + reach, q.shape + centre + reach, p.shape, q.shape], 0)
    size = [fft.next_fast_len(int(n), real=True) for n in least]
    shifts = [np.arange(c - r, c + r + 1) for c, r in zip(centre, reach, strict=True)]
    products = fft.irfft2(fft.rfft2(p, size) * fft.rfft2(q, size).conj(), size)
    products = products.take(shifts[0], 0, mode="wrap").take(shifts[1], 1, mode="wrap")
    energy = 1.0
    for own, other, sign in ((p, q, 1), (q, p, -1)):
        sums, sides = np.square(own), list[np.ndarray]()
        for s, n, m in zip(shifts, own.shape, other.shape, strict=True):
            start, stop = (sign * s).clip(0, n), (sign * s + m).clip(0, n)
            running = np.zeros((n + 1, sums.shape[1]))
            np.cumsum(sums, 0, dtype=float, out=running[1:])
            sums, sides = (running[stop] - running[start]).T, [*sides, stop - start]
        counts = np.outer(*sides)
        energy = energy * (sums + 1e-3 * counts + 1e-6)
    is_wide = np.minimum.outer(*sides) >= NARROWEST - 1
    return products / np.sqrt(energy) * is_wide, counts


def _summit(scores: np.ndarray, at: np.ndarray) -> tuple[Any, Any, np.ndarray]:
    """The peak beside a place, its fraction of a pixel, and the directions in which it falls."""
    if (at > 1).all() and (at + 2 < scores.shape).all():
        at = at - 1 + np.unravel_index(scores[*map(slice, at - 1, at + 2)].argmax(), (3, 3))
    near = scores[*map(slice, at - 1, at + 2)]
    if near.shape != (3, 3) or not near.all():
        return at, 0, np.zeros((2, 2))
    slope = np.array([near[2, 1] - near[0, 1], near[1, 2] - near[1, 0]]) / 2
    twist = (near[0, 0] + near[2, 2] - near[0, 2] - near[2, 0]) / 4
    bend = [[np.diff(near[:, 1], 2)[0], twist], [twist, np.diff(near[1], 2)[0]]]
    falls, ways = np.linalg.eigh(-np.array(bend))
    ways, falls = (each[..., falls > max(0.06 * falls[1], 1e-4)] for each in (ways, falls))
    return at, np.clip(ways @ (slope @ ways / falls), -1, 1), ways @ ways.T


def _refined(a: np.ndarray, b: np.ndarray, shift: Any, product: np.ndarray, step: int) -> Any:
    """From the full resolution, in the patch of the overlap that matched best.

    It may add only what binning hid, since a lens distorts each patch in its own way.
    """
    whole = np.rint(shift).astype(int)
    p, q = (each[part] for each, part in zip((a, b), overlap(whole, a.shape[1:]), strict=True))
    local = ndimage.uniform_filter(product, _PATCH // step, mode="constant")
    start = np.multiply(np.unravel_index(local.argmax(), local.shape), step) - _PATCH // 2
    start = np.maximum(np.minimum(start, np.subtract(p.shape[1:], _PATCH)), 0)
    patch = (..., *map(slice, start, start + _PATCH))
    reach = np.full(2, step // 2 + 2)
    scores = _correlation(_detail(p[patch], 1)[0], _detail(q[patch], 1)[0], 0 * reach, reach)[0]
    best = np.array(np.unravel_index(scores.argmax(), scores.shape))
    at, fraction, across = _summit(scores, best)
    change = across @ (whole + at - reach + fraction - shift) * (scores[*at] > 0.3)
    return shift + change.clip(-step / 5, step / 5)
