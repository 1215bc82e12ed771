"""Nikon ND2, Leica LIF and Zeiss CZI, through bioio's readers."""

from functools import lru_cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import dask.core
import numpy as np
from dask.optimization import cull

from ..._model import FusionError
from ..units import MICROMETRE, step
from .image import (
    Image,
    Pixels,
    Region,
    Scene,
    blaming,
    check_declared_size,
    check_unchanged,
    extent,
    stamp,
)

_EXTRAS = {".nd2": "formats", ".lif": "formats", ".czi": "czi"}
SUFFIXES = tuple(_EXTRAS)


def scenes(path: Path) -> list[Scene]:
    names = _reader(path).scenes
    return [Scene(str(name), partial(_image, path, number)) for number, name in enumerate(names)]


def _reader(path: Path, scene: int | None = None) -> Any:
    suffix = path.suffix.lower()
    try:
        module = import_module(f"bioio_{suffix[1:]}")
    except ImportError as error:
        raise FusionError(
            f"Reading '{path}' needs the {suffix[1:].upper()} reader, which is not installed. "
            f'Install it with: pip install "napari-multifocus[{_EXTRAS[suffix]}]"'
        ) from error
    # Left to themselves, the LIF and CZI readers make one chunk of a whole z-stack. The latter
    # knows colour as A, and unless that is in the chunk it gives blue for all three samples.
    plane = {".lif": "YXS", ".czi": "YXSA"}.get(suffix)
    reader = module.Reader(path, **({"chunk_dims": list(plane)} if plane else {}))
    if scene is not None:
        reader.set_scene(scene)
    return reader


def _image(path: Path, scene: int) -> Image:
    seen = stamp(path)
    reader, data, _ = _opened(path, seen, scene)
    check_declared_size(path, data.shape, data.dtype)
    sizes = reader.physical_pixel_sizes
    steps = {letter: step(getattr(sizes, letter), MICROMETRE) for letter in "ZYX"}
    if path.suffix.lower() == ".nd2" and sizes.X == sizes.Y == 1:  # its word for uncalibrated
        del steps["Y"], steps["X"]
    if (interval := reader.time_interval) is not None:
        steps["T"] = step(interval.total_seconds(), "s")
    pixels = Pixels(partial(_read, path, seen, scene), data.shape, data.dtype, data.chunksize)
    axes = "".join(reader.xarray_dask_data.dims)
    return Image([pixels], axes, (path,), steps, reader.channel_names or ())


@lru_cache(maxsize=4)
def _opened(path: Path, _stamp: object, scene: int) -> tuple[Any, Any, dict[Any, Any]]:
    """A scene's reader, its lazy array and that array's tasks. None of them holds the file open."""
    reader = _reader(path, scene)
    data = reader.xarray_dask_data.data
    return reader, data, dict(data.__dask_graph__())


def _read(path: Path, seen: tuple[int, int], scene: int, region: Region) -> np.ndarray:
    """Run the reader's own tasks here, so that what they raise can name the file."""
    with blaming(path):
        check_unchanged(path, seen)
        reader, data, tasks = _opened(path, seen, scene)
        at = (span.start // size for span, size in zip(region, data.chunksize, strict=True))
        keys = [(data.name, *at)]
        chunk = np.asarray(dask.core.get(cull(tasks, keys)[0], keys)[0]).reshape(extent(region))
        blue_first = path.suffix.lower() == ".czi" and reader.xarray_dask_data.dims[-1] == "S"
        return chunk[..., ::-1] if blue_first else chunk
