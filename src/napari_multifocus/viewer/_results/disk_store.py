"""Keeping what does not fit in memory in a temporary OME-Zarr store."""

import shutil
from pathlib import Path

import psutil

from ... import _io
from ..._engine.spill import Scratch
from ..._model import Fusion, Progress, Stack

_LARGEST_TEXTURE = 16_384  # pixels a side that a graphics card takes in one piece


def memory_budget() -> float:
    """The bytes that one result may take. Its layers and its retouching need as much again."""
    return psutil.virtual_memory().available / 4


def is_too_large(size: int, stack: Stack) -> bool:
    """Whether so many bytes, made from this stack, cannot be shown from memory."""
    widest = max(stack.sizes["Y"], stack.sizes["X"])
    return widest > _LARGEST_TEXTURE or size > memory_budget()


def store(
    what: Fusion | Stack, path: Path | str | None, progress: Progress | None
) -> tuple[Path, Scratch | None]:
    """Write a store. Without a path it is temporary, and lasts as long as the `Scratch` does."""
    if path is not None:
        _io.save(what, path, progress=progress)
        return Path(path), None
    scratch = Scratch()
    scratch.folder.mkdir(mode=0o700, parents=True)
    path = scratch.folder / "result.ome.zarr"
    try:
        _io.save(what, path, progress=progress)
    except BaseException:
        shutil.rmtree(scratch.folder, ignore_errors=True)
        raise
    return path, scratch
