"""An instrument's export, whose files are grouped into fields by their names."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ..._model.labels import ROWS, field_in, well_in
from ..formats.image import read_errors
from .field import Field
from .folder import is_plane, plane_files
from .general_rule import is_plane_folder, read_names
from .instruments import EXTENSION, INSTRUMENTS, Key, Rule, Words, is_subfolder, own_rule
from .metamorph import positions
from .names import names_a_plane, natural_order

GENERAL = Rule("the general rule", "")
_ONES = str.maketrans("023456789", "1" * 9)
_Found = dict[Key, dict[Path, Words]]


@dataclass(frozen=True)
class Export:
    """The `fields`, and the `strays`: thumbnails, overlays, projections and calibration frames."""

    fields: list[Field]
    strays: list[Path]

    @cached_property
    def files(self) -> set[Path]:
        return {*self.strays, *(file for field in self.fields for file in field.files)}


def export_files(folder: Path, names: str | None = None) -> Iterator[Path]:
    """The planes in a folder, and in those below it that an instrument or the user's rule has."""
    yield from plane_files(folder)
    with read_errors(folder), os.scandir(folder) as entries:
        below = [Path(e.path) for e in entries if e.is_dir(follow_symlinks=False)]
    for inner in below:
        if names and "/" in names:
            yield from export_files(inner, names.split("/", 1)[1])
        elif not names and (is_subfolder(inner) or is_plane_folder(inner.name)):
            yield from export_files(inner)


def group(files: Iterable[Path], names: str | None = None, *, every_folder: bool = False) -> Export:
    """By the user's rule, or else by the instruments' and then the general one.

    Files that fit none are in no group. Nor are those of a folder that plainly holds one stack,
    unless `every_folder` is to be a field.
    """
    left = {file: EXTENSION.sub("", file.as_posix()) for file in files}
    parts = []
    for folder in () if names else {text.rpartition("/")[0] for text in left.values()}:
        if runs := list[Field](positions(Path(folder or "/"), left)):
            thumbs = [f for f in left if "_thumb" in f.name and f.parent == runs[0].folder]
            parts.append(Export(runs, thumbs))
            left = {file: text for file, text in left.items() if file not in parts[-1].files}
    forms = {text.translate(_ONES) for text in left.values()}  # few, so a rule is soon ruled out
    for rule in [own_rule(names)] if names else INSTRUMENTS:
        plane = re.compile(f"/(?:{rule.planes})$")
        if not left or not (names or any(map(plane.search, forms))):
            continue
        parts.append(_by_rule(left, plane, rule))
        taken = parts[-1].files
        left = {} if len(taken) == len(left) else {f: t for f, t in left.items() if f not in taken}
    if not names:
        parts.append(_by_general_rule(left, every_folder))
    fields = sorted((f for part in parts for f in part.fields), key=lambda f: natural_order(f.name))
    return Export(fields, [file for part in parts for file in part.strays])


def _by_rule(texts: Mapping[Path, str], plane: re.Pattern[str], rule: Rule) -> Export:
    stray = re.compile(rule.strays)
    found: _Found = defaultdict(dict)
    matches = {file: match for file, text in texts.items() if (match := plane.search(text))}
    odd = {file for file, text in texts.items() if stray.search(text)} if matches else set()
    for file, match in matches.items():
        if file not in odd:
            words = {word: value for word, value in match.groupdict().items() if value}
            own = [item for item in words.items() if item[0] not in ("Z", "C", "T", "dye")]
            found[("folder", match.string[: match.start()]), *own][file] = words
    return _named(found, rule, list(odd))


def _by_general_rule(texts: Mapping[Path, str], every_folder: bool) -> Export:
    """Each folder by itself, together with any below it that are named for planes."""
    folders: dict[str, dict[Path, str]] = defaultdict(dict)
    for file, text in texts.items():
        folder, _, name = text.rpartition("/")
        above, _, last = folder.rpartition("/")
        if is_plane_folder(last):
            folder, name = above, f"{name} {last}"
        folders[folder][file] = name
    found: _Found = {}
    strays = []
    for folder, names in folders.items():
        fields, odd = read_names(names)
        if not fields or not (every_folder or odd or _is_an_export(folder, fields)):
            continue
        if is_plane(min(f for f, words in next(iter(fields.values())).items() if "Z" in words)):
            found |= {(("folder", folder), *key): files for key, files in fields.items()}
            strays += odd
    return _named(found, GENERAL, strays)


def _is_an_export(folder: str, fields: _Found) -> bool:
    """Or else it is one stack, whose axes are the numbers in its names."""
    (key, files), *others = fields.items()
    depths = Counter(words.get("C", "0") for words in files.values() if "Z" in words)
    return bool(
        others
        or {"well", "field"} <= dict(key).keys()
        or any(file.parent.as_posix() != folder for file in files)
        or not any(map(names_a_plane, files))  # its label runs on from a word
        or not all(words.get("C", "0").isdecimal() for words in files.values())
        or min(depths.values()) == 1 < max(depths.values()) - 1  # a channel with one plane
    )


def _named(found: _Found, rule: Rule, strays: list[Path]) -> Export:
    """Fields are named for their well and number, and for whatever else differs among them."""
    if not found:
        return Export([], [])
    keys = list(map(dict, found))
    seen = {word: {key.get(word, "") for key in keys} for word in set().union(*keys)}
    top = os.path.commonpath([folder or "/" for folder in seen["folder"]])
    depths = Counter(
        frozenset(words["Z"] for words in each.values() if "Z" in words) for each in found.values()
    )
    fields = []
    for key, files in found.items():
        words = dict(key) | {"folder": key[0][1][len(top) :].strip("/")}
        row, column = words.get("row", ""), words.get("column", "")
        if row.isdecimal() and column.isdecimal() and 0 < int(row) <= len(ROWS):
            del words["row"], words["column"]
            words = {"well": f"{ROWS[int(row) - 1]}{int(column):02}", **words}
        if " " in words.get("well", ""):
            words["well"] = words["well"].replace(" - ", "")
        told = {  # a folder often repeats a word of the names, but every number counts
            word if value.isdecimal() else value: _told(word, value)
            for word, value in words.items()
            if value and (word in ("well", "field") or len(seen[word]) > 1)
        }
        planes = _without_projections(_without_overlays(files))
        strays += files.keys() - planes.keys()
        folder = Path(key[0][1] or "/")
        well = words.get("well") or well_in(folder.name)
        if not well and field_in(folder.name) is not None:
            well = well_in(folder.parent.name)
        plate = " ".join(filter(None, map(words.get, ("plate", "word"))))
        usual = depths.most_common(1)[0][0] if well else frozenset()
        name = " ".join(told.values()) or Path(top).name
        fields.append(Field(name, rule, planes, well, plate, folder, usual))
    return Export(fields, strays)


def _told(word: str, value: str) -> str:
    is_count = value.isdecimal() and word not in ("folder", "plate") and word[0] != "#"
    return f"{word.rstrip('0123456789')} {int(value)}" if is_count else value


def _without_overlays(files: dict[Path, Words]) -> dict[Path, Words]:
    """A file that names no channel shows them all, unless the field has only such files."""
    return {file: words for file, words in files.items() if "C" in words} or files


def _without_projections(files: dict[Path, Words]) -> dict[Path, Words]:
    """A file that names no plane is a projection, unless it is all that its channel has."""
    planes = {file: words for file, words in files.items() if "Z" in words}
    if len(planes) in (0, len(files)):
        return files
    deep = {words.get("C") for words in planes.values()}
    first = {"Z": min((words["Z"] for words in planes.values()), key=float)}
    return planes | {f: words | first for f, words in files.items() if words.get("C") not in deep}
