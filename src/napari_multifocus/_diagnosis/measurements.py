"""What is measured on a sample, for choosing and for advice."""

from dataclasses import dataclass

import numpy as np

from .._engine.alignment.steps import jolt, quick_steps
from .._transforms import bands
from .._transforms.colour import as_grey
from ..methods import Tile
from ..methods.surface import cues
from ..methods.surface.sampling import sample as sample_sheet
from ..methods.surface.sheet import find_sheet, in_pixels
from .sample import Sample

_PATCH = 96  # pixels a side
_SHARP = 0.12  # of the best pair's detail: the blurred planes at either end say little


def may_move(sample: Sample) -> float:
    """A quick look: by how many pixels four patches or the whole wander, or the whole jolts."""
    is_large = min(sample.region.sizes[letter] for letter in "YX") >= 1024
    patches = sample.places(slice(None), _PATCH * (1 + is_large))
    found = [quick_steps(pixels[:, :3]) for pixels in patches.values()]
    steps, weights, _ = map(np.array, zip(*found, strict=True))
    places = np.array([complex(*at) for at in patches])
    outwards = np.exp(1j * np.angle(places - places.mean()))[:, None]
    whole = quick_steps(sample.light[:, None])
    paths = [(steps, weights), (steps / outwards, weights), (whole[0][None], whole[1][None])]
    return max(jolt(*whole) * sample.cell, *(_wandering(*path) for path in paths))


def _wandering(steps: np.ndarray, weights: np.ndarray) -> float:
    total = weights.sum(0)
    mean = (steps * weights).sum(0) / (total + 1e-30)
    sharp = total > _SHARP * total.max()
    inside = np.maximum.accumulate(sharp) & np.maximum.accumulate(sharp[::-1])[::-1]
    path = np.r_[0, np.cumsum(mean * inside)]
    creep = abs(mean @ total / (total.sum() + 1e-30)) * len(mean)  # few planes may show all of it
    return float(max(np.hypot(np.ptp(path.real), np.ptp(path.imag)), creep / 2))


def cut_off(sample: Sample, path: np.ndarray) -> float:
    """The share of the detail that lies outside the picture, once this drift (Z, 2) is undone."""
    detail = np.square(np.nan_to_num(np.diff(sample.light / np.nanmax(np.abs(sample.light))))).sum(
        0
    )
    rows, columns = (
        np.abs(np.arange(size) + 0.5 - way[:, None] / sample.cell - size / 2) < size / 2
        for size, way in zip(detail.shape[1:], path.T, strict=True)
    )
    return float(1 - np.einsum("zyx,zy,zx->", detail, rows, columns) / (detail.sum() + 1e-300))


@dataclass(frozen=True)
class Layers:
    """
    Attributes
    ----------
    sheet : float
        The share of the picture that one sheet covers.
    overlap : float
        The share of that which another layer lies over or under.
    roundness : float
        Of the bright things on it: near 0 for the outlines of cells, and over 0.5 for spots.
    enclosure : float
        How much darkness they enclose: over 0.2 for outlines, and near 0 for things that lie apart.
    """

    sheet: float = 0.0
    overlap: float = 0.0
    roundness: float = 1.0
    enclosure: float = 0.0


def layers_of(window: np.ndarray) -> Layers:
    """Counts go in as they are, so that a kernel that fusing has compiled serves here too."""
    window = window if window.dtype in (np.uint8, np.uint16) else as_grey(window)[None]
    evidence, with_glows = cues.texture_and_glow(Tile(window, (0, 1, 2)[: len(window)]))
    sheet = find_sheet(evidence, "strongest", 1, np.zeros((0, 3)), None)
    if not (sure := sheet.confidence > 0.5).any():
        return Layers()
    count, rows, columns = window.shape[1:]
    curves, away = with_glows[sure], np.arange(count) - sheet.height[sure][:, None]
    own = np.where(np.abs(away) <= 1.5 * max(sheet.depth, 0.8), curves, 0).max(1)
    rises = []
    for way in (1, -1):  # going outwards, how far the evidence rises again after a valley
        beyond = np.where(way * away >= 0, curves, np.inf)[:, ::way]
        rise = curves[:, ::way] - 2 * np.minimum.accumulate(beyond, 1)
        rises.append(rise.max(1))
    overlap = np.mean(np.max(rises, 0) > np.maximum(0.25 * own, np.minimum(0.6 * own, 3)))
    height = in_pixels(sheet.height, (slice(0, rows), slice(0, columns))).clip(0, count - 1)
    picture = as_grey(sample_sheet(window, height, 3, "mean")[0][:, None])[0]
    return Layers(float(sure.mean()), float(overlap), _roundness(picture), _enclosure(picture))


def _enclosure(picture: np.ndarray) -> float:
    """The depth of the pools that one bright net parts from the largest, over the contrast."""
    from scipy import ndimage

    small, depths = bands.reduce(picture), [0.0]
    small = np.minimum(small, np.quantile(small, 0.9))
    for level in np.quantile(small, np.linspace(0.3, 0.8, 6)):
        nets, count = ndimage.label(small > level, np.ones((3, 3)))
        if count:
            pools = ndimage.label(nets != np.bincount(nets[nets > 0]).argmax())[0]
            is_parted = pools != np.bincount(pools[pools > 0]).argmax()
            depths.append(np.mean((level - small).clip(0) * is_parted))
    return float(max(depths) / (np.abs(small - small.mean()).mean() + 1e-9))


def _roundness(picture: np.ndarray) -> float:
    """The lesser curvature over the greater, wherever and at whatever size they are strongest."""
    round_, total = 0.0, 1e-30
    for _ in range(4):
        if min(picture.shape) < 8:
            break
        down, across = np.gradient(bands.smooth(bands.smooth(picture)))
        (yy, xy), xx = np.gradient(down), np.gradient(across, axis=1)
        mean, apart = -(xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
        greater = np.maximum(mean + apart, 1e-9).astype(float)
        weights = np.minimum(greater, np.quantile(greater, 0.98)) ** 3
        round_ += np.mean(weights * np.minimum(np.abs(mean - apart) / greater, 1))
        total, picture = total + weights.mean(), bands.reduce(picture)
    return float(round_ / total)
