"""What the words and numbers in a file's name stand for."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from string import ascii_uppercase

LABELS = {
    "Z": ("z", "zs", "zstep", "zpos", "zindex", "slice", "plane", "focus", "depth"),
    "T": ("t", "tp", "time", "timepoint", "day", "hour", "clock"),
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

_WELL = re.compile(WELL)
_CYCLE = re.compile(r"(?<![a-z])(?:cycle|cyc|round|rnd)[ _-]?(\d{1,3})(?!\d)", re.I)
_FIELD = re.compile(
    r"(?<![a-z])(?:(?:site|field|fld|fov|pos(?:ition)?)[ _]?|s|(?-i:f|F(?=\d{3})))(?P<field>\d+)",
    re.I,
)
# But not a height, nor a long counter after something like C1.
_AFTER_WELL = re.compile(
    rf"(?P<well>{WELL})(?:(?<=\d\d)|(?!.\d{{3}}))[ _-](?P<field>\d+)(?![.,]?\d| ?[uµμnm]m)"
)

_DATE = (
    r"(?<!\d)(?:(?:19|20)\d\d[-_.y]?(?:0[1-9]|1[0-2])[-_.m]?(?:[0-2]\d|3[01])d?"
    r"|[0-3]\d[-_.][0-3]\d[-_.](?:19|20)\d\d)"
)
_MINUTE = r"(?:[01]\d|2[0-3])[-_.:h]?[0-5]\d"
_CLOCK = rf"{_MINUTE}(?:[-_.:m]?[0-5]\d)?"
_DURATION = r"\d+(?:\.\d+)? ?(?:d|days?|h|hrs?|hours?|[hd]pf|mins?|s|secs?|ms)"
_STAMPS = [
    (word, re.compile(form))
    for word, form in (
        ("clock", rf"{_DATE}(?:[ _T-]| at )?{_MINUTE}[-_.:m]?[0-5]\d(?:[_.]?\d{{3}})?(?!\d)"),
        ("time", rf"{_DATE}(?:[ _T-]?{_MINUTE})?(?!\d)"),
        ("clock", r"(?<![^\W_])(?:[01]\d|2[0-3])([-.:]?)[0-5]\d\1[0-5]\d(?![^\W_])"),
        ("time", r"(?<![^\W_])(?:(?:\d+d)?\d+h\d\d(?:m(?:in)?(?:\d\ds)?)?|\d+m\d\ds)(?![^\W_])"),
        ("time", rf"(?<![^\W_])(?:\d\d?:\d\d|{_DURATION})(?![^\W_])"),
    )
]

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


def well_name(text: str) -> str:
    """One spelling, B02, for B2, B - 02 and B/2."""
    return f"{text[0]}{int(text[1:].strip(' -/')):02}"


def well_in(text: str) -> str | None:
    """The well that a text most likely names, as in "B02"."""
    (found,) = wells_of([text])
    return well_name(found[0][0]) if found else None


def wells_of(texts: Sequence[str]) -> list[list[re.Match[str]]]:
    """What may be the well in each of a run's names. More than one means that it is unclear.

    Days, positions, fields and channels look like wells too. Clear names settle it for the rest.
    """
    every = [list(_WELL.finditer(text)) for text in texts]
    likely = [found if len(found) < 2 else _likely_wells(found) for found in every]
    pairs = list(zip(every, likely, strict=True))
    clear = {(len(a), a.index(b[0])) for a, b in pairs if len(b) == 1 < len(a)}
    if len(clear) != 1:
        return likely
    ((count, at),) = clear
    return [[a[at]] if len(b) > 1 and len(a) == count else b for a, b in pairs]


def _likely_wells(found: list[re.Match[str]]) -> list[re.Match[str]]:
    first, second = found[0][0], found[1][0]
    is_position = re.fullmatch(r"P[1-9]\d?", first) and (
        second[0] not in "CF" or found[0].string[found[0].end()] == "-"
    )
    if is_position or (re.fullmatch(r"[DP]\d", first) and len(second) > 2):
        found = found[1:]  # Zeiss's P1-B2, and day or plate 1 in D1_B02
    lead = found[0][0]
    is_sure = lead[1] == "0" or (lead[0] != "D" and len(lead) > 2)
    found = found[:1] + [
        m for m in found[1:] if m[0][0] not in "CFMP" or not (is_sure or len(m[0]) == 2)
    ]
    if len(lead) > 2 or any(m[0][0] not in "CFMP" for m in found[1:]):
        found = [m for m in found if m[0][1] == "0"] or [m for m in found if m[0][2:]] or found
    return list({well_name(m[0]): m for m in reversed(found)}.values())[::-1]


def cycle_in(*texts: str) -> int | None:
    """The staining cycle that the first of these names to give one gives."""
    return next((int(found[1]) for text in texts if (found := _CYCLE.search(text))), None)


def field_in(text: str) -> int | None:
    """The number of a field within its well, as in "B02_s3", "B2-Site_3" and "B02_3"."""
    found = _FIELD.search(text) or _AFTER_WELL.search(text)
    return found and int(found["field"])


def plate_of(path: str, well: str) -> str:
    """A well's path without what differs within one plate. Its cycles may be days apart."""
    if _CYCLE.search(path):
        path = re.sub(rf"{_DATE}(?:[ _T-]?{_CLOCK})?|Measurement ?\d+", "", _CYCLE.sub("", path))
    parts = path.split("/")
    own = next((n for n, part in enumerate(parts) if well_in(part) == well), len(parts))
    within = rf"(?:[Ww]ell ?)?(?:{WELL})(?:[_-]\d+)?"
    parts[own:] = [re.sub(within, "", _FIELD.sub("", part)) for part in parts[own:]]
    return " ".join(re.findall(r"[^\W_]+", " ".join(parts)))


def marked(names: Sequence[str]) -> list[str]:
    """With a word before the numbers that their form gives away, if it does so in every name.

    A date or a duration becomes one number after "time". A time to the second comes after "clock",
    since it may only say when a plane was saved. A number after a well is a field.
    """
    names = list(names)
    for word, form in _STAMPS:
        if not all(map(form.search, names)) or _is_counter(form, names):
            continue
        names = [form.sub(partial(_as_number, word), name) for name in names]
    if all(map(_AFTER_WELL.search, names)):
        names = [_AFTER_WELL.sub(r"\g<well> field\g<field>", name) for name in names]
    return names


def _as_number(word: str, stamp: re.Match[str]) -> str:
    parts = re.findall(r"\d+(?:\.\d+(?=\D+$))?", stamp[0])
    parts = parts[::-1] if len(parts) == 3 and len(parts[2]) == 4 else parts  # the day came first
    return f" {word}{''.join(part.zfill(2) for part in parts)} "


def _is_counter(form: re.Pattern[str], names: Sequence[str]) -> bool:
    """Whether what looks like a clock, such as 20240501_0001 or 101230, goes up one by one."""
    ends = [re.search(r"^\d{6}$|(?<=\D)00\d\d+$", next(form.finditer(n))[0]) for n in names]
    numbers = {int(end[0]) for end in ends if end}
    return all(end and end[0][:2] == "00" for end in ends) or any(n + 1 in numbers for n in numbers)


def naming_advice(files: Sequence[Path]) -> str:
    """For planes whose names do not say which is Z: what differs, and a rule to start from."""
    stamps = "|".join(form.pattern for _, form in _STAMPS if not form.groups)
    parts = re.compile(rf"({stamps}|{ANY_WELL}|[0-9]+)")
    names = [parts.split(re.sub(GUID, "*", file.stem)) for file in files]
    rule, found = "", list[str]()
    columns = list(zip(*names, strict=False))
    for at, column in enumerate(columns):
        if len(set(column)) == 1:
            rule += column[0]
            continue
        letter = letter_of(re.findall(r"([A-Za-z]*)[ _=.]?$", rule)[0]) if at % 2 else None
        word = {"P": "field", "C": "C", "T": "T"}.get(letter or "", "number" if at % 2 else "text")
        if at % 2 and re.fullmatch(stamps, column[0]):
            word = "time"
        elif at % 2 and not column[0].isdecimal():
            word = "well"
        elif word == "number" and _AFTER_WELL.search("".join(names[0][at - 2 : at + 1])):
            is_last = not any(len(set(c)) > 1 and c[0].isdecimal() for c in columns[at + 1 :])
            word = "field" if is_last else word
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
