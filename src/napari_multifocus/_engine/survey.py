"""Whole-stack quantities. They are found once per volume, and never depend on the tiling."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from dask.task_spec import List, Task

from ..methods import Method
from ..methods._tile import Range
from .alignment.plan import AlignmentPlan
from .frames.outliers import GLANCE, SUPPORT_REACH, ClippedReader, is_outlier, supported_range
from .frames.padding import UnpaddedReader
from .source import ChunkReader, Graph, Reader, Readers
from .tiles import read_tile
from .tiling import Tiling, grown
from .volumes import Volume, Window

_SAMPLE_EDGE = 128
_SAMPLES_A_SIDE = 4


def add_ranges(
    graph: Graph, volume: Volume, source: Readers, cores: Sequence[Window], alignment: AlignmentPlan
) -> tuple[Readers, Any]:
    """Readers that clip outliers and then align, and a task for each channel's range."""
    windows = [grown(core, SUPPORT_REACH, graph.shape) for core in cores]
    near = [(source(window), window) for window in windows]
    glances = [graph.add("glance", _survey, *pair, GLANCE) for pair in near]
    suspect = graph.add("suspect", _outlier_limits, List(*glances), True)
    surveys = [graph.add("survey", _survey, *pair, 1, suspect) for pair in near]
    limits = graph.add("limits", _outlier_limits, List(*surveys), False)
    reader = alignment.readers(volume, lambda at: Task(None, _clipped, source(at), limits))
    pairs = zip(cores, glances, strict=True)
    parts = [graph.add("extremes", _extremes, reader(core), core, seen) for core, seen in pairs]
    return reader, graph.add("ranges", _ranges, List(*parts), volume.size("S"))


def sample_windows(shape: tuple[int, int]) -> list[Window]:
    """The windows that `add_learning` needs readers for. They cover the picture."""
    return list(Tiling(shape, 4 * _SAMPLE_EDGE, 0).cores().values())


def add_learning(
    graph: Graph, readers: Sequence[tuple[Any, Window]], method: Method, ranges: Any
) -> Any:
    """A task that gives what the method learns from up to 16 small windows, spread evenly.

    A method that can `summarise` a window learns from the summaries of the whole picture instead.
    """
    if summarise := getattr(method, "summarise", None):
        tiles = (Task(None, read_tile, *pair, 0, ranges) for pair in readers)
        return graph.add(
            "learn", method.learn, List(*(graph.add("sum", summarise, t) for t in tiles))
        )
    sides = []
    for spans in map(Tiling(graph.shape, _SAMPLE_EDGE, 0).spans, (0, 1)):
        if len(spans) > _SAMPLES_A_SIDE:
            middles = (np.arange(_SAMPLES_A_SIDE) + 0.5) * len(spans) / _SAMPLES_A_SIDE
            spans = [spans[int(index)] for index in middles]
        sides.append(spans)
    samples = []
    for rows, columns in product(*sides):
        reader = next(r for r, (y, x) in readers if rows.start < y.stop and columns.start < x.stop)
        samples.append(graph.add("sample", read_tile, reader, (rows, columns), 0, ranges))
    return graph.add("learn", method.learn, List(*samples))


def _survey(reader: Reader, window: Window, step: int, needed: Any = True) -> Any:
    """Each channel's extremes, and its supported range."""
    if not needed:
        return None
    channels, missing = reader.read(window)
    return _ends(channels, missing), [supported_range(planes, step) for planes in channels]


def _outlier_limits(parts: Sequence[Any], if_unsupported: bool) -> list[tuple[float, float]] | None:
    """Each channel's supported range, if any pixel is an outlier."""
    if parts[0] is None:
        return None
    ends, supported = (np.array(found) for found in zip(*parts, strict=True))
    limits = list(zip(supported[..., 0].min(0), supported[..., 1].max(0), strict=True))
    outlying = (is_outlier(ends[..., c], *limit).any() for c, limit in enumerate(limits))
    return limits if any(outlying) or (if_unsupported and any(a >= b for a, b in limits)) else None


def _clipped(source: Reader, limits: list[tuple[float, float]] | None) -> Reader:
    return ClippedReader(source, limits, source.shape, source.volume) if limits else source


def _extremes(reader: Reader, window: Window, glance: Any) -> tuple[np.ndarray, np.ndarray]:
    return (
        glance[0]
        if isinstance(reader, ChunkReader | UnpaddedReader)
        else _ends(*reader.read(window))
    )


def _ends(channels: np.ndarray, missing: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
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
