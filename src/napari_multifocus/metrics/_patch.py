"""One tile of the pictures that are compared, in the form that the metrics want."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._engine.source import Reader
from .._engine.tiling import grown, within
from .._engine.volumes import Window
from .._transforms.colour import grey

MARGIN = 4
"""How far any metric looks from a pixel."""


@dataclass(frozen=True)
class Extent:
    """The least and greatest grey of each whole plane, and last, of all samples together."""

    lows: np.ndarray
    highs: np.ndarray

    def __add__(self, other: "Extent") -> "Extent":
        return Extent(np.minimum(self.lows, other.lows), np.maximum(self.highs, other.highs))


def extent_of(reader: Reader, window: Window) -> Extent:
    samples, missing = reader.read(window)
    planes = list(samples[:3].swapaxes(0, 1))
    if missing is not None:
        planes = [plane[:, ~missing[:3, z].any(0)] for z, plane in enumerate(planes)]
    greys = np.array([_ends(grey_of(plane)) for plane in planes])
    every = greys if len(samples) == 1 else np.array([*map(_ends, planes)])
    return Extent(*np.vstack([greys, (every[:, 0].min(), every[:, 1].max())]).T)


def _ends(values: np.ndarray) -> tuple[float, float]:
    return (float(values.min()), float(values.max())) if values.size else (math.inf, -math.inf)


def grey_of(samples: np.ndarray) -> np.ndarray:
    """The luminance of (samples, ...), rounded if they are integers."""
    mixed = grey(samples, np.float64)
    return mixed if samples.dtype.kind == "f" or len(samples) == 1 else np.rint(mixed)


def unit_of(extents: list[Extent]) -> float:
    """A power of two near the pictures' range. Dividing by it is exact and keeps squares finite."""
    low, high = min(e.lows[-1] for e in extents), max(e.highs[-1] for e in extents)
    size = (high / 2 - low / 2 or abs(high)) if low <= high else 0
    return 2.0 ** (math.frexp(size)[1] - 1)


@dataclass(frozen=True, eq=False)
class Plane:
    """One tile of one plane, with a margin that is mirrored where the picture ends."""

    samples: np.ndarray  # (1 or 3, Y, X) in the source's counts; missing pixels are `low`
    missing: np.ndarray | None
    low: float  # the least and greatest grey of the whole plane, in counts
    high: float
    unit: float

    @cached_property
    def grey(self) -> np.ndarray:
        """float64, in units."""
        return np.divide(grey_of(self.samples), self.unit, dtype=np.float64)

    @cached_property
    def levels(self) -> np.ndarray:
        """Without the margin: the plane stretched to 0-255, and rounded."""
        low, high = self.low / self.unit, self.high / self.unit
        stretched = (near(self.grey, 0, 0) - low) / (high - low or 1) * 255
        return (stretched + 0.5).astype(np.intp)

    def measured(self, before: int, after: int) -> np.ndarray | bool:
        """Without the margin: the pixels that have nothing missing from `before` to `after`."""
        if self.missing is None:
            return True
        return ~over_windows(near(self.missing, before, after), before + after + 1, np.logical_or)


@dataclass(frozen=True, eq=False)
class Picture:
    """One tile of every plane of a stack. Planes are made one by one, to keep memory low."""

    reader: Reader
    core: Window
    extent: Extent
    unit: float

    @cached_property
    def _read(self) -> tuple[np.ndarray, np.ndarray | None]:
        return self.reader.read(grown(self.core, MARGIN, self.reader.shape))

    def __iter__(self) -> Iterator[Plane]:
        return map(self.plane, range(len(self.extent.lows) - 1))

    def plane(self, z: int) -> Plane:
        low, high = self.extent.lows[z], self.extent.highs[z]
        low, high = (low, high) if low <= high else (0.0, 0.0)
        window = grown(self.core, MARGIN, self.reader.shape)
        widths = [
            (MARGIN - span.start, MARGIN - (outer.stop - outer.start - span.stop))
            for span, outer in zip(within(self.core, window), window, strict=True)
        ]
        channels, gaps = self._read
        samples, missing = np.pad(channels[:3, z], [(0, 0), *widths], "symmetric"), None
        if gaps is not None and gaps[:3, z].any():
            missing = np.pad(gaps[:3, z].any(0), widths, "symmetric")
            samples[:, missing] = low
        return Plane(samples, missing, low, high, self.unit)


@dataclass(frozen=True, eq=False)
class Patch:
    """The same tile of the fused image, and of the sources and the reference if there are any."""

    pictures: dict[str, Picture]

    @cached_property
    def fused(self) -> Plane:
        return self.pictures["fused"].plane(0)

    @cached_property
    def reference(self) -> Plane:
        return self.pictures["reference"].plane(0)

    @property
    def sources(self) -> Picture:
        return self.pictures["sources"]

    def inside(self, before: int, after: int) -> np.ndarray:
        """The pixels whose neighbours from `before` to `after` all lie within the picture.

        Every pixel passes along an axis that is too short for any to.
        """
        fused, masks = self.pictures["fused"], []
        for span, size in zip(fused.core, fused.reader.shape, strict=True):
            at = np.arange(span.start, span.stop)
            masks.append(((at >= before) & (at < size - after)) | (size <= before + after))
        return np.outer(*masks)

    def zero_padded(self, plane: Plane) -> np.ndarray:
        """A plane's grey with one pixel around it, which is 0 beyond the picture."""
        fused, grey = self.pictures["fused"], near(plane.grey, 1, 1).copy()
        for lines, span, size in zip((grey, grey.T), fused.core, fused.reader.shape, strict=True):
            lines[0] *= span.start > 0
            lines[-1] *= span.stop < size
        return grey


def near(array: np.ndarray, before: int, after: int) -> np.ndarray:
    """Trim the margin to `before` pixels at the top and left, and `after` at the other sides."""
    rows, columns = (slice(MARGIN - before, size - MARGIN + after) for size in array.shape[-2:])
    return array[..., rows, columns]


def over_windows(
    array: np.ndarray, size: int, combine: Callable[..., np.ndarray] = np.add
) -> np.ndarray:
    """Combine every whole `size` x `size` window, by doubling. To add, `size` is a power of 2."""
    covered = 1
    while covered < size:
        step = min(covered, size - covered)
        array = combine(array[:-step], array[step:])
        array = combine(array[:, :-step], array[:, step:])
        covered += step
    return array


def quotient(top: np.ndarray, bottom: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
    """``top / bottom`` where `bottom` is above 0."""
    result = np.full(np.shape(top), otherwise, np.result_type(top, np.float32))
    return np.divide(top, bottom, out=result, where=bottom > 0)
