"""An instrument's export, whose files are grouped into fields by their names alone."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import product
from pathlib import Path
from typing import TypeAlias

from ..._model import FusionError
from ..._model.errors import warn
from .folder import plane_files, stacked_image
from .image import Image, blaming
from .instruments import EXTENSION, INSTRUMENTS, SUBFOLDERS, Rule, own_rule
from .names import Arrangement, natural_order, report_gaps

Words: TypeAlias = dict[str, str]
"""What a rule has read in a file's name."""


@dataclass(frozen=True, eq=False)
class Field:
    """One field of one well, with all its planes, channels and time points."""

    name: str
    instrument: str
    files: dict[Path, Words]

    def values(self, axis: str) -> list[Decimal | str]:
        found = {_value(words, axis) for words in self.files.values()}
        return sorted(found, key=lambda value: (isinstance(value, str), value))

    def load(self) -> Image:
        places: dict[tuple[Decimal | str, ...], Path] = {}
        for file, words in self.files.items():
            other = places.setdefault(tuple(_value(words, axis) for axis in "TCZ"), file)
            if other != file:
                raise FusionError(
                    f"'{other}' and {file.name} are named as the same plane. Move one away, or "
                    "give a naming rule (--names) that tells them apart."
                )
        times, channels, planes = map(self.values, "TCZ")
        expected = list(product(channels, planes))
        for channel in channels if len(channels) > 1 else ():
            if len(own := {z for _, c, z in places if c == channel}) == 1:
                expected = [(c, z) for c, z in expected if c != channel or z in own]
        if len(times) > 1 and any((times[-1], *at) not in places for at in expected):
            warn(f"Time point {times.pop()} of {self.name} was not finished, and is left out.")
        for time, (channel, plane) in product(times, expected):
            if (time, channel, plane) not in places:
                where = f"plane {plane}" + f" of channel {channel}" * (len(channels) > 1)
                raise FusionError(
                    f"'{file.parent}' lacks {where}{f' at time {time}' * (len(times) > 1)} for "
                    f"{self.name}. Copy the export again, or move that channel's files away."
                )
        report_gaps(file.parent, [z for z in planes if isinstance(z, Decimal)])
        dyes = {_value(words, "C"): words.get("dye") for words in self.files.values()}
        names = [dyes[c] or (c if isinstance(c, str) else "") for c in channels]
        files = [places.get(at) for at in product(times, channels, planes)]
        shape = len(times), len(channels), len(planes)
        return stacked_image(Arrangement(files, "TCZ", shape), names)


@dataclass(frozen=True)
class Export:
    """The `fields`, and the `strays`: thumbnails, overlays, projections and calibration frames."""

    fields: list[Field]
    strays: list[Path]

    @property
    def files(self) -> set[Path]:
        return {*self.strays, *(file for field in self.fields for file in field.files)}


def export_files(folder: Path, names: str | None = None) -> Iterator[Path]:
    """The planes in a folder, and in those below it that an instrument or the user's rule has."""
    yield from plane_files(folder)
    with blaming(folder), os.scandir(folder) as entries:
        below = [Path(e.path) for e in entries if e.is_dir(follow_symlinks=False)]
    for inner in below:
        if names and "/" in names:
            yield from export_files(inner, names.split("/", 1)[1])
        elif not names and SUBFOLDERS.fullmatch(inner.name):
            yield from export_files(inner)


def group(files: Iterable[Path], names: str | None = None) -> Export:
    """By the user's rule, or else by the instruments'. Files that fit none are in no group."""
    left = {file: EXTENSION.sub("", file.as_posix()) for file in files}
    fields, strays = [], []
    for rule in [own_rule(names)] if names else INSTRUMENTS:
        plane, stray = re.compile(f"/(?:{rule.planes})$"), re.compile(rule.strays)
        found: dict[tuple[tuple[str, str], ...], dict[Path, Words]] = defaultdict(dict)
        odd = {file for file, text in left.items() if stray.search(text)}
        for file, text in left.items():
            if file not in odd and (match := plane.search(text)):
                words = {word: value for word, value in match.groupdict().items() if value}
                own = [item for item in words.items() if item[0] not in ("Z", "C", "T", "dye")]
                found[("folder", text[: match.start()]), *own][file] = words
        if found:
            export = _named(found, rule)
            fields += export.fields
            strays += [*odd, *export.strays]
            taken = odd | export.files
            left = {file: text for file, text in left.items() if file not in taken}
    return Export(sorted(fields, key=lambda field: natural_order(field.name)), strays)


def _named(found: dict[tuple[tuple[str, str], ...], dict[Path, Words]], rule: Rule) -> Export:
    """Fields are named for their well and number, and for whatever else differs among them."""
    seen = defaultdict(set)
    for word, value in (item for key in found for item in key):
        seen[word].add(value)
    top = os.path.commonpath([folder or "/" for folder in seen["folder"]])
    fields, projections = [], list[Path]()
    for key, files in found.items():
        words = dict(key) | {"folder": key[0][1][len(top) :].strip("/")}
        if words.get("row", "").isdecimal() and words.get("column", "").isdecimal():
            words = {"well": _well(int(words.pop("row")), int(words.pop("column"))), **words}
        told = (
            f"{word} {int(value)}"
            if value.isdecimal() and word not in ("folder", "plate")
            else value
            for word, value in words.items()
            if value and (word in ("well", "field") or len(seen[word]) > 1)
        )
        planes = {file: each for file, each in files.items() if "Z" in each} or files
        projections += files.keys() - planes.keys()
        fields.append(Field(" ".join(told) or Path(top).name, rule.instrument, planes))
    return Export(fields, projections)


def _well(row: int, column: int) -> str:
    letters: Sequence[str] = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
    return "A" * (row > 26) + letters[(row - 1) % 26] + f"{column:02}"


def _value(words: Words, axis: str) -> Decimal | str:
    text = words.get(axis, "0")
    return Decimal(text) if re.fullmatch(r"-?\d+(\.\d+)?", text) else text
