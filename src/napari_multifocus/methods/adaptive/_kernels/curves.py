"""Detail energy, noise, the focus curves at every level, and the peaks of the finest."""

from collections.abc import Callable
from functools import cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_helper, row_kernel
from ...._jit.rows import Rows, advance, row_start
from ...._jit.simd import (
    LANES,
    Lanes,
    broadcast,
    load,
    load_raw,
    prefetch,
    prefetch_near,
    store,
    store_raw,
    where,
)
from ...._transforms import bands
from ...._transforms.bands import F, detail_energy_row
from .. import parameters as p
from ..occlusion import hidden_from, visibility
from .rings import STRIP, neighbour, ring, widen
from .scan import Cells, guide_of, luminance, scan
from .surroundings import Surroundings, drop_fringes, surroundings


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
    """Of each cell: its raw height, the evidence there, and how bright its first pixel is there."""

    height: np.ndarray
    evidence: np.ndarray
    brightness: np.ndarray


class Focus(NamedTuple):
    """What has been measured of a tile. Lists run from level 0 to the coarsest.

    Attributes
    ----------
    cells : Cells
        The window in which level 0 is worked out.
    energy : (Z, Y, X) per level
        At level 0, just in that window.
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

    cells: Cells
    energy: list[np.ndarray]
    noise: list[np.ndarray]
    coarse: list[Curves]
    pyramid: list[np.ndarray]
    dropped: np.ndarray
    wide: Surroundings
    glare: list[np.ndarray]
    visible: np.ndarray | None


def measure_focus(
    rows: Rows, guides: tuple[int, ...], levels: int, least_noise: float, prefer: str, cells: Cells
) -> Focus:
    """Measure a tile whose noise has at least the variance `least_noise`."""
    finest, handed_down, quarter, checkers = scan(rows, guides, cells)
    pyramid = _halvings(quarter, levels - 1)
    guide = brightness = guide_of(quarter, guides)
    energy, fine = [finest], [finest, handed_down]
    for level in range(1, levels):
        if level > 1:
            guide, handed_down = guide_of(pyramid[level - 1], guides), bands.reduce(energy[-1])
            fine.append(bands.reduce(fine[-1]))
        (own,) = allocate(guide.shape)
        _add_energies(guide, guide.mean(0), p.at_level(p.OWN_ENERGY, level), handed_down, own)
        energy.append(own)
    checker, least = guide_of(checkers, guides), F(least_noise * p.NOISE_GAIN)
    shapes = [bands.halved(rows.shape), *(each.shape for each in energy[1:])]
    noise = _at_every_level(_noise_energy(fine[-1], checker, least), shapes)

    everywhere = cache(lambda: scan(rows, guides, (slice(None), slice(None))).energy)
    visible = visibility(everywhere, noise[0], brightness, prefer)
    if visible is not None:
        whole, *coarse = hidden_from([everywhere(), *energy[1:]], noise, visible)
        energy = [np.ascontiguousarray(each, F) for each in (whole[:, *cells], *coarse)]
        fine = _halvings(whole, levels)
    wide = surroundings(fine[-1], noise[-1])
    drop_fringes(energy, fine, noise, wide)
    glare = _at_every_level(p.GLARE_SHARE * wide.trust * wide.evidence, shapes)
    dropped = _dropped_frames(guide, fine[-1])
    del fine, handed_down, checkers, checker  # the curves need the room
    focus = Focus(cells, energy, noise, [], pyramid, dropped, wide, glare, visible)
    _add_coarse_curves(focus)
    return focus


def _at_every_level(coarsest: np.ndarray, shapes: list[tuple[int, ...]]) -> list[np.ndarray]:
    levels = [coarsest]
    for shape in shapes[-2::-1]:
        levels.insert(0, bands.expand(levels[0], shape))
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
            _curves_maker(focus, level)(0, curves)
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
    rise, bend = score[1:] - score[:-1], np.zeros_like(score)
    bend[:-1] = rise
    bend[1:] -= rise
    score += p.SMOOTH_Z_BELOW / (3 * (p.SMOOTH_Z_BELOW + snr)) * bend + 1e-6
    out = _empty_curves(snr.shape[0], len(own), snr.shape[1])
    np.divide(score, score.max(0), out.focus.swapaxes(0, 1))
    out.snr[...], out.sharpest[...] = snr, score.argmax(0)
    return out


def peaks(
    rows: Rows,
    guides: tuple[int, ...],
    focus: Focus,
    use: Callable[[int, Curves], None] = lambda row, strip: None,
) -> Peaks:
    """The peaks of level 0's curves, which are made in strips that stay in the cache.

    `use` gets each strip, after its first row in the window.
    """
    energy, noise, (top, left) = focus.energy[0], focus.noise[0], (s.start for s in focus.cells)
    count, width = shape = energy.shape[1:]
    height, evidence, brightness, lines = allocate(shape, shape, shape, (3, width))
    (pixels,) = allocate((3, width), dtype=rows.flat.dtype)
    room, fill = _empty_curves(STRIP, len(energy), width), _curves_maker(focus, 0)
    for row in range(0, count, STRIP):
        strip = room if row + STRIP <= count else Curves(*(a[: count - row] for a in room))
        fill(row, strip)
        _peaks(strip, energy, noise, top, left, row, height, evidence, lines)
        use(row, strip)
        _brightness(
            rows,
            guides[0],
            len(guides) > 1,
            strip.sharpest,
            top + row,
            left,
            brightness[row:],
            pixels,
        )
    return Peaks(height, evidence, brightness)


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
    dark, middle, top = np.zeros(brightness.shape, bool), len(brightness) // 2, brightness.max(0)
    if len(brightness) <= 2:
        return dark
    # Sorting is slow, and only needed where most planes lie close to the brightest.
    close = brightness > top - (top - brightness.min(0)) / p.DROPPED_DARKER
    odd = np.count_nonzero(close, 0) >= len(brightness) - middle
    light, detail = brightness[:, odd], energy[:, odd]
    usual, usual_detail = (np.sort(each, axis=0)[middle] for each in (light, detail))
    darker = usual - light > p.DROPPED_DARKER * (top[odd] - usual)
    dark[:, odd] = darker & (detail <= p.DROPPED_ENERGY * usual_detail)
    return dark


def _empty_curves(height: int, planes: int, width: int) -> Curves:
    """In one block, so that a raw load past the end of `focus` stays inside it."""
    return Curves(*allocate((height, planes, width), (height, width), (height, width)))


def _curves_maker(focus: Focus, level: int) -> Callable[[int, Curves], None]:
    """What fills curves from a row on, for the level that is next finer than `focus.coarse`."""
    (planes, _, width), coarser = focus.energy[level].shape, focus.coarse[0]
    top, left = (0, 0) if level else (span.start for span in focus.cells)
    wide, scores = allocate(ring(2, planes + 1, width), (planes, LANES))
    tables = p.BORROW_ALWAYS, p.BORROW_MOST, p.BORROW_HALVED_AT
    borrowing = tuple(float(p.at_level(table, level)) for table in tables)
    measured = focus.energy[level], focus.noise[level], focus.glare[level]
    return lambda row, out: _curves(
        *measured, coarser, borrowing, top, left, row, out, wide, scores
    )


@row_kernel
def _add_energies(
    guide: np.ndarray, mean: np.ndarray, weight: float, handed_down: np.ndarray, out: np.ndarray
) -> None:
    planes, rows, width = out.shape
    for z in range(planes):
        for y in range(rows):
            detail_energy_row(guide[z], y, rows - 1, out[z, y])
            for x in range(0, width, LANES):
                prefetch(guide, z, y + 3, x)
                prefetch(out, z, y + 2, x)
                brighter = max(load(guide, z, y, x) - load(mean, y, x), 0)
                energy = load(out, z, y, x) + p.BRIGHTNESS_ENERGY * brighter * brighter
                store(out, z, y, x, load(handed_down, z, y, x) + weight * energy)


@row_kernel
def _curves(
    energy: np.ndarray,
    noise: np.ndarray,
    glare: np.ndarray,
    coarser: Curves,
    borrowing: tuple[float, ...],
    top: int,
    left: int,
    first: int,
    out: Curves,
    wide: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Fill `out` with the curves from row `first` of `energy`, which starts at (`top`, `left`).

    The ring `wide` has the coarser curves and then their `snr`, widened.
    """
    (rows, planes, width), (always, most, half_at) = out.focus.shape, borrowing
    unwidened = max((top + first - 1) // 2, 0)
    for j in range(rows):
        y = top + first + j
        own, near = y // 2, neighbour(y, len(coarser.snr))
        while unwidened <= max(own, near):
            for z in range(planes + 1):
                row = coarser.focus[unwidened, z] if z < planes else coarser.snr[unwidened]
                widen(row, left, width, planes * len(row), wide, unwidened % 2, z)
            unwidened += 1
        own, near, fetched = own % 2, near % 2, (0, width)
        for i in range(0, width, LANES):
            x = left + i
            floor = load(noise, y, x)
            peak, common = floor, broadcast(1e30)
            for z in range(planes):
                prefetch(energy, 0, first + j + 1, fetched[0])
                fetched = advance(*fetched, LANES, width, energy[0].size)
                value = load(energy, z, first + j, i)
                peak, common = max(peak, value), min(common, value)
                store_raw(scores, z, 0, value)
            common = max(p.COMMON_SHARE * common, floor)
            evidence = (peak - common) / floor
            borrowed = 3 * load_raw(wide, own, planes, i) + load_raw(wide, near, planes, i)
            snr = evidence + p.BORROWED_SNR / 16 * borrowed
            store(out.snr, j, i, snr)

            nearby = load(glare, y, x)
            scale = 1 / (floor * (evidence + p.HALF_CURVE_AT + nearby))
            share = (always + most * (half_at + nearby) / (half_at + nearby + evidence)) * (1 / 16)
            for z in range(planes):
                prefetch_near(out.focus, j, z, i)
                prefetch_near(energy, z, first + j, i + LANES)
                borrowed = 3 * load_raw(wide, own, z, i) + load_raw(wide, near, z, i)
                value = max(load_raw(scores, z, 0) - common, 0) * scale + 1e-6
                store_raw(scores, z, 0, value + share * borrowed)

            peak, sharpest = _smooth_along_z(scores, snr)
            store(out.sharpest, j, i, sharpest)
            scale = 1 / peak
            for z in range(planes):
                store(out.focus, j, z, i, load_raw(scores, z, 0) * scale)


@row_helper
def _smooth_along_z(scores: np.ndarray, snr: Lanes) -> tuple[Lanes, Lanes]:
    """In place, and the more the dimmer the light. Gives the peak and its plane."""
    side = p.SMOOTH_Z_BELOW / (3 * (p.SMOOTH_Z_BELOW + snr))
    score = load_raw(scores, 0, 0)
    peak = sharpest = plane = rise = broadcast(0)
    for z in range(len(scores)):
        above = load_raw(scores, min(z + 1, len(scores) - 1), 0)
        next_rise = above - score
        value = score + side * (next_rise - rise)
        store_raw(scores, z, 0, value)
        peak, sharpest = max(peak, value), where(value > peak, plane, sharpest)
        rise, score, plane = next_rise, above, plane + 1
    return peak, sharpest


@row_kernel
def _peaks(
    strip: Curves,
    energy: np.ndarray,
    noise: np.ndarray,
    top: int,
    left: int,
    first: int,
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
            lines[2, i] = energy[np.uintp(z), first + y, i]
        for x in range(0, width, LANES):
            sharpest = load(strip.sharpest, y, x)
            below, above, found = load(lines, 0, x), load(lines, 1, x), load(lines, 2, x)
            a, b = sqrt(sqrt(below)), sqrt(sqrt(above))
            shift = min(max(0.5 * (b - a) / max(2 - a - b, 1e-4), -0.499), 0.499)
            inner = (sharpest > 0) * (sharpest < planes - 1)
            store(height, first + y, x, sharpest + inner * shift)
            store(
                evidence, first + y, x, max(found / load(noise, top + first + y, left + x) - 1, 0)
            )


@row_kernel
def _brightness(
    rows: Rows,
    guide: int,
    rgb: bool,
    planes: np.ndarray,
    top: int,
    left: int,
    out: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Of each cell's first pixel, in the plane that is named for it."""
    steps = rows.steps
    for y in range(len(planes)):
        start = row_start(rows, guide, 0, 2 * (top + y)) + 2 * left * steps[3]
        for i in range(np.uintp(planes.shape[1])):
            at = start + int(planes[y, i]) * steps[1] + 2 * np.intp(i) * steps[3]
            lines[0, i] = rows.flat[np.uintp(at)]
            if rgb:
                lines[1, i] = rows.flat[np.uintp(at + steps[0])]
                lines[2, i] = rows.flat[np.uintp(at + 2 * steps[0])]
        for x in range(0, planes.shape[1], LANES):
            light = load(lines, 0, x)
            store(
                out, y, x, luminance(light, load(lines, 1, x), load(lines, 2, x)) if rgb else light
            )
