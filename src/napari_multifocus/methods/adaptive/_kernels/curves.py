"""The focus curves at every level."""

from typing import NamedTuple

import numpy as np

from ...._jit.buffers import allocate, with_spare_rows
from ...._jit.decorators import Step, row_helper, strip_kernel
from ...._jit.rows import reading_order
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
from ...._jit.strips import in_strips
from ...._transforms.bands import neighbour
from .. import parameters as p
from .rings import ring, widen
from .scan import Cells
from .surroundings import Surroundings


class Curves(NamedTuple):
    """Focus curves over one level, or over its latest rows: row `y` is at ``y % len(array)``.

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


def add_coarse_curves(focus: Focus, visible: list[np.ndarray]) -> None:
    """`visible` has the weight that `Focus.visible` gives at each coarse level, or is empty."""
    for level in range(len(focus.energy) - 1, 0, -1):
        planes, height, width = focus.energy[level].shape
        curves = empty_curves(height, planes, width)
        in_strips([curves_step(focus, level, curves)], height, height)
        if visible:
            shown = np.multiply(curves.focus, visible[level].swapaxes(0, 1), curves.focus)
            shown /= shown.max(1, keepdims=True)
        focus.coarse.insert(0, curves)


def empty_curves(height: int, planes: int, width: int) -> Curves:
    return Curves(*allocate((height, planes, width), (height, width), (height, width)))


def curves_step(focus: Focus, level: int, out: Curves) -> Step:
    """What fills in the curves of the level that is next finer than `focus.coarse`."""
    planes, height, width = focus.energy[level].shape
    top, left = (0, 0) if level else (span.start for span in focus.cells)
    wide, scores = allocate(ring(2, planes + 1, width), (planes, LANES))
    if focus.coarse:
        tables, lender = (p.BORROW_ALWAYS, p.BORROW_MOST, p.BORROW_HALVED_AT), focus.coarse[0]
        borrowing = tuple(float(p.at_level(table, level)) for table in tables)
    else:  # the coarsest level borrows from its surroundings
        borrowing, lender = (p.AROUND_SHARE, 0.0, 1.0), empty_curves(height, planes, width)
        np.multiply(focus.wide.trust, focus.wide.focus, lender.focus.swapaxes(0, 1))
        lender.snr.fill(0)
    energy = with_spare_rows(focus.energy[level])
    measured = energy, height, focus.noise[level], focus.glare[level]
    order = reading_order(planes, energy[0].size, width, LANES)
    return _curves(
        *measured, lender, bool(focus.coarse), borrowing, top, left, out, wide, scores, order
    )


@strip_kernel
def _curves(
    start: int,
    stop: int,
    energy: np.ndarray,
    height: int,
    noise: np.ndarray,
    glare: np.ndarray,
    lender: Curves,
    coarser: bool,
    borrowing: tuple[float, ...],
    top: int,
    left: int,
    out: Curves,
    wide: np.ndarray,
    scores: np.ndarray,
    order: np.ndarray,
) -> None:
    """Add the curves of some rows of `energy`, which starts at (`top`, `left`), to `out`.

    The ring `wide` has the `lender`'s curves and then their `snr`, four times as large, and widened
    if they are a level `coarser`. `order` is the `reading_order` of `energy`.
    """
    (planes, _, width), (always, most, half_at) = energy.shape, borrowing
    unwidened = (top + start) // 2 + 1 if start else max((top - 1) // 2, 0)
    for j in range(start, min(stop, height)):
        y, at = top + j, j % len(out.focus)
        own, near = (y // 2, neighbour(y, len(lender.snr))) if coarser else (y, y)
        while unwidened <= max(own, near):
            for z in range(planes + 1):
                row = lender.focus[unwidened, z] if z < planes else lender.snr[unwidened]
                if coarser:
                    widen(row, left, width, planes * len(row), wide, unwidened % 2, z)
                for x in range(0, 0 if coarser else width, LANES):
                    store_raw(wide, unwidened % 2, z, x, 4 * load_raw(row, x))
            unwidened += 1
        own, near = own % 2, near % 2
        for i in range(0, width, LANES):
            x, turn = left + i, order[i // LANES]
            prefetch(noise, y + 1, x)
            prefetch(glare, y + 1, x)
            floor = load(noise, y, x)
            peak, common = floor, broadcast(1e30)
            for z in range(planes):
                prefetch(energy, 0, j + 1, turn[z])
                value = load(energy, z, j, i)
                peak, common = max(peak, value), min(common, value)
                store_raw(scores, z, 0, value)
            common = max(p.COMMON_SHARE * common, floor)
            evidence = (peak - common) / floor
            borrowed = 3 * load_raw(wide, own, planes, i) + load_raw(wide, near, planes, i)
            snr = evidence + p.BORROWED_SNR / 16 * borrowed
            store(out.snr, at, i, snr)

            nearby = load(glare, y, x)
            scale = 1 / (floor * (evidence + p.HALF_CURVE_AT + nearby))
            share = (always + most * (half_at + nearby) / (half_at + nearby + evidence)) * (1 / 16)
            for z in range(planes):
                prefetch_near(out.focus, at, z, i)
                prefetch_near(energy, z, j, i + 2 * LANES)
                borrowed = 3 * load_raw(wide, own, z, i) + load_raw(wide, near, z, i)
                value = max(load_raw(scores, z, 0) - common, 0) * scale + 1e-6
                store_raw(scores, z, 0, value + share * borrowed)

            peak, sharpest = _smooth_along_z(scores, snr)
            store(out.sharpest, j % len(out.sharpest), i, sharpest)
            scale = 1 / peak
            for z in range(planes):
                store(out.focus, at, z, i, load_raw(scores, z, 0) * scale)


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
