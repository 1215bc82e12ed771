"""Reading regions of TIFF pages.

Where each strip or tile lies is noted when the file is opened. A read then costs the same however
many pages the file has, and decodes only the strips or tiles that it needs.
"""

import itertools
import math
import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile

from .image import (
    Pixels,
    Region,
    check_compression,
    check_declared_size,
    check_unchanged,
    damaged,
    grown_chunks,
    read_errors,
    stamp,
)
from .planes import plane_pixels

# A page stored as one strip is decoded whole, so with many cores memory would grow with them.
_HUGE_SEGMENT = 64 * 2**20
_TWO_AT_A_TIME = threading.Semaphore(2)


@dataclass(frozen=True, eq=False)
class _Encoding:
    """How the pages that share a keyframe are stored.

    Shapes are tifffile's: planar samples, depth, Y, X, interleaved samples.
    """

    path: Path
    stamp: tuple[int, int]
    keyframe: int  # where its tags are
    shape: tuple[int, ...]
    segment: tuple[int, ...]
    dtype: np.dtype
    raw: bool

    @property
    def grid(self) -> list[int]:
        return [math.ceil(size / part) for size, part in zip(self.shape, self.segment, strict=True)]


@dataclass(frozen=True, eq=False)
class _Page:
    encoding: _Encoding
    offsets: Sequence[int]
    counts: Sequence[int]
    jpeg_tables: bytes | None = None

    def read(self, region: Region, out: np.ndarray) -> None:
        path = self.encoding.path
        with read_errors(path), path.open("rb") as file:
            check_unchanged(path, self.encoding.stamp)
            (self._read_rows if self.encoding.raw else self._read_segments)(file, region, out)

    def _read_rows(self, file: BinaryIO, region: Region, out: np.ndarray) -> None:
        shape, dtype = self.encoding.shape, self.encoding.dtype
        rows = np.empty((out.shape[2], *shape[3:]), dtype)
        for sample, depth in np.ndindex(out.shape[:2]):
            plane = (region[0].start + sample) * shape[1] + region[1].start + depth
            file.seek(self.offsets[0] + (plane * shape[2] + region[2].start) * rows[0].nbytes)
            if file.readinto(rows.view(np.uint8).data) < rows.nbytes:  # type: ignore[attr-defined]
                raise EOFError("it ends in the middle of a plane")
            out[sample, depth] = rows[:, region[3], region[4]]

    def _read_segments(self, file: BinaryIO, region: Region, out: np.ndarray) -> None:
        how = self.encoding
        decode, jpeg_header = _decoder(how.path, how.stamp, how.keyframe)
        jpeg = {"jpegtables": self.jpeg_tables, "jpegheader": jpeg_header}
        huge = math.prod(how.segment) * how.dtype.itemsize > _HUGE_SEGMENT
        touched = (
            range(span.start // size, math.ceil(span.stop / size))
            for span, size in zip(region, how.segment, strict=True)
        )
        for at in itertools.product(*touched):
            index = int(np.ravel_multi_index(at, how.grid))
            inside, outside = [], []
            for span, number, size in zip(region, at, how.segment, strict=True):
                low, high = max(span.start, number * size), min(span.stop, (number + 1) * size)
                inside.append(slice(low - number * size, high - number * size))
                outside.append(slice(low - span.start, high - span.start))
            if not self.counts[index]:  # a sparse file leaves out its empty tiles
                out[tuple(outside)] = 0
                continue
            file.seek(self.offsets[index])
            with _TWO_AT_A_TIME if huge else nullcontext():
                segment = decode(file.read(self.counts[index]), index, **jpeg)[0]
                out[tuple(outside)] = segment[None][tuple(inside)]


@lru_cache(maxsize=64)
def _decoder(path: Path, _stamp: object, keyframe: int) -> tuple[Callable[..., Any], bytes | None]:
    """tifffile's decoder for a page's segments. It needs no open file, but cannot be pickled."""
    with tifffile.TiffFile(path) as tiff:
        tiff.filehandle.seek(keyframe)
        page = tifffile.TiffPage(tiff, index=int(keyframe != tiff.pages.first.offset))
        return page.decode, page.jpegheader


def _read_page(pages: Sequence[_Page], number: int, region: Region, out: np.ndarray) -> None:
    pages[number].read(region, out)


def page_pixels(path: Path, pages: Sequence[Any], counts: tuple[int, ...]) -> Pixels:
    """Pages of one shape as an array: the axes in `counts`, and then a page's five."""
    first = pages[0].keyframe
    if first.dtype is None:
        raise damaged(path, f"its {first.bitspersample}-bit pixels are of no known type")
    dtype, wanted = np.dtype(first.dtype), math.prod(counts)
    check_declared_size(path, (*counts, *first.shaped), dtype)
    held = [page for page in pages if page is not None]
    keyframes = {id(page.keyframe): page.keyframe for page in held}
    encodings = {key: _encoding(keyframe) for key, keyframe in keyframes.items()}
    found = [_checked_page(page, encodings[id(page.keyframe)]) for page in held]
    if len(pages) == 1 and found[0].encoding.raw and wanted > 1:
        # ImageJ and MetaMorph describe only the first plane, and the rest follow it.
        how, start = found[0].encoding, found[0].offsets[0]
        fitting = min(wanted, (how.stamp[0] - start) // first.nbytes)
        found = [_Page(how, (start + n * first.nbytes,), ()) for n in range(fitting)]
    if len(found) < wanted:
        raise damaged(path, f"it declares {wanted:,} planes, but only {len(found):,} are there")
    chunks = grown_chunks(found[0].encoding.segment, first.shaped, 2, 3, dtype)
    opened: Any = partial(nullcontext, partial(_read_page, found))  # each page opens its own file
    numbers = np.arange(wanted).reshape(counts)
    return plane_pixels(path, opened, numbers, first.shaped, dtype, chunks)


def file_of(page: Any) -> Path:
    return Path(page.parent.filehandle.path)


def _encoding(keyframe: Any) -> _Encoding:
    path, shape = file_of(keyframe), keyframe.shaped
    raw = keyframe.is_final
    segment: tuple[int, ...]
    if keyframe.is_tiled and not raw:
        segment = (1, keyframe.tiledepth, keyframe.tilelength, keyframe.tilewidth, shape[4])
    else:
        segment = (1, 1, 1 if raw else min(keyframe.rowsperstrip, shape[2]), *shape[3:])
    dtype = np.dtype(keyframe.dtype).newbyteorder(keyframe.parent.byteorder)
    return _Encoding(path, stamp(path), keyframe.offset, shape, segment, dtype, raw)


def _checked_page(page: Any, how: _Encoding) -> _Page:
    offsets, counts = page.dataoffsets, page.databytecounts
    if how.raw:
        offsets, counts = offsets[:1], (page.keyframe.nbytes,)
    elif min(len(offsets), len(counts)) < math.prod(how.grid) or not any(counts):
        raise damaged(how.path, f"a plane of {how.shape[2]} x {how.shape[3]} lacks its pixels")
    else:
        check_compression(how.path, math.prod(how.segment) * how.dtype.itemsize, max(counts))
    end = max(map(sum, zip(offsets, counts, strict=False)))
    if end > how.stamp[0]:
        raise damaged(how.path, f"its pixels run to byte {end:,}, but it has {how.stamp[0]:,}")
    return _Page(how, offsets, counts, page.jpegtables)
