"""Fused tiles that are quick to read again: in memory, or in scratch files."""

import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from .._engine.settings import Settings
from .._engine.spill import Scratch
from .._model import Fusion, FusionError, Progress, Stack
from .._model.errors import recorded_notes
from .._model.fusion import PER_PLANE, without
from .._model.running import run
from .._model.scratch import Stored

LAYERS = ("image", "decision", "height", "confidence")
MOST_BYTES_IN_MEMORY = 2**28


def in_order(array: np.ndarray, axes: str) -> np.ndarray:
    """A view with the looped axes first, and then always C, S, Y and X."""
    whole = axes + "".join(letter for letter in "CS" if letter not in axes)
    array = array.reshape(array.shape + (1,) * (len(whole) - len(axes)))
    return np.moveaxis(array, [whole.index(letter) for letter in "CSYX"], range(-4, 0))


@dataclass(frozen=True, eq=False)
class Tile:
    """A result, or the part of it at this `number` along M."""

    result: Fusion
    number: int | None = None

    def array(self, name: str = "image") -> np.ndarray:
        """With its axes `in_order`."""
        array = np.asarray(getattr(self.result, name))
        axes = self.result.axes if name == "image" else self.result.map_axes
        if "M" in axes:
            array = array[(slice(None),) * axes.index("M") + (self.number or 0,)]
        return in_order(array, axes.replace("M", ""))

    def moments(self, name: str = "image") -> list[np.ndarray]:
        """The middle, first and last time point, each as (C, S, Y, X)."""
        array = self.array(name)
        count = math.prod(array.shape[:-4])
        chosen = dict.fromkeys([count // 2, 0, count - 1])
        return [array[np.unravel_index(n, array.shape[:-4])] for n in chosen]


def unfused(picture: Stack, settings: Settings | None = None) -> Fusion:
    """A picture with no Z, as the result of a stack of one plane."""
    sizes = {a: size for a, size in picture.sizes.items() if a != "S"}
    decision = np.broadcast_to(np.uint16(0), tuple(sizes.values()))
    return Fusion(
        picture.data,
        da.zeros(decision.shape, dtype=np.uint16) if picture.is_lazy else decision,
        None,
        None,
        settings=(settings or Settings()).completed().plain(),
        map_axes="".join(sizes),
        plane_count=1,
        **picture.arguments(),
    )


def lazy_bytes(results: Sequence[Fusion]) -> int:
    arrays = (getattr(result, name) for result in results for name in LAYERS)
    return sum(int(array.nbytes) for array in arrays if isinstance(array, da.Array))


def check_room(folder: Path, size: int) -> None:
    if size > (free := shutil.disk_usage(folder).free):
        raise FusionError(
            f"Stitching needs {size / 1e9:.1f} GB for the fused tiles in '{folder.parent}', which "
            f"has {free / 1e9:.1f} GB free. Make room there, or use another disk."
        )


def kept(
    result: Fusion, folder: Path | None, progress: Progress | None, owner: Scratch | None = None
) -> Fusion:
    """Fused once and for all, into a `folder` that lasts as long as its `owner`, or into memory."""
    result = without(result, *PER_PLANE, "retouched")
    if folder is None:
        return result.compute(progress)
    lazy = {name: a for name, a in result.arrays().items() if isinstance(a, da.Array)}
    stored: dict[str, Any] = {n: Stored(folder, a.shape, a.dtype, owner) for n, a in lazy.items()}
    with recorded_notes() as notes:
        run((), [(lazy[name], stored[name]) for name in lazy], progress)
    return replace(result, **stored).with_notes(*notes)


def overlap(shift: np.ndarray, shape: Sequence[int], margin: Any = 0) -> list[tuple[Any, ...]]:
    """What two tiles share, as an index into each, if the second lies at `shift` from the first."""
    ends = [((s - margin).clip(0), (s + margin + shape).clip(0, shape)) for s in (shift, -shift)]
    return [(..., *map(slice, start, stop)) for start, stop in ends]


def binned(pixels: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """Means of blocks of the last two axes. What is left over at the ends is dropped."""
    *outer, height, width = pixels.shape
    height, width = height // rows, width // columns
    blocks = pixels[..., : height * rows, : width * columns]
    lines = blocks.reshape(*outer, height, rows, width * columns).sum(-2, dtype=np.float32)
    total: Any = sum(lines[..., n::columns] for n in range(columns))
    return total / np.float32(rows * columns)


def spread_out(items: Sequence[Any], count: int) -> list[Any]:
    """At most so many of them, by chance, since a stride could keep to one column of a grid."""
    return [items[n] for n in sorted(np.random.default_rng(0).permutation(len(items))[:count])]
