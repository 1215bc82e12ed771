"""Putting an output under its name only once it is whole."""

import atexit
import ctypes
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from ..._model import FusionError
from ..._model.scratch import clear_abandoned, scratch_name
from ..formats.ome_zarr import ending, has_metadata


def check_destination(path: Path, inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse to touch an input, an existing output unasked, or a folder that is no output."""
    for source in inputs:
        if _is_within(source.resolve(), path) or (source.is_dir() and _is_within(path, source)):
            raise FusionError(
                f"Saving as '{path}' would change the input '{source}', and an input is never "
                "overwritten. Choose another name."
            )
    if path.is_dir() and not (ending(path) == ".zarr" and _is_output_folder(path)):
        raise FusionError(f"'{path}' is a folder of other things. Choose another name.")
    if path.exists() and not overwrite:
        raise FusionError(
            f"'{path}' already exists. Choose another name, or ask to overwrite it "
            "(overwrite=True in a script, --overwrite in the command)."
        )


def _is_output_folder(path: Path) -> bool:
    return has_metadata(path) or not any(path.iterdir())


def _is_within(inner: Path, outer: Path) -> bool:
    """By identity, so that links and a disk that ignores case deceive nobody."""
    return outer.exists() and any(p.exists() and p.samefile(outer) for p in (inner, *inner.parents))


@contextmanager
def replacing(path: Path, inputs: Iterable[Path] = (), overwrite: bool = False) -> Iterator[Path]:
    """Give a path to write a file or a folder at, which becomes `path` if all goes well.

    It lies in a hidden folder beside `path`, which the writer may use for scratch files too.
    """
    path = path.resolve()
    workshop = path.with_name(scratch_name(".multifocus"))
    try:
        check_destination(path, inputs, overwrite)
        workshop.mkdir(parents=True)
        clear_abandoned(path.parent, ".multifocus")
        yield workshop / "new"
        _flush(workshop / "new")
        check_destination(path, (), overwrite)  # another run may have finished meanwhile
        _move_into_place(workshop / "new", path)
    except KeyboardInterrupt:  # a thread of zarr's may still be writing, and make the folder anew
        atexit.register(shutil.rmtree, workshop, ignore_errors=True)
        raise
    except OSError as error:
        at = Path(os.fsdecode(error.filename or path))
        if error.errno is None or not (
            at in (path, *workshop.parents) or at.is_relative_to(workshop)
        ):
            raise  # it is about the source, or comes from the caller
        raise FusionError(
            f"Saving '{path}' failed: {error.strerror}. Nothing under that name has changed. "
            "Check that the disk has room and that you may write there."
        ) from error
    finally:
        shutil.rmtree(workshop, ignore_errors=True)


def _flush(new: Path) -> None:
    if new.is_file():
        with new.open("r+b") as file:
            os.fsync(file.fileno())


def _move_into_place(new: Path, path: Path) -> None:
    if not (path.exists() and new.is_dir()):
        new.replace(path)
    elif not _exchange(new, path):
        # A kill between these two steps leaves the old one under this name, never cleared away.
        old = path.rename(path.with_name(f"{path.name}.replaced-{uuid4().hex[:8]}"))
        try:
            new.rename(path)
        except BaseException:
            old.rename(path)
            raise
        with suppress(OSError):
            old.rename(new)  # to go with the rest of the hidden folder


def _exchange(a: Path, b: Path) -> bool:
    """Swap two folders in one step, where the system and the disk can."""
    if sys.platform != "linux":
        return False
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    here, exchange = -100, 2  # AT_FDCWD, RENAME_EXCHANGE
    return bool(rename and rename(here, os.fsencode(a), here, os.fsencode(b), exchange) == 0)
