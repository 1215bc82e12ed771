"""A bounded sample of a stack, for judging what it needs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._engine.alignment.brightness import Brightness, steadied
from .._engine.alignment.shading import in_pixels
from .._engine.alignment.thumbnails import light_of
from .._engine.frames.padding import without_padding
from .._engine.regions import crop, region_at
from .._engine.source import working_dtype
from .._engine.volumes import looped_axes, position_count
from .._model import Stack
from .._model.running import run

_MOST_VOLUMES, _MOST_CHANNELS, _MOST_PLANES, _FEWEST_PLANES = 5, 16, 64, 12
_WINDOW, _OVERVIEW = 384, 512  # pixels a side
_REGION, _REGION_OF_CHUNKS = 2048, 1024
_MOST_PIXELS_READ, _MOST_IN_A_REGION, _MOST_IN_AN_OVERVIEW = 2**29, 2**27, 2**23


@dataclass(frozen=True, eq=False)
class Sample:
    """Of one time point or tile. Its arrays are (C, S, Z, Y, X), with NaN for what is missing.

    Attributes
    ----------
    planes : range
        Those of the stack that it holds.
    region : Stack
        The middle of the picture at full resolution, in memory.
    overview : array
        Every `step`-th pixel of the picture; or of the region, if reading all would take long.
    origin : (int, int)
        Where the region begins, from the overview's corner.
    is_whole : bool
        Whether the overview covers the picture.
    path : (Z, 2) or None
        The drift that a `window` follows, in pixels.
    """

    planes: range
    region: Stack
    overview: np.ndarray
    step: int
    origin: tuple[int, int]
    is_whole: bool
    path: np.ndarray | None = None

    @cached_property
    def light(self) -> np.ndarray:
        """(C, Z, Y, X): the overview in small cells, with NaN where it is saturated."""
        found = [light_of(each.swapaxes(0, 1), self.region.dtype)[0] for each in self.overview]
        return np.array(found, float)

    @property
    def cell(self) -> int:
        """The side of one of those, in pixels."""
        return self.step * max(self.overview.shape[-1] // self.light.shape[-1], 1)

    @cached_property
    def _is_blank(self) -> np.ndarray:
        """(C, Z): the frames that were never taken. Only they have zeros, and nothing else."""
        lit = np.count_nonzero(self.light, (2, 3)) / self.light[0, 0].size
        return (lit == 0) & (lit % 1 == 0).all(1, keepdims=True)

    @cached_property
    def brightness(self) -> Brightness:
        """What would undo its flicker and odd frames."""
        return steadied(self.light)

    @cached_property
    def steady_light(self) -> np.ndarray:
        """The `light` with those undone, or they could pass for a specimen's own course along Z."""
        light = (self.light.T * self.brightness.gains.T + np.transpose(self.brightness.offsets)).T
        return np.where(self._is_blank[..., None, None], np.nan, light)

    def pictures(self) -> Iterator[tuple[Stack, int]]:
        """The region, and the overview if it shows more; each with the size of its pixels."""
        yield self.region, 1
        if any(self.origin):
            data, axes = self.overview, "CSZYX"
            yield Stack(data, axes) if data.shape[1] > 1 else Stack(data[:, 0], "CZYX"), self.step

    def places(self, channel: int | slice, side: int) -> dict[tuple[int, int], np.ndarray]:
        """The most detailed square in each quarter of the region, by its corner, the best first."""
        from scipy import ndimage

        light = self.light[channel].reshape(-1, *self.light.shape[1:])[:, :: self._plane_step]
        detail = np.nan_to_num(np.abs(np.diff(light, 2))).max(1)
        detail = (detail / (detail.mean((1, 2), keepdims=True) + 1e-300)).sum(0)
        detail = ndimage.uniform_filter(detail, max(0.7 * side // self.cell, 1), mode="constant")
        sizes = [self.region.sizes[letter] for letter in "YX"]
        starts = [np.linspace(0, max(size - side, 0), 16).astype(int) for size in sizes]
        middles = (
            ((at + first + min(side, size) // 2) // self.cell).clip(0, most - 1)
            for at, first, size, most in zip(starts, self.origin, sizes, detail.shape, strict=True)
        )
        scores, found = detail[np.ix_(*middles)], dict[object, tuple[int, int]]()
        for y, x in zip(*np.unravel_index(np.argsort(-scores, None), scores.shape), strict=True):
            found.setdefault((y // 8, x // 8), (starts[0][y], starts[1][x]))
        return {
            (y, x): _in_order(crop(self.region, {"Y": slice(y, y + side), "X": slice(x, x + side)}))
            for y, x in found.values()
        }

    def window(self, channel: int) -> np.ndarray:
        """(S, Z, Y, X): a channel where it has most detail, in at most 64 steady planes."""
        corner, best = next(iter(self.places(channel, _WINDOW).items()))
        planes = np.arange(0, len(self.planes), self._plane_step)
        pixels = self._mended(best[channel, :3], channel, np.add(self.origin, corner))[:, planes]
        if self.path is not None:  # only what every plane shows
            size = np.array(pixels.shape[2:])
            starts = np.rint(self.path - self.path.min(0)).astype(int).clip(0, size // 2)[planes]
            views = sliding_window_view(pixels, size - starts.max(0), (2, 3))
            pixels = views[:, np.arange(len(planes)), starts[:, 0], starts[:, 1]]
        return pixels

    def _mended(self, pixels: np.ndarray, channel: int, corner: np.ndarray) -> np.ndarray:
        """With their light corrected. The nearest sound plane stands in for what cannot be."""
        light, is_blank = self.brightness, self._is_blank[channel]
        gains = light.gains[channel, :, None, None]
        is_burnt = np.isnan(self.light[channel]) & (gains < 0.9)  # dimmed, it would be flat
        spoilt = is_blank | light.spoilt[channel] | is_burnt.any((1, 2))
        if spoilt.all() or ((gains == 1).all() and not spoilt.any()):
            return pixels
        (y, x), (height, width) = corner, pixels.shape[2:]
        window, sound = (slice(y, y + height), slice(x, x + width)), np.flatnonzero(~spoilt)
        offsets = np.broadcast_to(light.offsets, light.gains.shape)[channel, :, None, None]
        pixels = pixels * gains.astype(np.float32) + offsets.astype(np.float32)
        for shade in (each for each in light.shades if each.channel == channel):
            pixels[:, shade.plane] = shade.mended(pixels, window, self.cell)
        lost = (
            is_burnt
            | is_blank[:, None, None]
            | (light.uneven is not None and light.uneven[channel])
        )
        for z in np.flatnonzero(spoilt):
            nearest = pixels[:, sound[np.abs(sound - z).argmin()]]
            np.copyto(pixels[:, z], nearest, where=in_pixels(lost[z], window, self.cell))
        return pixels

    @property
    def _plane_step(self) -> int:
        return math.ceil(len(self.planes) / _MOST_PLANES)


def samples_of(stack: Stack, most: int = _MOST_VOLUMES) -> tuple[list[Sample], bool]:
    """Of a few time points or tiles from first to last, and whether they hold every frame."""
    looped = looped_axes(stack.axes)
    shape = [stack.sizes[letter] for letter in looped]
    count = position_count(stack)
    numbers = np.unique(np.linspace(0, count - 1, min(most, count)).round().astype(int))
    samples = []
    for number in numbers:
        at = dict(zip(looped, map(int, np.unravel_index(number, shape)), strict=True))
        part = crop(stack, region_at(at) | {"C": slice(0, _MOST_CHANNELS)})
        samples.append(_sample(part, len(numbers)))
    has_all = len(numbers) == count and stack.sizes.get("C", 1) <= _MOST_CHANNELS
    return samples, has_all and samples[0].planes.step == 1


def _sample(part: Stack, shared_by: int) -> Sample:
    sizes = part.sizes
    depth, area = sizes.get("C", 1) * sizes.get("S", 1), sizes["Y"] * sizes["X"]
    covers, every = True, 1
    if part.is_lazy:  # whatever chunk is touched is decoded whole
        chunk = dict(zip(part.axes, part.data.chunksize, strict=True))
        touched = math.prod(min(chunk[a] + _REGION_OF_CHUNKS, sizes[a]) for a in "YX")
        covers = area <= 2 * touched
        each = (area if covers else touched) * sizes.get("C", 1) * shared_by
        every = math.ceil(sizes["Z"] / max(_MOST_PIXELS_READ // each, _FEWEST_PLANES))
    part = crop(part, {"Z": slice(0, None, every)})
    count = depth * part.sizes["Z"]
    side = min(
        _REGION if covers else _REGION_OF_CHUNKS,
        max(math.isqrt(_MOST_IN_A_REGION // shared_by // count), _WINDOW // 2),
    )
    middle = {a: slice(max(sizes[a] - side, 0) // 2, (sizes[a] + side) // 2) for a in "YX"}
    region = crop(part, middle)
    seen = part if covers else region
    small = _OVERVIEW if seen.shape == region.shape else 2 * _OVERVIEW
    small = min(small, max(math.isqrt(_MOST_IN_AN_OVERVIEW // count), 64))
    step = math.ceil(math.sqrt(seen.sizes["Y"] * seen.sizes["X"]) / small)
    overview = crop(seen, dict.fromkeys("YX", slice(None, None, step)))
    if part.is_lazy and seen.shape == region.shape:
        region = replace(region, data=run([region.data], local=True)[0])
        overview = crop(region, dict.fromkeys("YX", slice(None, None, step)))
    elif part.is_lazy:
        arrays = run([region.data, overview.data], local=True)
        region, overview = replace(region, data=arrays[0]), replace(overview, data=arrays[1])
    origin = (middle["Y"].start, middle["X"].start) if covers else (0, 0)
    return Sample(range(0, sizes["Z"], every), region, _in_order(overview), step, origin, covers)


def _in_order(stack: Stack) -> np.ndarray:
    order = sorted(range(len(stack.axes)), key=lambda axis: "CSZYX".find(stack.axes[axis]))
    array = stack.data.transpose(order).reshape([stack.sizes.get(a, 1) for a in "CSZYX"])
    array = array.astype(working_dtype(array.dtype), copy=False)
    if array.dtype.kind == "f" or np.ma.is_masked(array) or stack.missing_planes:
        array = np.ma.masked_invalid(array.astype(np.result_type(array, np.float32))).filled(np.nan)
        array[:, :, list(stack.missing_planes)] = np.nan
    return without_padding(np.asarray(array))
