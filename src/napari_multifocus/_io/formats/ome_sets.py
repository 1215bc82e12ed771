"""Opening a TIFF with its OME metadata, which may describe a whole set of files."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from ..._model.labels import ROWS
from .file_wells import well_name
from .image import MOST_PLANES_IN_A_FILE, WellPlace, check_declared_size, check_plane_count, damaged

SUFFIXES = (".tif", ".tiff", ".btf", ".tf2", ".tf8", ".stk", ".lsm")


@contextmanager
def opened(path: Path) -> Iterator[tuple[Any, Element | None]]:
    """The open file, and its OME metadata, which may be kept in another file of its set."""
    with tifffile.TiffFile(path) as tiff:
        if not tiff.pages:
            raise damaged(path, "it holds no image")
        ome = _parsed(path, tiff)
        if ome is not None:  # tifffile would put a description of its own before the OME one
            tiff.is_shaped = False  # type: ignore[attr-defined]
        pointer = None if ome is None else ome.find("{*}BinaryOnly")
        name = path.name if pointer is None else Path(pointer.get("MetadataFile", "")).name
        keeper = path.parent / name
        if keeper == path or not keeper.is_file():
            yield tiff, ome
            return
    if keeper.suffix.lower() in SUFFIXES:
        # Given this XML with another file, tifffile would take that file's planes for the keeper's.
        with tifffile.TiffFile(keeper) as tiff:
            tiff.is_shaped = False  # type: ignore[attr-defined]
            yield tiff, _parsed(path, tiff)
    else:
        with tifffile.TiffFile(path, omexml=keeper.read_text("utf-8-sig")) as tiff:
            yield tiff, _parsed(path, tiff)


def _parsed(path: Path, tiff: Any) -> Element | None:
    """tifffile makes a list with an entry for each page that the declared pixels would fill."""
    if not tiff.ome_metadata:
        return None
    ome = ElementTree.fromstring(tiff.ome_metadata)
    shapes = [
        [max(1, int(pixels.get(f"Size{letter}", 1))) for letter in "TCZYX"]
        for pixels in ome.iterfind("{*}Image/{*}Pixels")
    ]
    runs = [
        int(data.get("PlaneCount", data.get("NumPlanes", 1)))
        for data in ome.iterfind(".//{*}TiffData")
    ]
    for along in ome.iterfind(".//{*}Modulo/*[@Start][@End]"):
        span = float(along.attrib["End"]) - float(along.attrib["Start"])
        runs.append(int(span / float(along.get("Step", 1))))
    check_plane_count(path, max([sum(math.prod(shape[:3]) for shape in shapes), *runs]))
    for shape in shapes:
        check_declared_size(path, shape, np.dtype(tiff.pages.first.dtype or "u1"))
    if (pixels := sum(map(math.prod, shapes))) > MOST_PLANES_IN_A_FILE * tiff.pages.first.size:
        check_plane_count(path, pixels // max(1, *(page.size for page in tiff.pages)))
    return ome


def wells(ome: Element) -> dict[str | None, WellPlace]:
    """By the ID of the image. The wells of several plates could not be told apart."""
    plates, found = ome.findall("{*}Plate"), dict[str | None, WellPlace]()
    for well in plates[0].iterfind("{*}Well[@Row][@Column]") if len(plates) == 1 else ():
        rows, columns = (int(plates[0].get(key, 0)) for key in ("Rows", "Columns"))
        row = "".join(ROWS[int(well.attrib["Row"]) :][:1])
        if name := well_name(row, int(well.attrib["Column"]) + 1):
            for field, sample in enumerate(well.iterfind("{*}WellSample")):
                shape = (rows, columns) if rows and columns else None
                found |= {image.get("ID"): WellPlace(name, field, shape) for image in sample}
    return found


def has_planes(tiff: Any, element: Element) -> bool:
    own = Path(tiff.filehandle.path)
    for data in element.iterfind("{*}Pixels/{*}TiffData"):
        uuid = data.find("{*}UUID")
        file = own if uuid is None else own.parent / uuid.get("FileName", own.name)
        if int(data.get("IFD", 0)) < len(tiff.pages) if file == own else file.is_file():
            return True
    return False
