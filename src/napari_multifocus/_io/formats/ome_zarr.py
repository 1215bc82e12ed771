"""OME-Zarr 0.4 and 0.5: single images, bioformats2raw's collections and plates; and bare arrays."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ..._model import FusionError
from ..._model.axes import axes_from_names
from ..._model.errors import warn
from ..._model.labels import ROWS
from ..record import KEY
from ..units import step
from . import tiff_metadata
from .file_wells import well_name, well_places
from .image import UNNAMED, Image, Scene, WellPlace, damaged, read_errors
from .lookup_tables import known_colour
from .optics import of_ome
from .zarr_chunks import zarr_levels

SUFFIXES = (".zarr",)
MARKERS = ("zarr.json", ".zgroup", ".zarray")
MAPS_GROUP = "maps"
_BY_TYPE = {"time": "T", "channel": "C"}


def is_store(path: Path) -> bool:
    """Also for one whose metadata is missing, which must be reported and not passed over."""
    return has_metadata(path) or (path.suffix.lower() in SUFFIXES and path.is_dir())


def has_metadata(path: Path) -> bool:
    return any((path / marker).is_file() for marker in MARKERS)


def is_plate(path: Path) -> bool:
    if not has_metadata(path):
        return False
    import zarr

    with read_errors(path):
        return "plate" in _metadata(zarr.open(path, mode="r"))


def ending(path: Path) -> str:
    """The suffix that says what a path is. An image in a plate has that of its store."""
    within = not path.suffix and any(up.suffix.lower() in SUFFIXES for up in path.parents[:3])
    return SUFFIXES[0] if within else path.suffix.lower()


def scenes(path: Path) -> list[Scene]:
    import zarr

    if not has_metadata(path):
        raise damaged(path, "it has no zarr.json or .zgroup, which is a hidden file")
    root = zarr.open(path, mode="r")
    if isinstance(root, zarr.Array):
        return [Scene("", partial(_bare_image, path, root))]
    listed = dict(_images(path, root))
    wells = _wells(_metadata(root).get("plate", {}), list(listed))
    taken = {name: group for name, group in listed.items() if group is not None}
    if not taken:
        raise FusionError(
            f"'{path}' is a zarr group with no OME-Zarr image in it. "
            "Open the image or the array inside it."
        )
    absent, found = [name for name in listed if name not in taken], list[Scene]()
    described = _described(path, root, list(listed))
    for name, group in taken.items():
        load = partial(_image, path, group, described.get(name), () if found else absent)
        found.append(Scene(name, load, well=wells[name]))
    return found


def _wells(plate: Mapping[str, Any], images: list[str]) -> dict[str, WellPlace | None]:
    """By an image's path, which is its row, its column and its field."""
    names = {}
    for well in plate.get("wells", ()):
        row, _, column = well["path"].partition("/")
        if row.isdecimal() and well.get("rowIndex", -1) in range(len(ROWS)):
            row, column = ROWS[well["rowIndex"]], well["columnIndex"] + 1
        names[well["path"]] = well_name(row, column)
    rows, columns = ([each["name"] for each in plate.get(key, ())] for key in ("rows", "columns"))
    # Some programs list only the rows and columns that were used.
    last_columns = [str(len(columns))], [f"{len(columns):02}"]
    whole = rows[-1:] == ROWS[len(rows) - 1 : len(rows)] and columns[-1:] in last_columns
    parts = [image.rpartition("/") for image in images]
    places = well_places(
        [names.get(well) for well, _, _ in parts],
        [int(field) if field.isdecimal() else None for _, _, field in parts],
        (len(rows), len(columns)) if whole else None,
    )
    return dict(zip(images, places, strict=True))


def _metadata(group: Any) -> Mapping[str, Any]:
    attributes = group.attrs.asdict()
    return attributes.get("ome", attributes)


def _images(path: Path, group: Any) -> Iterator[tuple[str, Any]]:
    """Each image by its path, with None for a well or a field that is listed and not there."""
    ome = _metadata(group)
    if "multiscales" in ome:
        yield group.path, group
        return
    listed = ome.get("plate", {}).get("wells") or ome.get("well", {}).get("images")
    if listed:
        children = [child["path"] for child in listed]
    else:
        folders = (each.name for each in (path / group.path).iterdir() if each.is_dir())
        children = sorted(folders, key=lambda name: (len(name), name))
    for child in children:
        if child != "labels":
            name = f"{group.path}/{child}".lstrip("/")
            node = group.get(child)
            inside = list(_images(path, node)) if isinstance(node, type(group)) else []
            yield from inside or [(name, None)] * bool(listed)


def _image(path: Path, group: Any, element: Element | None, absent: Sequence[str]) -> Image:
    if absent:
        warn(
            f"'{path}' lists wells or fields that it does not hold, such as {absent[0]} "
            f"({len(absent)} in all). Unless they were never taken, copy it again."
        )
    ome = _metadata(group)
    multiscale = ome["multiscales"][0]
    arrays = [group[dataset["path"]] for dataset in multiscale["datasets"]]
    nested = (path / arrays[0].path / "0").is_dir()
    if nested and getattr(arrays[0].metadata, "dimension_separator", "/") == ".":
        raise FusionError(
            f"'{path}' keeps its chunks in folders without saying so, as OME-Zarr 0.2 did, and "
            'would be read as blank. Add "dimension_separator": "/" to each .zarray in it.'
        )
    described = [
        {"name": axis} if isinstance(axis, str) else axis
        for axis in multiscale.get("axes", "tczyx")  # before 0.3 the axes were fixed
    ]
    if len(described) != arrays[0].ndim:
        raise ValueError(f"it names {len(described)} axes for an array of {arrays[0].ndim}")
    names = [_BY_TYPE.get(axis.get("type", ""), axis["name"]) for axis in described]
    outer = ((axes_from_names([name, "y", "x"]) or UNNAMED)[0] for name in names[:-2])
    axes = axes_from_names(names) or "".join(outer) + "YX"  # unless named, the picture comes last
    scale, origin = np.ones(len(axes)), np.zeros(len(axes))
    for owner in (multiscale["datasets"][0], multiscale):
        for transformation in owner.get("coordinateTransformations") or ():
            scale *= transformation.get("scale", 1)
            origin = origin * transformation.get("scale", 1) + transformation.get("translation", 0)
    steps = dict(zip(axes, map(step, scale, [axis.get("unit") for axis in described]), strict=True))
    channels = (ome.get("omero") or {}).get("channels", ())
    colours = [str(channel.get("color")) for channel in channels]
    image = Image(
        zarr_levels(path, arrays, axes, _is_ours(path / group.path)),
        axes,
        (path,),
        steps,
        [channel.get("label") or "" for channel in channels],
        group.attrs.get(KEY),
        {letter: (start, steps[letter][1]) for letter, start in zip(axes, origin, strict=True)},
        [*filter(None, map(known_colour, colours))],
    )
    if element is not None:
        image = replace(image, optics=of_ome(element, element))
    if element is None or any(origin):
        return image
    return tiff_metadata.with_planes(image, element.findall("{*}Pixels")[0])


def _bare_image(path: Path, array: Any) -> Image:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    picture = "YXS" if array.ndim > 3 and array.shape[-1] in (3, 4) else "YX"
    if array.ndim < 2:
        raise FusionError(f"'{path}' holds an array of shape {array.shape}, which is no image.")
    axes = axes_from_names(names or ()) or picture.rjust(array.ndim, UNNAMED)
    return Image(zarr_levels(path, [array], axes, _is_ours(path.parent)), axes, (path,))


def _is_ours(image: Path) -> bool:
    """Whether `save` wrote the image or the map in this folder."""
    attributes = (image.parents[1] if image.parent.name == MAPS_GROUP else image) / ".zattrs"
    return attributes.is_file() and KEY in json.loads(attributes.read_bytes())


def _described(path: Path, root: Any, images: list[str]) -> dict[str, Element]:
    """bioformats2raw keeps the OME-XML beside the images, which it lists in the same order."""
    if not (file := path / "OME" / "METADATA.ome.xml").is_file():
        return {}
    listed = _metadata(root["OME"]).get("series") if "OME" in root else None
    elements = ElementTree.fromstring(file.read_bytes()).findall("{*}Image")
    if not listed and "plate" in _metadata(root):
        listed = images if len(images) == len(elements) else [""]
    return dict(zip(listed or map(str, range(len(elements))), elements, strict=False))
