"""The wells that a file names for its scenes."""

import re
from collections import defaultdict
from collections.abc import Sequence

from ..._model.labels import ROWS
from .image import WellPlace

_LABEL = re.compile(r"(Well ?)?([A-Z]{1,2})(\d\d?)(?:[-_ ]Site_?(\d+)|[-_ #]+\d+)?")
_OTHER_THINGS = set("FLMNOPRSTXZ")  # P1 is a position, F1 a field, and so on


def well_name(row: str, column: str | int) -> str | None:
    known = row.upper() in ROWS and str(column).isdecimal() and 0 < int(column) <= 48
    return f"{row.upper()}{int(column):02}" if known else None


def well_places(
    wells: Sequence[str | None],
    fields: Sequence[int | None] = (),
    plate_shape: tuple[int, int] | None = None,
) -> list[WellPlace | None]:
    """For every scene that a file lists, whether it was taken or not.

    A well's fields keep the file's own numbers if those tell them apart, and else its order.
    """
    members = defaultdict(list)
    for scene, well in enumerate(wells):
        members[well].append(scene)
    places: list[WellPlace | None] = [None] * len(wells)
    for well, scenes in members.items():
        own = [fields[scene] if fields else None for scene in scenes]
        numbers = own if len(set(own) - {None}) == len(own) else range(len(own))
        for scene, number in zip(scenes, numbers, strict=True):
            places[scene] = WellPlace(well, number, plate_shape) if well else None
    return places


def labelled_wells(labels: Sequence[str]) -> list[WellPlace | None]:
    """From names that a user may have typed, so only if all are like B2, B02_1 or B2-Site_0."""
    found = [match for label in labels if (match := _LABEL.fullmatch(label))]
    wells = [well_name(match[2], match[3]) for match in found]
    plain = any(match[1] or match[4] or match[2] not in _OTHER_THINGS for match in found)
    if len(found) < len(labels) or not all(wells) or not plain:
        return [None] * len(labels)
    return well_places(wells, [int(match[4]) if match[4] else None for match in found])
