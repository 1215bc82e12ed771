"""Leica LIF.

liffile finds the XML and the blocks of pixels. The XML says how many bytes lie between neighbours
along each axis, and that one rule covers colour, spectral and XZ scans in any order.
"""

import math
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ..._model.metadata import Optics
from ..units import MICROMETRE, Step, step, time_step
from .file_wells import labelled_wells, well_name, well_places
from .image import (
    Image,
    Scene,
    WellPlace,
    check_declared_size,
    check_plane_count,
    damaged,
    stamp,
    unsupported,
)
from .lookup_tables import known_colour
from .optics import optics
from .planes import RawLayout, raw_pixels
from .stage import field_origin, mosaic_places, tile_heights

# By DimID, in the order of our axes: tile, loop, rotation, two kinds of slice in time, the
# excitation and emission wavelengths, and the usual four.
_LETTERS = dict(zip((10, 11, 6, 7, 8, 9, 5, 4, 3, 2, 1), "MLANQFETZYX", strict=True))
_RED_GREEN_BLUE = ["1", "2", "3"]  # ChannelTag
_DESCRIPTION = "Data/Image/ImageDescription"


class _Axis(NamedTuple):
    size: int = 1
    stride: int = 0
    start: float = 0.0
    step: float = 0.0
    unit: str = ""


def scenes(path: Path) -> list[Scene]:
    from liffile import LifFile

    with LifFile(path) as file:
        blocks = {name: (block.offset, block.size) for name, block in file.memory_blocks.items()}
        found = list(_images(file.xml_element.findall("Element"), ()))
    spans = [_long_axes(element) for _, element in found]
    has_stacks = any("Z" in letters for letters in spans)
    snapshots = [has_stacks and span <= {*"MYX"} for span in spans]
    stacks = [n for n, snapshot in enumerate(snapshots) if not snapshot]
    wells = dict(zip(stacks, _wells([found[n][0] for n in stacks]), strict=True))
    return [
        Scene(name, partial(_image, path, name, element, blocks), snapshots[n], wells.get(n))
        for n, (name, element) in enumerate(found)
    ]


def _wells(names: Sequence[str]) -> list[WellPlace | None]:
    """LAS X gives a plate a folder for each row, with one for each column in it: B/2/R1."""
    found = [re.search(r"(?:^|/)([A-Z]{1,2})/(\d+)(?:/|$)", name) for name in names]
    if any(found):
        return well_places([well_name(*match.groups()) if match else None for match in found])
    return labelled_wells([["", *name.split("/")][-2] for name in names])


def _images(elements: list[Element], parents: tuple[str, ...]) -> Iterator[tuple[str, Element]]:
    """Each image, named by its folders. liffile's own list keeps only one of two namesakes."""
    for element in elements:
        names = (*parents, element.get("Name", ""))
        if element.findall("Data/Image") or element.findall("Data/*[@IsImage='true']"):
            yield "/".join(names[1:] or names), element
        yield from _images(element.findall("Children/Element"), names)


def _dimensions(element: Element) -> list[Element]:
    return element.findall(f"{_DESCRIPTION}/Dimensions/DimensionDescription")


def _long_axes(element: Element) -> set[str]:
    letters = {str(number): letter for number, letter in _LETTERS.items()}
    long = [d for d in _dimensions(element) if d.get("NumberOfElements") != "1"]
    return {letters.get(dimension.get("DimID", ""), "?") for dimension in long}


def _axes(path: Path, name: str, element: Element) -> dict[str, _Axis]:
    found: dict[str, _Axis] = {}
    for dimension in _dimensions(element):
        number, size = int(dimension.attrib["DimID"]), int(dimension.attrib["NumberOfElements"])
        if number in _LETTERS and _LETTERS[number] not in found:
            unit = dimension.get("Unit", "")
            factor, unit = (1e6, MICROMETRE) if unit == "m" else (1, unit)
            start, length = (
                factor * float(dimension.get(key) or 0) for key in ("Origin", "Length")
            )
            spacing = length / (size - 1) if size > 1 else 0
            stride = int(dimension.attrib["BytesInc"])
            found[_LETTERS[number]] = _Axis(size, stride, start, spacing, unit)
        elif size > 1:
            raise unsupported(path, f"'{name}' has an axis of an unknown kind ({number})")
    return {a: found.get(a, _Axis()) for a in _LETTERS.values() if a in found or a in "ZYX"}


def _dtype(path: Path, name: str, channels: Sequence[Element]) -> np.dtype:
    kinds = {
        ("f" if c.get("DataType") == "1" else "u")
        + str(next((n for n in (1, 2, 4) if int(c.attrib["Resolution"]) <= 8 * n), 8))
        for c in channels
    }
    if len(kinds) > 1:
        raise unsupported(path, f"the channels of '{name}' differ in their type of pixel")
    return np.dtype("<" + kinds.pop())


def _image(path: Path, name: str, element: Element, blocks: dict[str, tuple[int, int]]) -> Image:
    channels = element.findall(f"{_DESCRIPTION}/Channels/ChannelDescription")
    memory = element.find("Memory")
    if not channels or memory is None or memory.get("Size") == "0":
        raise unsupported(path, f"'{name}' holds no plain pixels, as with raw lifetime data")
    channels.sort(key=lambda channel: int(channel.attrib["BytesInc"]))
    axes, dtype = _axes(path, name, element), _dtype(path, name, channels)
    check_declared_size(path, [len(channels), *(axis.size for axis in axes.values())], dtype)
    check_plane_count(
        path, len(channels) * math.prod(a.size for n, a in axes.items() if n not in "YX")
    )
    offsets = [int(channel.attrib["BytesInc"]) for channel in channels]
    start, size = blocks.get(memory.get("MemoryBlockID", ""), (0, 0))
    needed = offsets[-1] + sum((a.size - 1) * a.stride for a in axes.values()) + dtype.itemsize
    if needed > min(size, stamp(path)[0] - start):
        raise damaged(path, f"some pixels of '{name}' are missing")

    steps = {
        letter: step(axes[letter].step, axes[letter].unit) for letter in "TZYX" if letter in axes
    }
    if "T" in axes:
        steps["T"] = time_step(_times(element, axes["T"], size), steps["T"])
    origin, tiles, heights = _place(element, axes, steps)
    cameras = _camera_settings(element, channels)
    names, light = _channel_names(channels, cameras), _optics(element, cameras)
    colours = [known_colour(channel.get("LUTName", "")) for channel in channels]
    tags = [channel.get("ChannelTag", "") for channel in channels]
    samples: tuple[int, ...] = (0,)
    if sorted(tags[:3]) == _RED_GREEN_BLUE and tags == tags[:3] * (len(tags) // 3):
        samples = tuple(offsets[tags.index(tag)] - offsets[0] for tag in _RED_GREEN_BLUE)
        offsets, names, colours, light = offsets[::3], [], [], light[::3]
    elif len(channels) == 1 and axes.get("E", _Axis()).size > 1:  # the wavelengths are the channels
        bands, colours = axes.pop("E"), []
        offsets = [offsets[0] + n * bands.stride for n in range(bands.size)]
        names = [f"{1000 * (bands.start + n * bands.step):.4g} nm" for n in range(bands.size)]
        names = names if bands.step and bands.unit == MICROMETRE else []

    x, y, z = (axes.pop(letter) for letter in "XYZ")
    along = [np.arange(axis.size, dtype=np.int64) * axis.stride for axis in (*axes.values(), z)]
    starts = sum(np.ix_(*along[:-1], np.array(offsets), along[-1]), np.array(start, np.int64))
    pixels = raw_pixels(path, starts, y.size, x.size, RawLayout(dtype, y.stride, x.stride, samples))
    letters = "".join(axes) + "CZYXS"
    described = steps, names, None, origin, colours, tiles, heights
    return Image([pixels], letters, (path,), *described, optics=light)


def _camera_settings(element: Element, channels: Sequence[Element]) -> list[dict[str, str]]:
    """Each is known by its lookup table. Channels that share a table are listed in order."""
    unused, found = element.findall("Data/Image//WideFieldChannelInfo"), list[dict[str, str]]()
    for table in (channel.get("LUTName", "") for channel in channels):
        at = next((n for n, each in enumerate(unused) if each.get("LUT", "") == table), None)
        found.append({} if at is None else unused.pop(at).attrib)
    return found


def _optics(element: Element, cameras: Sequence[dict[str, str]]) -> list[Optics]:
    """A confocal's channels are its active detectors, in one scan after another."""
    setting = element.find("Data/Image/Attachment[@DataSourceTypeName]")
    source = "" if setting is None else setting.get("DataSourceTypeName")
    lens = element.find("Data/Image//*[@NumericalAperture]")
    aperture = None if lens is None else lens.get("NumericalAperture")
    active = "ATLConfocalSettingDefinition/DetectorList/Detector[@IsActive='1']"
    detectors = element.findall(f"Data/Image//LDM_Block_Sequential_List/{active}")
    detectors = detectors or element.findall(f"Data/Image/Attachment/{active}")
    kinds = [detector.get("ScanType", "") for detector in detectors]
    if len(kinds) != len(cameras):  # then any channel may be that of the transmitted light
        source, kinds = "" if "TLD" in kinds else source, [""] * len(cameras)
    said = [(c.get("ContrastingMethodName"), c.get("EmissionWavelength")) for c in cameras]
    return [
        optics(source, kind, method, aperture=aperture, wavelength=emission)
        for kind, (method, emission) in zip(kinds, said, strict=True)
    ]


def _channel_names(channels: Sequence[Element], cameras: Sequence[dict[str, str]]) -> list[str]:
    """The lookup table's name, and for a camera the contrast method and filter cube too.

    Any that still share a name are numbered.
    """
    names = []
    for channel, camera in zip(channels, cameras, strict=True):
        keys = ("ContrastingMethodName", "FluoCubeName") if camera else ()
        names.append("--".join([channel.get("LUTName", ""), *(camera.get(k, "") for k in keys)]))
    return [
        f"{name} {names[: n + 1].count(name)}" if name and names.count(name) > 1 else name
        for n, name in enumerate(names)
    ]


def _times(element: Element, time: _Axis, size: int) -> list[float]:
    """Each stored plane has a stamp, in hexadecimal tenths of a microsecond."""
    stamps = element.findtext("Data/Image/TimeStampList", "").split()
    apart, spare = divmod(len(stamps) * time.stride, size)
    ticks = [int(each, 16) for each in stamps[::apart][: time.size]] if apart and not spare else []
    return [(tick - ticks[0]) / 1e7 for tick in ticks]


def _place(
    element: Element, axes: dict[str, _Axis], steps: dict[str, Step]
) -> tuple[dict[str, Step], list[list[float]], list[float]]:
    """The origin, and for a tile scan the tiles' offsets, and their heights under a focus map."""
    origin, heights, count = dict[str, Step](), [], axes.get("M", _Axis()).size
    if axes["Z"].unit == MICROMETRE:
        origin["Z"] = (axes["Z"].start, MICROMETRE)
    scan = element.find("Data/Image/Attachment[@Name='TileScanInfo'][Tile]")
    if scan is not None:
        places = [(tile.get("PosX"), tile.get("PosY")) for tile in scan.findall("Tile")]
        focus = [1e6 * float(tile.get("PosZ") or "nan") for tile in scan.findall("Tile")[:count]]
        heights = tile_heights(focus) if origin and len(focus) == count else []
    elif (scan := element.find("Data/Image//*[@StagePosX]")) is not None:
        places = [(scan.get("StagePosX"), scan.get("StagePosY"))]
    else:
        return origin, [], []
    directions = np.diag([-1 if scan.get(f"Flip{letter}") == "1" else 1 for letter in "XY"])
    directions = directions[::-1] if scan.get("SwapXY") == "1" else directions
    centres = [[1e6 * float(value or "nan") for value in place] for place in places]
    field = axes["Y"].size, axes["X"].size, steps, directions
    if count == 1:
        return origin | field_origin(centres, *field), [], []
    # A scan that was stopped still lists the tiles that were planned.
    first, offsets = mosaic_places(centres[:count] if len(centres) >= count else [], *field)
    return origin | first, offsets, heights
