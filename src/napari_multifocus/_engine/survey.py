"""Whole-stack quantities. They are found once per volume, and never depend on the tiling."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from dask.task_spec import List

from ..methods import Method
from ..methods._tile import Range
from .source import Graph, Reader
from .tiles import read_tile
from .tiling import Tiling
from .volumes import Volume, Window

_SAMPLE_EDGE = 128
_SAMPLES_A_SIDE = 4


def add_ranges(graph: Graph, readers: Sequence[tuple[Any, Window]], volume: Volume) -> Any:
    """A task that gives each channel's range, from readers of windows that cover the volume."""
    parts = [graph.add("extremes", _extremes, reader, window) for reader, window in readers]
    return graph.add("ranges", _ranges, List(*parts), volume.size("S"))


def sample_windows(shape: tuple[int, int]) -> list[Window]:
    """Up to 16 windows, spread evenly over the picture."""
    spread = []
    for spans in map(Tiling(shape, _SAMPLE_EDGE, 0).spans, (0, 1)):
        if len(spans) > _SAMPLES_A_SIDE:
            middles = (np.arange(_SAMPLES_A_SIDE) + 0.5) * len(spans) / _SAMPLES_A_SIDE
            spans = [spans[int(index)] for index in middles]
        spread.append(spans)
    return [(rows, columns) for rows in spread[0] for columns in spread[1]]


def add_learning(
    graph: Graph, readers: Sequence[tuple[Any, Window]], method: Method, ranges: Any
) -> Any:
    """A task that gives what the method learns from these windows."""
    samples = [graph.add("sample", read_tile, *pair, 0, ranges) for pair in readers]
    return graph.add("learn", method.learn, List(*samples))


def _extremes(reader: Reader, window: Window) -> tuple[np.ndarray, np.ndarray]:
    channels, missing = reader.read(window)
    if missing is None:
        return channels.min((1, 2, 3)), channels.max((1, 2, 3))
    integer = channels.dtype.kind != "f"
    limits: Any = np.iinfo(channels.dtype) if integer else np.finfo(channels.dtype)
    return (
        channels.min((1, 2, 3), where=~missing, initial=limits.max),
        channels.max((1, 2, 3), where=~missing, initial=limits.min),
    )


def _ranges(parts: Sequence[tuple[np.ndarray, np.ndarray]], samples: int) -> tuple[Range, ...]:
    lows = np.min([low for low, _ in parts], axis=0).reshape(-1, samples)
    highs = np.max([high for _, high in parts], axis=0).reshape(-1, samples)
    lows[:, :3], highs[:, :3] = lows[:, :3].min(1)[:, None], highs[:, :3].max(1)[:, None]
    return tuple(
        Range(low, high) if low <= high else Range(0, 0)
        for low, high in zip(lows.ravel().tolist(), highs.ravel().tolist(), strict=True)
    )
