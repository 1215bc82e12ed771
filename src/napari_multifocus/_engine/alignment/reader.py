"""Reading a volume as it would be if its planes had not moved or flickered."""

from dataclasses import dataclass

import numpy as np

from ..._jit.buffers import allocate
from ..._transforms.warp import covered, footprint, mark_outside, warp
from ..frames.hot_pixels import without_hot_pixels
from ..source import Reader
from ..tiles import to_dtype
from ..volumes import Volume, Window
from .brightness import Brightness, Shade


@dataclass(frozen=True, eq=False)
class AlignedReader:
    """A `Reader` in the middle plane's frame. What a plane does not cover or light is missing.

    Attributes
    ----------
    transforms : (Z, 3, 3) or None
    light : Brightness or None
        For all the stack's channels.
    """

    source: Reader
    transforms: np.ndarray | None
    light: Brightness | None

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape

    @property
    def volume(self) -> Volume:
        return self.source.volume

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray | None]:
        gains, still = self._channel_gains(), np.tile(np.eye(3), (self.volume.size("Z"), 1, 1))
        transforms = still if self.transforms is None else self.transforms
        uneven, black = self._uneven(window), self._black()
        shades = self.light.shades if self.light else ()
        if (transforms == np.eye(3)).all() and (gains == 1).all() and uneven is None and not shades:
            return self.source.read(window)
        rows, columns = needed = footprint(transforms, window, self.shape)
        channels, gaps = self.source.read(needed)
        count, planes = channels.shape[:2]
        if (transforms != np.eye(3)).any():
            channels = without_hot_pixels(channels)
        if self.light and self.light.top:  # dimmed, a saturated place would be flat and grey
            burnt = (channels >= self.light.top) & (gains < 1)[..., None, None]
            burnt &= ~burnt.all(1, keepdims=True)
            gaps = (burnt if gaps is None else gaps | burnt) if burnt.any() else gaps
        shape = (planes, count, window[0].stop - window[0].start, window[1].stop - window[1].start)
        (out,) = allocate(shape, dtype=channels.dtype)
        if channels.strides[0] == channels.itemsize:
            out = np.moveaxis(out.reshape(planes, *shape[2:], count), -1, 1)
        (missing,) = allocate((planes, 1 if gaps is None else count, *shape[2:]), dtype=bool)
        for z, matrix in enumerate(transforms):
            plane, place = channels[:, z], ((rows.start, columns.start), matrix, window)
            missing[z] = False
            if gaps is not None:
                plane, touched = np.where(gaps[:, z], 0, plane), np.empty(shape[1:], np.float32)
                warp(gaps[:, z], *place, touched, any_tap=True)
                missing[z] = touched > 0
            if black is not None and (gains[:, z] != 1).any():
                plane = plane + black * (1 / gains[:, z, None, None] - 1)
            warp(plane, *place, out[z], gains=gains[:, z])
            mark_outside(covered(matrix, window, self.shape), missing[z])
        self._brighten(shades, out, window)
        everywhere = np.broadcast_to(missing, shape).swapaxes(0, 1)
        if uneven is not None:
            lacking = everywhere | uneven
            return out.swapaxes(0, 1), np.where(lacking.all(1, keepdims=True), everywhere, lacking)
        return out.swapaxes(0, 1), everywhere if missing.any() else None

    def _uneven(self, window: Window) -> np.ndarray | None:
        if self.light is None or self.light.uneven is None:
            return None
        cells = self._in_pixels(self.light.uneven[self.volume.spans.get("C", slice(None))], window)
        return cells.repeat(self.volume.size("S"), 0) if cells.any() else None

    def _brighten(self, shades: tuple[Shade, ...], planes: np.ndarray, window: Window) -> None:
        """In place, in (Z, channels, Y, X)."""
        samples, first = self.volume.size("S"), self.volume.spans.get("C", slice(0, 1)).start
        for shade in shades:
            if 0 <= (at := shade.channel - first) < self.volume.size("C"):
                colours = planes[shade.plane, at * samples :][: min(samples, 3)]
                inside = self._in_pixels(shade.cells, window)
                colours[:, inside] = to_dtype(colours[:, inside] * shade.gain, planes.dtype)

    def _in_pixels(self, cells: np.ndarray, window: Window) -> np.ndarray:
        assert self.light is not None
        for axis, span in enumerate(window, -2):
            places = np.arange(span.start, span.stop) // self.light.factor
            cells = cells.take(places, axis, mode="clip")
        return cells

    def _black(self) -> np.ndarray | None:
        if self.light is None or self.light.black is None:
            return None
        black = self.light.black[self.volume.spans.get("C", slice(None))]
        return black.repeat(self.volume.size("S"))[:, None, None] if black.any() else None

    def _channel_gains(self) -> np.ndarray:
        """(channels, Z) for this volume. The samples of RGB share a gain, and alpha has none."""
        if self.light is None:
            return np.ones((self.volume.channel_count, self.volume.size("Z")))
        gains = self.light.gains[self.volume.spans.get("C", slice(None))]
        samples = np.repeat(gains[:, None], self.volume.size("S"), axis=1)
        samples[:, 3:] = 1
        return samples.reshape(-1, gains.shape[1])
