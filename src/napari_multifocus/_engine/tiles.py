"""What happens to one tile inside a task: read it, have it fused, and dress the result."""

import threading
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ..methods import Method
from ..methods._tile import Fused, Range, Tile
from .following import light_kept
from .frames import missing as gaps
from .frames.checks import lattice_of
from .frames.outliers import ClippedReader
from .frames.padding import Padding
from .source import Reader
from .tiling import grown, within
from .volumes import Volume, Window


def read_tile(
    reader: Reader, core: Window, halo: int, ranges: tuple[Range, ...] = (), learned: Any = None
) -> Tile:
    """A tile with its halo and no gaps. For floats, `reader` must cover twice the halo."""
    window = grown(core, halo, reader.shape)
    channels, missing = reader.read(window)
    if missing is not None and gaps.in_every_plane(gaps.distinct(missing)).any():
        wider = grown(window, halo, reader.shape)
        channels, missing = reader.read(wider)
        assert missing is not None
        gaps.fill_along_z(channels, missing)
        gaps.fill_holes(channels, np.all(missing, axis=1), halo)
        inner = (..., *within(window, wider))
        channels, missing = channels[inner], missing[inner]
    elif missing is not None:
        gaps.fill_along_z(channels, missing)
    return Tile(
        channels,
        reader.volume.guides,
        within(core, window),
        ranges,
        learned,
        missing,
        reader.volume.size("S"),
    )


@dataclass(frozen=True)
class TileFuser:
    """All that the tiles of one run have in common."""

    method: Method
    halo: int
    planes: range
    dtype: np.dtype
    image_dtype: np.dtype
    image_axes: str
    map_axes: str
    at_once: int | None = None

    @property
    def in_place(self) -> tuple[str, ...]:
        """The arrays that the method can fill in where they belong."""
        names = "image", "decision", "height", "confidence"
        return names if self.method.writes_in_place else ()

    def follows(self, volume: Volume) -> bool:
        """Whether other channels go where a reference channel is in focus."""
        chooses = self.method.gives_height or self.method.keeps_pixels
        return chooses and len(self.planes) > 1 and volume.size("C") > 1 == volume.size("S")

    def __call__(self, *arguments: Any) -> dict[str, np.ndarray]:
        with _turns(self.at_once) if self.at_once else nullcontext():
            return self._fuse(*arguments)

    def _fuse(
        self,
        reader: Reader,
        core: Window,
        ranges: tuple[Range, ...],
        learned: Any,
        padding: Padding | None,
        *outs: np.ndarray | None,
    ) -> dict[str, np.ndarray]:
        """The tile's blocks of the result's arrays, by name. `outs` are those of `in_place`."""
        tile = read_tile(reader, core, self.halo, ranges, learned)
        tile = replace(tile, out=self._out(reader, core, outs))
        single = len(self.planes) == 1 and self.method.needs_two_planes
        fused = _only_plane(tile) if single else self.method.fuse_tile(tile)
        image = to_dtype(fused.image[(..., *tile.core)], self.image_dtype)
        maps = {"decision": fused.decision[tile.core].astype(np.uint16, copy=False)}
        if self.method.gives_height:
            assert fused.height is not None
            assert fused.confidence is not None
            maps |= {"height": fused.height[tile.core], "confidence": fused.confidence[tile.core]}
        if tile.missing is not None:
            image = _mark_missing(tile, image, maps)
        for channel, plane in padding.only_plane.items() if padding else ():
            planes = tile.channels[channel, :, *tile.core]
            alone = np.count_nonzero(planes, 0) == (planes[plane] != 0)
            image[channel] = np.where(alone, planes[plane], image[channel])
        if isinstance(reader, ClippedReader):
            image = reader.restore(image, maps["decision"], core)
        if (self.planes.start, self.planes.step) != (0, 1):
            for name in maps.keys() - {"confidence"}:
                maps[name] = maps[name] * self.planes.step + self.planes.start
        blocks = {name: reader.volume.from_channels(m, self.map_axes) for name, m in maps.items()}
        if self.method.checks_frames:
            guides = tile.channels[tile.guides[0] : tile.guides[-1] + 1]
            origin = [s.start for s in core]
            blocks["lattice"] = lattice_of(guides, tile.core, origin, reader.shape)
        if self.follows(reader.volume):
            blocks["kept"] = np.array([*map(light_kept, tile.channels[(..., *tile.core)], image)])
        blocks["measured"] = np.array(tile.missing is None or not tile.missing.all())
        return blocks | {"image": reader.volume.from_channels(image, self.image_axes)}

    def _out(
        self, reader: Reader, core: Window, outs: Sequence[np.ndarray | None]
    ) -> dict[str, np.ndarray]:
        window, parts = grown(core, self.halo, reader.shape), {}
        for name, whole in zip(self.in_place, outs, strict=True):
            axes = self.image_axes if name == "image" else self.map_axes
            part = None if whole is None else reader.volume.part_of(whole, axes, window)
            if part is not None:
                parts[name] = part
        return parts


@cache
def _turns(count: int) -> threading.Semaphore:
    """Each process has its own, which is why a task cannot carry it."""
    return threading.Semaphore(count)


def to_dtype(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Round and clip into a dtype, so that nothing wraps or overflows."""
    if values.dtype == dtype:
        return values
    if dtype.kind == "b":
        return values > 0.5
    if dtype.kind == "f":
        return np.clip(values, np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype)
    limits = np.iinfo(dtype)
    if values.dtype.kind != "f":
        own = np.iinfo(values.dtype)
        return np.clip(values, max(limits.min, own.min), min(limits.max, own.max)).astype(dtype)
    # The largest 32- and 64-bit integers round up as floats; stay on this side of them.
    highest = np.nextafter(values.dtype.type(limits.max + 1), values.dtype.type(0))
    return np.clip(np.rint(values), limits.min, highest).astype(dtype)


def _only_plane(tile: Tile) -> Fused:
    zeros = np.zeros(tile.channels.shape[-2:], np.float32)
    return Fused(tile.channels[:, 0], zeros.astype(np.uint16), zeros, zeros)


def _mark_missing(tile: Tile, image: np.ndarray, maps: dict[str, np.ndarray]) -> np.ndarray:
    """Keep the decision on measured planes, and put NaN where there is none."""
    assert tile.missing is not None
    missing = tile.missing[(..., *tile.core)]
    judged_on = gaps.distinct(missing[tile.guides[0] : tile.guides[-1] + 1])
    unjudged = judged_on[0] if len(judged_on) == 1 else np.any(judged_on, axis=0)
    maps["decision"] = gaps.redirect(maps["decision"], unjudged)
    if "confidence" in maps:
        unseen = gaps.in_every_plane(unjudged[None])[0]
        if unseen.any():
            maps["confidence"] = np.where(unseen, np.float32(0), maps["confidence"])
    holes = gaps.in_every_plane(gaps.distinct(missing))
    empty = image.dtype.type(np.nan if image.dtype.kind == "f" else 0)
    return np.where(holes, empty, image) if holes.any() else image
