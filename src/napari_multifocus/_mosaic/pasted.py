"""The tiles of a mosaic as one picture, each at its stage position. Nothing is registered."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np

from .._engine.regions import index_of
from .._model import Fusion

_SMALLEST = 2048  # pixels a side: a larger picture gets a level of half its size
_MOST_CHUNKS = 32  # a side, since tiles may lie centimetres apart


def corner(result: Fusion) -> np.ndarray:
    """Where the picture starts: in whole pixels from the result's origin, in Y and X."""
    return np.round(result.tile_offsets).astype(int).min(axis=0)


def mosaic_levels(current: Callable[[], Fusion]) -> list[da.Array]:
    """The picture at each resolution, with the image's axes less M.

    Pixels are read from the `current` result when they are asked for. Each tile lies at the
    nearest whole pixel, and covers the tiles before it.
    """
    result = current()
    starts = np.round(result.tile_offsets).astype(int) - corner(result)
    sizes = dict(zip(result.axes, result.image.shape, strict=True))
    del sizes["M"]
    sides = dict(zip("YX", starts.max(axis=0) + np.array([sizes["Y"], sizes["X"]]), strict=True))
    levels: list[da.Array] = []
    while not levels or max(sides.values()) > _SMALLEST * 2 ** (len(levels) - 1):
        step = 2 ** len(levels)
        shape = sizes | {letter: math.ceil(side / step) for letter, side in sides.items()}
        chunks = [
            max(_SMALLEST, size // _MOST_CHUNKS) if a in "YXS" else 1 for a, size in shape.items()
        ]
        levels.append(
            da.map_blocks(
                partial(_chunk, current, starts, step),
                chunks=da.core.normalize_chunks(chunks, tuple(shape.values())),
                meta=np.empty((0,) * len(shape), result.image.dtype),
                name=f"mosaic-{uuid4().hex}",
            )
        )
    return levels


def _chunk(
    current: Callable[[], Fusion], starts: np.ndarray, step: int, block_info: Any = None
) -> np.ndarray:
    result = current()
    axes = result.axes.replace("M", "")
    spans = dict(zip(axes, block_info[None]["array-location"], strict=True))
    chunk = np.zeros(block_info[None]["chunk-shape"], result.image.dtype)
    for number, start in enumerate(starts.tolist()):
        taken: dict[str, slice | int] = {a: slice(*span) for a, span in spans.items()}
        put = {}
        for letter, at in zip("YX", start, strict=True):
            end = at + result.image.shape[result.axes.index(letter)]
            low, high = spans[letter]
            first, last = max(low, math.ceil(at / step)), min(high, math.ceil(end / step))
            if first < last:
                taken[letter] = slice(first * step - at, (last - 1) * step - at + 1, step)
                put[letter] = slice(first - low, last - low)
        if len(put) == 2:
            chunk[index_of(put, axes)] = result.image[index_of(taken | {"M": number}, result.axes)]
    return chunk
