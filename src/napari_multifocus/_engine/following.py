"""What a channel loses by following a reference channel, if its structures lie at other depths."""

from collections.abc import Iterable, Sequence
from operator import getitem
from typing import Any

import numpy as np
from dask.task_spec import List

from .._model import Note
from .._model.running import FOR_WARNINGS
from .source import Graph
from .volumes import Volume

_STEPS, _BINS = 4, 512  # of a histogram: so many to each doubling, and in all
_ABOVE_NOISE = 5
_FEWEST, _BRIGHTEST = 2, 0.002  # of the peaks, those that set the scale
_ENOUGH = 0.7


def add_losses(graph: Graph, volume: Volume, tasks: Iterable[Any]) -> None:
    """Have the graph warn of what is lost in a volume, whose tiles these tasks fuse."""
    kept = List(*(graph.add(FOR_WARNINGS, getitem, task, "kept") for task in tasks))
    names = graph.stack.channel_names or range(volume.size("C"))
    graph.add_warnings(losses, kept, list(map(str, names)), volume.guides[0])


def light_kept(planes: np.ndarray, fused: np.ndarray) -> np.ndarray:
    """Of one channel's planes and their fusion: sums (6, bins) that add up over tiles.

    Cells of 2 x 2 pixels are binned by how far their brightest plane rises above their mean. All
    but the peaks go to bin 0. The sums are of the cells, of the share of their range along Z that
    was kept, of that rise, of the fall to their darkest plane, of that mean, and of their noise.
    """
    from scipy import ndimage

    even = np.s_[..., : fused.shape[0] // 2 * 2, : fused.shape[1] // 2 * 2]
    real = np.result_type(planes.dtype, np.float32)
    with np.errstate(all="ignore"):
        rows = np.add(planes[even][:, ::2], planes[even][:, 1::2], dtype=real)
        cells = rows[..., ::2] + rows[..., 1::2]
        both = np.array([fused[even], planes[even][len(planes) // 2]], real)
        a, b, c, d = (both[:, y::2, x::2] for y in (0, 1) for x in (0, 1))
        light, noise = (a + b + c + d)[0], ndimage.uniform_filter(np.abs(a - b - c + d).max(0))
        top, mean, bottom = cells.max(0), cells.mean(0), cells.min(0)
        peaks = top == ndimage.maximum_filter(top, 3, mode="constant", cval=np.inf)
        kept = np.nan_to_num((light - bottom) / (top - bottom)).clip(0, 1)
        bins = np.nan_to_num(np.log2(top - mean) * _STEPS + _BINS / 2).clip(0, _BINS - 1) * peaks
        values = np.ones_like(top), kept, top - mean, mean - bottom, mean, noise
    return np.array([np.bincount(bins.astype(int).ravel(), v.ravel(), _BINS) for v in values])


def losses(parts: Sequence[np.ndarray], names: Sequence[object], reference: int) -> list[Note]:
    """From each tile's `light_kept` of each channel. Only what is bright on dark is judged."""
    notes = []
    for number, (count, kept, rise, fall, mean, noise) in enumerate(np.sum(parts, 0)):
        clear = rise > _ABOVE_NOISE * np.maximum(noise, count * noise.sum() / max(count.sum(), 1))
        brighter = np.cumsum((count * clear)[:0:-1])[::-1]
        if number == reference or brighter[0] < _FEWEST:
            continue
        level = np.flatnonzero(brighter >= max(_BRIGHTEST * brighter[0], _FEWEST))[-1]
        weights = clear * np.minimum(4.0 ** ((np.arange(_BINS) - level) / _STEPS), 1)
        share, up, down, lit, doubt = [kept, rise, fall, mean, noise] @ weights / (count @ weights)
        is_bright = up > 1.5 * down or lit - mean.sum() / count.sum() > up
        if is_bright and share + doubt / up < _ENOUGH:
            message = (
                f"The bright structures of channel {names[number]} keep only {share:.0%} of their "
                f"brightness, because they lie at other depths than channel {names[reference]}, "
                "which it follows. To measure them, leave the reference channel out, so that each "
                "channel is fused by itself, or use the method sum."
            )
            notes.append(Note("lost-light", message))
    return notes
