"""Olympus FluoView: a TIFF for each plane, in a folder beside an OIF or packed into an OIB."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import tifffile

from ..._model import FusionError
from ..units import MICROMETRE, Step, converted, step, symbol
from .gaps import MISSING, without_gaps
from .image import (
    CHUNK_BYTES,
    Image,
    Scene,
    check_plane_count,
    check_unchanged,
    damaged,
    stamp,
    unsupported,
)
from .lookup_tables import ramp_colour
from .optics import optics
from .planes import ReadPlane, plane_pixels

_PLANE = re.compile(r"_((?:[A-Z]\d+)+)\.tif$")  # a reference picture ends in -R001.tif
_TABLE = re.compile(r"LUT(\d+)\.lut$")
_NO_DYE = ("", "(null)", "None")


def scenes(path: Path) -> list[Scene]:
    return [Scene("", partial(_image, path))]


def _folder(path: Path) -> Path | None:
    return path.with_name(path.name + ".files") if path.suffix.lower() == ".oif" else None


@contextmanager
def _members(path: Path) -> Iterator[tuple[Any, list[str], Any]]:
    """The main settings, the names of the other files, and a function that opens one of them."""
    from oiffile import OifFile, SettingsFile

    folder = _folder(path)
    if folder is None:
        with OifFile(path) as file:
            yield file.mainfile, sorted(file.glob()), file.open_file
    elif folder.is_dir():
        names = sorted(f.name for f in folder.iterdir() if not f.name.startswith("."))
        yield SettingsFile(path), names, lambda name: (folder / name).open("rb")
    else:
        raise FusionError(
            f"The planes of '{path}' are kept in the folder '{folder.name}', which is not beside "
            "it. Keep the two together, under their own names."
        )


@contextmanager
def _opened(
    path: Path, names: Sequence[str], stamps: Sequence[tuple[int, int]]
) -> Iterator[ReadPlane]:
    with _members(path) as (_, _, open_member):

        def read(number: int, region: tuple[slice, ...], out: np.ndarray) -> None:
            if folder := _folder(path):
                check_unchanged(folder / names[number], stamps[number])
            with open_member(names[number]) as member:
                out[...] = tifffile.imread(member)[region]

        yield read


def _image(path: Path) -> Image:
    with _members(path) as (settings, members, open_member):
        names = [name for name in members if _PLANE.search(name)]
        if not names:
            raise damaged(path, "it holds no planes")
        with open_member(names[0]) as member, tifffile.TiffFile(member) as first:
            shape, dtype = first.series[0].shape, first.series[0].dtype
        colours = _colours(members, open_member)
    order = settings.get("Axis Parameter Common", {}).get("AxisOrder", "Y")
    if len(shape) != 2 or "Y" not in order:
        raise unsupported(path, "it is a line or point scan")
    described = _sections(settings, r"Axis \d+ Parameters Common")
    declared = {section["AxisCode"]: section for section in described}
    if not declared:
        raise damaged(path, "it describes no axes")
    axes, numbers = _arranged(path, names, declared)
    folder = _folder(path)
    sources = (path, *(folder / PurePath(name).name for name in names)) if folder else (path,)
    # Opening an OIB reads its whole table of contents, so each task takes several planes.
    opened = partial(_opened, path, names, [stamp(file) for file in sources[1:]])
    pixels = plane_pixels(path, opened, numbers, shape, dtype, together=CHUNK_BYTES)
    steps = _steps(settings.get("Reference Image Parameter", {}), declared)
    described = _sections(settings, r"GUI Channel \d+ Parameters")
    channels = [channel for channel in described if channel.get("CH Activate")]
    names = [
        str(c.get("CH Name", "") if c.get("DyeName", "") in _NO_DYE else c["DyeName"])
        for c in channels
    ]
    light = [
        optics("confocal", name=str(c.get("CH Name")), wavelength=c.get("EmissionWavelength"))
        for c in channels
    ]
    return Image(
        [pixels], axes + "YX", sources, steps, names, channel_colours=colours, optics=light
    )


def _arranged(
    path: Path, names: Sequence[str], declared: Mapping[str, Any]
) -> tuple[str, np.ndarray]:
    """The axes that the names give, and which name is at each place."""
    places = [
        {a: int(n) - 1 for a, n in re.findall(r"([A-Z])(\d+)", _PLANE.findall(name)[0])}
        for name in names
    ]
    axes = "".join(sorted(places[0], key="TCZ".find))
    if any(set(place) != set(axes) for place in places) or set(axes) & set("YXS"):
        raise unsupported(path, "its planes belong to several kinds of scan")
    channels = sorted({place.get("C", 0) for place in places})  # detectors may be left out
    places = [place | {"C": channels.index(place.get("C", 0))} for place in places]
    shape = [
        max(int(declared.get(a, {}).get("MaxSize", 0)), *(place[a] + 1 for place in places))
        for a in axes
    ]
    check_plane_count(path, math.prod(shape))
    numbers = np.full(shape, MISSING)
    for number, place in enumerate(places):
        numbers[tuple(place[a] for a in axes)] = number
    return axes, without_gaps(path, numbers, axes, repeat=False)


def _steps(picture: Mapping[str, Any], declared: Mapping[str, Any]) -> dict[str, Step]:
    steps = {
        a: step(picture.get(f"{side}ConvertValue"), picture.get(f"{side}Unit", MICROMETRE))
        for a, side in (("Y", "Height"), ("X", "Width"))
    }
    for letter, axis in declared.items():
        if letter in ("Z", "T") and (count := int(axis.get("MaxSize", 0))) > 1:
            size = (axis.get("EndPosition", 0) - axis.get("StartPosition", 0)) / (count - 1)
            if letter == "T":
                steps["T"] = step(size / 1000, "s")
            else:
                length = (size, symbol(axis.get("PixUnit", "nm")))
                steps["Z"] = step(converted(length, MICROMETRE), MICROMETRE)
    return steps


def _sections(settings: Mapping[str, Any], title: str) -> list[Mapping[str, Any]]:
    return [section for own, section in settings.items() if re.fullmatch(title, own)]


def _colours(members: Sequence[str], open_member: Any) -> list[str | None]:
    from oiffile import SettingsFile

    numbered = sorted((int(found[1]), name) for name in members if (found := _TABLE.search(name)))
    tables = [SettingsFile(open_member(name)).get("ColorLUTData") for _, name in numbered]
    return [None if table is None else ramp_colour(table[:, 2::-1]) for table in tables]
