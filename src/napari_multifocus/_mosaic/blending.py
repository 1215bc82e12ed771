"""The picture and its maps, chunk by chunk, from tiles whose places are known."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np

from .layout import neighbours
from .shading import Shading
from .tiles import Tile, in_order

_CHUNK = {"Y": 512, "X": 4096, "S": 4}  # as the writers take them
_SKIRT = np.array([[-32], [32]])  # how far heights go on beyond the tiles
_BAND = 128  # rows that are blended at a time, so that they stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Mosaic:
    """`shading` and `gains` are by channel and colour."""

    tiles: list[Tile]
    boxes: np.ndarray  # (tiles, 2, 2): the first pixel of each tile, and the one past its last
    cores: np.ndarray  # the same within its seams
    lifts: np.ndarray  # the plane of the picture that is each tile's first
    shading: Mapping[tuple[int, int], Shading]
    gains: Mapping[tuple[int, int], np.ndarray]  # what each tile is multiplied by
    blend: bool

    def lazy(self, name: str, sizes: Mapping[str, int], dtype: Any) -> da.Array:
        chunks = [_CHUNK.get(letter, 1) for letter in sizes]
        shared = dask.delayed(self, name=f"tiles-{id(self)}-{uuid4().hex}", traverse=False)
        return da.map_blocks(
            _chunk,
            shared,
            name,
            "".join(sizes),
            chunks=da.core.normalize_chunks(chunks, tuple(sizes.values())),
            meta=np.empty((0,) * len(sizes), dtype),
            dtype=dtype,
            name=f"stitched-{uuid4().hex}",
        )

    def parts(self, boxes: np.ndarray, start: Any, size: Any) -> Iterator[tuple[Any, ...]]:
        """The boxes that reach into a window, with an index into the tile and one into that."""
        low, high = np.maximum(boxes[:, 0], start), np.minimum(boxes[:, 1], start + size)
        for n in np.flatnonzero((low < high).all(1)):
            ends = [(low[n] - at, high[n] - at) for at in (self.boxes[n, 0], start)]
            yield n, *((..., *map(slice, *each)) for each in ends)

    def cut(self, name: str, out: np.ndarray, outer: Any, start: np.ndarray) -> None:
        """Whole tiles first, to fill what the seams leave open at corners."""
        if name == "height":
            out.fill(-np.inf)
        for boxes in (self.boxes, self.cores):
            for n, taken, put in self.parts(boxes, start, out.shape[-2:]):
                if getattr(self.tiles[n].result, name) is None:
                    out[put] = 1  # a method with no confidence says only what is covered
                    continue
                out[put] = self.tiles[n].array(name)[outer][taken]
                if name in ("height", "decision") and self.lifts[n]:
                    out[put] += self.lifts[n] if name == "height" else round(self.lifts[n])
        if name == "height" and (out == -np.inf).any():  # a cliff would count as a slope
            for n, _, put in self.parts(self.boxes + _SKIRT, start, out.shape[-2:]):
                heights, corner = self.tiles[n].array(name)[outer], start - self.boxes[n, 0]
                gaps = np.nonzero(out[put][0] == -np.inf)
                places = zip(gaps, put[1:], corner, heights.shape[1:], strict=True)
                nearest = ((g + s.start + at).clip(0, side - 1) for g, s, at, side in places)
                out[put][0][gaps] = heights[0][*nearest] + self.lifts[n]
            out[out == -np.inf] = 0

    def mix(self, out: np.ndarray, index: Any, start: np.ndarray) -> None:
        """One plane of the picture, with weights that fall to the tiles' edges if it is blended."""
        kind, shading = np.result_type(out.dtype, np.float32), self.shading.get(index[-2:])
        near = self.parts(self.boxes, start, out.shape)
        planes = {n: self.tiles[n].array()[index] for n, *_ in near}
        sides = self.boxes[0, 1] - self.boxes[0, 0]
        ramps = [(n / 2 - abs(np.arange(n) - (n - 1) / 2)).astype(kind) ** 2 for n in sides]
        limits = np.iinfo(out.dtype) if out.dtype.kind in "iu" else None
        for top in range(0, len(out), _BAND):
            band = out[top : top + _BAND]
            total, weights = np.zeros((2, *band.shape), kind)
            for boxes in [self.boxes] if self.blend else [self.boxes, self.cores]:
                for n, taken, put in self.parts(boxes, start + np.array([top, 0]), band.shape):
                    values = (raw := planes[n][taken]).astype(kind)
                    if shading:
                        values -= shading.dark
                        values /= shading.gain[taken]
                        if index[-2:] in self.gains:
                            values *= self.gains[index[-2:]][n]
                        values += shading.dark
                        if limits and raw.max() == limits.max:
                            values[raw == limits.max] = limits.max  # saturated stays so
                    if not self.blend:
                        total[put], weights[put] = values, 1
                        continue
                    weight = np.outer(ramps[0][taken[1]], ramps[1][taken[2]])
                    if not (limits or (known := np.isfinite(values)).all()):
                        values[~known] = weight[~known] = 0
                        band[put][~known] = np.nan
                    values *= weight
                    total[put] += values
                    weights[put] += weight
            if limits:
                total /= np.maximum(weights, 1e-9, out=weights)
                band[...] = np.rint(total, out=total).clip(limits.min, limits.max, out=total)
            else:
                np.divide(total, weights, out=band, where=weights > 0, casting="unsafe")


def _chunk(mosaic: Mosaic, name: str, axes: str, block_info: Any = None) -> np.ndarray:
    chunk = np.zeros(block_info[None]["chunk-shape"], block_info[None]["dtype"])
    at = {a: span[0] for a, span in zip(axes, block_info[None]["array-location"], strict=True)}
    outer = (*(n for letter, n in at.items() if letter not in "CSYX"), at.get("C", 0))
    out, start = in_order(chunk, axes)[(0,) * len(outer)], np.array([at["Y"], at["X"]])
    if name == "image" and (mosaic.blend or mosaic.shading):
        for sample, plane in enumerate(out):
            mosaic.mix(plane, (*outer, sample), start)
    else:
        mosaic.cut(name, out, outer, start)
    return chunk


def within_seams(boxes: np.ndarray) -> np.ndarray:
    """Each box, cut along the middle of what it shares with its neighbours."""
    cores, shape = boxes.copy(), boxes[0, 1] - boxes[0, 0]
    for pair in neighbours(boxes[:, 0], shape):
        axis = np.argmax(abs(boxes[pair[1], 0] - boxes[pair[0], 0]) / shape)
        first, second = sorted(pair, key=lambda n: boxes[n, 0, axis])
        seam = (boxes[first, 1, axis] + boxes[second, 0, axis]) // 2
        cores[first, 1, axis] = min(cores[first, 1, axis], seam)
        cores[second, 0, axis] = max(cores[second, 0, axis], seam)
    return cores
