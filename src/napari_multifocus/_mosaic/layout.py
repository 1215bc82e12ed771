"""Where the tiles are said to lie, and the other ways in which that may have been meant."""

import itertools
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._model import FusionError, Metadata

NARROWEST = 4  # pixels of overlap in which a match can be told from chance
_EMPTIEST = 0.02  # the share of the picture that tiles must cover
_OVERLAPS = (0.1, 0.22, 0.34, 0.46)  # each is searched far enough to meet the next
_MIRRORS = {(1, 1): "", (1, -1): "X reversed", (-1, 1): "Y reversed", (-1, -1): "X and Y reversed"}


@dataclass(frozen=True, eq=False)
class Layout:
    """(M, 2) positions in pixels, NaN where unknown, and how they differ from what was said."""

    positions: np.ndarray
    change: str = ""


def layouts(
    shape: Sequence[int],
    count: int,
    positions: Any = None,
    grid: Any = None,
    overlap: float | None = None,
    cells: np.ndarray | None = None,
) -> list[Layout]:
    """The stated layout, and then its mirror images. `cells` are each tile's row and column."""
    check_grid(grid, overlap)
    if grid is not None:
        if positions is not None:
            raise FusionError("Give either positions or a grid, not both.")
        if math.prod(grid) != count:
            raise FusionError(
                f"A grid of {grid[0]} x {grid[1]} has {math.prod(grid)} tiles, and there are "
                f"{count}. Correct the grid, or list the tiles in a TileConfiguration.txt."
            )
        orders = _orders(*grid)
    elif cells is not None:
        orders = {"": cells, "rows and columns swapped": cells[:, ::-1]}
    elif positions is None:
        raise FusionError(
            "Nothing says where the tiles lie. Give their rows and columns, as in --grid 3x4 "
            "(grid=(3, 4) or positions= in a script), or put Fiji's TileConfiguration.txt beside "
            "them."
        )
    elif overlap is not None:
        raise FusionError(
            "The tiles have positions, so an overlap would be ignored. Leave it out, or give a "
            "grid as well."
        )
    else:
        orders = {"": positions, "X and Y swapped": positions[:, ::-1]}
    shares = _OVERLAPS if overlap is None else [overlap]
    pitches = [np.multiply(shape, 1 - s) for s in shares] if positions is None else [np.ones(2)]
    found: dict[bytes, Layout] = {}
    for (order, places), (signs, mirror), pitch in itertools.product(
        orders.items(), _MIRRORS.items(), pitches
    ):
        turned = places * pitch * signs
        layout = Layout(turned, ", ".join(filter(None, [order, mirror])))
        found.setdefault((turned - np.nanmin(turned, 0) + 0.0).round(3).tobytes(), layout)
    extent = np.nanmax(first := next(iter(found.values())).positions, 0) - np.nanmin(first, 0)
    if count * math.prod(shape) < _EMPTIEST * np.prod(extent + shape):
        raise FusionError(
            f"The {count} tiles lie up to {extent.max():,.0f} pixels apart, so they would cover "
            f"less than {_EMPTIEST:.0%} of one picture. If they are separate fields, fuse them "
            "with --no-stitch. If their positions are wrong, give --grid (grid= in a script)."
        )
    return list(found.values())


def check_grid(grid: Any, overlap: Any) -> None:
    is_pair = np.ndim(grid) == 1 and len(grid) == 2
    if grid is not None and not (
        is_pair and all(isinstance(n, numbers.Integral) and int(n) > 0 for n in grid)
    ):
        raise FusionError(f"grid must be the rows and the columns, such as (3, 4), not {grid!r}.")
    if overlap is not None and not (isinstance(overlap, numbers.Real) and 0 <= float(overlap) < 1):
        raise FusionError(f"overlap is a share of a tile, such as 0.1 for 10%, not {overlap!r}.")


def _orders(rows: int, columns: int) -> dict[str, np.ndarray]:
    found = {}
    for name, length, way in (("", columns, 1), ("numbered down the columns", rows, -1)):
        line, along = np.divmod(np.arange(rows * columns), length)
        back = np.where(line % 2, length - 1 - along, along)
        found[name] = np.stack([line, along][::way], 1)
        found[f"{name or 'numbered'} back and forth"] = np.stack([line, back][::way], 1)
    return found


def stage_positions(tiles: Sequence[Metadata | None]) -> np.ndarray | None:
    """In pixels, from the tiles' origins. None if those are all the same, as when none is known."""
    found = np.full((len(tiles), 2), np.nan)
    for number, tile in enumerate(tiles):
        if tile is not None:
            found[number] = [tile.origin[at] / tile.scale[at] for at in map(tile.axes.index, "YX")]
    is_spread = (np.nanmax(found, 0) - np.nanmin(found, 0)).max() >= 1
    return found if is_spread or len(tiles) == 1 else None


def neighbours(positions: np.ndarray, shape: Sequence[int]) -> list[tuple[int, int]]:
    """The pairs that overlap along a side. Corners alone hold too little."""
    known = np.flatnonzero(np.isfinite(positions).all(1))
    places = positions[known] / shape
    nearest = KDTree(places).query(places, range(1, min(len(known), 9) + 1))[1]
    pairs = np.stack([known.repeat(nearest.shape[1]), known[nearest.ravel()]], 1)
    pairs = np.unique(np.sort(pairs), axis=0)
    shared = shape - np.abs(positions[pairs[:, 1]] - positions[pairs[:, 0]])
    is_side = (shared.min(1) >= NARROWEST) & ((shared / shape).max(1) > 0.45)
    return [(i, j) for i, j in pairs[is_side].tolist() if i != j]
