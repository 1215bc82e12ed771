"""Cutting the picture into tiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import psutil

from .._model import Stack
from .._model.running import thread_count
from ..methods import Method
from .volumes import Volume, Window

_MOST_BYTES_IN_ALL = 1000 * 2**20  # for the tiles that are in work at once
_BYTES_A_TILE_AT_LEAST = 125 * 2**20  # with many cores: smaller tiles would be mostly halo
_SMALLEST_EDGE, _EDGE_STEP = 32, 16
_HALOS_AN_EDGE = 2  # at least, or over three quarters of the work would go into the halo


@dataclass(frozen=True)
class Tiling:
    """Tiles over a picture, square or `tall` times as high. All sizes follow the method's grid.

    If memory does not allow a tile for each core, only `at_once` of them may be in work together.
    """

    shape: tuple[int, int]
    edge: int
    halo: int
    tall: int = 1
    at_once: int | None = None

    @property
    def count(self) -> int:
        return math.ceil(self.shape[0] / (self.tall * self.edge)) * math.ceil(
            self.shape[1] / self.edge
        )

    def spans(self, axis: int) -> list[slice]:
        size, step = self.shape[axis], self.edge * (1 if axis else self.tall)
        return [slice(start, min(start + step, size)) for start in range(0, size, step)]

    def sides(self, axis: int) -> list[int]:
        """Of each tile with its halo."""
        ends = ((span.start - self.halo, span.stop + self.halo) for span in self.spans(axis))
        return [min(stop, self.shape[axis]) - max(start, 0) for start, stop in ends]

    def cuts(self) -> list[int]:
        """The columns at which tiles with their halo start or stop; none if those crowd."""
        seams = (
            range(self.edge, self.shape[1], self.edge) if self.edge >= 2 * _SMALLEST_EDGE else ()
        )
        return [seam + way * self.halo for seam in seams for way in (-1, 1)]

    def cores(self) -> dict[tuple[int, int], Window]:
        """Each tile's own pixels, by its row and column."""
        return {
            (i, j): (rows, columns)
            for i, rows in enumerate(self.spans(0))
            for j, columns in enumerate(self.spans(1))
        }


def grown(window: Window, margin: int, shape: tuple[int, int]) -> Window:
    """The window with a margin around it, as far as the picture goes."""
    rows, columns = (
        slice(max(span.start - margin, 0), min(span.stop + margin, size))
        for span, size in zip(window, shape, strict=True)
    )
    return rows, columns


def within(inner: Window, outer: Window) -> Window:
    """Where one window lies in an array that holds another."""
    rows, columns = (
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True)
    )
    return rows, columns


def plan_tiles(
    stack: Stack, volume: Volume, method: Method, tile: int | None, *, resampled: bool = False
) -> Tiling:
    """The user's tile edge, or the method's, cut down until memory suffices and no core is idle."""
    shape = (stack.sizes["Y"], stack.sizes["X"])
    halo = _round_up(method.halo, method.grid)
    if tile is not None:
        return Tiling(shape, _round_up(min(tile, 2**31), method.grid), halo)

    threads, channels = thread_count(), volume.channel_count
    allowed = max(_MOST_BYTES_IN_ALL / threads, _BYTES_A_TILE_AT_LEAST)
    available = psutil.virtual_memory().available
    budget = min(allowed, available / (3 * threads))
    per_sample = stack.dtype.itemsize * (2.5 if resampled else 1) + 4 * (stack.dtype.itemsize > 2)
    per_pixel = channels * per_sample + method.working_bytes(channels)

    edge = method.tile_edge
    while Tiling(shape, edge, halo).count < threads and edge > max(256, 4 * halo):
        edge //= 2
    step = math.lcm(_EDGE_STEP, method.grid)

    def needs(*core: int) -> float:
        own, whole = (
            math.prod(min(side + 2 * margin, size) for side, size in zip(core, shape, strict=True))
            for margin in (0, halo)
        )
        return volume.size("Z") * (whole * per_pixel - (whole - own) * method.core_bytes)

    def shrunk(edge: int, least: float, most_bytes: float) -> int:
        while edge - step >= max(_SMALLEST_EDGE, step, least) and needs(edge, edge) > most_bytes:
            edge -= step
        return _round_up(edge, method.grid)

    edge = shrunk(edge, _HALOS_AN_EDGE * halo, budget)
    if needs(edge, edge) > budget:  # a deep stack: fewer tiles at once, rather than smaller ones
        edge = shrunk(edge, halo / 2, available / 2)
        at_once = max(int(threads * budget / needs(edge, edge)), 1)
        near = (Tiling(shape, edge + n * step, halo, 1, at_once) for n in range(halo // step + 1))
        return min(near, key=_cost)
    square = Tiling(shape, edge, halo)
    # Tall tiles have less halo, and their rows still fit the cache. Lazy chunks stay square.
    tall = replace(square, tall=2)
    evenly = 2 * tall.count == square.count and tall.count % threads == 0
    fits = needs(2 * edge, edge) <= budget
    return tall if halo and evenly and fits and not stack.is_lazy else square


def shared_tiles(
    stack: Stack, volume: Volume, methods: Sequence[Method], tile: int | None, *, resampled: bool
) -> list[Tiling]:
    """For each method, with its own halo but the same cores, so that they make one array."""
    own = [plan_tiles(stack, volume, method, tile, resampled=resampled) for method in methods]
    least = min(own, key=lambda tiling: (tiling.edge, tiling.tall))
    edge = _round_up(least.edge, math.lcm(*(method.grid for method in methods)))
    return [replace(tiling, edge=edge, tall=least.tall) for tiling in own]


def _cost(tiling: Tiling) -> tuple[int, int]:
    """The pixels of the largest tile, and of all. In a small picture, fewer can be smaller."""
    rows, columns = tiling.sides(0), tiling.sides(1)
    return max(rows) * max(columns), sum(rows) * sum(columns)


def chunks_of(stack: Stack, volume: Volume, tiling: Tiling, axes: str) -> list[list[int]]:
    """The chunks of an array with these axes that has one block per volume and tile."""
    return [
        [span.stop - span.start for span in tiling.spans("YX".index(letter))]
        if letter in "YX"
        else [volume.size(letter)] * (stack.sizes[letter] // volume.size(letter))
        for letter in axes
    ]


def _round_up(value: int, multiple: int) -> int:
    return math.ceil(value / multiple) * multiple
