"""Opening a TIFF with its OME metadata, which may describe a whole set of files."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import tifffile

from ..._model import FusionError
from .image import damaged

SUFFIXES = (".tif", ".tiff", ".btf", ".tf2", ".tf8", ".stk", ".lsm")
MOST_PAGES = 2_000_000


@contextmanager
def opened(path: Path) -> Iterator[tuple[Any, Element | None]]:
    """The open file, and its OME metadata, which may be kept in another file of its set."""
    with tifffile.TiffFile(path) as tiff:
        if not tiff.pages:
            raise damaged(path, "it holds no image")
        ome = _parsed(path, tiff.ome_metadata)
        if ome is not None:  # tifffile would put a description of its own before the OME one
            tiff.is_shaped = False  # type: ignore[attr-defined]
        pointer = None if ome is None else ome.find("{*}BinaryOnly")
        keeper = (
            path if pointer is None else path.parent / Path(pointer.get("MetadataFile", "")).name
        )
        if keeper == path or not keeper.is_file():
            yield tiff, ome
            return
    if keeper.suffix.lower() in SUFFIXES:
        # Given this XML with another file, tifffile would take that file's planes for the keeper's.
        with tifffile.TiffFile(keeper) as tiff:
            tiff.is_shaped = False  # type: ignore[attr-defined]
            yield tiff, _parsed(path, tiff.ome_metadata)
    else:
        text = keeper.read_text("utf-8-sig")
        ome = _parsed(path, text)
        with tifffile.TiffFile(path, omexml=text) as tiff:
            yield tiff, ome


def _parsed(path: Path, text: str | None) -> Element | None:
    if not text:
        return None
    ome = ElementTree.fromstring(text)
    # tifffile makes a list as long as the planes that are declared.
    planes = sum(
        math.prod(int(pixels.get(f"Size{letter}", 1)) for letter in "TCZ")
        for pixels in ome.iterfind("{*}Image/{*}Pixels")
    )
    runs = [int(data.get("PlaneCount", 1)) for data in ome.iterfind(".//{*}TiffData")]
    if (most := max([planes, *runs])) > MOST_PAGES:
        raise FusionError(
            f"'{path}' declares {most:,} planes in all, and the limit is {MOST_PAGES:,}. "
            "If its header is not damaged, export it in parts."
        )
    return ome


def has_planes(tiff: Any, element: Element) -> bool:
    own = Path(tiff.filehandle.path)
    for data in element.iterfind("{*}Pixels/{*}TiffData"):
        uuid = data.find("{*}UUID")
        file = own if uuid is None else own.parent / uuid.get("FileName", own.name)
        if int(data.get("IFD", 0)) < len(tiff.pages) if file == own else file.is_file():
            return True
    return False
