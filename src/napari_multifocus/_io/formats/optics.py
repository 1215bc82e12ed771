"""What kind of light made a channel, from the words that each maker has for it."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element

from ..._model.metadata import Optics

# The first that fits counts: a detector of transmitted light is often also called epifluorescence.
_CONTRASTS = {
    None: r"digital ?phase|\bdpc\b",  # computed, and like none of the others
    "dic": r"\bdic\b|dicontrast",
    "phase": r"phase|tl-ph",
    "darkfield": r"dark ?field|[ti]l-df",
    "polarised": r"polari[sz]ed|[ti]l-pol",
    "reflected": r"reflect|il-bf",
    "brightfield": r"bright ?field|\btrans(mi|\b)|\b(bf|tld?\d*)\b",
    "fluorescence": r"fluo|\b(dapi|hoechst|fitc|tritc|texas ?red|e?[cgyr]fp|mcherry|cy\d)",
}
_CONFOCAL = {
    None: r"tirf|totalinternal|\bsim\b",
    True: r"(?<!non)confocal|multi-?photon|spinning|\bspim\b|light ?sheet",
    False: r"wide ?field|nonconfocal|\bcamera\b",
}
_TRANSMITTED_DETECTOR = re.compile(r"(T[ -]?PMT|ESID|ChD|TD)\d*\b")
_KINDS = ("ContrastMethod", "IlluminationType", "AcquisitionMode", "Modality")


def optics(*words: Any, name: str = "", aperture: Any = None, wavelength: Any = None) -> Optics:
    """A channel's `name` is its user's choice, and counts only if it is that of a detector."""
    text = " ".join(map(str, words)).lower().replace("_", " ")
    text += " transmitted" * bool(_TRANSMITTED_DETECTOR.match(name))
    contrast = next((ours for ours, said in _CONTRASTS.items() if re.search(said, text)), None)
    confocal = next((ours for ours, said in _CONFOCAL.items() if re.search(said, text)), None)
    if contrast not in (None, "fluorescence", "reflected"):  # it passes no pinhole, and no dye
        confocal, wavelength = False, None
    return Optics(contrast, confocal, _number(aperture, 0.01, 2), _number(wavelength, 200, 2000))


def _number(said: Any, least: float, most: float) -> float | None:
    """Files give 0 or -1 for what they do not know."""
    with suppress(TypeError, ValueError):
        return round(float(said), 3) if least <= float(said) <= most else None
    return None


def of_channel(said: Mapping[str, Any], apertures: Sequence[Any]) -> Optics:
    """In the terms of OME, which are also those of CZI."""
    in_nanometres = said.get("EmissionWavelengthUnit", "nm") == "nm"
    return optics(
        *map(said.get, _KINDS),
        name=said.get("Name", ""),
        aperture=apertures[0] if len(set(apertures)) == 1 else None,
        wavelength=said.get("EmissionWavelength") if in_nanometres else None,
    )


def of_ome(image: Element, ome: Element) -> list[Optics]:
    used = {each.get("ID") for each in image.iterfind("{*}ObjectiveSettings")}
    lenses = ome.iterfind("{*}Instrument/{*}Objective")
    apertures = [lens.get("LensNA") for lens in lenses if not used or lens.get("ID") in used]
    return [of_channel(c.attrib, apertures) for c in image.iterfind("{*}Pixels/{*}Channel")]


def of_metamorph(said: Mapping[str, Any]) -> Optics:
    disk = str(said.get("IXConfocal Module Disk", "")).partition(" ")[0].upper()
    words = said.get("_IllumSetting_"), {"IN": "confocal", "OUT": "widefield"}.get(disk)
    return optics(*words, aperture=said.get("_MagNA_"), wavelength=said.get("wavelength"))


def of_imagej(info: str, labels: Any, channels: int) -> list[Optics]:
    """The text is that of the file that ImageJ opened, whose channels may since have been parted.

    Labels such as ``c:2/4`` say which are left. Without them, only what all share is known.
    """
    if said := dict(re.findall(r'prop id="([^"]+)" type="\w+" value="([^"]*)"', info)):
        return [of_metamorph(said)]

    def listed(key: str) -> list[str]:
        found = re.findall(rf'{key}(?: #\d+)?(?: = (.*)|="([^"]*)")', info)
        return [(line or quoted).strip() for line, quoted in found]

    keys = (*_KINDS, "Name", "EmissionWavelength")
    columns = {key: listed(rf"Image\|Channel\|{key}") for key in keys}
    if not any(columns.values()):
        columns = {key: listed(rf"(?<![\w|]){key}") for key in keys if key != "Name"}
    apertures = listed(r"(?:LensNA|Numerical ?Aperture)")
    count = max(1, *map(len, columns.values()), *(int(n) for n in listed("SizeC") if n.isdecimal()))
    whole = {key: column for key, column in columns.items() if len(column) == count}
    rows = zip(*whole.values(), strict=True)
    each = [of_channel(dict(zip(whole, row, strict=True)), apertures) for row in rows]
    kept = [int(n) - 1 for n in dict.fromkeys(re.findall(rf"\bc:(\d+)/{count}\b", str(labels)))]
    if len(kept) == channels and max(kept) < len(each):
        return [each[n] for n in kept]
    if len(each) == channels:
        return each
    fields = zip(*(vars(one).values() for one in each or [of_channel({}, apertures)]), strict=True)
    return [Optics(*(values[0] if len(set(values)) == 1 else None for values in fields))] * channels
