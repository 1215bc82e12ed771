"""What the words and numbers in a file's name stand for."""

import re
from collections.abc import Sequence
from pathlib import Path
from string import ascii_uppercase

LABELS = {
    "Z": ("z", "zs", "zstep", "zpos", "zindex", "slice", "plane", "focus", "depth"),
    "T": ("t", "tp", "time", "timepoint"),
    "C": ("c", "ch", "chan", "channel", "w", "wv", "wavelength"),
    "P": (
        *("s", "pos", "position", "xy", "site", "field", "f", "fld", "fov", "tile", "well"),
        *("scene", "series", "point", "region", "roi", "row", "col", "column"),
    ),
}
"""The words before a number, by the axis that they name. P is any kind of position."""
_LETTERS = {word: letter for letter, words in LABELS.items() for word in words}

WELL = r"(?:(?<![A-Za-z0-9])|(?<=[Ww]ell))[A-P](?: - |/)?(?:0?[1-9]|1[0-9]|2[0-4])(?![0-9])"
"""A well of a plate with up to 384, as in B2, B02 or B/2."""

ROWS = [*ascii_uppercase, *(f"A{letter}" for letter in "ABCDEF")]
"""Of a plate with up to 1536 wells."""

ANY_WELL = rf"{WELL}|(?<![A-Za-z])(?i:r\d+[ _-]?c\d+)|(?<=[ _-])[abdegh]\d\d(?!\d)"
"""Also r02c03 and b02."""

GUID = r"[0-9A-Fa-f]{8}(?:-[0-9A-Fa-f]{4}){3}-[0-9A-Fa-f]{12}"
"""What some instruments add to each name. It says nothing."""

_DYES = (
    r"dapi|hoechst(?: ?33\d{3})?|[ec]?[gyrcb]fp|fitc|tritc|cy[2-7](?:\.5)?|mcherry|tdtomato|"
    r"t(?:e)?x(?:as)?[ _]?red|(?:alexa(?: ?fluor)?|af|atto)[ _]?\d{3}|\d{3} ?nm|phalloidin|draq5|"
    r"bf|bright[ _]?field|phase|dic|trans|red|green|blue"
)
DYE = rf"(?<![A-Za-z])(?i:{_DYES})(?![A-Za-z0-9])"
"""A word that names a channel."""

_DECIMAL_COMMA = re.compile(
    r"((?<![a-z])z[ _=]?-?\d+),(?=\d)|(\d),(?=\d+ ?[uµμnm]m(?![a-z]))", re.I
)


def with_points(name: str) -> str:
    """With a point for the decimal comma of a height, as in "z1,5" or "0,25um"."""
    return _DECIMAL_COMMA.sub(r"\1\2.", name) if "," in name else name


def letter_of(word: str) -> str | None:
    """The axis of a number that follows this word: "z", "imgZ" and "cellsxy" all name one."""
    last = re.sub(r"^.*[a-z](?=[A-Z])", "", word).lower()
    return _LETTERS.get(word.lower()) or _LETTERS.get("xy" if last.endswith("xy") else last)


def well_in(text: str) -> str | None:
    """The first well that a text names, as in "B02"."""
    found = re.search(WELL, text)
    return found and f"{found[0][0]}{int(found[0][1:].strip(' -/')):02}"


def naming_advice(files: Sequence[Path]) -> str:
    """For planes whose names do not say which is Z: what differs, and a rule to start from."""
    names = [re.split(rf"({ANY_WELL}|[0-9]+)", re.sub(GUID, "*", file.stem)) for file in files]
    rule, found = "", list[str]()
    for at, column in enumerate(zip(*names, strict=False)):
        if len(set(column)) == 1:
            rule += column[0]
            continue
        letter = letter_of(re.findall(r"([A-Za-z]*)[ _=.]?$", rule)[0]) if at % 2 else None
        word = {"P": "field", "C": "C", "T": "T"}.get(letter or "", "number" if at % 2 else "text")
        word = "well" if at % 2 and not column[0].isdecimal() else word
        found.append(word)
        rule += column[0][:1] * all(re.match("[ _-]", text) for text in column)
        rule += f"{{{word}{found.count(word) if found.count(word) > 1 else ''}}}"
    kinds = {"C": "a channel", "T": "a time", "number": "an unmarked number", "text": "a word"}
    differing = ", ".join(kinds.get(word, f"a {word}") for word in found)
    said = f"Names such as {files[0].name} differ in {differing}; no number is marked as Z. "
    start = f"--names '{rule}{files[0].suffix}'"
    if "number" in found:
        return said + f"Start from {start}, and put {{Z}} for the number that counts the planes."
    return said + f"So there may be no z-stack here. The names are read as {start}."
