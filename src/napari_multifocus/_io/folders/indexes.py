"""What an instrument's index says about the planes beside it. All lengths are in micrometres."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, iterparse

from ..._model.errors import warn
from ..._model.metadata import Optics
from ..formats.image import stamp
from ..formats.optics import optics


@dataclass(frozen=True)
class Entry:
    """`pixel` and `centre` are Y and X, and run the way that the picture's do."""

    pixel: tuple[float, float] | None = None
    centre: tuple[float, float] | None = None
    z: float | None = None
    z_step: float | None = None
    channel: str = ""
    optics: Optics = field(default_factory=Optics)


_EVERY_FILE = "*"


@dataclass(frozen=True)
class Index:
    """How to parse an index into entries by file name, and where it may lie, seen from a plane."""

    parse: Callable[[Path], dict[str, Entry]]
    names: tuple[str, ...]

    def __call__(self, file: Path) -> Entry:
        for index in (file.parent / name for name in self.names):
            if index.is_file() and index.stat().st_size:
                if (entries := _parsed(self, index, stamp(index))) is not None:
                    return entries.get(file.name) or entries.get(_EVERY_FILE, Entry())
                warn(
                    f"The index '{index}' cannot be read, so its calibration is not used. It may "
                    "be cut short, or not be saved as UTF-8 or UTF-16."
                )
                break
        return Entry()


def keyed_lines(index: Path) -> dict[str, str]:
    """MetaMorph's lines of ``"Key", value``. The zero bytes of UTF-16 say nothing in them."""
    text = index.read_bytes().replace(b"\0", b"").decode(errors="replace")
    return {key: value.strip(' \t"') for key, value in re.findall(r'"(\w+)" *,([^\r\n]*)', text)}


def plate_shape(folder: Path) -> tuple[int, int] | None:
    """The rows and columns of the plate, if an index in an export's folder or above it says."""
    forms = ("*.[Hh][Tt][Dd]", "[Ii]ndex*.xml", "MeasurementDetail.mrf")
    for index in (i for up in (folder, folder.parent) for form in forms for i in up.glob(form)):
        with suppress(OSError, ParseError, ValueError, KeyError, StopIteration):
            name = index.name.lower()
            if name.endswith(".htd"):
                said = keyed_lines(index)
                return int(said["YWells"]), int(said["XWells"])
            if name in ("index.idx.xml", "index.xml"):
                found = _elements(index, "PlateRows", "PlateColumns")
                said = {e.tag: e.text or "" for e in islice(found, 2)}
                return int(said["PlateRows"]), int(said["PlateColumns"])
            if name == "measurementdetail.mrf":
                said = dict(next(_elements(index, "MeasurementDetail")).attrib)
                return int(said["RowCount"]), int(said["ColumnCount"])
    return None


@lru_cache(4)
def _parsed(kind: Index, index: Path, _stamp: object) -> dict[str, Entry] | None:
    try:
        return kind.parse(index)
    except (OSError, ParseError, ValueError, KeyError, TypeError, AttributeError):
        return None


def _elements(index: Path, *tags: str) -> Iterator[Element]:
    """One at a time and without their namespaces, since an index may take hundreds of megabytes."""
    with index.open("rb") as file:
        for _, element in iterparse(file):
            element.tag = element.tag.rpartition("}")[2]
            if element.tag in tags:
                element.attrib = {k.rpartition("}")[2]: v for k, v in element.attrib.items()}
                yield element
                element.clear()


def _numbers(said: dict[str, Any], *keys: str, times: float = 1) -> Any:
    return tuple(times * float(said[key]) for key in keys) if all(map(said.get, keys)) else None


def _harmony(index: Path) -> dict[str, Entry]:
    """In metres, with Y upwards. From version 6 on, what a channel's planes share stands once."""
    channels: dict[str | None, dict[str, Any]] = {}
    images: list[dict[str, Any]] = []
    for element in _elements(index, "Entry", "Image"):
        said: dict[str, Any] = {
            child.tag: child.text for child in element if child.tag != "FlatfieldProfile"
        }
        if element.tag == "Entry":
            channels.setdefault(element.get("ChannelID"), {}).update(said)
        elif said.get("URL"):
            images.append({k: v for k, v in said.items() if k.startswith(_HARMONY_KEYS)})
    entries = {}
    for image in images:
        said = channels.get(image.get("ChannelID"), {}) | image
        place = _numbers(said, "PositionY", "PositionX", times=1e6)
        entries[said["URL"].rpartition("/")[2]] = Entry(
            _numbers(said, "ImageResolutionY", "ImageResolutionX", times=1e6),
            place and (-place[0], place[1]),
            (_numbers(said, "PositionZ", times=1e6) or [None])[0],
            channel=said.get("ChannelName") or "",
            optics=_harmony_optics(*map(said.get, _HARMONY_OPTICS)),
        )
    return entries


_HARMONY_OPTICS = ("ChannelType", "AcquisitionType", "ObjectiveNA", "MainEmissionWavelength")
_HARMONY_KEYS = ("URL", "Channel", "Position", "ImageResolution", *_HARMONY_OPTICS)


@lru_cache(64)
def _harmony_optics(kind: str, mode: str, aperture: str, emission: str) -> Optics:
    return optics(kind, mode, aperture=aperture, wavelength=emission)


def _yokogawa(index: Path) -> dict[str, Entry]:
    """Y runs upwards, and the pixel size and the kinds of light are in other files."""
    detail = index.with_name("MeasurementDetail.mrf")
    pixels = {
        each.get("Ch"): _numbers(each.attrib, "VerticalPixelDimension", "HorizontalPixelDimension")
        for each in (_elements(detail, "MeasurementChannel") if detail.is_file() else ())
    }
    entries, light = {}, {}
    with suppress(OSError, ParseError, ValueError):  # unless there is just one sound file of them
        (settings,) = index.parent.glob("*.mes")
        for each in _elements(settings, "Channel"):
            band = re.search(r"BP(\d+)", each.get("Acquisition", ""))
            light[each.get("Ch")] = optics(each.get("Kind"), wavelength=band and band[1])
    for record in _elements(index, "MeasurementRecord"):
        if record.get("Type") == "IMG" and (place := _numbers(record.attrib, "Y", "X", "Z")):
            pixel, own = pixels.get(record.get("Ch")), light.get(record.get("Ch"), Optics())
            entry = Entry(pixel, (-place[0], place[1]), place[2], optics=own)
            entries[(record.text or "").strip()] = entry
    return entries


def _squid(index: Path) -> dict[str, Entry]:
    """Its pixel size is left alone: that depends on a binning which the file does not give."""
    step = _numbers(json.loads(index.read_bytes()), "dz(um)")
    return {_EVERY_FILE: Entry(z_step=step and step[0])}


def _micro_manager(index: Path) -> dict[str, Entry]:
    summary = json.loads(index.read_bytes())["Summary"]
    step = _numbers(summary, "z-step_um")
    pixel = _numbers(summary, "PixelSize_um", "PixelSize_um")
    return {_EVERY_FILE: Entry(pixel, z_step=step and step[0])}


_NAMES = ("Index.idx.xml", "Index.xml", "index.idx.xml", "index.xml")
# Newer releases put each well in a folder, and the index above those.
harmony = Index(_harmony, (*_NAMES, *(f"../{name}" for name in _NAMES)))
yokogawa = Index(_yokogawa, ("MeasurementData.mlf",))
squid = Index(_squid, ("../acquisition parameters.json",))
micro_manager = Index(_micro_manager, ("metadata.txt",))
