"""A cut through a stack along a line, with the sheet that was found there."""

from collections.abc import Mapping
from dataclasses import dataclass

import dask.array as da
import numpy as np

from .._engine import as_fused
from .._engine.regions import height_of, index_of
from .._model import Array, Fusion, FusionError, Stack
from .._model.arrays import in_memory

_MOST_SECTION_COLUMNS = 600


@dataclass(frozen=True, eq=False)
class Section:
    pixels: np.ndarray  # (Z, N) or (Z, N, S)
    places: np.ndarray  # (N, 2): the row and the column of each of its columns
    height: np.ndarray  # (N,)
    confidence: np.ndarray


def cross_section(
    stack: Stack, result: Fusion, line: np.ndarray, position: Mapping[str, int]
) -> Section:
    """Along the part of a line, between two points (y, x), that lies in the picture."""
    count = int(np.clip(np.abs(line[1] - line[0]).max() + 1, 2, _MOST_SECTION_COLUMNS))
    places = np.rint(np.linspace(line[0], line[1], count)).astype(int)
    places = places[((places >= 0) & (places < [stack.sizes["Y"], stack.sizes["X"]])).all(1)]
    if len(places) < 2:
        raise FusionError("The line lies outside the picture. Move it back over the specimen.")

    def along(array: Array, axes: str) -> np.ndarray:
        kept = [letter for letter in axes if letter in "YXZS"]
        part = array[index_of({a: position.get(a, 0) for a in axes if a not in kept}, axes)]
        part = part.transpose([kept.index(letter) for letter in "YXZS" if letter in kept])
        return in_memory((part.vindex if isinstance(part, da.Array) else part)[*places.T])

    pixels = along(as_fused(stack, result).data, stack.axes).swapaxes(0, 1)
    height, confidence = (along(m, result.map_axes) for m in (height_of(result), result.confidence))
    return Section(pixels, places, height, confidence)
