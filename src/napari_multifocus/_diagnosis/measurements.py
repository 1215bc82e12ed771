"""The measurements behind advice. Each looks at the planes (Z, Y, X) of one channel of a sample."""

import numpy as np

from .._engine.alignment.brightness import uneven_parts
from .._engine.alignment.plan import AlignmentPlan
from .._engine.frames.checks import block_means
from .._engine.settings import Settings
from .._engine.source import Graph
from .._model import Stack
from .._model.running import run
from .._transforms import bands
from ..methods import Tile
from ..methods.surface import cues
from ..methods.surface.sheet import find_sheet

_SECTIONED = 3  # how much further coarse brightness rises along Z than it falls
_FLICKER = 0.02
_MOST_PLANES_ALIGNED = 10


def levels_of(planes: np.ndarray) -> list[np.ndarray]:
    """A pyramid from half the resolution down to a thirty-second."""
    levels = [bands.reduce(planes, bands.BOX)]
    for _ in range(4):
        levels.append(bands.reduce(levels[-1]))
    return levels


def is_sectioned(levels: list[np.ndarray]) -> bool:
    """Whether what is out of focus is dark, as in a confocal stack. Blur alone keeps the light."""
    low, middle, high = np.quantile(levels[-1], [0, 0.4, 1], axis=0).mean((1, 2))
    return bool(
        high - middle > _SECTIONED * (middle - low)
        and high - middle > 0.15 * np.ptp(levels[1], 0).mean()
    )


def sheet_and_overlap(samples: np.ndarray) -> tuple[float, float]:
    """The share of the picture that one sheet covers, and of that which another layer lies over.

    `samples` are (S, Z, Y, X), grey or in colour.
    """
    evidence = cues.texture(Tile(samples, (0, 1, 2)[: len(samples)]))
    sheet = find_sheet(evidence, "strongest", 1, np.zeros((0, 3)), None)
    if not (sure := sheet.confidence > 0.5).any():
        return 0.0, 0.0
    curves, away = evidence[sure], np.arange(samples.shape[1]) - sheet.height[sure][:, None]
    own = np.where(np.abs(away) <= 1.5 * max(sheet.depth, 0.8), curves, 0).max(1)
    rises = []
    for way in (1, -1):  # going outwards, how far the evidence rises again after a valley
        beyond = np.where(way * away >= 0, curves, np.inf)[:, ::way]
        rise = curves[:, ::way] - 2 * np.minimum.accumulate(beyond, 1)
        rises.append(rise.max(1))
    return float(sure.mean()), float(np.mean(np.max(rises, 0) > np.maximum(0.25 * own, 3)))


def reversal(levels: list[np.ndarray]) -> float:
    """The share of detail that has opposite signs on either side of a plane, in the best band."""
    from scipy import ndimage

    shares = []
    for level in range(3):
        finer, coarser = levels[level : level + 2]
        band = bands.smooth(finer, 0.25) - bands.expand(coarser, finer.shape)
        gaps = [gap for gap in (1, 2, 4) if 4 * gap - 2 < len(band)]  # for planes close together
        opposed = [(-band[: -2 * gap] * band[2 * gap :]) for gap in gaps]
        both = [np.concatenate(opposed), np.square(band)]
        for _ in range(2 - level):
            both = [bands.reduce(each, bands.BOX) for each in both]
        cue, energy = (ndimage.uniform_filter(each, 5, axes=(1, 2)).max(0) for each in both)
        shares.append(cue.clip(0).sum() / (energy.sum() + 1e-9))
    return float(max(shares))


def flicker(planes: np.ndarray) -> np.ndarray:
    """By what factor each plane stands out from those beside it, in dark and bright parts alike."""
    blocks = block_means(planes, 6)
    lit = np.flatnonzero(blocks.mean(1) > max(np.median(blocks.mean(1)) / 4, 0))
    factors = np.ones(len(planes))
    if len(lit) >= 3 and (blocks[lit] > 0).all():
        logs = np.log(blocks[lit])
        beside = np.array([np.r_[logs[2:3], logs[:-1]], np.r_[logs[1:], logs[-3:-2]]])
        # A plane between its neighbours is on a slope. The end planes are judged less readily.
        excess = logs - logs.clip(beside.min(0), beside.max(0))
        excess[[0, -1]] -= excess[[0, -1]].clip(-1, 1) * (np.abs(excess[[0, -1]]) < 0.15)
        low, usual, high = np.quantile(excess, [0.05, 0.5, 0.95], axis=1)
        even = (low * high > 0) & (high - low < np.abs(usual)) & (np.abs(usual) > _FLICKER)
        factors[lit] = np.exp(usual * even)
    return factors


def partly_dark(levels: list[np.ndarray]) -> list[int]:
    """Planes of which a large part is dark, in a stack that is otherwise even."""
    planes = levels[1].astype(float)
    uneven = uneven_parts(planes)
    odd = np.flatnonzero(uneven.mean((1, 2)) > 0.08)
    darker = [
        int(z) for z in odd if planes[z][uneven[z]].mean() < np.median(planes, 0)[uneven[z]].mean()
    ]
    return darker if len(odd) <= max(len(planes) // 10, 1) else []


def motion(planes: np.ndarray, similarity: bool) -> float:
    """How many pixels the corners of (C, Z, Y, X) move at most; 0 if that cannot be measured."""
    some = planes[:, :: -(-planes.shape[1] // _MOST_PLANES_ALIGNED)]
    graph, count = Graph(Stack(some, "CZYX"), None), some.shape[1]
    plan = AlignmentPlan(
        graph, Settings(align="similarity" if similarity else "translation").completed(), None
    )
    found = plan.arrays(range(count), count)
    transforms, guessed = run([found["transforms"], found["guessed"]], local=True)
    height, width = graph.shape
    corners = np.array([[0, 0, height, height], [0, width, 0, width], [1, 1, 1, 1]])
    moved = np.linalg.norm(transforms @ corners - corners, axis=-2)
    # One blob that fades as another comes into focus looks like a leap.
    leaps = np.abs(np.diff(moved, axis=-2)).max() > max(min(height, width) / 16, 16)
    return 0.0 if leaps or guessed.mean() > 0.25 else float(moved[~guessed].max())
