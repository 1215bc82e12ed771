"""Focus curves: for each place and each size of detail, how sharp every plane is.

Level 0 has half the image's resolution, and each further level half of that. Detail energy is
handed down from the fine levels to the coarse ones, so that the rings of a blurred object never
outweigh the object. Curves are handed back up, and a level borrows the coarser one's as far as it
lacks evidence of its own. So the window that focus is judged in follows the signal-to-noise ratio:
a few pixels on a bright edge, and tens of pixels in dim light.

The constants were fitted together on all the benchmark scenes, and then rounded.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from .._jit.buffers import allocate
from .._jit.decorators import row_helper, row_kernel
from .._jit.rows import Rows
from .._jit.simd import LANES, Lanes, broadcast, load, load_raw, padded, prefetch, store, where
from .._transforms import bands
from .._transforms.bands import F, expanded, neighbour, widen
from ._luminance import luminance
from ._scan import scan

T = TypeVar("T")

NOISE_GAIN = 0.16
"""Level 0's detail energy for white noise of variance 1."""
_MOST_NOISE_OVER_CHECKER = 2.5
_OWN_ENERGY = (1.0, 8.0, 2.0, 1.0)  # each level's own energy against what is handed down to it
_BRIGHTNESS_ENERGY = 0.001
# A level borrows `always + most / (1 + snr / half_at)` of the coarser curve.
_BORROWING = ((0.1, 1.8, 1.3), (0.0, 2.5, 40.0), (25.0, 0.0, 1.0))
_FULL_VOTE_AT = 5  # signal-to-noise ratio at which a level's own curve counts half
_SMOOTH_ALONG_Z_BELOW = 12
_BORROWED_SNR = 0.125
_STRIP_ROWS = 32
_STANDS_OUT = F(2.5)  # peak over quartile that noise alone does not reach
_COMMON_SHARE = 0.8  # of the energy that all planes have, as from dust, the share that is ignored


class Curves(NamedTuple):
    """Focus curves over some rows and columns of one level.

    Attributes
    ----------
    focus : (Y, Z, X)
        From 0 to 1, with 1 at the sharpest plane. A row's planes lie together, for the cache.
    snr : (Y, X)
        The peak's energy over that of the noise.
    sharpest : (Y, X)
    """

    focus: np.ndarray
    snr: np.ndarray
    sharpest: np.ndarray


@dataclass(frozen=True, eq=False)
class Focus:
    """What has been measured of a tile. Lists run from level 0 to the coarsest.

    Attributes
    ----------
    energy : (Z, Y, X) per level
    noise : (Y, X) per level
        The share of `energy` that noise explains.
    coarse : Curves per level, from level 1 on
        Level 0's are large, and come in strips from `finest`.
    quarter : (C, Z, Y, X)
        The channels at level 1.
    dropped : bool (Z, Y, X)
        At the coarsest level, where a plane holds no picture.
    """

    energy: list[np.ndarray]
    noise: list[np.ndarray]
    coarse: list[Curves]
    quarter: np.ndarray
    dropped: np.ndarray

    def finest(self, rows: slice, columns: slice) -> Iterator[tuple[int, Curves]]:
        """Level 0's curves in strips that overlap by one row, each with the row where it starts.

        A strip stays in the cache while it is used, and is overwritten by the next.
        """
        strip = _empty_curves(_STRIP_ROWS + 1, len(self.energy[0]), columns.stop - columns.start)
        for top in range(rows.start, max(rows.stop - 1, rows.start + 1), _STRIP_ROWS):
            part = Curves(*(array[: rows.stop - top] for array in strip))
            _fill_curves(self.energy[0], self.noise[0], self.coarse[0], 0, top, columns.start, part)
            yield top, part


def measure_focus(rows: Rows, guides: tuple[int, ...], levels: int, least_noise: float) -> Focus:
    """Measure a tile whose noise has at least the variance `least_noise`."""
    finest, fine_only, quarter, checkers = scan(rows, guides)
    guide, checker = luminance(quarter, guides), luminance(checkers, guides)
    energy, handed_down = [finest], fine_only
    for level in range(1, levels):
        if level > 1:
            guide, fine_only, handed_down = map(bands.reduce, (guide, fine_only, energy[-1]))
        own = bands.detail_energy(guide)
        _add_energies(own, guide, guide.mean(0), at_level(_OWN_ENERGY, level), handed_down)
        energy.append(own)

    noise = [_noise(fine_only, checker, F(least_noise * NOISE_GAIN))]
    for finer in energy[-2::-1]:
        noise.insert(0, bands.expand(noise[0], finer.shape))

    coarse: list[Curves] = []
    for level in range(levels - 1, 0, -1):
        planes, height, width = energy[level].shape
        curves = _empty_curves(height, planes, width)
        _fill_curves(
            energy[level], noise[level], coarse[0] if coarse else None, level, 0, 0, curves
        )
        coarse.insert(0, curves)
    return Focus(energy, noise, coarse, quarter, _dropped(guide, fine_only))


def at_level(table: tuple[T, ...], level: int) -> T:
    """A level's entry in a table whose last entry serves all further levels."""
    return table[min(level, len(table) - 1)]


def _noise(energy: np.ndarray, checker: np.ndarray, least: F) -> np.ndarray:
    """The detail energy of the blurred planes, which is the noise's.

    In a short stack even the blurred planes hold some detail, so the checker samples cap it. But
    demosaicing and JPEG smooth those away, so the cap holds only as far as one plane stands out.
    """
    checker = np.square(checker)
    while checker.shape != energy.shape:
        checker = bands.reduce(checker)
    cap = _lower_quartile(bands.smooth(checker, 0.25)) * F(_MOST_NOISE_OVER_CHECKER * NOISE_GAIN)
    blurred = np.maximum(_lower_quartile(energy), least)
    unfocused = np.minimum(_STANDS_OUT * blurred / (energy.max(0) + least), F(1)) ** 4
    return np.clip(cap, np.maximum(blurred * unfocused, least), blurred)


def _lower_quartile(planes: np.ndarray) -> np.ndarray:
    return np.sort(planes, axis=0)[(len(planes) - 1) // 4]


def _dropped(brightness: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """Where a plane is far darker than the rest, and has no detail that would explain it."""
    ordered, middle = np.sort(brightness, axis=0), len(brightness) // 2
    dark = ordered[middle] - brightness > 5 * (ordered[-1] - ordered[middle])
    return dark & (energy <= 1.5 * np.sort(energy, axis=0)[middle]) & (len(brightness) > 2)


def _empty_curves(height: int, planes: int, width: int) -> Curves:
    return Curves(*allocate((height, planes, width), (height, width), (height, width)))


def _fill_curves(
    energy: np.ndarray,
    noise: np.ndarray,
    coarser: Curves | None,
    level: int,
    top: int,
    left: int,
    out: Curves,
) -> None:
    _, planes, width = out.focus.shape
    if coarser is None:
        height, half_width = bands.halved(noise.shape)
        zeros = np.zeros((height, half_width), F)
        coarser = Curves(np.zeros((height, planes, half_width), F), zeros, zeros)
    wide, votes = allocate((2, planes, padded(width)), (planes, LANES))
    _curves(energy, noise, coarser, at_level(_BORROWING, level), top, left, out, wide, votes)


@row_kernel
def _add_energies(
    own: np.ndarray, guide: np.ndarray, mean: np.ndarray, weight: float, handed_down: np.ndarray
) -> None:
    """Weigh a level's own energy, and add what is handed down and a little for brightness.

    Blur only moves light about, so a plane that is brighter than the rest over a wide area is a
    confocal section through something, even if that has no texture.
    """
    for z in range(len(own)):
        for y in range(own.shape[1]):
            for x in range(0, own.shape[2], LANES):
                brighter = max(load(guide, z, y, x) - load(mean, y, x), 0)
                energy = load(own, z, y, x) + _BRIGHTNESS_ENERGY * brighter * brighter
                store(own, z, y, x, load(handed_down, z, y, x) + weight * energy)


@row_kernel
def _curves(
    energy: np.ndarray,
    noise: np.ndarray,
    coarser: Curves,
    borrowing: tuple[float, float, float],
    top: int,
    left: int,
    out: Curves,
    wide: np.ndarray,
    votes: np.ndarray,
) -> None:
    """Fill `out` with the curves from row `top` and column `left` on.

    The ring `wide` has two rows of the coarser curves, widened.
    """
    (rows, planes, width), (always, most, half_at) = out.focus.shape, borrowing
    unwidened = max((top - 1) // 2, 0)
    for j in range(rows):
        y = top + j
        own, near = y // 2, neighbour(y, len(coarser.snr))
        while unwidened <= max(own, near):
            widen(coarser.focus[unwidened], left, wide[unwidened % 2])
            unwidened += 1
        next_z = next_i = 0
        for i in range(0, width, LANES):
            x = left + i
            floor = load(noise, y, x)
            peak, common = floor, broadcast(1e30)
            for z in range(planes):
                value = load(energy, z, y, x)
                peak, common = max(peak, value), min(common, value)
                # The next row is fetched a plane at a time, since memory is quickest in order.
                prefetch(energy, next_z, y + 1, left + next_i)
                next_i += LANES
                if next_i >= width:
                    next_z, next_i = next_z + 1, 0
            common = max(_COMMON_SHARE * common, floor)
            evidence = (peak - common) / floor
            snr = evidence + _BORROWED_SNR * expanded(coarser.snr, y, x)
            store(out.snr, j, i, snr)

            scale = 1 / (floor * (evidence + _FULL_VOTE_AT))
            share = always + most * half_at / (half_at + evidence)
            for z in range(planes):
                borrowed = 3 * load_raw(wide, own % 2, z, i) + load_raw(wide, near % 2, z, i)
                store(
                    votes, z, 0, max(load(energy, z, y, x) - common, 0) * scale + share * borrowed
                )

            peak, sharpest = _smooth_along_z(votes, snr)
            store(out.sharpest, j, i, sharpest)
            scale = 1 / peak
            for z in range(planes):
                store(out.focus, j, z, i, load_raw(votes, z, 0) * scale)


@row_helper
def _smooth_along_z(votes: np.ndarray, snr: Lanes) -> tuple[Lanes, Lanes]:
    """In place, and the more the dimmer the light. Gives the peak and its plane."""
    side = _SMOOTH_ALONG_Z_BELOW / (3 * (_SMOOTH_ALONG_Z_BELOW + snr))
    below = vote = load_raw(votes, 0, 0)
    peak = sharpest = plane = broadcast(0)
    for z in range(len(votes)):
        above = load_raw(votes, min(z + 1, len(votes) - 1), 0)
        value = vote + side * (below + above - 2 * vote) + 1e-6
        store(votes, z, 0, value)
        peak, sharpest = max(peak, value), where(value > peak, plane, sharpest)
        below, vote, plane = vote, above, plane + 1
    return peak, sharpest
