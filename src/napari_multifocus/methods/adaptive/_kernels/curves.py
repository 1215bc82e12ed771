"""Detail energy, noise, the focus curves at every level, and the peaks of the finest."""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple, TypeAlias

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_helper, row_kernel
from ...._jit.rows import Rows
from ...._jit.simd import (
    LANES,
    Lanes,
    broadcast,
    load,
    load_raw,
    padded,
    prefetch,
    store,
    store_raw,
    where,
)
from ...._transforms import bands
from ...._transforms.bands import F, expanded, neighbour, widen
from .. import parameters as p
from ..occlusion import hidden_from, visibility
from .scan import guide_of, scan
from .surroundings import Surroundings, drop_fringes, surroundings

Cells: TypeAlias = tuple[slice, slice]
"""Rows and columns of level 0."""

_STRIP_ROWS = 32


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


class Peaks(NamedTuple):
    height: np.ndarray
    evidence: np.ndarray


class Focus(NamedTuple):
    """What has been measured of a tile. Lists run from level 0 to the coarsest.

    Attributes
    ----------
    energy : (Z, Y, X) per level
    noise : (Y, X) per level
        The share of `energy` that noise explains.
    coarse : Curves per level, from level 1 on
        Level 0's are large, and only `peaks` makes them.
    pyramid : (C, Z, Y, X) per level, from level 1 on
    dropped : bool (Z, Y, X)
        At the coarsest level, where a plane holds no picture.
    glare : (Y, X) per level
        The evidence that brighter things nearby explain.
    visible : (Z, Y, X) or None
        At level 0, as `occlusion.visibility` gives it.
    """

    energy: list[np.ndarray]
    noise: list[np.ndarray]
    coarse: list[Curves]
    pyramid: list[np.ndarray]
    dropped: np.ndarray
    wide: Surroundings
    glare: list[np.ndarray]
    visible: np.ndarray | None


def measure_focus(
    rows: Rows, guides: tuple[int, ...], levels: int, least_noise: float, prefer: str
) -> Focus:
    """Measure a tile whose noise has at least the variance `least_noise`."""
    finest, handed_down, quarter, checkers = scan(rows, guides)
    pyramid = _halvings(quarter, levels - 1)
    guide = brightness = guide_of(quarter, guides)
    energy, fine = [finest], [finest, handed_down]
    for level in range(1, levels):
        if level > 1:
            guide, handed_down = guide_of(pyramid[level - 1], guides), bands.reduce(energy[-1])
            fine.append(bands.reduce(fine[-1]))
        own = bands.detail_energy(guide)
        _add_energies(own, guide, guide.mean(0), p.at_level(p.OWN_ENERGY, level), handed_down)
        energy.append(own)
    checker, least = guide_of(checkers, guides), F(least_noise * p.NOISE_GAIN)
    noise = _at_every_level(_noise_energy(fine[-1], checker, least), energy)

    visible = visibility(finest, noise[0], brightness, prefer)
    if visible is not None:
        energy = [np.ascontiguousarray(each, F) for each in hidden_from(energy, noise, visible)]
        fine = _halvings(energy[0], levels)
    wide = surroundings(fine[-1], noise[-1])
    drop_fringes(energy, fine, noise, wide)
    glare = _at_every_level(p.GLARE_SHARE * wide.trust * wide.evidence, energy)
    dropped = _dropped_frames(guide, fine[-1])
    del fine, handed_down, checkers, checker  # the curves need the room
    focus = Focus(energy, noise, [], pyramid, dropped, wide, glare, visible)
    _add_coarse_curves(focus)
    return focus


def _at_every_level(coarsest: np.ndarray, energy: list[np.ndarray]) -> list[np.ndarray]:
    levels = [coarsest]
    for finer in energy[-2::-1]:
        levels.insert(0, bands.expand(levels[0], finer.shape))
    return levels


def _halvings(finest: np.ndarray, count: int) -> list[np.ndarray]:
    levels = [np.ascontiguousarray(finest, F)]
    while len(levels) < count:
        levels.append(bands.reduce(levels[-1]))
    return levels


def _add_coarse_curves(focus: Focus) -> None:
    levels = len(focus.energy)
    visible = [] if focus.visible is None else _halvings(focus.visible, levels)
    for level in range(levels - 1, 0, -1):
        if focus.coarse:
            planes, height, width = focus.energy[level].shape
            curves = _empty_curves(height, planes, width)
            _fill_curves(focus, level, 0, 0, curves)
        else:
            curves = _coarsest_curves(focus)
        if visible:
            shown = curves.focus * (np.square(np.square(visible[level])) + 1e-6).swapaxes(0, 1)
            np.divide(shown, shown.max(1, keepdims=True), curves.focus)
        focus.coarse.insert(0, curves)


def _coarsest_curves(focus: Focus) -> Curves:
    own, floor, wide = focus.energy[-1], focus.noise[-1], focus.wide
    evidence = np.maximum(own - np.maximum(p.COMMON_SHARE * own.min(0), floor), 0) / floor
    snr = evidence.max(0)
    score = evidence / (snr + p.HALF_CURVE_AT + focus.glare[-1])
    score += p.AROUND_SHARE * wide.trust * wide.focus
    bend = np.diff(score, 2, 0, score[:1], score[-1:])
    score += p.SMOOTH_Z_BELOW / (3 * (p.SMOOTH_Z_BELOW + snr)) * bend + 1e-6
    out = _empty_curves(snr.shape[0], len(own), snr.shape[1])
    np.divide(score, score.max(0), out.focus.swapaxes(0, 1))
    out.snr[...], out.sharpest[...] = snr, score.argmax(0)
    return out


def peaks(
    focus: Focus, cells: Cells, use: Callable[[int, Curves], None] = lambda row, strip: None
) -> Peaks:
    """The peaks of level 0's curves, which are made in strips that stay in the cache.

    Strips overlap by one row. `use` gets each with its first row in the window, and may change it.
    """
    energy, noise, top, left = focus.energy[0], focus.noise[0], cells[0].start, cells[1].start
    rows, width = noise[cells].shape
    height, evidence, lines = allocate((rows, width), (rows, width), (3, width))
    room = _empty_curves(_STRIP_ROWS + 1, len(energy), width)
    for row in range(0, max(rows - 1, 1), _STRIP_ROWS):
        strip = Curves(*(array[: rows - row] for array in room))
        _fill_curves(focus, 0, top + row, left, strip)
        _peaks(strip, energy, noise, top + row, left, height[row:], evidence[row:], lines)
        use(row, strip)
    return Peaks(height, evidence)


def _noise_energy(energy: np.ndarray, checker: np.ndarray, least: F) -> np.ndarray:
    checker = np.square(checker)
    while checker.shape != energy.shape:
        checker = bands.reduce(checker)
    cap = _lower_quartile(bands.smooth(checker, 0.25)) * F(p.CHECKER_CAP * p.NOISE_GAIN)
    blurred = np.maximum(_lower_quartile(energy), least)
    unfocused = np.minimum(p.STANDS_OUT * blurred / (energy.max(0) + least), F(1)) ** 4
    return np.clip(cap, np.maximum(blurred * unfocused, least), blurred)


def _lower_quartile(planes: np.ndarray) -> np.ndarray:
    return np.sort(planes, axis=0)[(len(planes) - 1) // 4]


def _dropped_frames(brightness: np.ndarray, energy: np.ndarray) -> np.ndarray:
    ordered, middle = np.sort(brightness, axis=0), len(brightness) // 2
    dark = ordered[middle] - brightness > p.DROPPED_DARKER * (ordered[-1] - ordered[middle])
    if len(brightness) <= 2:
        return np.zeros_like(dark)
    odd = dark.any(0)
    dark[:, odd] &= energy[:, odd] <= p.DROPPED_ENERGY * np.sort(energy[:, odd], axis=0)[middle]
    return dark


def _empty_curves(height: int, planes: int, width: int) -> Curves:
    """In one block, so that a raw load past the end of `focus` stays inside it."""
    return Curves(*allocate((height, planes, width), (height, width), (height, width)))


def _fill_curves(focus: Focus, level: int, top: int, left: int, out: Curves) -> None:
    """For the level that is next finer than those in `focus.coarse`."""
    _, planes, width = out.focus.shape
    wide, scores = allocate((2, planes, padded(width)), (planes, LANES))
    tables = p.BORROW_ALWAYS, p.BORROW_MOST, p.BORROW_HALVED_AT
    borrowing = tuple(float(p.at_level(table, level)) for table in tables)
    measured = focus.energy[level], focus.noise[level], focus.glare[level]
    _curves(*measured, focus.coarse[0], borrowing, top, left, out, wide, scores)


@row_kernel
def _add_energies(
    own: np.ndarray, guide: np.ndarray, mean: np.ndarray, weight: float, handed_down: np.ndarray
) -> None:
    for z in range(len(own)):
        for y in range(own.shape[1]):
            for x in range(0, own.shape[2], LANES):
                brighter = max(load(guide, z, y, x) - load(mean, y, x), 0)
                energy = load(own, z, y, x) + p.BRIGHTNESS_ENERGY * brighter * brighter
                store(own, z, y, x, load(handed_down, z, y, x) + weight * energy)


@row_kernel
def _curves(
    energy: np.ndarray,
    noise: np.ndarray,
    glare: np.ndarray,
    coarser: Curves,
    borrowing: tuple[float, ...],
    top: int,
    left: int,
    out: Curves,
    wide: np.ndarray,
    scores: np.ndarray,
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
            common = max(p.COMMON_SHARE * common, floor)
            evidence = (peak - common) / floor
            snr = evidence + p.BORROWED_SNR * expanded(coarser.snr, y, x)
            store(out.snr, j, i, snr)

            nearby = load(glare, y, x)
            scale = 1 / (floor * (evidence + p.HALF_CURVE_AT + nearby))
            share = always + most * (half_at + nearby) / (half_at + nearby + evidence)
            for z in range(planes):
                borrowed = 3 * load_raw(wide, own % 2, z, i) + load_raw(wide, near % 2, z, i)
                store_raw(
                    scores, z, 0, max(load(energy, z, y, x) - common, 0) * scale + share * borrowed
                )

            peak, sharpest = _smooth_along_z(scores, snr)
            store(out.sharpest, j, i, sharpest)
            scale = 1 / peak
            for z in range(planes):
                store(out.focus, j, z, i, load_raw(scores, z, 0) * scale)


@row_helper
def _smooth_along_z(scores: np.ndarray, snr: Lanes) -> tuple[Lanes, Lanes]:
    """In place, and the more the dimmer the light. Gives the peak and its plane."""
    side = p.SMOOTH_Z_BELOW / (3 * (p.SMOOTH_Z_BELOW + snr))
    below = score = load_raw(scores, 0, 0)
    peak = sharpest = plane = broadcast(0)
    for z in range(len(scores)):
        above = load_raw(scores, min(z + 1, len(scores) - 1), 0)
        value = score + side * (below + above - 2 * score) + 1e-6
        store_raw(scores, z, 0, value)
        peak, sharpest = max(peak, value), where(value > peak, plane, sharpest)
        below, score, plane = score, above, plane + 1
    return peak, sharpest


@row_kernel
def _peaks(
    strip: Curves,
    energy: np.ndarray,
    noise: np.ndarray,
    top: int,
    left: int,
    height: np.ndarray,
    evidence: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Each curve's peak, and how far level 0's own energy there stands above the noise."""
    rows, planes, width = strip.focus.shape
    for y in range(rows):
        for i in range(np.uintp(width)):  # unsigned indices need no check for being negative
            z = int(strip.sharpest[y, i])
            lines[0, i] = strip.focus[y, np.uintp(max(z - 1, 0)), i]
            lines[1, i] = strip.focus[y, np.uintp(min(z + 1, planes - 1)), i]
            lines[2, i] = energy[np.uintp(z), top + y, np.uintp(left) + i]
        for x in range(0, width, LANES):
            sharpest = load(strip.sharpest, y, x)
            below, above, found = load(lines, 0, x), load(lines, 1, x), load(lines, 2, x)
            a, b = sqrt(sqrt(below)), sqrt(sqrt(above))
            shift = min(max(0.5 * (b - a) / max(2 - a - b, 1e-4), -0.499), 0.499)
            inner = (sharpest > 0) * (sharpest < planes - 1)
            store(height, y, x, sharpest + inner * shift)
            store(evidence, y, x, max(found / load(noise, top + y, left + x) - 1, 0))
