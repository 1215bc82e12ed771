"""Zeros that are no measurement: another aligner's padding, and planes that a channel skips.

Both are recognised once for each volume, from bands along the picture's border and its middle.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .source import ChunkReader, Graph, Reader
from .volumes import Volume, Window

_BAND = 256  # pixels
_SHORTEST_RUN, _MOST_RUNS = 8, 8  # of zeros along the border, for it to be worth a closer look
_SHARP = (
    0.25  # pixels beside padding have at least this share of the usual value; a fading glow not
)


@dataclass(frozen=True, eq=False)
class Blanks:
    """Which planes (channels, Z) are `padded`, and the `only_plane` of channels that have one."""

    padded: np.ndarray
    only_plane: dict[int, int]


@dataclass(frozen=True, eq=False)
class UnpaddedReader:
    """A `Reader` for which the zeros of padded planes are missing, where another plane is not 0."""

    source: Reader
    padded: np.ndarray
    shape: tuple[int, int]
    volume: Volume

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray | None]:
        channels, missing = self.source.read(window)
        samples = self.volume.size("S")
        zero = _zero(channels, samples).repeat(samples, 0)
        measured = ~zero if missing is None else ~(zero | missing)
        padding = zero & self.padded[..., None, None] & measured.any(1, keepdims=True)
        if not padding.any():
            return channels, missing
        return channels.copy(order="K"), padding if missing is None else padding | missing


def add_blanks(graph: Graph, volume: Volume, find_padding: bool) -> Any:
    """A task that gives the volume's `Blanks`."""
    (rows, columns), (height, width) = (slice(0, n) for n in graph.shape), graph.shape
    top, left = slice(0, min(_BAND, height)), slice(0, min(_BAND, width))
    bottom, right = slice(max(height - _BAND, 0), height), slice(max(width - _BAND, 0), width)
    middle = tuple(slice(max(n - _BAND, 0) // 2, min((n + _BAND) // 2, n)) for n in graph.shape)
    windows: Any = [(top, columns), (bottom, columns), (rows, left), (rows, right), middle]
    readers = [graph.reader(volume, window) for window in windows]
    several = graph.stack.sizes.get("C", 1) > 1
    return graph.add("blanks", _find, windows, find_padding, several, *readers)


def unpadded(source: Reader, blanks: Blanks) -> Reader:
    if not blanks.padded.any():
        return source
    return UnpaddedReader(source, blanks.padded, source.shape, source.volume)


def only_plane_warnings(blanks: Blanks, names: list[str], used: range) -> list[str]:
    """`names` has an entry for each of the volume's channels and samples."""
    return [
        f"The channel {names[channel]} was recorded in plane {used[plane]} alone, so that plane is "
        "passed through unfused."
        for channel, plane in blanks.only_plane.items()
    ]


def _find(
    windows: list[Window], find_padding: bool, several: bool, *readers: ChunkReader
) -> Blanks:
    volume, (height, width) = readers[0].volume, readers[0].shape
    samples, everything = volume.size("S"), (slice(0, height), slice(0, width))
    lines = [(slice(y, y + 1), everything[1]) for y in (0, height - 1)]
    lines += [(everything[0], slice(x, x + 1)) for x in (0, width - 1)]
    sides = [
        _zero(reader.read(line)[0], samples) for reader, line in zip(readers, lines, strict=False)
    ]
    border = np.concatenate([side.reshape(*side.shape[:2], -1) for side in sides], -1)

    def parts(channel: int, z: int) -> list[np.ndarray]:
        spans = volume.spans | {"Z": slice(z, z + 1)}
        own = (replace(reader, volume=replace(volume, spans=spans)) for reader in readers)
        colours = slice(channel * samples, channel * samples + min(samples, 3))
        return [np.abs(r.read(w)[0][colours, 0]).max(0) for r, w in zip(own, windows, strict=True)]

    padded, only_plane = np.zeros(border.shape[:2], bool), dict[int, int]()
    runs = border[..., 0] + _count(border[..., 1:] > border[..., :-1])
    likely = (runs <= _MOST_RUNS) & (_count(border) >= _SHORTEST_RUN) & find_padding
    for channel, z in np.argwhere(likely):
        padded[channel, z] = _is_padded(parts(channel, z), windows, (height, width))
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
    return Blanks(padded.repeat(samples, 0), only_plane)


def _count(flags: np.ndarray) -> np.ndarray:
    """Along the last axis. numpy's own sum of flags is several times slower."""
    return np.array([[np.count_nonzero(row) for row in rows] for rows in flags])


def _zero(channels: np.ndarray, samples: int) -> np.ndarray:
    """(channels, Z, Y, X), with the colours of RGB taken together."""
    zero = channels[::samples] == 0
    for sample in range(1, min(samples, 3) if zero.any() else 0):
        zero &= channels[sample::samples] == 0
    return zero


def _is_padded(parts: list[np.ndarray], windows: list[Window], shape: tuple[int, int]) -> bool:
    """Whether all zeros reach the border, and the picture ends sharply at them."""
    from scipy import ndimage

    *bands, middle = parts
    if np.mean(middle == 0) > 0.5:
        return False
    beside = []
    for band, (rows, columns) in zip(bands, windows, strict=False):
        at_border = [
            (rows.start == 0, rows.stop == shape[0]),
            (columns.start == 0, columns.stop == shape[1]),
        ]
        outside = np.pad(band == 0, np.array(at_border, int), constant_values=True)
        if ndimage.label(outside, np.ones((3, 3)))[1] > 1:
            return False
        beside.append(band[ndimage.binary_dilation(band == 0) & (band != 0)])
    rim = np.concatenate(beside)
    return bool(rim.size and np.nanmedian(rim) >= _SHARP * np.nanmedian(middle[middle != 0]))
