"""Running metrics tile by tile, in bounded memory and with one read of each chunk."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import List

from .._engine.source import Graph, Reader
from .._engine.tiling import Tiling, grown
from .._engine.volumes import Volume, Window, volumes
from .._model import Array, FusionError, Progress, Stack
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
        lazy = _Plan(inputs, [self], with_maps=True).maps()[0]
        return lazy if _is_lazy(inputs) else run([lazy], local=True)[0]


def measure(
    inputs: Inputs,
    metrics: Sequence[Metric],
    progress: Progress | None = None,
    *,
    with_maps: bool = False,
) -> tuple[list[float], list[np.ndarray]]:
    """Each metric's score, averaged over time points and channels; and its map, if asked for."""
    plan = _Plan(inputs, metrics, with_maps)
    arrays = [plan.scores(), *(plan.maps() if with_maps else [])]
    scores, *maps = run(arrays, progress=progress, local=not _is_lazy(inputs))
    return [_mean_of_known(column) for column in scores.T], maps


def _stacks(inputs: Inputs) -> dict[str, Stack]:
    return {role: stack for role, stack in vars(inputs).items() if stack is not None}


def _is_lazy(inputs: Inputs) -> bool:
    return any(stack.is_lazy for stack in _stacks(inputs).values())


def _mean_of_known(scores: np.ndarray) -> float:
    known = [score for score in scores.tolist() if not math.isnan(score)]
    return sum(known) / len(known) if known else math.nan


class _Plan:
    """The graph: each volume's extents, then its tiles' tallies, then its scores."""

    def __init__(self, inputs: Inputs, metrics: Sequence[Metric], with_maps: bool) -> None:
        stacks = _stacks(inputs)
        if any(0 in stack.shape for stack in stacks.values()):
            raise FusionError("There are no pixels to measure. Pass pictures that are not empty.")
        self._sizes = inputs.fused.sizes
        self._axes = "".join(letter for letter in inputs.fused.axes if letter not in "ZS")
        self._metrics, self._with_maps = tuple(metrics), with_maps
        self._tiling = Tiling((self._sizes["Y"], self._sizes["X"]), _EDGE, MARGIN)
        self._graphs = {role: Graph(s, next(volumes(s, None))) for role, s in stacks.items()}
        self._graph = self._graphs["fused"]
        self._tiles: dict[tuple[int, ...], Any] = {}
        self._totals = [
            self._add_volume(dict(zip(stacks, same, strict=True)))
            for same in zip(*(volumes(stack, None) for stack in stacks.values()), strict=True)
        ]

    def scores(self) -> da.Array:
        """(volumes, metrics)."""
        score = partial(_scores, self._metrics)
        blocks = {(row, 0): (score, *total) for row, total in enumerate(self._totals)}
        return self._array("scores", blocks, [[1] * len(blocks), [len(self._metrics)]], np.float64)

    def maps(self) -> list[da.Array]:
        chunks = [
            [span.stop - span.start for span in self._tiling.spans("YX".index(letter))]
            if letter in "YX"
            else [1] * self._sizes[letter]
            for letter in self._axes
        ]
        return [
            self._array(
                f"map{number}",
                {at: (_map_block, tile, number, self._axes) for at, tile in self._tiles.items()},
                chunks,
                np.float32,
            )
            for number in range(len(self._metrics))
        ]

    def _add_volume(self, volume: dict[str, Volume]) -> tuple[Any, Any]:
        """Add one volume's tasks. Gives those for its sums and for its extents."""
        add, cores = self._graph.add, self._tiling.cores()

        def readers(window: Window) -> List:
            return List(*(self._graphs[role].reader(v, window) for role, v in volume.items()))

        parts = [add("extent", _extents, readers(core), core) for core in cores.values()]
        extents = add("extents", _joined, List(*parts))
        tally = partial(_tally, self._metrics, tuple(volume), self._with_maps)
        position = {letter: span.start for letter, span in volume["fused"].spans.items()}
        total = None
        for (row, column), core in cores.items():
            nearby = readers(grown(core, MARGIN, self._tiling.shape))
            tile = add("tally", tally, nearby, core, extents)
            at = position | {"Y": row, "X": column}
            self._tiles[tuple(at[letter] for letter in self._axes)] = tile
            total = add("total", _added, total, tile)  # as they come, for histograms are large
        return total, extents

    def _array(self, label: str, blocks: Any, chunks: list[list[int]], dtype: Any) -> da.Array:
        """An array that can reach the chunks of every input, not just the fused image's."""
        array = self._graph.array(label, blocks, chunks, dtype)
        tasks = dict(array.dask)
        for graph in self._graphs.values():
            if graph is not self._graph:
                tasks.update(graph.array("input", {(0,): (np.zeros, 1)}, [[1]], float).dask)
        return da.Array(tasks, array.name, array.chunks, dtype)


def _extents(readers: Sequence[Reader], core: Window) -> list[Extent]:
    return [extent_of(reader, core) for reader in readers]


def _joined(parts: Sequence[list[Extent]]) -> list[Extent]:
    return [reduce(operator.add, same) for same in zip(*parts, strict=True)]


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


def _map_block(tallies: list[Tally], number: int, axes: str) -> np.ndarray:
    piece = tallies[number].map
    assert piece is not None
    piece = piece if axes.index("Y") < axes.index("X") else piece.T
    looped = tuple(axis for axis, letter in enumerate(axes) if letter not in "YX")
    return np.expand_dims(piece.astype(np.float32), looped)
