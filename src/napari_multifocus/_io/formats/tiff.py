"""The TIFF family: plain, BigTIFF, ImageJ, OME, STK and LSM.

tifffile makes the best of a damaged file, filling in or leaving out what is missing. A stack with
planes missing would fuse without complaint, so here every plane is accounted for.
"""

import json
import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from ..._model import FusionError
from ..._model.errors import collected_warnings, warn, warn_of_all
from ..record import KEY
from ..units import Step
from . import micro_manager, scanimage, tiff_metadata
from .gaps import MISSING, without_gaps
from .image import UNNAMED, Image, Pixels, Scene, damaged, read_errors, stamp
from .ome_sets import has_planes, opened, wells
from .optics import of_ome
from .tiff_colours import as_shown
from .tiff_pages import file_of, page_pixels

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_UNDESCRIBED = ("generic", "uniform", "shaped")
_INDEXED = ("ome", "mmstack")  # these say where each plane is, and may leave some out


def scenes(path: Path) -> list[Scene]:
    prefix, marked, _ = path.name.partition("_MMStack")
    if not marked:
        return _scenes(path)
    run = sorted(file for file in path.parent.iterdir() if file.name.startswith(prefix + marked))
    return list(_run_scenes(path, tuple((file, stamp(file)) for file in run)))


@lru_cache(maxsize=2)
def _run_scenes(path: Path, _stamps: object) -> list[Scene]:
    """A run has a file for each position, and a batch opens it again for every one of them."""
    return _scenes(path)


def _scenes(path: Path) -> list[Scene]:
    with opened(path) as (tiff, ome):
        micro_manager.check_plan(path, tiff)
        found = [s for s in tiff.series if not s.keyframe.is_reduced] or tiff.series
        _check_whole(path, tiff, found[0].kind)
        if found[0].kind == "mmstack":
            taken = list(micro_manager.positions(tiff, found[0]))
            build = partial(_position_image, path, tiff, len(taken))
            return [replace(_scene(path, s.name, partial(build, s)), well=at) for s, at in taken]
        if len(found) > 1 and _are_planes(found):
            pages = sorted((page for s in found for page in s), key=lambda page: page.index)
            shape, axes = (len(pages), *pages[0].shape), "I" + pages[0].axes
            found = [tifffile.TiffPageSeries(pages, shape, pages[0].dtype, axes, kind="generic")]
        described = [] if ome is None else ome.findall("{*}Image/{*}Pixels/{*}TiffData/../..")
        if ome is None or found[0].kind != "ome":
            if described and found[0].kind in _UNDESCRIBED and len(tiff.pages) > 1:
                warn(f"The OME metadata of '{path}' does not fit its planes, and is ignored.")
            return [_scene(path, s.name, partial(_tagged_image, path, tiff, s)) for s in found]
        return _ome_scenes(path, tiff, ome, described, found)


def _ome_scenes(
    path: Path, tiff: Any, ome: Element, described: list[Element], found: Sequence[Any]
) -> list[Scene]:
    """tifffile leaves out an image that has none of its planes, which here keeps its number."""
    held = described
    if len(found) < len(described):
        held = [element for element in described if has_planes(tiff, element)]
    if len(held) != len(found):
        raise damaged(path, f"it declares {len(described)} images, but has {len(found)}")
    record = ome.findtext(f".//{{*}}CommentAnnotation[@Namespace='{KEY}']/{{*}}Value")
    made = {
        element: _scene(path, series.name, partial(_ome_image, path, series, element, ome, record))
        for element, series in zip(held, found, strict=True)
    }
    for number, element in enumerate(described):
        if element not in made:
            empty = FusionError(
                f"'{path}' has none of the planes of its scene {number}. If the run was stopped "
                "before that one, use the others. Or else copy all the files of its set again."
            )
            made[element] = Scene(element.get("Name", ""), partial(_load, empty, []))
    places = wells(ome)
    return [replace(made[element], well=places.get(element.get("ID"))) for element in described]


def _scene(path: Path, name: str, build: Callable[[], Image]) -> Scene:
    """Look at an image while its file is open, and keep any complaint for whoever loads it."""
    try:
        with collected_warnings() as messages, read_errors(path):
            return Scene(name, partial(_load, build(), messages))
    except FusionError as error:
        return Scene(name, partial(_load, error, []))


def _load(outcome: Image | FusionError, messages: list[str]) -> Image:
    if isinstance(outcome, FusionError):
        raise outcome
    warn_of_all(messages)
    return outcome


def _ome_image(
    path: Path, series: Any, element: Element, ome: Element, record: str | None
) -> Image:
    named = {uuid.get("FileName", "") for uuid in element.iterfind(".//{*}UUID")}
    whole = len(named) < 2 or all((path.parent / name).is_file() for name in named)
    image = tiff_metadata.with_ome(_image(path, series, whole), element)
    image = replace(image, record=record, optics=of_ome(element, ome))
    return as_shown(image, series, described=True)


def _tagged_image(path: Path, tiff: Any, series: Any) -> Image:
    steps: dict[str, Step] = {}
    if series.kind == "scanimage":
        series, steps = scanimage.arranged(path, tiff, series)
    image = tiff_metadata.with_tags(_image(path, series), tiff, series)
    image = replace(image, steps={**image.steps, **steps})
    described = series.kind not in _UNDESCRIBED or tiff.is_imagej or tiff.is_metaseries
    return as_shown(image, series, described)


def _position_image(path: Path, tiff: Any, positions: int, series: Any) -> Image:
    with collected_warnings():  # of fewer time points than the plan's, which is told next
        image = _tagged_image(path, tiff, series)
    micro_manager.compare_with_plan(path, image, micro_manager.summary_of(tiff), positions)
    return image


def _check_whole(path: Path, tiff: Any, kind: str) -> None:
    """Notice where tifffile fell back on the pages that it could find."""
    if kind not in _UNDESCRIBED:
        return
    first, layout, file = tiff.pages.first, tiff.tiff, tiff.filehandle
    file.seek(first.offset)
    (count,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
    codes = {
        struct.unpack_from(f"{tiff.byteorder}H", file.read(layout.tagsize)) for _ in range(count)
    }
    declared = 1
    if first.shaped_description and first.shaped_description.startswith("{"):
        declared = math.prod(json.loads(first.shaped_description)["shape"]) // max(first.size, 1)
        if first.is_final and math.prod(tiff.series[0].shape) == declared * first.size:
            if declared > 1 and len(tiff.series) == 1:
                return  # its planes follow the first, where `page_pixels` counts them
            declared = 1
    elif tiff.is_imagej:
        declared = tiff.imagej_metadata.get("images", 1)
        counts = [tiff.imagej_metadata.get(key, 1) for key in ("frames", "slices", "channels")]
        declared = max(declared, math.prod(counts))
    if declared > len(tiff.pages):
        raise damaged(path, f"it declares {declared:,} planes, but lists {len(tiff.pages):,}")
    if not _list_is_closed(tiff):
        raise damaged(path, f"its list of planes breaks off after {len(tiff.pages):,}")
    if (270,) in codes and 270 not in first.tags:
        raise damaged(path, "its description, which names the axes, is missing")
    if tiff.is_ome and "BinaryOnly" in first.description and len(tiff.pages) > 1:
        raise FusionError(
            f"'{path}' is one of a set of OME-TIFF files, and the one that names its axes is not "
            "beside it. Keep the files of the set together, under their own names."
        )


def _are_planes(found: Sequence[Any]) -> bool:
    """Whether these series are only the planes of one stack, written one at a time."""
    first = found[0].keyframe
    return all(
        series.kind in _UNDESCRIBED
        and (series.kind != "shaped" or math.prod(series.shape) == first.size)
        and (series.keyframe.shaped, series.dtype) == (first.shaped, first.dtype)
        for series in found
    )


def _image(path: Path, series: Any, whole_set: bool = True) -> Image:
    levels = [_level(path, level, whole_set) for level in series.levels]
    files = dict.fromkeys([path, *(file_of(page) for page in _pages(series) if page is not None)])
    axes = levels[0][1]
    return Image([pixels for pixels, own in levels if own == axes], axes, tuple(files))


def _pages(series: Any) -> list[Any]:
    # Asked for the planes that merely follow its first, a series would go and look for their tags.
    if series.kind not in _INDEXED and series.dataoffset is not None:
        return [series.keyframe]
    return list(series)


def _without_gaps(
    path: Path, pages: list[Any], axes: str, counts: tuple[int, ...], whole_set: bool
) -> tuple[list[Any], tuple[int, ...]]:
    # Where Micro-Manager's index points past the end of the file, tifffile gives a page at byte 0.
    lost = [page is not None and not page.offset for page in pages]
    numbers = [MISSING if page is None or lost[n] else n for n, page in enumerate(pages)]
    if MISSING not in numbers:
        return pages, counts
    last = next(page for page in reversed(pages) if page is not None)
    with tifffile.TiffFile(file_of(last)) as tiff:
        intact = whole_set and not any(lost) and _list_is_closed(tiff)
    kept = without_gaps(path, np.reshape(numbers, counts), axes, repeat=intact)
    return [pages[number] for number in kept.flat], kept.shape


def _list_is_closed(tiff: Any) -> bool:
    """Whether the file's last page says that it is the last."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    return bool(tiff.filehandle.read(tiff.tiff.offsetsize) == bytes(tiff.tiff.offsetsize))


def _level(path: Path, series: Any, whole_set: bool) -> tuple[Pixels, str]:
    page, pages = series.keyframe, _pages(series)
    shape, axes = tuple(series.shape), series.axes.upper()
    count = math.prod(shape) // max(page.size, 1)
    outer = next((n for n in range(len(shape)) if math.prod(shape[:n]) == count), 0)
    inner = [(a, size) for a, size in zip(axes[outer:], shape[outer:], strict=True) if size > 1]
    letters = "SZYXS"
    if [size for _, size in inner] == [size for size in page.shaped if size > 1]:
        named = iter(letter for letter, _ in inner)
        letters = "".join(
            next(named) if size > 1 else a for a, size in zip(letters, page.shaped, strict=True)
        )
        axes, counts = axes[:outer] + letters, shape[:outer]
    else:
        axes, counts = UNNAMED + letters, (count,)
    if series.kind in _INDEXED:
        pages, counts = _without_gaps(path, pages, axes[: len(counts)], counts, whole_set)
    if pages[0] is None:
        raise damaged(path, "its first plane is missing, perhaps with another file of its set")
    pixels = page_pixels(path, pages, counts)
    axes = axes.replace("I", UNNAMED).replace("Q", UNNAMED)
    return pixels, _name_samples(axes, pixels.shape, series)


def _name_samples(axes: str, shape: Sequence[int], series: Any) -> str:
    """Keep S for colour. Other samples of a pixel are channels, or the planes themselves."""
    page = series.keyframe
    long = [n for n, letter in enumerate(axes) if shape[n] > 1 and letter not in "YX"]
    at = next((n for n in long if axes[n] == "S"), None)
    if at is None:
        return axes
    colour = page.photometric in (2, 6) and shape[at] in (3, 4)
    stated = series.kind not in _UNDESCRIBED or '"axes"' in page.description
    # Unless told otherwise, tifffile long wrote 3 or 4 grey planes as one picture in colour.
    by_default = series.kind == "shaped" and at < axes.index("Y")
    if long == [at] and not stated and (by_default or not colour):
        letter = UNNAMED
    elif colour or (stated and series.kind == "shaped" and shape[at] in (3, 4)):
        letter = "S"
    else:
        letter = UNNAMED if any(axes[n] == "C" for n in long) else "C"
    return axes[:at] + letter + axes[at + 1 :]
