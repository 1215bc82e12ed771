"""Reading the names of an instrument that is not in the table.

Only a number that is marked as Z is a plane. Whatever else differs between two names is a channel
or a time if it is marked so, and otherwise keeps the files in different fields. So a name that is
not understood may cost a field its proper title, but never mixes two fields.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from ..._model.labels import DYE, GUID, WELL, letter_of, well_name, wells_of, with_points
from .folder import is_colour
from .instruments import Key, Words

_TOKEN = re.compile(
    rf"{GUID}|(?P<dye>{DYE})"
    rf"|(?:[Ww]ell)?(?P<well>{WELL})"
    r"|(?P<label>[^\W\d_]*)(?P<gap>[ _=.]?)(?P<number>-?[0-9]+(?:\.[0-9]+)?)"
    r"|(?P<word>[^\W\d_]+)"
)
_STRAY = re.compile(r"(?<![a-z])(?:thumb(?:nail)?|mip|z?proj(?:ection)?)(?![g-z])")
# All the channels in one picture. But Leica also calls a stitched tile scan merged.
_MERGED = re.compile("overlay|merged?|composite", re.IGNORECASE)
_ZEN_MERGED = re.compile(r"(?<=\d)c(?:\d(?:\+\d)+|1-[2-9])(?!\d)")
_NUMBERED = re.compile(r"([A-Za-z]+)[ _-]?-?[0-9]+")
_letter = cache(letter_of)


@dataclass
class _Name:
    """A name in its parts. `place` is what surely tells fields apart, and `numbers` may."""

    axes: Words = field(default_factory=dict)
    place: list[tuple[str, str]] = field(default_factory=list)
    numbers: list[str] = field(default_factory=list)
    colours: list[str] = field(default_factory=list)
    known_colours: bool = True
    merged: str = ""


def read_names(texts: Mapping[Path, str]) -> tuple[dict[Key, dict[Path, Words]], list[Path]]:
    """The fields among paths without their extensions, and the strays that belong with them."""
    if not any(re.search("z|slice|plane|focus|depth", text.lower()) for text in texts.values()):
        return {}, []
    strays = {file for file, text in texts.items() if _STRAY.search(text.lower())}
    strays = strays if len(strays) < len(texts) else set()
    if any("c1" in text and _ZEN_MERGED.search(text) for text in texts.values()) and not any(
        re.search(r"\dc[02-9]-\d", text) for text in texts.values()
    ):
        texts = {file: _ZEN_MERGED.sub(" merged ", text) for file, text in texts.items()}
    texts = {file: with_points(text) for file, text in texts.items()}
    wells = dict(zip(texts, wells_of(list(texts.values())), strict=True))
    rows = {found[0][0][0] for found in wells.values() if found}
    names = {f: _read(text, wells[f], rows) for f, text in texts.items() if f not in strays}
    _name_channels(list(names.values()))
    strays |= _set_overlays_aside(names)
    places: dict[Key, dict[Path, _Name]] = defaultdict(dict)
    for file, name in names.items():
        places[tuple(name.place)][file] = name
    fields: dict[Key, dict[Path, Words]] = {}
    for place, files in places.items():
        telling = _telling_numbers([name for name in files.values() if "Z" in name.axes])
        for file, name in files.items():
            if "Z" in name.axes or name.known_colours:
                numbers = ((f"#{at}", n) for at, n in enumerate(name.numbers) if at in telling)
                fields.setdefault((*place, *numbers), {})[file] = name.axes
    deep = {key for key, files in fields.items() if _depth(files.values()) > 1}
    kept = {
        k: v for k, v in fields.items() if k in deep or (_depth(v.values()) and "well" in dict(k))
    }
    return (kept, sorted(strays)) if deep else ({}, [])


def _set_overlays_aside(names: dict[Path, _Name]) -> set[Path]:
    """Take out the pictures that show a field's channels together, and give them.

    A stack that only seems to be one, by its name, becomes a field of its own.
    """
    split = {tuple(name.place) for name in names.values() if "C" in name.axes and not name.merged}
    bare = {f: n for f, n in names.items() if "C" not in n.axes and tuple(n.place) in split}
    unsure = [file for file, name in bare.items() if "Z" in name.axes and not name.merged]
    if unsure and not is_colour(unsure[0]):
        for file in unsure:
            bare.pop(file).place.append(("kind", "plain"))
    for file in bare:
        del names[file]
    for name in names.values():
        name.place += [("merged", name.merged)] * bool(name.merged)
    return set(bare)


@cache
def is_plane_folder(name: str) -> bool:
    """Whether a folder such as "z03" holds one plane of each stack."""
    marked = _NUMBERED.fullmatch(name)
    return bool(marked and letter_of(marked[1]) == "Z")


def _depth(files: Iterable[Words]) -> int:
    return len({words["Z"] for words in files if "Z" in words})


def _read(text: str, wells: list[re.Match[str]], rows: set[str]) -> _Name:
    name, seen = _Name(), Counter[str]()

    def add(kind: str, value: str) -> None:
        seen[kind] += 1
        name.place.append((kind if seen[kind] == 1 else f"{kind}{seen[kind]}", value))

    tokens = list(_TOKEN.finditer(text))
    for at, token in enumerate(tokens):
        dye, well, label, gap, number, word = token.groups("")
        may_be_well = well and wells and not seen["well"] and token.end() >= wells[0].end()
        if may_be_well and _is_well(well, tokens[at + 1 :], rows):
            add("well", well_name(well))
            continue
        if well:
            label, number = well[0], well[1:].strip(" -/")
        letter = _letter(label) if label else None
        if label[-1:] == "z" and not gap and re.match("c[0-9]", text[token.end() :]):
            letter = "Z"  # NIS-Elements runs its labels on to the name
        if letter == "P":
            add("field", number.lstrip("-"))
        elif label == "W" and len(number) > 3:  # a well's number, and no wavelength
            add("#", label + number)
        elif letter == "C" and "C" in name.axes:  # the first was a column or a well
            add("#", name.axes["C"])
            name.axes["C"] = number.lstrip("-")
        elif letter and letter not in name.axes:
            name.axes[letter] = number if letter == "Z" else number.lstrip("-")
        elif number:
            name.numbers.append(number.lstrip("-") if gap else label + number.lstrip("-"))
            word = label
        if word and _MERGED.fullmatch(word):
            name.merged = word
        elif dye or (word and (seen["well"] or seen["field"])):
            name.colours.append(dye or word)
            name.known_colours &= bool(dye)
        elif word:
            add("word", word)
    return name


def _is_well(well: str, later: list[re.Match[str]], rows: set[str]) -> bool:
    """C02 and F02 may as well be a channel and a field, if no other row is in use."""
    letter = letter_of(well[0])
    if letter is None or len(rows - {well[0]}) > (letter == "C" and not later):
        return True
    others = {_letter(token["label"] or (token["well"] or "")[:1]) for token in later}
    return "P" in others or (letter == "C" and ("C" in others or any(t["dye"] for t in later)))


def _name_channels(names: list[_Name]) -> None:
    """Dyes, and words after the well or the field, name channels unless a number does."""
    planes = [name for name in names if "Z" in name.axes or (name.colours and name.known_colours)]
    common = set.intersection(*(set(name.colours) for name in planes)) if planes else set()
    titles = defaultdict(set)
    for name in names:
        name.colours = [*dict.fromkeys(word for word in name.colours if word not in common)]
        name.known_colours |= not name.colours
        titles[name.axes.get("C")].add(" ".join(name.colours))
    for name in names:
        title = " ".join(name.colours)
        if "C" not in name.axes:
            name.axes |= {"C": title} if title else {}
        elif len(titles[name.axes["C"]]) == 1:
            name.axes["dye"] = title
        else:
            name.place.append(("kind", title))


def _telling_numbers(planes: list[_Name]) -> set[int]:
    """Which unmarked numbers tell fields apart. The rest, such as time stamps, just go along."""

    def stacks(columns: set[int]) -> list[set[tuple[str | None, ...]]]:
        found = defaultdict(set)
        for name in planes:
            key = tuple(name.numbers[at] for at in sorted(columns) if at < len(name.numbers))
            found[key].add(tuple(map(name.axes.get, "ZCT")))
        return list(found.values())

    telling = set[int]()
    apart = sum(map(len, stacks(telling)))
    for at in range(max((len(name.numbers) for name in planes), default=0)):
        if apart == len(planes):
            break
        split = stacks(telling | {at})
        depths = [{place[0] for place in stack} for stack in split]
        if sum(map(len, split)) > apart and set.intersection(*depths):  # no stack is cut in two
            telling, apart = telling | {at}, sum(map(len, split))
    return telling
