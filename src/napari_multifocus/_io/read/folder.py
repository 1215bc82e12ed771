"""A stack whose planes are separate files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..._engine.checked import MOST_PLANES
from ..._model import FusionError
from .files import PLANE_SUFFIXES, is_image, is_result, stack_scenes
from .image import Image, Pixels, Region, blaming, extent
from .names import Arrangement, arrange, natural_order, one_series, pattern


def plane_files(folder: Path) -> list[Path]:
    with blaming(folder):
        files = [f for f in folder.iterdir() if f.suffix.lower() in PLANE_SUFFIXES and is_image(f)]
    return sorted(files, key=natural_order)


def folder_image(folder: Path) -> Image:
    files = plane_files(folder)
    if not files:
        raise FusionError(
            f"The folder '{folder}' holds no planes (TIFF, PNG, JPEG or BMP files). "
            "Open the folder that does, or one file."
        )
    if len(set(map(pattern, files))) > 1:  # a result saved beside its planes is not one of them
        files = [file for file in files if not _is_result(file)] or files
    return files_image(one_series(folder, files), keep_order=False)


def _is_result(file: Path) -> bool:
    try:
        return is_result(_only_image(file))
    except FusionError:
        return False


def _only_image(file: Path) -> Image:
    found = stack_scenes(file)
    if len(found) > 1:
        raise FusionError(
            f"'{file}' holds {len(found)} scenes, so it is no plane of a stack. Open it by itself."
        )
    return found[0].load()


def files_image(files: Sequence[Path], keep_order: bool) -> Image:
    """Stack files of one shape along the axes that their names give."""
    first = _only_image(files[0])
    if set(files) <= set(first.sources):  # the files of an OME-TIFF set describe themselves
        return first
    return stacked_image(arrange(files, keep_order))


def stacked_image(arranged: Arrangement, channel_names: Sequence[str] = ()) -> Image:
    """`channel_names` serve where the files give none."""
    files = [file for file in arranged.files if file]
    first = _only_image(files[0])
    if len(files) > 1 and set(files) <= set(first.sources):
        return first
    if max(arranged.shape) > 10 * MOST_PLANES:
        raise FusionError(
            f"'{files[0].parent}' holds a series of {max(arranged.shape):,} files, and the limit "
            f"is {10 * MOST_PLANES:,}. Put the planes of each stack in a folder of their own."
        )
    found = {files[0]: first} | {file: _only_image(file) for file in files[1:]}
    kinds = [
        f"{' x '.join(map(str, i.shape))} ({i.axes}, {i.levels[0].dtype})" for i in found.values()
    ]
    for file, kind in zip(found, kinds, strict=True):
        if kind != kinds[0]:
            raise FusionError(
                f"The planes in '{file.parent}' differ in size or type: {files[0].name} "
                f"is {kinds[0]} and {file.name} is {kind}. Move the odd one away."
            )
    plane = first.levels[0]
    blank = replace(
        first, levels=[replace(plane, read=partial(_zeros, plane.dtype))], channel_names=()
    )
    images = [found[file] if file else blank for file in arranged.files]
    planes = np.empty(len(images), object)
    planes[:] = [image.levels[0] for image in images]
    pixels = Pixels(
        _Files(planes.reshape(arranged.shape)),
        (*arranged.shape, *plane.shape),
        plane.dtype,
        (*[1] * len(arranged.shape), *plane.chunks),
    )
    names = images[0].channel_names
    if "C" in arranged.axes and "C" not in first.axes:
        by_channel = np.arange(len(images)).reshape(arranged.shape)
        by_channel = by_channel.swapaxes(0, arranged.axes.index("C"))
        names = ["".join(images[np.ravel(n)[0]].channel_names[:1]) for n in by_channel]
        names = names if any(names) else channel_names
    axes = arranged.axes + first.axes
    return replace(
        first, levels=[pixels], axes=axes, sources=tuple(files), channel_names=names, record=None
    ).tidied()


def _zeros(dtype: np.dtype, region: Region) -> np.ndarray:
    return np.zeros(extent(region), dtype)


@dataclass(frozen=True, eq=False)
class _Files:
    planes: np.ndarray  # of Pixels

    def __call__(self, region: Region) -> np.ndarray:
        plane = self.planes[region[: self.planes.ndim]].item()
        return plane.read(region[self.planes.ndim :]).reshape(extent(region))
