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

from .._transforms import bands
from .._transforms.bands import F, expand_row, neighbour
from .._transforms.compiled import row_kernel
from .._transforms.instructions import greater, lesser, prefetch
from .._transforms.rows import Rows, halve
from ._tile import LUMINANCE

T = TypeVar("T")

NOISE_GAIN = 0.16
"""Level 0's detail energy for white noise of variance 1."""
_MOST_NOISE_OVER_CHECKER = 2.5
_OWN_ENERGY = (1.0, 8.0, 2.0, 1.0)  # each level's own energy against what is handed down to it
_BRIGHTNESS_ENERGY = 0.001
# A level borrows `always + most / (1 + snr / half_at)` of the coarser curve.
_BORROWING = ((0.1, 1.8, 1.3), (0.0, 2.5, 40.0), (25.0, 0.0, 1.0))
_FULL_VOTE_AT = F(5)  # signal-to-noise ratio at which a level's own curve counts half
_SMOOTH_ALONG_Z_BELOW = F(12)
_BORROWED_SNR = F(0.125)
_STRIP_ROWS = 32
_STANDS_OUT = F(2.5)  # peak over quartile that noise alone does not reach
_COMMON_SHARE = F(
    0.8
)  # of the energy that all planes have, as from dust, the share that is ignored


class Curves(NamedTuple):
    """Focus curves over some rows and columns of one level.

    Attributes
    ----------
    focus : (Y, Z, X)
        From 0 to 1, with 1 at the sharpest plane. A row's planes lie together, for the cache.
    snr : (Y, X)
        The peak's energy over that of the noise.
    sharpest : (Y, X) int32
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


def measure_focus(
    rows: Rows, guides: tuple[int, ...], levels: int, least_noise: float, *, all_channels: bool
) -> Focus:
    """Measure a tile whose noise has at least the variance `least_noise`.

    `Focus.quarter` is filled in only for the guides, unless `all_channels` is set.
    """
    finest, fine_only, guide, checker, quarter = _first_levels(rows, guides, all_channels)
    energy, handed_down = [finest], fine_only
    for level in range(1, levels):
        if level > 1:
            guide, fine_only, handed_down = map(bands.reduce, (guide, fine_only, energy[-1]))
        own = bands.detail_energy(guide)
        _add_energies(own, guide, guide.mean(0), F(at_level(_OWN_ENERGY, level)), handed_down)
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


def _first_levels(
    rows: Rows, guides: tuple[int, ...], all_channels: bool
) -> tuple[np.ndarray, ...]:
    """The one pass over the pixels: a plane at a time, so that its half stays in the cache.

    Gives level 0's energy; the same and the guide at level 1; the guide's checker samples; and the
    channels at level 1.
    """
    count, planes = rows.shape[:2]
    half_shape = bands.halved(rows.shape[2:])
    quarter_shape = bands.halved(half_shape)
    used = slice(0, count) if all_channels else slice(guides[0], guides[-1] + 1)
    energy, reduced, quarter, checker, halves, (mixed, scratch) = bands.allocate(
        (planes, *half_shape),
        (planes, *quarter_shape),
        (count, planes, *quarter_shape),
        (planes, count, *bands.halved(quarter_shape)),
        (count, *half_shape),
        (2, *half_shape),
    )
    for z in range(planes):
        halve(rows, used.start, z, halves[used], checker[z, used])
        for channel in range(count)[used]:
            bands.reduce(halves[channel], out=quarter[channel, z])
        half = luminance(halves, guides, mixed)
        bands.smooth(bands.detail_energy(half, out=scratch), out=energy[z])
        bands.reduce(energy[z], out=reduced[z])
    guide = luminance(quarter, guides)
    return energy, reduced, guide, luminance(checker.swapaxes(0, 1), guides), quarter


def luminance(
    channels: np.ndarray, guides: tuple[int, ...], out: np.ndarray | None = None
) -> np.ndarray:
    """The guide of float32 channels: the one that guides, or RGB mixed into `out`."""
    if len(guides) == 1:
        return channels[guides[0]]
    out = np.empty(channels.shape[1:], F) if out is None else out
    red, green, blue = (channels[index].reshape(-1) for index in guides)
    _mix(red, green, blue, out.reshape(-1))
    return out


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
    plain = np.empty((height, width), F)
    return Curves(np.empty((height, planes, width), F), plain, np.empty_like(plain, np.int32))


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
    borrowing = np.array(at_level(_BORROWING, level), F)
    if coarser is None:
        height, half_width = bands.halved(noise.shape)
        zeros = np.zeros((height, half_width), F)
        coarser = Curves(np.zeros((height, planes, half_width), F), zeros, zeros.astype(np.int32))
    lines = np.empty((8, width + width % 2), F)
    _curves(energy, noise, coarser, borrowing, top, left, out, np.empty((planes, width), F), lines)


@row_kernel
def _mix(red: np.ndarray, green: np.ndarray, blue: np.ndarray, out: np.ndarray) -> None:
    for x in range(len(red)):
        out[x] = F(LUMINANCE[0]) * red[x] + F(LUMINANCE[1]) * green[x] + F(LUMINANCE[2]) * blue[x]


@row_kernel
def _add_energies(
    own: np.ndarray, guide: np.ndarray, mean: np.ndarray, weight: F, handed_down: np.ndarray
) -> None:
    """Weigh a level's own energy, and add what is handed down and a little for brightness.

    Blur only moves light about, so a plane that is brighter than the rest over a wide area is a
    confocal section through something, even if that has no texture.
    """
    for z in range(len(own)):
        for y in range(own.shape[1]):
            row, light, usual, finer = own[z, y], guide[z, y], mean[y], handed_down[z, y]
            for x in range(len(row)):
                brighter = max(light[x] - usual[x], F(0))
                row[x] = finer[x] + weight * (row[x] + F(_BRIGHTNESS_ENERGY) * brighter * brighter)


@row_kernel
def _curves(
    energy: np.ndarray,
    noise: np.ndarray,
    coarser: Curves,
    borrowing: np.ndarray,
    top: int,
    left: int,
    out: Curves,
    votes: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Fill `out` with the curves from row `top` and column `left` on."""
    planes, width = votes.shape
    peak, scale, share, along_z, borrowed = lines[0], lines[1], lines[2], lines[3], lines[4]
    line = lines[5, : (width + 1) // 2]
    always, most, half_at = borrowing[0], borrowing[1], borrowing[2]
    common, leader = lines[6], lines[7]
    for j in range(len(out.snr)):
        y = top + j
        floor, snr, sharpest = noise[y, left:], out.snr[j], out.sharpest[j]
        for x in range(width):
            peak[x], common[x] = floor[x], F(1e30)
        for z in range(planes):
            row = energy[z, y, left:]
            for x in range(width):
                peak[x], common[x] = greater(peak[x], row[x]), lesser(common[x], row[x])

        own_row, near_row, start = y // 2, neighbour(y, len(coarser.snr)), left // 2
        expand_row(coarser.snr[own_row, start:], coarser.snr[near_row, start:], line, borrowed)
        for x in range(width):
            common[x] = max(_COMMON_SHARE * common[x], floor[x])
            own = (peak[x] - common[x]) / floor[x]
            scale[x] = F(1) / (floor[x] * (own + _FULL_VOTE_AT))
            share[x] = always + most * half_at / (half_at + own)
            snr[x] = own + _BORROWED_SNR * borrowed[x]
        for x in range(width):
            along_z[x] = _SMOOTH_ALONG_Z_BELOW / (F(3) * (_SMOOTH_ALONG_Z_BELOW + snr[x]))
            peak[x] = leader[x] = F(0)

        for z in range(planes):
            curve = coarser.focus
            expand_row(curve[own_row, z, start:], curve[near_row, z, start:], line, borrowed)
            row, vote = energy[z, y, left:], votes[z]
            prefetch(row, energy.shape[2], width)  # the next row
            for x in range(width):
                vote[x] = max(row[x] - common[x], F(0)) * scale[x] + share[x] * borrowed[x]

        for z in range(planes):
            below, vote, above = votes[max(z - 1, 0)], votes[z], votes[min(z + 1, planes - 1)]
            row = out.focus[j, z]
            for x in range(width):
                value = vote[x] + along_z[x] * (below[x] + above[x] - F(2) * vote[x]) + F(1e-6)
                row[x] = value
                # A branch would not vectorise. z only grows, so the last plane to lead wins.
                leader[x] = greater(leader[x], F(z) if value > peak[x] else F(0))
                peak[x] = greater(peak[x], value)
        for x in range(width):
            scale[x], sharpest[x] = F(1) / peak[x], np.int32(leader[x])
        for z in range(planes):
            row = out.focus[j, z]
            for x in range(width):
                row[x] *= scale[x]
