"""What the XML of a CZI file says about its scenes, their calibration and their channels."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ..._model.errors import warn
from ..._model.metadata import Optics
from ..units import MICROMETRE, UNCALIBRATED, Step, directed, step
from . import czi_subblocks
from .czi_subblocks import Subblock
from .file_wells import well_name, well_places
from .gaps import warn_of_early_stop
from .image import WellPlace
from .lookup_tables import known_colour
from .optics import of_channel
from .stage import field_origin

_IMAGE = "Metadata/Information/Image"
_DIMENSIONS = f"{_IMAGE}/Dimensions"


def scenes(xml: Element) -> dict[int, Element]:
    listed = xml.findall(f"{_DIMENSIONS}/S/Scenes/Scene")
    return {int(scene.get("Index", n)): scene for n, scene in enumerate(listed)}


def pixel_steps(xml: Element) -> dict[str, Step]:
    return {
        distance.get("Id", ""): step(1e6 * float(distance.findtext("Value") or 0), MICROMETRE)
        for distance in xml.iterfind("Metadata/Scaling/Items/Distance")
        if distance.get("Id") in ("Z", "Y", "X")
    }


def scene_names(path: Path, described: dict[int, Element]) -> dict[int, str]:
    """A scene's own name and its well's. Namesakes are numbered from 1."""
    names = {}
    for number, scene in described.items():
        names[number] = scene.get("Name", f"{path.stem}-{number}")
        if (well := scene.find("Shape[@Name]")) is not None:
            names[number] += f"-{well.get('Name')}"
    counts, seen = Counter(names.values()), Counter[str]()
    for number, name in names.items():
        seen[name] += 1
        names[number] = name if counts[name] == 1 else f"{name}-{seen[name]}"
    return names


def wells(xml: Element, described: dict[int, Element]) -> dict[int, WellPlace | None]:
    """A scene's shape is its well. Its own name, such as P1, is that of a position."""
    names, fields = [], []
    for scene in described.values():
        shape = scene.find("Shape")
        name = scene.findtext("ArrayName", "") if shape is None else shape.get("Name", "")
        found = re.fullmatch(r"([A-Z]+)(\d+)", name)
        names.append(well_name(*found.groups()) if found else None)
        # A file that ZEN split off holds one scene, and only its name says which that was.
        own = re.fullmatch(r"(?:P|TR)([1-9]\d*)", scene.get("Name", ""))
        fields.append(int(own[1]) - 1 if own and len(described) == 1 else None)
    rows, columns = (int(xml.findtext(f".//Template/Shape{a}") or 0) for a in ("Rows", "Columns"))
    places = well_places(names, fields, (rows, columns) if rows and columns else None)
    return dict(zip(described, places, strict=True))


def origin(
    pieces: Sequence[Subblock], stage: np.ndarray, scene: Element | None, steps: dict[str, Step]
) -> dict[str, Step]:
    """Of the first of a plane's pieces or tiles, each of which has a row of `stage` positions.

    A scene's centre is that of the region that was planned, so it serves only in want of those.
    """
    corners = np.array([piece.corner for piece in pieces])
    noted = stage[:, :2].any() and (len(pieces) == 1 or np.ptp(stage[:, :2], axis=0).any())
    if noted and (found := field_origin(stage[0, :2], pieces[0].height, pieces[0].width, steps)):
        return found
    ends = corners + [(piece.height, piece.width) for piece in pieces]
    height, width = ends.max(axis=0) - corners.min(axis=0)
    scene = Element("") if scene is None else scene
    if centre := scene.findtext("CenterPosition"):
        centres: list[Any] = centre.split(",")[:2]
    else:
        centres = [[p.get(a, "nan") for a in "XY"] for p in scene.iterfind("Positions/Position")]
    whole = field_origin(centres, height, width, steps)
    return moved(whole, corners[0] - corners.min(axis=0), steps)


def moved(origin: dict[str, Step], pixels: np.ndarray, steps: dict[str, Step]) -> dict[str, Step]:
    shift = dict(zip("YX", pixels.tolist(), strict=True))
    return {a: (start + shift[a] * steps[a][0], unit) for a, (start, unit) in origin.items()}


def z_step(xml: Element, size: Step, focus: Sequence[float]) -> Step:
    """The scaling has no sign. The planes' focus, or else their listed positions, give one."""
    positions = f"{_DIMENSIONS}/Z/Positions"
    listed = xml.findtext(f"{positions}/List/Offsets", "").split()
    increment = xml.findtext(f"{positions}/Interval/Increment") or 0
    return directed(directed(size, [*map(float, listed or (0, increment))]), focus)


def compare_with_plan(
    path: Path, xml: Element, sizes: dict[str, int], blocks: Sequence[Subblock]
) -> None:
    """A run that was stopped lacks its last subblocks, and only its metadata shows that."""
    times = int(xml.findtext(f"{_IMAGE}/SizeT") or 0)
    if times > sizes["T"] == len({block.starts.get("T", 0) for block in blocks}):
        warn_of_early_stop(path, sizes["T"], times)
    planes = int(xml.findtext(f"{_IMAGE}/SizeZ") or 0)
    setups = xml.findall(
        ".//AcquisitionBlock[@IsActivated='true']//ZStackSetup[@IsActivated='true']"
    )
    if len(setups) == 1:
        first, last, interval = (
            float(setups[0].findtext(f"{key}/Distance/Value") or "nan")
            for key in ("First", "Last", "Interval")
        )
        if interval and np.isfinite(spaces := abs((last - first) / interval)):
            planes = max(planes, int(spaces + 1e-3) + 1)
    if 1 < sizes["Z"] < planes:
        warn(
            f"A stack in '{path}' has {sizes['Z']} planes, and its metadata lists {planes}. Unless "
            "it was meant to be shorter, the run was stopped early and may have missed the focus."
        )


def time_step(path: Path, xml: Element, firsts: Sequence[Subblock]) -> Step:
    """The mean interval between the time points' first planes, or else the planned one."""
    if len(firsts) < 2:
        return UNCALIBRATED
    start, end = (czi_subblocks.acquisition_time(path, firsts[n]) for n in (0, -1))
    measured = step((end - start) / (len(firsts) - 1), "s")
    planned = step(xml.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment"), "s")
    return planned if measured == UNCALIBRATED else measured


def channels(xml: Element, used: Sequence[int]) -> tuple[list[str], list[str | None], list[Optics]]:
    described = dict(enumerate(xml.iterfind(f"{_DIMENSIONS}/Channels/Channel")))
    shown = dict(enumerate(xml.iterfind("Metadata/DisplaySetting/Channels/Channel")))
    ids = {each.get("Id") for each in xml.iterfind(f"{_IMAGE}/ObjectiveSettings/ObjectiveRef")}
    lenses = xml.iterfind("Metadata/Information/Instrument/Objectives/Objective")
    apertures = [lens.findtext("LensNA") for lens in lenses if not ids or lens.get("Id") in ids]
    names, colours, optics = [], [], []
    for number in used:
        channel, display = (found.get(number, Element("")) for found in (described, shown))
        names.append(channel.get("Name", channel.get("Id", "")))
        code = display.findtext("Color") or channel.findtext("Color") or ""  # perhaps #AARRGGBB
        is_grey = display.findtext("ColorMode") == "None"
        colours.append(known_colour("grey" if is_grey else code[-6:]))
        optics.append(of_channel({e.tag: e.text for e in channel} | channel.attrib, apertures))
    return names, colours, optics
