"""What every reader gives: pixels that can be read later, and what the file says of them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from string import ascii_uppercase
from typing import Any, TypeAlias

import dask.array as da
import numpy as np

from ..._model import FusionError, Stack
from ..._model.metadata import Optics
from ..._model.stack import MOST_BYTES, MOST_PIXELS_A_SIDE
from ..units import UNCALIBRATED, Step, converted

Region: TypeAlias = tuple[slice, ...]
UNNAMED = "?"
CHUNK_BYTES = 8 * 2**20
MOST_PLANES_IN_A_FILE = 2_000_000
_BEST_COMPRESSION = 40_000  # zstd on a constant image reaches 32,768 to 1


@dataclass(frozen=True, eq=False)
class Pixels:
    """An array in a file. `read` gives one chunk, is picklable, and leaves no file open."""

    read: Callable[[Region], np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def keeping(self, axes: Sequence[int]) -> "Pixels":
        """Without the other axes, which must be of length 1."""
        shape, chunks = (tuple(sizes[n] for n in axes) for sizes in (self.shape, self.chunks))
        return Pixels(partial(_read_kept, self, tuple(axes)), shape, self.dtype, chunks)

    def converted(self, convert: Callable[[np.ndarray], Any], samples: int, dtype: Any) -> "Pixels":
        """`convert` takes all the samples along the last axis, and gives so many of this type."""
        shape, chunks = ((*sizes[:-1], samples) for sizes in (self.shape, self.chunks))
        return Pixels(partial(_read_converted, self, convert), shape, dtype, chunks)

    def lazy(self) -> da.Array:
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, self.chunks, name=False, getitem=_read_chunk, meta=meta)


def _read_chunk(pixels: Pixels, region: Region) -> np.ndarray:
    return pixels.read(region)


def _read_kept(pixels: Pixels, kept: tuple[int, ...], region: Region) -> np.ndarray:
    spans = dict(zip(kept, region, strict=True))
    whole = tuple(spans.get(axis, slice(0, 1)) for axis in range(pixels.ndim))
    return pixels.read(whole).reshape(extent(region))


def _read_converted(pixels: Pixels, convert: Callable[..., Any], region: Region) -> np.ndarray:
    return convert(pixels.read((*region[:-1], slice(0, pixels.shape[-1]))))[..., region[-1]]


def stacked(planes: np.ndarray, like: Pixels) -> Pixels:
    """From an array of `Pixels`, in which None is a blank one."""
    shape, chunks = (*planes.shape, *like.shape), (*[1] * planes.ndim, *like.chunks)
    return Pixels(partial(_read_stacked, planes, like.dtype), shape, like.dtype, chunks)


def _read_stacked(planes: np.ndarray, dtype: np.dtype, region: Region) -> np.ndarray:
    if (plane := planes[region[: planes.ndim]].item()) is None:
        return np.zeros(extent(region), dtype)
    return plane.read(region[planes.ndim :]).reshape(extent(region))


def extent(region: Region) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in region)


@dataclass(frozen=True, eq=False)
class Image:
    """One image of a file. What is not explained here is as in `Stack`; mappings are by letter."""

    levels: Sequence[Pixels]  # the full resolution, then any smaller copies
    axes: str  # with UNNAMED where the file does not say
    sources: tuple[Path, ...]
    steps: Mapping[str, Step] = field(default_factory=dict)
    channel_names: Sequence[str] = ()
    record: Any = None  # that of `save`, if it wrote the file
    origin: Mapping[str, Step] = field(default_factory=dict)  # if it converts to the step's unit
    channel_colours: Sequence[Any] = ()  # they count only if every channel has one
    tile_offsets: Sequence[Sequence[float]] = ()
    tile_z_offsets: Sequence[float] = ()
    missing_planes: Sequence[int] = ()
    optics: Sequence[Optics] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.levels[0].shape

    def tidied(self) -> "Image":
        """Without axes of length 1, and with a letter for each axis.

        Where the file has no Z and leaves just one axis unnamed, that one is Z.
        """
        kept = [n for n, letter in enumerate(self.axes) if letter in "YX" or self.shape[n] != 1]
        axes = "".join(self.axes[n] for n in kept)
        axes = "".join(UNNAMED if a in axes[n + 1 :] else a for n, a in enumerate(axes))
        if axes.count(UNNAMED) == 1 and "Z" not in axes:
            axes = axes.replace(UNNAMED, "Z")
        for spare in "QR" + ascii_uppercase:
            if spare not in axes + "TCSZ":
                axes = axes.replace(UNNAMED, spare, 1)
        return replace(self, levels=[level.keeping(kept) for level in self.levels], axes=axes)

    def stack(self, name: str) -> Stack:
        """The full resolution of a `tidied` image."""
        steps = [self.steps.get(letter, UNCALIBRATED) for letter in self.axes]
        channels = self.shape[self.axes.index("C")] if "C" in self.axes else 1
        names, colours = self.channel_names, self.channel_colours
        origin = {
            letter: converted(start, self.steps.get(letter, UNCALIBRATED)[1])
            for letter, start in self.origin.items()
        }
        names = names if len(names) == channels and any(names) else ()
        return Stack(
            self.levels[0].lazy(),
            self.axes,
            [abs(s) if a in "YX" else s for a, (s, _) in zip(self.axes, steps, strict=True)],
            [unit for _, unit in steps],
            [str(n) or f"Channel {c}" for c, n in enumerate(names)],
            name,
            self.sources,
            {a: start for a, start in origin.items() if a in self.axes and math.isfinite(start)},
            colours if len(colours) == channels and all(colours) else None,
            self.tile_offsets if "M" in self.axes else None,
            self.tile_z_offsets if "M" in self.axes else (),
            self.missing_planes if "Z" in self.axes else (),
            self.optics if len(self.optics) == channels and {*self.optics} != {Optics()} else None,
        )


@dataclass(frozen=True)
class WellPlace:
    """Where a file says that a scene lies in a plate."""

    well: str
    field: int | None = None  # from 0, within the well
    plate_shape: tuple[int, int] | None = None  # rows and columns


@dataclass(frozen=True)
class Scene:
    """An image that a file holds, before the work of looking at it."""

    name: str
    load: Callable[[], Image]
    snapshot: bool = False  # a single plane that was saved among stacks, not meant to be fused
    well: WellPlace | None = None


def damaged(path: Path, cause: str) -> FusionError:
    return FusionError(
        f"Cannot read '{path}': {cause}. The file may be cut short or damaged: "
        "copy or export it again."
    )


def unsupported(path: Path, cause: str) -> FusionError:
    return FusionError(
        f"Cannot read '{path}': {cause}. The file may well be sound, but that kind is not "
        "supported. Export the stack as OME-TIFF."
    )


@contextmanager
def read_errors(path: Path) -> Iterator[None]:
    """Turn whatever a library raises over a bad file into a message that names the file."""
    try:
        yield
    except (FusionError, Warning):
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise FusionError(
            f"Cannot read '{path}': {error.strerror or error}. "
            "Check that it is still there, and that you may read it."
        ) from error
    except ImportError as error:
        raise FusionError(
            f"Reading '{path}' needs the package {(error.name or '').split('.')[0]}, which does "
            f"not load ({error}). Install that package again."
        ) from error
    except NotImplementedError as error:
        raise unsupported(path, str(error).strip(". \n")[:300] or "its reader gives up") from error
    except MemoryError as error:
        raise FusionError(
            f"There is too little memory to read a plane of '{path}'. If its header is not "
            "damaged, export it as a tiled OME-TIFF or as OME-Zarr."
        ) from error
    except Exception as error:
        raise damaged(path, str(error).strip(". \n")[:300] or type(error).__name__) from error


def check_declared_size(path: Path, shape: Sequence[int], dtype: np.dtype) -> None:
    """Refuse what a header claims before anything of that size is built."""
    size = math.prod(shape) * dtype.itemsize
    if min(shape) < 1:
        raise damaged(path, f"it declares the empty shape {tuple(shape)}")
    if size > MOST_BYTES or max(shape) > MOST_PIXELS_A_SIDE:
        sizes = " x ".join(str(length) for length in shape if length > 1)
        raise FusionError(
            f"'{path}' declares a size of {sizes} ({size / 1e12:,.1f} TB), and the limits are "
            f"{MOST_BYTES / 1e12:.0f} TB and {MOST_PIXELS_A_SIDE:,} along any axis. "
            "If its header is not damaged, export it in parts."
        )


def check_plane_count(path: Path, count: int) -> None:
    """Refuse what a header claims before a table of its planes is built."""
    if count > MOST_PLANES_IN_A_FILE:
        raise FusionError(
            f"'{path}' declares {count:,} planes in all, and the limit is "
            f"{MOST_PLANES_IN_A_FILE:,}. If its header is not damaged, export it in parts."
        )


def check_compression(path: Path, declared: int, stored: int) -> None:
    """Refuse a large block of pixels that so few bytes cannot hold."""
    if declared > max(8 * CHUNK_BYTES, stored * _BEST_COMPRESSION):
        sizes = f"{declared:,} bytes of pixels where it has {stored:,}"
        raise damaged(path, f"it declares {sizes}, past the limit of {_BEST_COMPRESSION:,} to 1")


def grown_chunks(
    stored: Sequence[int], shape: Sequence[int], y: int, x: int, dtype: np.dtype
) -> tuple[int, ...]:
    """Whole stored chunks, side by side in Y and X, up to a few megabytes."""
    chunks = [min(chunk, size) for chunk, size in zip(stored, shape, strict=True)]
    while 2 * math.prod(chunks) * dtype.itemsize <= CHUNK_BYTES:
        growing = [axis for axis in (x, y) if chunks[axis] < shape[axis]]
        if not growing:
            break
        axis = min(growing, key=chunks.__getitem__)
        chunks[axis] = min(2 * chunks[axis], shape[axis])
    return tuple(chunks)


def stamp(path: Path) -> tuple[int, int]:
    """What changes when a file does."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def check_unchanged(path: Path, seen: tuple[int, int]) -> None:
    if stamp(path) != seen:
        raise FusionError(f"'{path}' has changed since it was opened. Open it again.")
