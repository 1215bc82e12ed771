"""From evidence to a `Sheet`: smooth heights, finer than a plane, and their confidence."""

from dataclasses import dataclass

import numpy as np

from ..._transforms import bands
from ..._transforms.filling import filled
from .cells import at, blurred, grown, paraboloid, smoothed
from .cues import CELL
from .solver import Path, Solver

_USUAL_DEPTH = 0.9  # planes: the standard deviation along Z of the evidence that the solver expects
_THIN_AND_THICK = (0.9, 1.2)  # that deviation, for a thin sheet and for a thick one
_SMOOTHING = (1.7, 3.2)  # the cells over which their heights are averaged
_ROUNDS = 5  # in which the smooth sheet is drawn towards the peaks
_OUTLIER = 2.5  # times the median miss, at which a peak's pull is halved
_SLACK = 0.1  # of the usual weight: with less around it, a cell stays where it was filled in
_HALF_WEIGHT = 4  # the evidence at which a cell's own height has a quarter of its full weight
_HALF_CONFIDENT = 1.0  # evidence
_LEAST_CELLS = 6  # in a piece that noise alone does not make
_DIM, _MOST_POOLING = 1.9, 2  # below this evidence, cells are pooled, up to so many times
_PIN_WIDTH = 2.0  # cells, over which the sheet bends to meet a point


@dataclass(frozen=True, eq=False)
class Sheet:
    """One sheet through one volume.

    Attributes
    ----------
    height, confidence : float32 arrays
        For each cell.
    depth : float
        The standard deviation of its evidence along Z, in planes.
    strength : float
        Its usual evidence.
    profile : array
        The mean evidence at each distance from it along Z, which shows the other layers too.
    """

    height: np.ndarray
    confidence: np.ndarray
    depth: float
    strength: float
    profile: np.ndarray


def find_sheet(
    evidence: np.ndarray, layer: str, stiffness: float, points: np.ndarray, before: Sheet | None
) -> Sheet:
    """`points` are (z, y, x) in planes and pixels. `before` is of the neighbouring time point."""
    depth = _depth(evidence)
    step = max(int(depth / _USUAL_DEPTH + 0.3), 1)
    cells = (points - np.array([step - 1, CELL - 1, CELL - 1]) / 2) / [step, CELL, CELL]
    cells[:, 1:] = cells[:, 1:].clip(0, np.subtract(evidence.shape[:2], 1))
    known = before is not None and before.strength > 0
    moved = before.height + _drift(evidence, before) if before and known else None
    binned = _binned(evidence, step)
    for pooled in range(_MOST_POOLING + 1):
        binned = _pooled(binned) if pooled else binned
        path = Solver(binned, stiffness, cells).solve(
            layer, None if moved is None else (moved - (step - 1) / 2) / step
        )
        kept = _kept(path, _LEAST_CELLS * 4**pooled)
        if kept.any() and np.median(at(binned, path.planes)[kept]) > _DIM:
            break
    if kept.any():
        width = np.sqrt(stiffness) * np.interp(depth / step, _THIN_AND_THICK, _SMOOTHING)
        height, confidence, strength = _refined(binned, path, kept, width)
        height, strength = height * step + (step - 1) / 2, strength / 2**pooled
    elif before is not None and known:  # a blank frame: the next goes on from the last good one
        return Sheet(
            _pinned(before.height, points),
            0 * before.confidence,
            before.depth,
            before.strength,
            before.profile,
        )
    else:
        level = points[:, 0].mean() if len(points) else evidence.sum((0, 1)).argmax()
        height, confidence, strength = np.full(kept.shape, level), np.zeros(kept.shape), 0.0
    height = _pinned(height.astype(np.float32), points)
    return Sheet(height, confidence.astype(np.float32), depth, strength, _profile(evidence, height))


def in_pixels(cells: np.ndarray, window: tuple[slice, slice]) -> np.ndarray:
    """A map of cells, interpolated to the pixels of a window. Slopes go on past the border."""
    first = [span.start // CELL for span in window]
    spans = [
        (start - 2, -(-span.stop // CELL) + 2) for start, span in zip(first, window, strict=True)
    ]
    inside = cells[tuple(slice(max(start, 0), stop) for start, stop in spans)]
    beyond = [
        (max(-a, 0), max(b - size, 0)) for (a, b), size in zip(spans, cells.shape, strict=True)
    ]
    fine = np.pad(inside, beyond, "reflect", reflect_type="odd")
    for _ in range(3):
        fine = bands.expand(fine, (2 * fine.shape[0], 2 * fine.shape[1]))
    return fine[
        tuple(
            slice(s.start - CELL * a, s.stop - CELL * a)
            for s, (a, _) in zip(window, spans, strict=True)
        )
    ]


def _sample(evidence: np.ndarray) -> tuple[slice, slice]:
    """A few thousand cells, evenly spread."""
    every = slice(None, None, max(int(np.sqrt(evidence[..., 0].size / 4096)), 1))
    return every, every


def _depth(evidence: np.ndarray) -> float:
    """From how much less alike the evidence is two planes apart than one. Noise changes neither."""
    curves = evidence[_sample(evidence)].reshape(-1, evidence.shape[2])
    curves = np.maximum(curves - 1, 0) / (curves.max(1, keepdims=True) + _HALF_WEIGHT)
    one, two = (float((curves[:, lag:] * curves[:, :-lag]).sum()) + 1e-9 for lag in (1, 2))
    depth = np.sqrt(0.75 / max(np.log(one / two), 1e-3)) if one > 1e-3 else 0
    return float(np.clip(depth, 0.3, max(evidence.shape[2] / 8, 0.3)))


def _binned(evidence: np.ndarray, step: int) -> np.ndarray:
    if step == 1:
        return evidence
    planes = np.arange(0, evidence.shape[2], step)
    parts = (evidence.take(planes + offset, 2, mode="clip") for offset in range(step))
    return sum(parts, np.float32(0)) / np.float32(step)  # type: ignore[return-value]


def _pooled(evidence: np.ndarray) -> np.ndarray:
    """Over 3 x 3 cells, for very dim light, and scaled so that noise has as much as before."""
    from scipy import ndimage

    mean = ndimage.uniform_filter(evidence, 3, mode="nearest", axes=(0, 1))
    return np.maximum(2 * (mean - np.quantile(mean, 0.25, -1, keepdims=True, method="lower")), 0)


def _profile(evidence: np.ndarray, height: np.ndarray) -> np.ndarray:
    """Capped, so that a layer counts by its area and not by its brightness."""
    sample, count = _sample(evidence), evidence.shape[2]
    away = np.arange(count) - np.rint(height[sample]).astype(int).clip(0, count - 1)[..., None]
    shown = np.square(evidence[sample] / (evidence[sample] + _HALF_WEIGHT))
    return np.bincount((away + count).ravel(), shown.ravel(), 2 * count) / height[sample].size


def _drift(evidence: np.ndarray, before: Sheet) -> int:
    """By how many planes all the layers have moved together. In doubt, by few."""
    now, count = _profile(evidence, before.height), evidence.shape[2]
    shifts = np.arange(-count + 1, count)
    misfits = np.array([np.abs(np.roll(before.profile, shift) - now).sum() for shift in shifts])
    return int(
        shifts[np.argmin((misfits + 1e-9) * (1 + 0.1 * np.abs(shifts) / (1 + before.depth)))]
    )


def _kept(path: Path, least: int) -> np.ndarray:
    """The large pieces, and the small ones that lie where those lead one to expect the sheet."""
    from scipy import ndimage

    sizes = path.sizes
    large = path.in_large_pieces()
    if sizes.max() < min(least, path.pieces.size / 4):
        return large & False
    if large.sum() == sizes.sum():
        return large
    expected = filled(path.planes, large)
    off = ndimage.mean(abs(path.planes - expected), path.pieces, np.arange(len(sizes)))
    return large | path.of(np.flatnonzero(off < 1.5))


def _refined(
    evidence: np.ndarray, path: Path, kept: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Fit a smooth surface to the peaks of the evidence, and fill in where there are none."""
    below, own, above = (at(evidence, path.planes + step) for step in (-1, 0, 1))
    best = path.planes + np.argmax([below * 0.8, own, above * 0.8], 0) - 1
    best = best.clip(0, evidence.shape[2] - 1)
    below, own, above = (at(evidence, best + step) for step in (-1, 0, 1))
    a, b, c = (np.log(each + 1 + 0.02 * own) for each in (below, own, above))
    shift = np.clip((c - a) / 2 / np.maximum(2 * b - a - c, 1e-3), -0.6, 0.6)
    peaks = (best + shift * (best > 0) * (best < evidence.shape[2] - 1)).astype(np.float32)

    # A long column, such as a dividing cell, says little about the height.
    bend = np.maximum(2 * b - a - c, 0)
    pointed = np.minimum(bend / (np.median(bend[kept]) + 1e-6), 1)
    usable = kept | (grown(kept, 3) & (own > _HALF_WEIGHT))
    weight = usable * np.square(pointed * own / (own + _HALF_WEIGHT))
    sure = kept & (pointed >= 0.5) if pointed[kept].any() else kept
    trend = paraboloid(filled(peaks, sure))  # which filling and smoothing would flatten at a border
    trend = paraboloid(known := trend + filled(peaks - trend, sure))
    height = trend + smoothed(known - trend, 1.5 * width, level=True)
    slack = _SLACK * np.median(weight[kept]) + 1e-6
    for _ in range(_ROUNDS):
        misses = peaks - height
        usual = max(_OUTLIER * np.median(abs(misses[kept])), 0.3)
        near = weight / (1 + np.square(np.square(misses / usual)))
        pull, total = blurred(np.array([near * misses, near]), width)
        height = height + pull / (total + slack)

    agreeing = usable & (abs(peaks - height) < 1.5)
    share, pooled = blurred(np.array([agreeing, agreeing * np.minimum(own, 50)]), 1.15)
    return height, share * pooled / (pooled + _HALF_CONFIDENT), float(np.median(own[kept]))


def _pinned(height: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Bend the sheet, near each point, until it passes through it."""
    if not len(points):
        return height
    places = (points[:, 1:] - (CELL - 1) / 2) / CELL
    rows, columns = (
        np.exp(-0.5 * np.square((np.arange(size) - place[:, None]) / _PIN_WIDTH))
        for size, place in zip(height.shape, places.T, strict=True)
    )
    alike = np.exp(-0.5 * np.square((places - places[:, None]) / _PIN_WIDTH).sum(-1))
    pixels = [(slice(y, y + 1), slice(x, x + 1)) for _, y, x in np.rint(points).astype(int)]
    for _ in range(6):
        misses = points[:, 0] - [in_pixels(height, pixel).item() for pixel in pixels]
        pulls = np.linalg.solve(alike + 0.02 * np.eye(len(points)), misses)
        height = (height + (rows.T * pulls) @ columns).astype(np.float32)
    return height
