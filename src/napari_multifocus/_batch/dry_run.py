"""Going through the checks of saving a job, up to where its first pixel would be read."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NoReturn

import dask.array as da
import numpy as np

from .._figures.figure import figure
from .._io.formats.ome_zarr import ending
from .._io.saving import save
from .._io.write.atomic import check_destination
from .._model import Fusion, FusionError
from .job import Job


class _PixelsWantedError(Exception):
    """Every check has been passed."""


def rehearse(
    result: Fusion,
    job: Job,
    at_risk: Sequence[Path],
    overwrite: bool,
    looks: Mapping[str, Any] | None,
    is_done: bool,
) -> None:
    """The writer and the figure are the real ones, so that no check has to be kept twice."""
    arrays: dict[str, Any] = {name: _unreadable(a) for name, a in result.arrays().items()}
    stand_in = replace(result, **arrays)
    if not is_done:
        _check_place(job.output, [*result.sources, *at_risk], overwrite)
        with TemporaryDirectory() as scratch, suppress(_PixelsWantedError):
            save(stand_in, Path(scratch, "trial" + ending(job.output)))
    if looks is not None:
        _check_place(job.figure, result.sources, overwrite or is_done)
        with suppress(_PixelsWantedError):
            figure(stand_in, **looks)


def _check_place(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    check_destination(path.resolve(), inputs, overwrite)
    folder = next(filter(os.path.exists, path.parents))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise FusionError(f"'{folder}' is no folder that you may write in. Choose another output.")


def _unreadable(array: Any) -> da.Array:
    meta = np.empty((0,) * array.ndim, array.dtype)
    return da.map_blocks(_stop, chunks=da.asarray(array).chunks, dtype=array.dtype, meta=meta)


def _stop() -> NoReturn:
    raise _PixelsWantedError
