"""Calibration, position and channels, from wherever each kind of TIFF keeps them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from ..units import MICROMETRE, UNCALIBRATED, Step, converted, step, symbol
from . import micro_manager
from .image import UNNAMED, Image
from .lookup_tables import packed_colour, ramp_colour
from .stage import field_origin, stood_still

_MICROMETRES = {2: 25_400.0, 3: 10_000.0, 4: 1000.0, 5: 1.0}  # in each TIFF resolution unit
_PRINTERS = (72, 96, 100, 120, 144, 150, 180, 200, 240, 254, 300, 350, 400, 600, 1200)  # dpi


def with_ome(image: Image, element: Element) -> Image:
    pixels = element.findall("{*}Pixels")[0]
    steps = {
        a: step(pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", MICROMETRE))
        for a in "ZYX"
    }
    steps["T"] = step(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    if steps["T"] == UNCALIBRATED:
        steps["T"] = _from_plane_times(pixels)
    channels = pixels.findall("{*}Channel")
    return replace(
        image,
        steps=steps,
        origin=_from_plane_positions(pixels, steps),
        channel_names=[channel.get("Name", "") for channel in channels],
        channel_colours=[packed_colour(channel.get("Color"), shift=8) for channel in channels],
    )


def _from_plane_positions(pixels: Element, steps: Mapping[str, Step]) -> dict[str, Step]:
    """Where the first plane lies, unless other planes are of other fields."""

    def positions(letter: str, planes: Sequence[Element]) -> list[float]:
        key, unit = f"Position{letter}", steps[letter][1]
        given = [(p.attrib[key], p.get(key + "Unit", MICROMETRE)) for p in planes if p.get(key)]
        return [converted((float(value), symbol(own)), unit) for value, own in given]

    planes, origin = pixels.findall("{*}Plane"), {}
    for letter in "YX":
        found, (size, unit) = positions(letter, planes), steps[letter]
        if found and np.isfinite(found).all():
            if not stood_still(found, size * int(pixels.attrib["SizeX"])):
                return {}
            origin[letter] = (found[0], unit)
    first, second = (positions("Z", pixels.findall(f"{{*}}Plane[@TheZ='{z}']")[:1]) for z in "01")
    # A stack that was taken downwards still has a positive step, which would lead away from it.
    if first and not (second and (second[0] - first[0]) * steps["Z"][0] < 0):
        origin["Z"] = (first[0], steps["Z"][1])
    return origin


def _from_plane_times(pixels: Element) -> Step:
    """The usual interval between the first planes of the time points."""
    timed = pixels.findall("{*}Plane[@DeltaT][@TheZ='0'][@TheC='0']")
    times = sorted(float(plane.attrib["DeltaT"]) for plane in timed)
    if len(times) < 2 or len(times) != int(pixels.get("SizeT", 1)):
        return UNCALIBRATED
    return step(np.median(np.diff(times)), timed[0].get("DeltaTUnit", "s"))


def with_tags(image: Image, tiff: Any, series: Any) -> Image:
    """With what a TIFF other than an OME-TIFF says."""
    sizes = {a: size for a, size in zip(image.axes, image.shape, strict=True) if size > 1}
    page = series.keyframe
    if tiff.is_lsm:
        return _with_lsm(image, tiff.lsm_metadata)
    if tiff.is_stk:
        return _with_stk(image, tiff.stk_metadata, page)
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
    )
    return micro_manager.with_notes(image, tiff, series) if tiff.is_micromanager else image


def _with_lsm(image: Image, info: Mapping[str, Any]) -> Image:
    steps = {a: step(info.get(f"VoxelSize{a}", 0) * 1e6, MICROMETRE) for a in "ZYX"}
    steps["T"] = step(info.get("TimeIntervall"), "s")
    channels = info.get("ChannelColors") or {}
    return replace(
        image,
        steps=steps,
        channel_names=channels.get("ColorNames", ()),
        channel_colours=[colour[:3] for colour in channels.get("Colors", ())],
    )


def _with_stk(image: Image, info: Mapping[str, Any], page: Any) -> Image:
    steps = {"Z": step(np.median(info.get("ZDistance", 0)), MICROMETRE)}
    if info.get("SpatialCalibration"):
        steps |= {a: step(info.get(f"{a}Calibration"), info.get("CalibrationUnits")) for a in "YX"}
    centres, origin = info.get("StagePosition", ()), {}
    if np.any(centres):
        origin = field_origin(centres, page.imagelength, page.imagewidth, steps)
    if np.size(heights := info.get("AbsoluteZ", ())) and np.all(info.get("AbsoluteZValid", True)):
        origin["Z"] = (float(np.ravel(heights)[0]), MICROMETRE)
    lights = {p["value"] for p in info.get("PlaneProperty", ()) if p["name"] == "_IllumSetting_"}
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
