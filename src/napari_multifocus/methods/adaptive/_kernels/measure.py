"""Measuring a tile: its detail energy and noise at every level, and from them the coarse curves."""

from functools import cache

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_kernel
from ...._jit.rows import Rows
from ...._jit.simd import LANES, broadcast, load, load_raw, store, store_raw
from ...._transforms import bands
from ...._transforms.bands import F
from .. import parameters as p
from ..occlusion import hidden, visibility
from .coarse_detail import add_coarse_detail
from .curves import Focus, add_coarse_curves
from .guide import guide_of
from .scan import Cells, scan
from .surroundings import surroundings

_MOST_RANKED = 128  # planes: beyond them sorting is quicker, as `_rank` takes their square


def measure_focus(
    rows: Rows, guides: tuple[int, ...], levels: int, least_noise: float, prefer: str, cells: Cells
) -> Focus:
    """Measure a tile whose noise has at least the variance `least_noise`."""
    whole, is_all = (slice(None), slice(None)), prefer != "contrast"
    finest, reduced, first, guide, checkers = scan(rows, guides, whole if is_all else cells)
    energy = [finest, reduced[0], *_halvings(reduced[1], levels - 2)]
    pyramid = [first[0], *_halvings(first[1], levels - 2)]
    shapes = [bands.halved(rows.shape), *(each.shape for each in energy[1:])]
    least = F(least_noise * p.NOISE_GAIN)
    noise = _at_every_level(_noise_energy(energy[-1], checkers, least), shapes)
    del reduced, checkers  # what follows needs the room

    guiding = [guide, *(guide_of(channels, guides) for channels in pyramid[1:])]
    everywhere = cache(
        lambda: np.ascontiguousarray(finest if is_all else scan(rows, guides, whole).energy)
    )
    visible = visibility(everywhere, noise[0], guide.planes, guide.top, prefer)
    shown = [] if visible is None else _halvings(visible, levels)
    for weights in shown[1:]:
        np.add(np.square(np.square(weights, weights), weights), F(1e-6), weights)
    if visible is not None:
        left = hidden(everywhere(), noise[0], visible)
        energy = [np.ascontiguousarray(left[:, *cells], F), *_halvings(left, levels)[1:]]
    wide = surroundings(energy[-1], noise[-1])
    dropped = _dropped_frames(guiding[-1].planes, energy[-1])
    if shown:
        wide.own[:, shown[-1].min(0) < p.SECOND_IF_SHOWN] = 0
    add_coarse_detail(energy[1:], guiding, noise[1:], wide.kept, shown[1:])
    del guide, guiding  # the curves need the room
    glare = _at_every_level(p.GLARE_SHARE * wide.trust * wide.evidence, shapes)
    focus = Focus(cells, energy, noise, [], pyramid, dropped, wide, glare, visible)
    add_coarse_curves(focus, shown)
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


def _noise_energy(energy: np.ndarray, checker: np.ndarray, least: F) -> np.ndarray:
    np.square(checker, checker)
    while checker.shape != energy.shape:
        checker = bands.reduce(checker)
    cap = _lower_quartile(bands.smooth(checker, 0.25)) * F(p.CHECKER_CAP * p.NOISE_GAIN)
    blurred = np.maximum(_lower_quartile(energy), least)
    unfocused = np.minimum(p.STANDS_OUT * blurred / (energy.max(0) + least), F(1))
    return np.clip(cap, np.maximum(blurred * np.square(np.square(unfocused)), least), blurred)


def _lower_quartile(planes: np.ndarray) -> np.ndarray:
    count = (len(planes) + 3) // 4
    if len(planes) > _MOST_RANKED:
        return np.sort(planes.reshape(len(planes), -1).T)[:, count - 1].reshape(planes.shape[1:])
    out, lowest = allocate(planes.shape[1:], (count, LANES))
    _rank(planes, lowest, out)
    return out


@row_kernel
def _rank(planes: np.ndarray, lowest: np.ndarray, out: np.ndarray) -> None:
    """Of each cell's lowest values, one for each row of `lowest`, the greatest."""
    for y in range(len(out)):
        for x in range(0, out.shape[1], LANES):
            for k in range(len(lowest)):
                store_raw(lowest, k, 0, broadcast(1e38))
            for z in range(len(planes)):
                value = load(planes, z, y, x)
                for k in range(len(lowest)):
                    kept = load_raw(lowest, k, 0)
                    store_raw(lowest, k, 0, min(kept, value))
                    value = max(kept, value)
            store(out, y, x, load_raw(lowest, len(lowest) - 1, 0))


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
