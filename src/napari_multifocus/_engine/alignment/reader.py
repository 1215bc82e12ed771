"""Reading a volume as it would be if its planes had not moved or flickered."""

from dataclasses import dataclass

import numpy as np

from ..._jit.buffers import allocate
from ..._transforms.warp import covered, footprint, mark_outside, warp
from ..frames.hot_pixels import without_hot_pixels
from ..source import Reader
from ..tiles import to_dtype
from ..volumes import Volume, Window
from .brightness import Brightness
from .shading import in_pixels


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
        (gains, offsets), still = self._levels(), np.tile(np.eye(3), (self.volume.size("Z"), 1, 1))
        transforms = still if self.transforms is None else self.transforms
        uneven, shades = self._uneven(window), self.light.shades if self.light else ()
        if (transforms == np.eye(3)).all() and (gains == 1).all() and uneven is None and not shades:
            return self.source.read(window)
        rows, columns = needed = footprint(transforms, window, self.shape)
        channels, gaps = self.source.read(needed)
        count, planes = channels.shape[:2]
        if (transforms != np.eye(3)).any():
            channels = without_hot_pixels(channels)
        if self.light and self.light.top:  # dimmed, a saturated place would be flat and grey
            burnt = (channels == self.light.top) & (gains < 1)[..., None, None]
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
            if offsets[:, z].any():
                plane = plane + (offsets / gains)[:, z, None, None]
            warp(plane, *place, out[z], gains=gains[:, z])
            mark_outside(covered(matrix, window, self.shape), missing[z])
        if self.light:
            self._brighten(self.light, out, window)
        everywhere = np.broadcast_to(missing, shape).swapaxes(0, 1)
        if uneven is not None:
            lacking = everywhere | uneven
            return out.swapaxes(0, 1), np.where(lacking.all(1, keepdims=True), everywhere, lacking)
        return out.swapaxes(0, 1), everywhere if missing.any() else None

    def _uneven(self, window: Window) -> np.ndarray | None:
        if self.light is None or self.light.uneven is None:
            return None
        cells = self.light.uneven[self.volume.spans.get("C", slice(None))]
        cells = in_pixels(cells, window, self.light.factor)
        return cells.repeat(self.volume.size("S"), 0) if cells.any() else None

    def _brighten(self, light: Brightness, planes: np.ndarray, window: Window) -> None:
        """In place, in (Z, channels, Y, X)."""
        samples, first = self.volume.size("S"), self.volume.spans.get("C", slice(0, 1)).start
        for shade in light.shades:
            if 0 <= (at := shade.channel - first) < self.volume.size("C"):
                colours = planes[:, at * samples :][:, : min(samples, 3)]
                mended = shade.mended(colours.swapaxes(0, 1), window, light.factor)
                colours[shade.plane] = to_dtype(mended, planes.dtype)

    def _levels(self) -> np.ndarray:
        """This volume's gains and offsets, (channels, Z). RGB shares them, and alpha has none."""
        levels = np.zeros((2, *map(self.volume.size, "CSZ")))
        levels[0] = 1
        if self.light is not None:
            both = np.array(np.broadcast_arrays(self.light.gains, self.light.offsets))
            levels[:, :, :3] = both[:, self.volume.spans.get("C", slice(None)), None]
        return levels.reshape(2, -1, levels.shape[-1])
