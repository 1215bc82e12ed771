"""Running metrics tile by tile, in bounded memory and with one read of each chunk."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import List

from .._engine.source import Graph, Reader
from .._engine.tiling import Tiling, chunks_of, grown
from .._engine.volumes import Volume, Window, volumes
from .._model import Array, FusionError, Progress
from .._model.running import run
from ._inputs import Inputs
from ._patch import MARGIN, Extent, Patch, Picture, extent_of, unit_of

_EDGE = 256  # the arrays of one plane then stay in the processor's cache


@dataclass(frozen=True)
class Tally:
    """What one tile adds to a metric: sums that add up over tiles, and its piece of the map."""

    sums: np.ndarray
    map: np.ndarray | None = None


@dataclass(frozen=True)
class Metric:
    """How to tally a tile, and how to score a picture from its sums and their unit in counts."""

    tally: Callable[[Patch], Tally]
    score: Callable[[np.ndarray, float], float]

    def __call__(self, inputs: Inputs) -> float:
        return measure(inputs, [self])[0][0]

    def map(self, inputs: Inputs) -> Array:
        """The map alone. It is lazy if any input is."""
        _, lazy = _planned(inputs, [self], with_maps=True)
        return lazy if _is_lazy(inputs) else run([lazy], local=True)[0]


def measure(
    inputs: Inputs,
    metrics: Sequence[Metric],
    progress: Progress | None = None,
    *,
    with_maps: bool = False,
) -> tuple[list[float], list[np.ndarray]]:
    """Each metric's score, averaged over time points and channels; and its map, if asked for."""
    arrays = _planned(inputs, metrics, with_maps)
    scores, *maps = run(arrays, progress=progress, local=not _is_lazy(inputs))
    return [_mean_of_known(column) for column in scores.T], maps


def _is_lazy(inputs: Inputs) -> bool:
    return any(stack.is_lazy for stack in inputs.values())


def _mean_of_known(scores: np.ndarray) -> float:
    known = [score for score in scores.tolist() if not math.isnan(score)]
    return sum(known) / len(known) if known else math.nan


def _planned(inputs: Inputs, metrics: Sequence[Metric], with_maps: bool) -> list[da.Array]:
    """The scores as (volumes, metrics), and then the maps. Each volume's extents come first."""
    if any(0 in stack.shape for stack in inputs.values()):
        raise FusionError("There are no pixels to measure. Pass pictures that are not empty.")
    graphs = {role: Graph(stack, next(volumes(stack, None))) for role, stack in inputs.items()}
    graph, fused = graphs["fused"], inputs["fused"]
    axes = "".join(letter for letter in fused.axes if letter not in "ZS")
    tiling = Tiling(graph.shape, _EDGE, MARGIN)
    cores, tally = tiling.cores(), partial(_tally, tuple(metrics), tuple(inputs), with_maps)

    def readers(same: Sequence[Volume], window: Window) -> List:
        return List(*(g.reader(v, window) for g, v in zip(graphs.values(), same, strict=True)))

    tiles, scores = {}, dict[tuple[int, ...], Any]()
    for same in zip(*(volumes(stack, None) for stack in inputs.values()), strict=True):
        parts = [graph.add("extent", _extents, readers(same, c), c) for c in cores.values()]
        extents, total = graph.add("extents", _joined, List(*parts)), None
        for index, core in cores.items():
            nearby = readers(same, grown(core, MARGIN, graph.shape))
            tile = graph.add("tally", tally, nearby, core, extents)
            tiles[same[0].block_index(index, axes)] = tile
            total = graph.add("total", _added, total, tile)  # at once, for histograms are large
        scores[len(scores), 0] = partial(_scores, tuple(metrics)), total, extents
    arrays = [graph.array("scores", scores, [[1] * len(scores), [len(metrics)]], np.float64)]
    chunks = chunks_of(fused, same[0], tiling, axes)
    for number in range(len(metrics) * with_maps):
        blocks = {at: (_map_block, tile, number, same[0], axes) for at, tile in tiles.items()}
        arrays.append(graph.array(f"map{number}", blocks, chunks, np.float32))
    reading: dict[Any, Any] = {}  # the arrays must reach the other inputs' chunks too
    for each in list(graphs.values())[1:]:
        reading.update(each.array("input", {(0,): (np.zeros, 1)}, [[1]], float).dask)
    return [da.Array({**a.dask, **reading}, a.name, a.chunks, a.dtype) for a in arrays]


def _extents(readers: Sequence[Reader], core: Window) -> list[Extent]:
    return [extent_of(reader, core) for reader in readers]


def _joined(parts: Sequence[list[Extent]]) -> list[Extent]:
    return [sum(same[1:], same[0]) for same in zip(*parts, strict=True)]


def _tally(
    metrics: Sequence[Metric],
    roles: Sequence[str],
    with_maps: bool,
    readers: Sequence[Reader],
    core: Window,
    extents: list[Extent],
) -> list[Tally]:
    unit = unit_of(extents)
    pictures = (Picture(r, core, e, unit) for r, e in zip(readers, extents, strict=True))
    patch = Patch(dict(zip(roles, pictures, strict=True)))
    tallies = {tally: tally(patch) for tally in {metric.tally for metric in metrics}}
    found = [tallies[metric.tally] for metric in metrics]
    return found if with_maps else [Tally(tally.sums) for tally in found]


def _added(total: list[np.ndarray] | None, tallies: list[Tally]) -> list[np.ndarray]:
    if total is None:
        return [tally.sums for tally in tallies]
    return [sums + tally.sums for sums, tally in zip(total, tallies, strict=True)]


def _scores(
    metrics: Sequence[Metric], total: list[np.ndarray], extents: list[Extent]
) -> np.ndarray:
    unit = unit_of(extents)
    return np.array([[m.score(sums, unit) for m, sums in zip(metrics, total, strict=True)]])


def _map_block(tallies: list[Tally], number: int, volume: Volume, axes: str) -> np.ndarray:
    return volume.from_channels(np.asarray(tallies[number].map, np.float32), axes)
