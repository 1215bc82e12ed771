"""A stack whose planes are separate files."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from functools import partial
from pathlib import Path

import numpy as np

from ..._model import FusionError
from ..._model.errors import warn
from ..._model.metadata import Optics
from ..._model.stack import MOST_PLANES
from ..formats.files import PLANE_SUFFIXES, is_result, stack_scenes
from ..formats.image import UNNAMED, Image, read_errors, stacked
from ..units import MICROMETRE, UNCALIBRATED, Step, converted
from .names import Arrangement, arrange, natural_order, one_series, pattern, placed

_SAME_FIELD = 0.05  # of its width: the stage moved no further
_SAME_HEIGHT = 0.02  # micrometres


def plane_files(folder: Path) -> list[Path]:
    """In alphabetical order, which keeps a field's paths together in memory."""
    with read_errors(folder), os.scandir(folder) as entries:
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
        return is_result(only_image(file))
    except FusionError:
        return False


def only_image(file: Path) -> Image:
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
    first = only_image(files[0])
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
        return "S" in only_image(file).axes
    return False


def stacked_image(
    arranged: Arrangement,
    channel_names: Sequence[str] = (),
    *,
    images: Mapping[Path, Image] | None = None,
    usual: Sequence[Decimal] = (),
) -> Image:
    """`channel_names` serve where the files give none, and `images` stand for the files' own.

    The `usual` plane numbers of its plate show what a field lacks before its own last plane.
    """
    files = [file for file in arranged.files if file]
    if max(arranged.shape) > 10 * MOST_PLANES:
        raise FusionError(
            f"'{files[0].parent}' holds a series of {max(arranged.shape):,} files, and the limit "
            f"is {10 * MOST_PLANES:,}. Put the planes of each stack in a folder of their own."
        )
    found = dict(images or {file: only_image(file) for file in files})
    if any(i.axes[-1] == "S" and i.shape[-1] == 3 for i in found.values()):
        found = {file: _without_alpha(image) for file, image in found.items()}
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
    letters = arranged.axes
    if letters == UNNAMED and "Z" not in first.axes:
        letters = _by_headers(list(found.values()))
    grid = np.array([file and found[file] for file in arranged.files], object)
    grid, missing = grid.reshape(arranged.shape), list[int]()
    for axis, numbers in enumerate(arranged.numbers):
        spread = letters[axis] in ("Z", UNNAMED) and "Z" not in first.axes
        places = placed(files[0].parent, numbers, spread=spread, is_z=letters[axis] == "Z")
        if spread and len(numbers) > 1 and set(numbers) < set(usual):
            places = [usual.index(number) for number in numbers]
        if spread and places:
            at = np.array(places)
            missing = sorted({*range(at[-1])} - {*at.tolist()})
            grid = grid.take(np.searchsorted((at[1:] + at[:-1]) / 2, range(at[-1] + 1)), axis)
    planes = np.array([image and image.levels[0] for image in grid.flat], object)
    pixels = stacked(planes.reshape(grid.shape), first.levels[0])
    axes = letters + first.axes
    whole = replace(first, levels=[pixels], axes=axes, sources=tuple(files), record=None)
    whole = replace(whole, missing_planes=missing or first.missing_planes)
    if "C" in arranged.axes and "C" not in first.axes:
        each = [
            next(filter(None, c.flat)) for c in np.moveaxis(grid[..., None], axes.index("C"), 0)
        ]
        names = ["".join(image.channel_names[:1]) for image in each]
        whole = replace(
            whole,
            channel_names=names if len(set(names)) == len(names) and any(names) else channel_names,
            channel_colours=[c for image in each for c in image.channel_colours[:1]],
            optics=[(*image.optics, Optics())[0] for image in each],
        )
    has_moved = any(len({i.origin.get(a) for i in found.values()}) > 1 for a in "YX")
    if has_moved and set(axes) - set("TCZYXS?"):
        whole = replace(whole, origin={})  # positions along an axis have no one origin
    whole = whole.tidied()
    letter = "Z" if "Z" in arranged.axes else UNNAMED
    if "Z" in whole.axes and letter in letters:
        rows = np.moveaxis(grid, letters.index(letter), -1)
        column = next((row for row in rows.reshape(-1, rows.shape[-1]) if all(row)), ())
        heights = [image.origin.get("Z") for n, image in enumerate(column) if n not in missing]
        whole = with_heights(whole, heights)
    return whole


def _by_headers(images: Sequence[Image]) -> str:
    """What pictures with an unmarked number differ in: position, time, or what may be focus."""
    first = images[0]
    for letter in "YX":
        size, unit = first.steps.get(letter, UNCALIBRATED)
        starts = [converted(image.origin.get(letter, (np.nan, unit)), unit) for image in images]
        if np.ptp(starts) > _SAME_FIELD * abs(size) * first.shape[first.axes.index(letter)]:
            return "P"
    heights = [converted(image.origin.get("Z", (np.nan, None)), MICROMETRE) for image in images]
    if len(images) > 1 and np.ptp(heights) < _SAME_HEIGHT:
        warn(f"The pictures in '{first.sources[0].parent}' say that they have one focus position.")
        return "T"
    return UNNAMED


def _without_alpha(image: Image) -> Image:
    if image.axes[-1] != "S" or image.shape[-1] != 4:
        return image
    rgba = image.levels[0]
    rgb = rgba.converted(partial(_opaque, image.sources[0]), 3, rgba.dtype)
    return replace(image, levels=[rgb])


def _opaque(file: Path, block: np.ndarray) -> np.ndarray:
    if (block[..., 3] < (np.iinfo(block.dtype).max if block.dtype.kind in "iu" else 1)).any():
        raise FusionError(
            f"'{file}' is partly transparent, and the other planes are RGB. Save it as they are."
        )
    return block[..., :3]


def with_heights(image: Image, heights: Sequence[Step | None]) -> Image:
    """Take the z step from the position of each recorded plane, if known and about even."""
    known = [height for height in heights if height]
    if len(known) < max(len(heights), 2) or len({unit for _, unit in known}) > 1:
        return image
    places = sorted({*range(len(known) + len(image.missing_planes))} - {*image.missing_planes})
    gaps = np.diff([value for value, _ in known]) / np.diff(places)
    if not gaps.any():
        return image
    if np.abs(gaps - gaps.mean()).max() > 0.5 * abs(gaps.mean()):
        warn(
            f"The planes in '{image.sources[0].parent}' were taken at uneven heights, so no z "
            "step is taken from their positions."
        )
        return image
    step = float(f"{gaps.mean():.6g}"), known[0][1]
    start = known[0][0] - places[0] * step[0], step[1]
    return replace(image, steps={**image.steps, "Z": step}, origin={**image.origin, "Z": start})
