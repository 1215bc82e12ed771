"""Memory for kernels and their results.

The system clears every page that it hands out, which would take a tenth of a fusion's time. So
large blocks are kept for the next tile, or the next stack, until a second passes unused. Once all
blocks together take `_USUAL_BYTES`, spare ones make room for each new one.
"""

import ctypes
import math
import mmap
import os
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

_LARGE_PAGE, CACHE_LINE = 2**21, 64
_GAP = 128  # bytes, for the margin of a ring and for raw loads beyond the last row
_USUAL_BYTES, _IDLE_SECONDS = 512 * 2**20, 1.0
_PRIVATE = mmap.ACCESS_WRITE if os.name == "nt" else mmap.ACCESS_COPY  # on Windows it always is

WHEN_SHORT: list[Callable[[], object]] = []
"""For whoever owns the process: each is called before more than the usual memory is taken."""

# Oldest first. There is no lock, since a block can come back at any moment and on any thread:
# whoever pops one owns it.
_spare: dict[int, np.ndarray] = {}
_lent: dict[int, int] = {}
_borrowed, _watched = threading.Event(), threading.Lock()


def allocate(
    *shapes: tuple[int, ...], dtype: Any = np.float32, lasting: bool = False
) -> list[np.ndarray]:
    """Empty arrays in one block, each starting on a cache line, and with `_GAP` on either side.

    A large block comes in large pages. Arrays of a few megabytes come in small ones, each of which
    interrupts the thread when it is first touched, and threads then wait for each other.

    A `lasting` block is for a result, which may be kept for long: it is never larger than needed,
    and has no gap at its start.
    """
    starts, item = [0 if lasting else _GAP], np.dtype(dtype).itemsize
    for shape in shapes:
        starts.append(starts[-1] + -(-math.prod(shape) * item // CACHE_LINE) * CACHE_LINE + _GAP)
    if starts[-1] > _LARGE_PAGE:
        boundary, block = _LARGE_PAGE, _borrow(starts[-1] + 2 * _LARGE_PAGE, lasting)
    else:
        boundary, block = CACHE_LINE, np.empty(starts[-1] + CACHE_LINE, np.uint8)
    # numpy's own `ctypes.data` takes three times as long, and a tile needs a hundred blocks.
    first = -ctypes.addressof(ctypes.c_char.from_buffer(block.data)) % boundary
    return [
        np.ndarray(shape, dtype, block, first + start)
        for start, shape in zip(starts, shapes, strict=False)
    ]


def spread_planes(shape: tuple[int, ...]) -> np.ndarray:
    """Empty planes (..., Y, X) that can be read side by side. Kernels take them `with_spare_rows`.

    Pictures are often a power of two high. Without a spare row, the same place in every plane
    would then compete for one place in the cache.
    """
    *planes, height, width = shape
    return allocate((*planes, height | 1, width))[0][..., :height, :]


def with_spare_rows(planes: np.ndarray) -> np.ndarray:
    """The C-contiguous array that holds `spread_planes`."""
    if planes.flags.c_contiguous:
        return planes
    return as_strided(planes, (*planes.shape[:-2], planes.shape[-2] + 1, planes.shape[-1]))


def _borrow(size: int, lasting: bool) -> np.ndarray:
    """Bytes that become spare again once no array uses them."""
    if not _borrowed.is_set():
        _borrowed.set()
    if _watched.acquire(blocking=False):
        threading.Thread(target=_free_when_idle, name="multifocus-buffers", daemon=True).start()
    # A tile at the picture's edge is smaller, and takes the same blocks as the others. Of blocks
    # of one size, the one that came back last may still be in the cache.
    newest_first = reversed(_spare.copy().values())
    most = size if lasting else 2 * size
    for memory in sorted(newest_first, key=len):
        if size <= len(memory) <= most and _spare.pop(id(memory), None) is not None:
            break
    else:
        room = _USUAL_BYTES - sum(_lent.copy().values())
        _trim(max(room, sum(map(len, _spare.copy().values()))) - size)
        for hook in WHEN_SHORT if room < size else ():
            hook()
        memory = _fresh(size)
    _lent[id(memory)] = 0 if lasting else len(memory)  # results do not crowd out working memory
    # A plain view would not do: numpy makes the views of a view refer to `memory` itself.
    block = np.frombuffer(memory.data, np.uint8)
    weakref.finalize(block, _give_back, memory)
    return block


def _fresh(size: int) -> np.ndarray:
    """Straight from the system, since the C library would keep hundreds of megabytes once freed."""
    try:
        pages = mmap.mmap(-1, size, access=_PRIVATE)
    except OSError as error:
        raise MemoryError(f"Unable to allocate {size:,} bytes.") from error
    with suppress(AttributeError, OSError):  # only Linux has large pages to ask for
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, np.uint8)


def _give_back(memory: np.ndarray) -> None:
    del _lent[id(memory)]
    _spare[id(memory)] = memory
    if not _watched.locked():
        _trim(0)


def _free_when_idle() -> None:
    while _borrowed.is_set():  # to wait for it would wake this thread for every block
        _borrowed.clear()
        time.sleep(_IDLE_SECONDS)
    _watched.release()
    _trim(0)


def _trim(most: int) -> None:
    for key, memory in reversed(_spare.copy().items()):
        most -= len(memory)
        if most < 0:
            _spare.pop(key, None)
