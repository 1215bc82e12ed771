"""Calibration, position and channels, from wherever each kind of TIFF keeps them."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from ..._model.units import MICROMETRE, Step, converted, in_seconds, symbol
from ..units import UNCALIBRATED, directed, step, time_step
from . import micro_manager
from .image import UNNAMED, Image
from .lookup_tables import packed_colour, ramp_colour
from .optics import of_imagej, of_metamorph, optics
from .stage import field_origin, stood_still

_MICROMETRES = {2: 25_400.0, 3: 10_000.0, 4: 1000.0, 5: 1.0}  # in each TIFF resolution unit
_UIC1, _UIC2, _UIC4 = 33628, 33629, 33631
_UIC4_BYTES = {28: 16, 29: 16, 37: 0, 40: 8, 41: 4, 46: 8}  # for each plane, by ID
_PRINTERS = (72, 96, 100, 120, 144, 150, 180, 200, 240, 254, 300, 350, 400, 600, 1200)  # dpi


def with_ome(image: Image, element: Element) -> Image:
    pixels = element.findall("{*}Pixels")[0]
    steps = {
        a: step(pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", MICROMETRE))
        for a in "ZYX"
    }
    steps["T"] = step(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    channels = pixels.findall("{*}Channel")
    names = [channel.get("Name", "") for channel in channels]
    colours = [packed_colour(channel.get("Color"), shift=8) for channel in channels]
    image = replace(image, steps=steps, channel_names=names, channel_colours=colours)
    return with_planes(image, pixels)


def with_planes(image: Image, pixels: Element) -> Image:
    """With what OME-XML says of each plane: the origin, the time step, and the way that Z runs."""
    planes = pixels.findall("{*}Plane")
    steps = dict.fromkeys("TZYX", UNCALIBRATED) | dict(image.steps)

    def noted(key: str, unit: str, chosen: Sequence[Element]) -> list[Step]:
        return [
            (float(p.attrib[key]), symbol(p.get(key + "Unit", unit))) for p in chosen if p.get(key)
        ]

    def along(letter: str) -> list[Element]:
        """The longest run of planes along an axis: a channel may have only one."""
        runs = defaultdict(list)
        for plane in sorted(planes, key=lambda plane: int(plane.get(f"The{letter}", 0))):
            runs[tuple(plane.get(f"The{a}") for a in "TCZ" if a != letter)].append(plane)
        return max(runs.values(), key=len, default=[])

    steps["T"] = time_step([*map(in_seconds, noted("DeltaT", "s", along("T")))], steps["T"])
    heights, origin = noted("PositionZ", MICROMETRE, along("Z")), {}
    values = np.array([value for value, _ in heights])
    if steps["Z"] == UNCALIBRATED and len(heights) > 2 and heights[0][1]:
        gaps = np.diff(values)
        even = np.ptp(gaps) <= abs(gaps.mean()) / 2
        steps["Z"] = step(f"{gaps.mean():.6g}", heights[0][1]) if even else UNCALIBRATED
    alike = [converted(height, steps["Z"][1]) for height in heights]
    steps["Z"] = directed(steps["Z"], alike if np.isfinite(alike).all() else values)
    if heights:
        origin["Z"] = heights[0]
    for letter in "YX":
        size, unit = steps[letter]
        found = [converted(at, unit) for at in noted(f"Position{letter}", MICROMETRE, planes)]
        if found and np.isfinite(found).all():
            if not stood_still(found, size * int(pixels.attrib["SizeX"])):
                return replace(image, steps=steps)  # other planes are of other fields
            origin[letter] = (found[0], unit)
    return replace(image, steps=steps, origin=origin)


def with_tags(image: Image, tiff: Any, series: Any) -> Image:
    """With what a TIFF other than an OME-TIFF says."""
    sizes = {a: size for a, size in zip(image.axes, image.shape, strict=True) if size > 1}
    page = series.keyframe
    if tiff.is_lsm:
        return _with_lsm(image, tiff.lsm_metadata)
    if tiff.is_stk:
        return _with_stk(image, tiff.stk_metadata | _signed_fractions(tiff), page)
    if tiff.is_metaseries:
        return _with_metaseries(image, series)
    # tifffile's own JSON description is commonly given ImageJ's keys.
    notes = tiff.imagej_metadata or (tiff.shaped_metadata or [{}])[0]
    steps, tables = _from_imagej(notes, page, sizes), notes.get("LUTs", [])
    tables = [tables] if isinstance(tables, np.ndarray) else tables
    image = replace(
        image,
        steps=steps,
        origin={  # ImageJ notes which pixel lies at zero
            a: (-pixel * steps[a][0], steps[a][1])
            for a in "ZYX"
            if isinstance(pixel := notes.get(f"{a.lower()}origin"), int | float)
        },
        channel_names=_channel_labels(notes.get("Labels"), sizes),
        channel_colours=[ramp_colour(t.T) for t in tables if np.shape(t) == (3, 256)],
        optics=of_imagej(str(notes.get("Info", "")), notes.get("Labels"), sizes.get("C", 1)),
    )
    return micro_manager.with_notes(image, tiff, series) if tiff.is_micromanager else image


def _with_lsm(image: Image, info: Mapping[str, Any]) -> Image:
    steps = {a: step(info.get(f"VoxelSize{a}", 0) * 1e6, MICROMETRE) for a in "ZYX"}
    steps["T"] = time_step(info.get("TimeStamps", ()), step(info.get("TimeIntervall"), "s"))
    channels = info.get("ChannelColors") or {}
    lens = re.search(r"x/(\d\.\d+)", str((info.get("ScanInformation") or {}).get("Objective")))
    return replace(
        image,
        steps=steps,
        channel_names=channels.get("ColorNames", ()),
        channel_colours=[colour[:3] for colour in channels.get("Colors", ())],
        optics=[
            optics("confocal" * bool(re.match(r"ChS?\d", n)), name=n, aperture=lens and lens[1])
            for n in channels.get("ColorNames", ())
        ],
    )


def _signed_fractions(tiff: Any) -> dict[str, np.ndarray]:
    """An STK's lengths, which tifffile reads as unsigned: -1 would be four billion."""
    tags, file, places = tiff.pages.first.tags, tiff.filehandle, {}
    count = tags[_UIC2].count if _UIC2 in tags else 1
    if _UIC1 in tags and tags[_UIC1].dtype == 4 and count == 1:  # pairs of an ID and an offset
        file.seek(tags[_UIC1].valueoffset)
        places = dict(file.read_array("<u4", 2 * tags[_UIC1].count).reshape(-1, 2).tolist())
    if _UIC4 in tags:  # each ID is followed by a value for every plane
        file.seek(tags[_UIC4].valueoffset)
        while (code := int.from_bytes(file.read(2), "little")) in _UIC4_BYTES:
            places[code] = file.tell()
            if _UIC4_BYTES[code]:
                file.seek(_UIC4_BYTES[code] * count, os.SEEK_CUR)
            else:  # texts, each after its length
                for _ in range(count):
                    file.seek(int.from_bytes(file.read(4), "little"), os.SEEK_CUR)
    wanted = {
        "ZDistance": (tags[_UIC2].valueoffset if _UIC2 in tags else 0, 3, 0),
        "StagePosition": (places.get(28, 0), 2, slice(None)),
        "AbsoluteZ": (places.get(40, 0), 1, 0),
    }
    found = {}
    for name, (start, fractions, used) in wanted.items():
        if start >= 8:
            file.seek(start)
            pairs = file.read_array("<i4", 2 * fractions * count).reshape(count, -1, 2)[:, used]
            found[name] = pairs[..., 0] / np.where(pairs[..., 1], pairs[..., 1], np.nan)
    if places.get(41, 0) >= 8:
        file.seek(places[41])
        found["AbsoluteZValid"] = file.read_array("<u4", count)
    return found


def _with_stk(image: Image, info: Mapping[str, Any], page: Any) -> Image:
    steps = {"Z": step(np.median(info.get("ZDistance", 0)), MICROMETRE)}
    if info.get("SpatialCalibration"):
        steps |= {a: step(info.get(f"{a}Calibration"), info.get("CalibrationUnits")) for a in "YX"}
    centres, origin = info.get("StagePosition", ()), {}
    if np.any(centres):
        origin = field_origin(centres, page.imagelength, page.imagewidth, steps)
    if np.size(heights := info.get("AbsoluteZ", ())) and np.all(info.get("AbsoluteZValid", True)):
        origin["Z"] = (float(np.ravel(heights)[0]), MICROMETRE)
        steps["Z"] = directed(steps["Z"], np.ravel(heights))
    one_field = not np.any(centres) or stood_still(
        centres, page.imagewidth * steps.get("X", UNCALIBRATED)[0]
    )
    if one_field and (dates := info.get("DatetimeCreated")) is not None:
        steps["T"] = time_step((dates - dates[0]) / np.timedelta64(1, "s"))
    lights = {p["value"] for p in info.get("PlaneProperty", ()) if p["name"] == "_IllumSetting_"}
    light = [of_metamorph({p["name"]: p["value"] for p in info.get("PlaneProperty", ())})]
    image = replace(image, optics=light if len(lights) == 1 else ())
    return replace(image, steps=steps, origin=origin, channel_names=list(lights))


def _with_metaseries(image: Image, series: Any) -> Image:
    """Each plane has a description of its own. The first and the last are read."""
    page, count = series.keyframe, len(series)
    ends = [page] if count == 1 else [page, series[count - 1].aspage()]
    planes = [
        tifffile.tifffile.metaseries_description_metadata(end.description).get("PlaneInfo", {})
        for end in ends
        if end.description.startswith("<MetaData>")
    ]
    info, steps = planes[0] if planes else {}, {}
    if info.get("spatial-calibration-state"):
        unit = info.get("spatial-calibration-units")
        steps = {a: step(info.get(f"spatial-calibration-{a.lower()}"), unit) for a in "YX"}
    centres = [[plane.get(f"stage-position-{a}", np.nan) for a in "xy"] for plane in planes]
    origin = field_origin(centres, page.imagelength, page.imagewidth, steps)
    heights = [plane["z-position"] for plane in planes if "z-position" in plane]
    if heights:
        origin["Z"] = (heights[0], MICROMETRE)
    if len(heights) > 1:
        steps["Z"] = step((heights[1] - heights[0]) / (count - 1), MICROMETRE)
    lights = {plane.get("_IllumSetting_", "") for plane in planes}
    image = replace(image, optics=[of_metamorph(info)] if len(lights) == 1 else ())
    return replace(image, steps=steps, origin=origin, channel_names=list(lights))


def _from_imagej(notes: Mapping[str, Any], page: Any, sizes: Mapping[str, int]) -> dict[str, Step]:
    unit = notes.get("unit")
    z_unit = notes.get("zunit", unit)
    # ImageJ leaves out a stack's spacing of 1. Inches and centimetres come from a size to print at.
    is_stack = "ImageJ" in notes and ("Z" in sizes or UNNAMED in sizes)
    implied = 1 if is_stack and symbol(z_unit) not in ("in", "cm") else None
    steps = {
        "Z": step(notes.get("spacing", implied), z_unit),
        "T": step(notes.get("finterval"), notes.get("tunit", "s")),
    }
    for letter in "YX":
        pixels, length = page.tags.valueof(f"{letter}Resolution", (0, 0))[:2]
        size = length / pixels if pixels else 0
        if unit is None:
            steps[letter] = _from_resolution(size, page.resolutionunit)
        else:
            own = notes.get(f"{letter.lower()}unit", unit)
            # Micro-Manager gives pixels per centimetre beside the unit um, and ImageJ converts.
            per_centimetre = page.resolutionunit == 3 and symbol(own) == MICROMETRE
            steps[letter] = step(size * (_MICROMETRES[3] if per_centimetre else 1), own)
    return steps


def _from_resolution(size: float, unit: int) -> Step:
    """The pixel size in the standard tags, unless it is only a default or a size to print at."""
    micrometres = size * _MICROMETRES.get(unit, 0)
    if not micrometres or (size == 1 and unit != 5):
        return UNCALIBRATED
    printed = unit in (2, 3) and np.isclose(25_400 / micrometres, _PRINTERS, rtol=1e-3).any()
    return UNCALIBRATED if printed else step(micrometres, MICROMETRE)


def _channel_labels(labels: Any, sizes: Mapping[str, int]) -> Sequence[str]:
    """ImageJ labels each plane. Labels that depend on the channel alone are its name."""
    outer = {letter: size for letter, size in sizes.items() if letter not in "YXS"}
    if not isinstance(labels, list) or "C" not in outer:
        return ()
    if len(labels) == np.prod(list(outer.values())):
        by_channel = np.reshape(labels, list(outer.values())).swapaxes(0, list(outer).index("C"))
        if any(len(np.unique(planes)) > 1 for planes in by_channel):
            return ()
        labels = [str(np.ravel(planes)[0]) for planes in by_channel]
    return labels if len(set(labels)) == len(labels) else ()
