"""Zeros that are no measurement: another aligner's padding, and planes that a channel skips.

Both are recognised once for each volume, from bands along the picture's border and its middle.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..source import ChunkReader, Graph, Reader
from ..spill import BORDER
from ..tiling import grown, within
from ..volumes import Volume, Window

_BAND = 256  # pixels
_SHORTEST_RUN, _MOST_RUNS = 8, 8  # of zeros along the border, for it to be worth a closer look
RIM = 2  # pixels beside padding that interpolation may have mixed with it
_SHARP = 0.25  # the least share of the usual value beside padding, which a fading glow has not
_EVEN = 0.04  # the share by which the light of neighbouring lines may differ if neither is mixed


@dataclass(frozen=True, eq=False)
class Padding:
    """
    Attributes
    ----------
    padded, soft : bool (channels, Z)
        The planes that have padding, and those where its edge was interpolated.
    dimmed : bool (4, channels, Z)
        Whether the top, bottom, left and right line of a plane was mixed with padding beyond it.
    only_plane : dict
        Of the channels that have just one.
    """

    padded: np.ndarray
    soft: np.ndarray
    dimmed: np.ndarray
    only_plane: dict[int, int]


@dataclass(frozen=True, eq=False)
class UnpaddedReader:
    """A `Reader` for which padding is missing, where another plane has none.

    Its `source` must cover `RIM` more pixels around each window.
    """

    source: Reader
    found: Padding
    shape: tuple[int, int]
    volume: Volume

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray | None]:
        wider = grown(window, RIM * bool(self.found.soft.any()), self.shape)
        inner = (..., *within(window, wider))
        channels, missing = self.source.read(wider)
        samples = self.volume.size("S")
        zero = _zero(channels, samples).repeat(samples, 0)
        padding = zero & self.found.padded[..., None, None]
        measured = ~zero if missing is None else ~(zero | missing)
        rim = self._rim(padding, wider)
        padding = (padding & measured.any(1, keepdims=True))[inner]
        padding |= (rim & (measured & ~rim).any(1, keepdims=True))[inner]
        channels, missing = channels[inner], None if missing is None else missing[inner]
        if not padding.any():
            return channels, missing
        return channels.copy(order="K"), padding if missing is None else padding | missing

    def _rim(self, padding: np.ndarray, window: Window) -> np.ndarray:
        rim = np.zeros_like(padding)
        rim[self.found.soft] = _widened(padding[self.found.soft], RIM)
        for side, dimmed in enumerate(self.found.dimmed):
            axis, is_last = divmod(side, 2)
            if window[axis].stop == self.shape[axis] if is_last else window[axis].start == 0:
                np.moveaxis(rim, 2 + axis, 2)[dimmed, -is_last] = True
        return rim


def add_padding(graph: Graph, volume: Volume, find_padding: bool) -> Any:
    """A task that gives the volume's `Padding`."""
    (rows, columns), (height, width) = (slice(0, n) for n in graph.shape), graph.shape
    top, left = slice(0, min(_BAND, height)), slice(0, min(_BAND, width))
    bottom, right = slice(max(height - _BAND, 0), height), slice(max(width - _BAND, 0), width)
    middle = tuple(slice(max(n - _BAND, 0) // 2, min((n + _BAND) // 2, n)) for n in graph.shape)
    windows: Any = [(top, columns), (bottom, columns), (rows, left), (rows, right), middle]
    readers = [graph.reader(volume, window) for window in windows]
    several = graph.stack.sizes.get("C", 1) > 1
    return graph.add("found", _find, windows, find_padding, several, *readers)


def unpadded(source: Reader, found: Padding) -> Reader:
    if not (found.padded.any() or found.dimmed.any()):
        return source
    return UnpaddedReader(source, found, source.shape, source.volume)


def without_padding(planes: np.ndarray) -> np.ndarray:
    """Small pictures (C, S, Z, Y, X), with NaN for padding, whose edge would pass for detail."""
    (height, width), out = planes.shape[3:], planes
    edges = [planes[..., 0, :], planes[..., -1, :], planes[..., 0], planes[..., -1]]
    border = np.concatenate(edges, -1)[:, :3].astype(bool).max(1) == 0
    for channel, z in np.argwhere(_has_long_runs(border)):
        plane = np.abs(planes[channel, :3, z]).max(0)
        if _padding([plane] * 2, [(slice(0, height), slice(0, width))], (height, width))[0]:
            out = out.astype(np.result_type(out, np.float32)) if out is planes else out
            out[channel, :, z, _widened(plane == 0, RIM)] = np.nan
    return out


def only_plane_warnings(found: Padding, names: list[str], used: range) -> list[str]:
    """`names` has an entry for each of the volume's channels and samples."""
    return [
        f"The channel {names[channel]} was recorded in plane {used[plane]} alone, so that plane is "
        "passed through unfused."
        for channel, plane in found.only_plane.items()
    ]


def _find(
    windows: list[Window], find_padding: bool, several: bool, *readers: ChunkReader
) -> Padding:
    volume, (height, width) = readers[0].volume, readers[0].shape
    samples, everything = volume.size("S"), (slice(0, height), slice(0, width))
    rows, columns = (
        (slice(0, min(BORDER, size)), slice(max(size - BORDER, 0), size))
        for size in (height, width)
    )
    lines = [(span, everything[1]) for span in rows] + [(everything[0], span) for span in columns]
    edges = [  # (channels, Z, lines from the outside in, pixels)
        np.moveaxis(reader.read(line)[0], 2 + side // 2, 2)[:, :, :: (-1) ** side]
        for side, (reader, line) in enumerate(zip(readers, lines, strict=False))
    ]
    border = np.concatenate([_zero(edge[:, :, 0], samples) for edge in edges], -1)

    def parts(channel: int, z: int) -> list[np.ndarray]:
        spans = volume.spans | {"Z": slice(z, z + 1)}
        own = (replace(reader, volume=replace(volume, spans=spans)) for reader in readers)
        colours = slice(channel * samples, channel * samples + min(samples, 3))
        return [np.abs(r.read(w)[0][colours, 0]).max(0) for r, w in zip(own, windows, strict=True)]

    (padded, soft), only_plane = np.zeros((2, *border.shape[:2]), bool), dict[int, int]()
    for channel, z in np.argwhere(_has_long_runs(border) & find_padding):
        padded[channel, z], soft[channel, z] = _padding(parts(channel, z), windows, (height, width))
    for channel in np.flatnonzero(
        (border.all(-1).sum(1) >= border.shape[1] - 1) & several
    ).tolist():
        lit = (z for z in range(border.shape[1]) if any(part.any() for part in parts(channel, z)))
        if (z := next(lit, None)) is not None and next(lit, None) is None:
            filled = np.mean([np.mean(part != 0) for part in parts(channel, z)]) > 0.01
            only_plane |= (
                dict.fromkeys(range(channel * samples, (channel + 1) * samples), z)
                if filled
                else {}
            )
    dimmed = np.array([_is_dimmed(edge, samples) & find_padding for edge in edges])
    padded, soft, dimmed = (flags.repeat(samples, -2) for flags in (padded, soft, dimmed))
    return Padding(padded, soft, dimmed, only_plane)


def _has_long_runs(border: np.ndarray) -> np.ndarray:
    runs = border[..., 0] + _count(border[..., 1:] > border[..., :-1])
    return (runs <= _MOST_RUNS) & (_count(border) >= _SHORTEST_RUN)


def _is_dimmed(edge: np.ndarray, samples: int) -> np.ndarray:
    """Whether a side's outer line is darker than the next two, in some stretch and some planes.

    That is the only trace of a shift by less than a pixel. A camera's own dark line is so in all.
    """
    length = edge.shape[3] // 4
    if edge.shape[2] < BORDER or length < _SHORTEST_RUN:
        return np.zeros(edge[::samples].shape[:2], bool)
    green = edge[min(samples - 1, 1) :: samples, ..., : 4 * length : -(-length // 64)]
    stretches = green[..., : green.shape[3] // 4 * 4].reshape(*green.shape[:3], 4, -1)
    with np.errstate(all="ignore"):
        outer, second, third = np.moveaxis(stretches.astype(np.float64), 2, 0)
        loss, slope = np.median(second - outer, -1), np.abs(np.median(third - second, -1))
        chance = 6 * (third - second).std(-1) / np.sqrt(outer.shape[-1])
        level = np.abs(np.median(second, -1))
        dimmed = loss > np.maximum(np.maximum(3 * slope, chance), 2 * _EVEN * level)
        is_whole_somewhere = (loss < _EVEN * level).any(1, keepdims=True)
        return (dimmed & is_whole_somewhere & (outer > 0).any(-1)).any(-1)


def _count(flags: np.ndarray) -> np.ndarray:
    """Along the last axis. numpy's own sum of flags is several times slower."""
    return np.array([[np.count_nonzero(row) for row in rows] for rows in flags])


def _zero(channels: np.ndarray, samples: int) -> np.ndarray:
    """(channels, Z, Y, X), with the colours of RGB taken together."""
    zero = channels[::samples] == 0
    for sample in range(1, min(samples, 3) if zero.any() else 0):
        zero &= channels[sample::samples] == 0
    return zero


def _widened(mask: np.ndarray, by: int) -> np.ndarray:
    from scipy import ndimage

    return ndimage.maximum_filter(mask, 2 * by + 1, axes=(-2, -1))


def _padding(
    parts: list[np.ndarray], windows: list[Window], shape: tuple[int, int]
) -> tuple[bool, bool]:
    """Whether all zeros reach the border and the picture ends at them; and whether it ends softly.

    A spline leaves faint stripes in the padding, so zeros count as joined across a `RIM`.
    """
    from scipy import ndimage

    *bands, middle = parts
    if np.mean(middle == 0) > 0.5:
        return False, False
    rings = []
    for band, (rows, columns) in zip(bands, windows, strict=False):
        at_border = [
            (rows.start == 0, rows.stop == shape[0]),
            (columns.start == 0, columns.stop == shape[1]),
        ]
        near = [_widened(band == 0, by) for by in range(RIM + 3)]
        outside = np.pad(near[1], np.array(at_border, int), constant_values=True)
        if ndimage.label(outside, np.ones((3, 3)))[1] > 1:
            return False, False
        rings.append([band[wider & ~inner] for inner, wider in pairwise(near)])
    joined = [np.concatenate(ring) for ring in zip(*rings, strict=True)]
    if not all(np.isfinite(ring).any() for ring in joined):
        return False, False
    first, *_, beyond, further = joined
    usual, level = np.nanmedian(middle[middle != 0]), np.nanmedian(beyond)
    is_level = level >= max(_SHARP * usual, (1 - 2 * _EVEN) * np.nanmedian(further))
    is_soft = is_level and np.nanmean(first) < (1 - _EVEN) * np.nanmean(beyond)
    return bool(is_soft or np.nanmedian(first) >= _SHARP * usual), bool(is_soft)
