"""A stack whose planes are separate files."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..._engine.checked import MOST_PLANES
from ..._model import FusionError
from ..._model.errors import warn
from ..units import Step
from .files import PLANE_SUFFIXES, is_result, stack_scenes
from .image import UNNAMED, Image, Pixels, Region, blaming, extent
from .names import Arrangement, arrange, natural_order, one_series, pattern


def plane_files(folder: Path) -> list[Path]:
    """In alphabetical order, which keeps a field's paths together in memory."""
    with blaming(folder), os.scandir(folder) as entries:
        names = [
            e.name for e in entries if e.name.lower().endswith(PLANE_SUFFIXES) and not e.is_dir()
        ]
    return [folder / name for name in sorted(names) if not name.startswith(".")]


def folder_image(folder: Path) -> Image:
    files = sorted(plane_files(folder), key=natural_order)
    if not files:
        raise FusionError(
            f"The folder '{folder}' holds no planes (TIFF, PNG, JPEG or BMP files). "
            "Open the folder that does, or one file. If the planes lie in folders below it, give "
            "a naming rule (--names) such as '{C}/z{Z}.tif'."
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
    return self_described(files) or stacked_image(arrange(files, keep_order))


def self_described(files: Sequence[Path]) -> Image | None:
    """One file's image, or that of an OME-TIFF set that these files belong to."""
    first = _only_image(files[0])
    return first if set(files) <= set(first.sources) else None


def is_plane(file: Path) -> bool:
    """A damaged plane is still a plane, and must fail its stack."""
    try:
        first, *others = stack_scenes(file)
        return not others and "Z" not in first.load().axes
    except FusionError:
        return True


def is_colour(file: Path) -> bool:
    with suppress(FusionError):
        return "S" in _only_image(file).axes
    return False


def stacked_image(arranged: Arrangement, channel_names: Sequence[str] = ()) -> Image:
    """`channel_names` serve where the files give none."""
    files = [file for file in arranged.files if file]
    if max(arranged.shape) > 10 * MOST_PLANES:
        raise FusionError(
            f"'{files[0].parent}' holds a series of {max(arranged.shape):,} files, and the limit "
            f"is {10 * MOST_PLANES:,}. Put the planes of each stack in a folder of their own."
        )
    found = {file: _only_image(file) for file in files}
    first = found[files[0]]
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
    blank = replace(plane, read=partial(_zeros, plane.dtype))
    planes, images = np.empty((2, len(arranged.files)), object)
    images[:] = [file and found[file] for file in arranged.files]
    planes[:] = [image.levels[0] if image else blank for image in images]
    pixels = Pixels(
        _Files(planes.reshape(arranged.shape)),
        (*arranged.shape, *plane.shape),
        plane.dtype,
        (*[1] * len(arranged.shape), *plane.chunks),
    )
    axes = arranged.axes + first.axes
    whole = replace(first, levels=[pixels], axes=axes, sources=tuple(files), record=None)
    images = images.reshape(arranged.shape)
    if "C" in arranged.axes and "C" not in first.axes:
        each = [
            next(filter(None, c.flat)) for c in np.moveaxis(images[..., None], axes.index("C"), 0)
        ]
        names = ["".join(image.channel_names[:1]) for image in each]
        whole = replace(
            whole,
            channel_names=names if len(set(names)) == len(names) and any(names) else channel_names,
            channel_colours=[c for image in each for c in image.channel_colours[:1]],
        )
    if any(len({i.origin.get(a) for i in found.values()}) > 1 for a in "YX") and set(axes) - set(
        "TCZYXS?"
    ):
        whole = replace(whole, origin={})  # positions along an axis have no one origin
    whole = whole.tidied()
    letter = "Z" if "Z" in arranged.axes else UNNAMED
    if "Z" in whole.axes and letter in arranged.axes:
        rows = np.moveaxis(images, arranged.axes.index(letter), -1)
        column = next((row for row in rows.reshape(-1, rows.shape[-1]) if all(row)), ())
        whole = with_heights(whole, [image.origin.get("Z") for image in column])
    return whole


def with_heights(image: Image, heights: Sequence[Step | None]) -> Image:
    """Take the z step from the position of each plane, if those are known and about even."""
    known = [height for height in heights if height]
    if len(known) < max(len(heights), 2) or len({unit for _, unit in known}) > 1:
        return image
    gaps = np.diff([value for value, _ in known])
    if not gaps.any():
        return image
    if np.abs(gaps - gaps.mean()).max() > 0.5 * abs(gaps.mean()):
        warn(
            f"The planes in '{image.sources[0].parent}' were taken at uneven heights, so no z "
            "step is taken from their positions."
        )
        return image
    step = float(f"{gaps.mean():.6g}"), known[0][1]
    return replace(image, steps={**image.steps, "Z": step}, origin={**image.origin, "Z": known[0]})


def _zeros(dtype: np.dtype, region: Region) -> np.ndarray:
    return np.zeros(extent(region), dtype)


@dataclass(frozen=True, eq=False)
class _Files:
    planes: np.ndarray  # of Pixels

    def __call__(self, region: Region) -> np.ndarray:
        plane = self.planes[region[: self.planes.ndim]].item()
        return plane.read(region[self.planes.ndim :]).reshape(extent(region))
