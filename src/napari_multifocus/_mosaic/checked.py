"""The arguments of `stitch`, checked before any tile is fused."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._io.opening import open_stack
from .._model import Fusion, FusionError, Stack
from .._model.arrays import as_array, in_memory
from .tiles import in_order, unfused

FLAT_FIELDS = ("auto", "estimate", "none")


@dataclass(frozen=True, eq=False)
class FlatField:
    """One of `FLAT_FIELDS`, or the user's `pixels` as (C, S, Y, X) and their `files`."""

    choice: str
    pixels: np.ndarray | None = None
    files: tuple[Path, ...] = ()

    def is_wanted(self, keeps_pixels: bool) -> bool:
        return self.choice != "none" and not (self.choice == "auto" and keeps_pixels)


def as_result(tile: Any, is_whole: bool = False) -> Fusion:
    if not isinstance(tile, Fusion | Stack):
        array = as_array(tile)
        is_colour = array.ndim == 3 and array.shape[-1] in (3, 4)
        tile = Stack(tile, "YXS" if is_colour else "YX" if array.ndim == 2 else None)
    if isinstance(tile, Stack) and "Z" in tile.axes:
        raise FusionError(
            "The tiles are z-stacks. Fuse them first, and stitch the results. If that axis holds "
            "channels, pass each tile as Stack(array, 'CYX')."
        )
    if "M" in tile.axes and not is_whole:
        raise FusionError("A tile in the list has an axis M of its own. Stitch it by itself.")
    return unfused(tile) if isinstance(tile, Stack) else tile


def check_alike(tiles: Mapping[str, Fusion | Stack]) -> None:
    """`tiles` are by their titles. Some may have more planes than others."""

    def described(tile: Fusion | Stack) -> dict[str, Any]:
        steps = dict(zip(tile.axes, zip(tile.scale, tile.units, strict=True), strict=True))
        z = (tile.z_step, tile.z_unit) if isinstance(tile, Fusion) else steps.get("Z", (1, None))
        found = {
            "pixel size": [f"{steps[a][0]:.4g} {steps[a][1] or 'px'}" for a in "YX"],
            "channels": tile.channel_names or [tile.sizes.get("C", 1)],
            "size": [f"{a} {size}" for a, size in tile.sizes.items() if a != "Z"],
            "z step": [f"{z[0]:.2g} {z[1] or 'planes'}"],
        }
        if isinstance(tile, Stack):
            return found | {"type": [tile.dtype.name], "axes": [tile.axes]}
        heights = "no heights" if tile.height is None else "heights"
        return found | {"type": [tile.image.dtype.name], "maps": [tile.map_axes, heights]}

    (title, first), *others = ((title, described(each)) for title, each in tiles.items())
    for other, own in others:
        for what in (what for what in own if own[what] != first[what]):
            a, b = (", ".join(map(str, each[what])) for each in (first, own))
            raise FusionError(
                f"The tiles differ in {what}: {title} has {a}, and {other} has {b}. "
                "Leave out the odd one, or stitch each scan by itself."
            )


def checked_positions(positions: Any, count: int) -> np.ndarray | None:
    if positions is None:
        return None
    with suppress(TypeError, ValueError):
        found = np.array(positions, float)
        if found.shape == (count, 2) and np.isfinite(found).all():
            return found if count == 1 or np.ptp(found, axis=0).any() else None
    raise FusionError(f"positions needs Y and X, in pixels, for each of the {count} tiles.")


def checked_flat_field(given: Any, tile: Fusion) -> FlatField:
    if given is None or isinstance(given, bool):
        return FlatField("estimate" if given else "none")
    if isinstance(given, str) and given.lower() in FLAT_FIELDS:
        return FlatField(given.lower())
    if isinstance(given, str | os.PathLike):
        if not Path(given).expanduser().exists():
            raise FusionError(
                f"The flat field must be {', '.join(FLAT_FIELDS)} or a picture, and there is no "
                f"file '{given}'."
            )
        given = open_stack(given)
    if not isinstance(given, Stack):
        array, own = as_array(given), "".join(a for a in tile.axes if a in "CSYX")
        given = Stack(array, own if array.ndim == len(own) else "CSYX"[-max(array.ndim, 2) :])
    axes, wanted = given.axes, [tile.sizes.get(letter, 1) for letter in "CSYX"]
    if "C" not in axes and given.sizes.get("Z") == wanted[0]:  # a plain TIFF's pages
        axes = axes.replace("Z", "C")
    sizes = dict(zip(axes, given.shape, strict=True))
    if any(sizes.get(a, n) != n for a, n in zip("CSYX", wanted, strict=True)):
        raise FusionError(
            f"The flat-field picture has the sizes {sizes}, and a tile has {tile.sizes}. Give one "
            "as large as a tile, with one channel or with all of them."
        )
    pixels = in_order(in_memory(given.data), axes)
    pixels = pixels.mean(tuple(range(pixels.ndim - 4)), dtype=np.float32)
    if not (np.isfinite(pixels) & (pixels > 0)).all():
        raise FusionError(
            "The flat-field picture has pixels that are 0, negative or missing, and nothing can be "
            "divided by those. Give a picture of an empty, evenly lit field."
        )
    return FlatField("picture", np.broadcast_to(pixels, wanted), given.sources)
