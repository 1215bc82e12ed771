"""The OME-XML that describes a TIFF's pages.

It is built as a tree, and not by tifffile, which lets a name that looks like XML through as XML.
"""

import math
import re
from collections.abc import Sequence
from uuid import uuid4
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from ..._model.colours import rgb
from ..record import KEY, SOFTWARE, Record
from ..units import LENGTHS, TIMES
from .content import Part

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_FLOATS = {"float32": "float", "float64": "double"}


def stored_dtype(dtype: np.dtype) -> np.dtype:
    """The nearest type that OME has. It lacks half floats and 64-bit integers."""
    wider = {"bool": "uint8", "float16": "float32", "int64": "float64", "uint64": "float64"}
    return np.dtype("float64" if dtype.itemsize > 8 else wider.get(dtype.name, dtype.name))


def ome_xml(parts: Sequence[Part], record: Record) -> bytes:
    root = Element(
        "OME",
        {
            "xmlns": _SCHEMA,
            "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
            "xsi:schemaLocation": f"{_SCHEMA} {_SCHEMA}/ome.xsd",
            "UUID": uuid4().urn,
            "Creator": SOFTWARE,
        },
    )
    page = 0
    for number, part in enumerate(parts):
        name = part.name if number else record.attributes["name"] or part.name
        image = SubElement(root, "Image", ID=f"Image:{number}", Name=_text(name))
        pixels = _pixels(image, part, number)
        count = math.prod(part.data.shape[: part.axes.index("Y")])
        SubElement(pixels, "TiffData", IFD=str(page), PlaneCount=str(count))
        _place_planes(pixels, part)
        page += count
    SubElement(root[0], "AnnotationRef", ID="Annotation:0")
    annotations = SubElement(root, "StructuredAnnotations")
    note = SubElement(annotations, "CommentAnnotation", ID="Annotation:0", Namespace=KEY)
    SubElement(note, "Value").text = record.text()
    return b'<?xml version="1.0" encoding="UTF-8"?>' + tostring(root, "unicode").encode()


def _pixels(image: Element, part: Part, number: int) -> Element:
    sizes = dict.fromkeys("TCZS", 1) | dict(zip(part.axes, part.data.shape, strict=True))
    order = part.axes.replace("S", "")[::-1]
    dtype = stored_dtype(part.data.dtype).name
    pixels = SubElement(
        image,
        "Pixels",
        ID=f"Pixels:{number}",
        DimensionOrder=order + "".join(letter for letter in "CZT" if letter not in order),
        Type=_FLOATS.get(dtype, dtype),
        Interleaved=str(sizes["S"] > 1).lower(),
        BigEndian="false",
    )
    for letter in "XYZCT":
        pixels.set(f"Size{letter}", str(sizes[letter] * (sizes["S"] if letter == "C" else 1)))
    for letter, (size, unit) in part.steps.items():
        if unit in (TIMES if letter == "T" else LENGTHS if letter in "ZYX" else ()):
            key = "TimeIncrement" if letter == "T" else f"PhysicalSize{letter}"
            pixels.attrib |= {key: repr(abs(size)), f"{key}Unit": str(unit)}
    for index in range(sizes["C"]):
        channel = SubElement(
            pixels, "Channel", ID=f"Channel:{number}:{index}", SamplesPerPixel=str(sizes["S"])
        )
        if part.channel_names:
            channel.set("Name", _text(part.channel_names[index]))
        if part.channel_colours:
            rgba = bytes([*rgb(part.channel_colours[index]), 255])
            channel.set("Color", str(int.from_bytes(rgba, signed=True)))
    return pixels


def _place_planes(pixels: Element, part: Part) -> None:
    """OME keeps the stage position with each plane. Nothing else can say that Z runs down."""
    space = [letter for letter in "XYZ" if letter in part.axes]
    downwards = "Z" in space and part.steps["Z"][0] < 0
    tiled = part.tile_offsets or part.tile_z_offsets
    if not (tiled or downwards or any(part.origin[letter] for letter in space)):
        return
    outer = part.axes.index("Y")
    for index in np.ndindex(part.data.shape[:outer]):
        at = dict.fromkeys("ZCT", 0) | dict(zip(part.axes[:outer], index, strict=True))
        plane = SubElement(pixels, "Plane", {f"The{letter}": str(n) for letter, n in at.items()})
        shift = part.offsets(at["T"])
        for letter in space:
            size, unit = part.steps[letter]
            start = part.origin[letter] + shift.get(letter, 0)
            plane.set(f"Position{letter}", repr(start + size * at.get(letter, 0)))
            if unit in LENGTHS:
                plane.set(f"Position{letter}Unit", str(unit))


def _text(text: str) -> str:
    return _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", text)
