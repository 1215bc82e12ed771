"""Calibration and channel names, from wherever each kind of TIFF keeps them."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias
from xml.etree.ElementTree import Element

import numpy as np

from ..units import MICROMETRE, UNCALIBRATED, Step, step, symbol

Described: TypeAlias = tuple[dict[str, Step], Sequence[str]]
"""The steps by axis letter, and the channel names."""

_MICROMETRES = {2: 25_400.0, 3: 10_000.0, 4: 1000.0, 5: 1.0}  # in each TIFF resolution unit
_PRINTERS = (72, 96, 100, 120, 144, 150, 180, 200, 240, 254, 300, 350, 400, 600, 1200)  # dpi


def from_ome(image: Element) -> Described:
    pixels = image.findall("{*}Pixels")[0]
    steps = {
        a: step(pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", MICROMETRE))
        for a in "ZYX"
    }
    steps["T"] = step(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    if steps["T"] == UNCALIBRATED:
        steps["T"] = _from_plane_times(pixels)
    return steps, [channel.get("Name", "") for channel in pixels.findall("{*}Channel")]


def _from_plane_times(pixels: Element) -> Step:
    """The usual interval between the first planes of the time points."""
    timed = pixels.findall("{*}Plane[@DeltaT][@TheZ='0'][@TheC='0']")
    times = sorted(float(plane.attrib["DeltaT"]) for plane in timed)
    if len(times) < 2 or len(times) != int(pixels.get("SizeT", 1)):
        return UNCALIBRATED
    return step(np.median(np.diff(times)), timed[0].get("DeltaTUnit", "s"))


def from_tags(tiff: Any, page: Any, sizes: Mapping[str, int]) -> Described:
    """What a TIFF other than an OME-TIFF says. `sizes` has its axes in their stored order."""
    if tiff.is_lsm:
        return _from_lsm(tiff.lsm_metadata)
    if tiff.is_stk:
        return _from_stk(tiff.stk_metadata), ()
    if tiff.is_metaseries:
        info = tiff.metaseries_metadata.get("PlaneInfo", {})
        unit = info.get("spatial-calibration-units")
        if info.get("spatial-calibration-state"):
            return {a: step(info.get(f"spatial-calibration-{a.lower()}"), unit) for a in "YX"}, ()
    # tifffile's own JSON description is commonly given ImageJ's keys.
    notes = tiff.imagej_metadata or (tiff.shaped_metadata or [{}])[0]
    names = _channel_labels(notes.get("Labels"), sizes)
    if tiff.is_micromanager and not names:
        names = (tiff.micromanager_metadata or {}).get("Summary", {}).get("ChNames", ())
    return _from_imagej(notes, page), names


def _from_lsm(info: Mapping[str, Any]) -> Described:
    steps = {a: step(info.get(f"VoxelSize{a}", 0) * 1e6, MICROMETRE) for a in "ZYX"}
    steps["T"] = step(info.get("TimeIntervall"), "s")
    return steps, (info.get("ChannelColors") or {}).get("ColorNames", ())


def _from_stk(info: Mapping[str, Any]) -> dict[str, Step]:
    steps = {"Z": step(np.median(info.get("ZDistance", 0)), MICROMETRE)}
    if info.get("SpatialCalibration"):
        steps |= {a: step(info.get(f"{a}Calibration"), info.get("CalibrationUnits")) for a in "YX"}
    return steps


def _from_imagej(notes: Mapping[str, Any], page: Any) -> dict[str, Step]:
    unit = notes.get("unit")
    steps = {
        "Z": step(notes.get("spacing"), notes.get("zunit", unit)),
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
