"""Tiled OME-TIFF: the image as the first series, and each map as one more.

A TIFF is written from start to end by one process, while tiles are fused in any order and by many.
So a small result is gathered in memory first, and a large one on disk beside the output.
A stitched one is already at hand in any order, and goes straight to the file.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import tifffile

from ..._model import Fusion, FusionError, Progress, Stack
from ..._model.running import run, thread_count
from ..._model.scratch import Stored
from ..record import SOFTWARE, Mark, Record
from ..units import MICROMETRE
from .content import Content, Part, content_of, share
from .ome_xml import ome_xml, stored_dtype
from .pyramid import EDGE, gathered, halved, level_count, store_pyramids

MOST_BYTES_GATHERED = 128 * 2**20
PYRAMID_FROM = 4096  # pixels along the longer side
BIGTIFF_FROM = 2 * 2**30  # bytes before compression, leaving room for data that will not shrink
_FUSING = 0.75  # its share of the progress bar


def write(source: Fusion | Stack, path: Path, mark: Mark, progress: Progress) -> None:
    content = content_of(source, mark, interleaved=True)
    large = content.parts[0].longest_side >= PYRAMID_FROM
    is_stitched = isinstance(source, Fusion) and source.tile_positions is not None
    levels = level_count(content.parts[0]) if large or is_stitched else 1
    start = _FUSING if content.is_lazy and not is_stitched else 0
    if is_stitched:  # each level is made while the one before it is written
        pyramids, record = [[part.data] for part in content.parts], content.record
    else:
        pyramids, record = _gather(content, levels, path.parent, share(progress, 0, start))

    report, written = share(progress, start, 1), 0
    total = sum(part.data.size for part in content.parts) * sum(0.25**n for n in range(levels))

    def count(tile: np.ndarray) -> None:
        nonlocal written
        report(min(written, int(total)), int(total))
        written += tile.size

    size = sum(part.data.size * stored_dtype(part.data.dtype).itemsize for part in content.parts)
    description: bytes | None = ome_xml(content.parts, record)
    big = large or size >= BIGTIFF_FROM
    with tifffile.TiffWriter(path, bigtiff=big, byteorder="<", ome=False) as tiff:
        for part, arrays in zip(content.parts, pyramids, strict=True):
            for level, array in enumerate(arrays):
                smaller = None
                if len(arrays) == level + 1 < levels:
                    sizes = zip(part.axes, array.shape, strict=True)
                    shape = tuple(math.ceil(n / 2) if a in "YX" else n for a, n in sizes)
                    arrays.append(smaller := Stored(path.parent, shape, array.dtype))
                tile = tuple(min(EDGE, 16 * math.ceil(part.layout.size(a) / 16)) for a in "YX")
                tiff.write(
                    _tiles(array, part, tile, count, smaller),
                    shape=array.shape,
                    tile=tile,
                    subifds=None if level else levels - 1,
                    subfiletype=int(level > 0),
                    description=description,
                    **_page_options(part, level),
                )
                description = None


def _gather(
    content: Content, levels: int, scratch: Path, progress: Progress
) -> tuple[list[list[Any]], Record]:
    """Each part's levels, as arrays that are cheap to slice."""
    if content.is_lazy and content.nbytes > MOST_BYTES_GATHERED:
        folders = [scratch / part.name for part in content.parts]
        return store_pyramids(content, folders, levels, None, progress)
    return gathered(content, levels, progress)


def _page_options(part: Part, level: int) -> dict[str, Any]:
    dtype, samples = stored_dtype(part.data.dtype), part.layout.size("S")
    options = {
        "dtype": dtype,
        "photometric": "rgb" if samples > 1 else "minisblack",
        "planarconfig": "contig" if samples > 1 else None,
        "extrasamples": ["unassalpha"] if samples == 4 else None,
        "compression": "zlib",
        "compressionargs": {"level": 1},
        "predictor": dtype.kind != "f",
        "metadata": None,
        "software": SOFTWARE,
        "maxworkers": thread_count(),
        "buffersize": 16 * 2**20,
    }
    steps = [part.steps[letter] for letter in "XY"]
    if all(unit == MICROMETRE and 1e-5 < size < 1e6 for size, unit in steps):
        per_centimetre = [1e4 / (size * 2**level) for size, _ in steps]
        options |= {"resolution": per_centimetre, "resolutionunit": "centimeter"}
    return options


def _tiles(
    array: Any,
    part: Part,
    tile: tuple[int, ...],
    count: Callable[[np.ndarray], None],
    smaller: Stored | None,
) -> Iterator[np.ndarray]:
    """On the way, it fills in the `smaller` level."""
    y = part.axes.index("Y")
    is_lazy = isinstance(array, da.Array)
    wide = (64 if is_lazy else 8) * tile[1]  # several tiles are read at once
    starts = range(0, array.shape[y], tile[0]), range(0, array.shape[y + 1], wide)
    for plane in np.ndindex(array.shape[:y]):
        for top, left in itertools.product(*starts):
            band = array[(*plane, slice(top, top + tile[0]), slice(left, left + wide))]
            band = run([band], local=True)[0] if is_lazy else band
            if smaller is not None:
                half = halved(band, part.axes[y:], part.holds_labels)
                rows, columns = (
                    slice(at // 2, at // 2 + n)
                    for at, n in zip((top, left), half.shape, strict=False)
                )
                smaller[*plane, rows, columns] = half
            band = _as_stored(band)
            for start in range(0, band.shape[1], tile[1]):
                piece = band[:, start : start + tile[1]]
                count(piece)
                yield piece


def _as_stored(pixels: np.ndarray) -> np.ndarray:
    if pixels.dtype.kind in "iu" and max(int(pixels.max()), -int(pixels.min())) > 2**53:
        raise FusionError(
            "OME-TIFF has no 64-bit integers, and these values are too large to keep exactly as "
            "floats. Save as .ome.zarr instead."
        )
    return pixels.astype(stored_dtype(pixels.dtype), copy=False)
