"""What the numbers in file names say about the order and the axes of planes."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

from ..._model import FusionError
from ..._model.errors import warn
from ..._model.labels import (
    ANY_WELL,
    DYE,
    GUID,
    WELL,
    letter_of,
    marked,
    naming_advice,
    with_points,
)
from ..._model.planes import in_ranges
from ..formats.image import UNNAMED

_DIGITS = re.compile("([0-9]+)")
_NUMBER = re.compile(r"([-+]?)([0-9]+(?:\.[0-9]+)?)")
# A camera also calls its pictures "frame" or "p": these name an axis only beside another number.
_WEAK_LABELS = {"frame": "T", "p": "P", "m": "P", "r": "P"}
_WELL, _GUID = re.compile(WELL), re.compile(GUID)


@dataclass(frozen=True)
class Arrangement:
    """Files in the order of an array that has these axes and this shape."""

    files: Sequence[Path | None]  # None is a blank plane
    axes: str
    shape: tuple[int, ...]
    numbers: Sequence[Sequence[Decimal]] = ()  # that the names give along each axis, if any


def natural_order(path: Path | str) -> list[int | str]:
    """A sort key that puts z2 before z10."""
    parts = _DIGITS.split(str(path).casefold())
    parts[1::2] = map(int, parts[1::2])
    return parts


def _stem(path: Path) -> str:
    return with_points(_GUID.sub("", path.stem) or path.stem)


def pattern(path: Path) -> str:
    """The name with a ``#`` for each number."""
    return _NUMBER.sub("#", _stem(path).casefold().replace("#", "_"))


def names_a_plane(path: Path) -> bool:
    """Whether one of the numbers in the name is called z, or the like."""
    return any(_letter(word) == "Z" for word in _labels(_stem(path)))


def _labels(stem: str) -> list[str]:
    """The word before each number."""
    texts = _NUMBER.sub("#", stem.replace("#", "_")).split("#")[:-1]
    words = [re.findall(r"([A-Za-z]*)[ _=.]?$", text)[0] for text in texts]
    return [
        word if letter_of(word) and not letter_of(word.lower()) else word.lower() for word in words
    ]


def one_series(folder: Path, files: Sequence[Path]) -> list[Path]:
    """A folder's numbered files without the odd ones out; or all, if no two are named alike."""
    counts = Counter(map(pattern, files))
    series = [name for name, count in counts.items() if count > 1 and "#" in name]
    if len(series) > 1:
        raise FusionError(
            f"'{folder}' holds several series of planes ({_some(series)}). Put each in a folder "
            "of its own, or choose one with a list of its files or a pattern such as 'name*.tif'. "
            + ("" if any(map(names_a_plane, files)) else naming_advice(files))
        )
    odd = [file.name for file in files if series and pattern(file) != series[0]]
    if odd:
        warn(f"In '{folder}', left out for not being named like the planes: {_some(odd)}.")
    return sorted((file for file in files if file.name not in odd), key=natural_order)


def arrange(files: Sequence[Path], keep_order: bool) -> Arrangement:
    """Give each number that differs between the names an axis.

    With `keep_order`, files that differ in one number stay as they are listed.
    """
    folder, listed = files[0].parent, Arrangement(list(files), UNNAMED, (len(files),))
    wells = [tuple(re.findall(ANY_WELL, _stem(file))) for file in files]
    of_wells = all(wells) and len(set(wells)) > 1 and not any(map(names_a_plane, files))
    if of_wells and len(set(wells)) == len(files):
        return Arrangement(list(files), "P", listed.shape)
    dyes = [tuple(re.findall(DYE, _stem(file))) for file in files]
    if all(dyes) and len(set(dyes)) == len(files) > 1:
        return Arrangement(list(files), "C", listed.shape)
    if len(set(map(pattern, files))) > 1:
        repeated = [name for name, count in Counter(map(pattern, files)).items() if count > 1]
        if not keep_order and repeated:
            return arrange(one_series(folder, files), keep_order)
        return replace(listed, axes="P") if of_wells else listed
    columns = _varying(files)
    if not columns:
        return listed
    distinct = [column for column in columns if len(set(column[1])) == len(files)]
    if any(word != "clock" for word, _ in distinct):  # when each was saved says nothing more
        columns, distinct = ([c for c in cs if c[0] != "clock"] for cs in (columns, distinct))
    focus = [column for column in distinct if _letter(column[0]) == "Z"]
    if len(distinct) == len(columns) or (
        focus and all(c in distinct or _letter(c[0]) == UNNAMED for c in columns)
    ):
        named = [column for column in distinct if _letter(column[0]) != UNNAMED]
        label, numbers = (focus or named or distinct)[0]  # the others just go along
        if keep_order and numbers != sorted(numbers):
            if numbers == sorted(numbers, reverse=True):
                return Arrangement(list(files), _letter(label), listed.shape, [numbers])
            warn(f"The planes in '{folder}' are taken as listed, not by their numbers.")
            return Arrangement(list(files), _letter(label), listed.shape)
        return _grid(files, [numbers], _letter(label))
    axes = ""
    for label, _ in columns:  # among several numbers, only one that is marked is Z
        letter = _letter(label, weak=True)
        axes += next(a for a in letter + "QRUVWABDEFGHIJKLMNO" if a not in axes + UNNAMED)
    return _grid(files, [numbers for _, numbers in columns], axes)


def _varying(files: Sequence[Path]) -> list[tuple[str, list[Decimal]]]:
    """For each number that is not the same in all names: the word before it, and its values."""
    stems = marked([_stem(file) for file in files])
    if len({len(_NUMBER.findall(stem)) for stem in stems}) > 1:
        stems = [_stem(file) for file in files]
    found = zip(*map(_NUMBER.findall, stems), strict=True)
    columns, rows = [], {well[0].lower() for well in _WELL.findall(_stem(files[0]))} - {"c"}
    labels = ["well" if word in rows else word for word in _labels(stems[0])]
    for word, column in zip(labels, found, strict=True):
        signed = len({sign for sign, _ in column}) > 1  # a dash that all have is only a dash
        numbers = [Decimal(sign * signed + digits) for sign, digits in column]
        if len(set(numbers)) > 1:
            columns.append((word, numbers))
    return columns


def _letter(word: str, weak: bool = False) -> str:
    return letter_of(word) or (_WEAK_LABELS.get(word, UNNAMED) if weak else UNNAMED)


def _grid(files: Sequence[Path], columns: Sequence[list[Decimal]], axes: str) -> Arrangement:
    folder, values = files[0].parent, [sorted(set(column)) for column in columns]
    places: dict[tuple[Decimal, ...], Path] = {}
    for file, place in zip(files, zip(*columns, strict=True), strict=True):
        if places.setdefault(place, file) != file:
            raise FusionError(
                f"In '{folder}', {places[place].name} and {file.name} carry the same number. "
                "Move one of them away."
            )
    for place in itertools.product(*values):
        if place not in places:
            raise FusionError(
                f"The names in '{folder}', such as {files[0].name}, differ in {len(columns)} "
                f"numbers, but no file has the numbers {', '.join(map(str, place))}. Add it, or "
                "put the planes of each stack in a folder of their own."
                + ("" if "Z" in axes else f" {naming_advice(files)}")
            )
    ordered = [places[at] for at in sorted(places)]
    return Arrangement(ordered, axes, tuple(map(len, values)), values)


def placed(folder: Path, numbers: Sequence[Decimal], *, spread: bool, is_z: bool) -> list[int]:
    """Where each number lies along its axis. Only planes are `spread` out to leave their gaps.

    A number that `is_z` by its label may lack more than one that could be a camera's counter.
    """
    in_order = list(range(len(numbers)))
    steps = [abs(after - before) for before, after in itertools.pairwise(numbers)]
    if len(set(steps)) < 2:
        return in_order
    least = min(steps)
    strides = [round(size / least) for size in steps]
    places = list(itertools.accumulate(strides, initial=0))
    stride = (numbers[-1] - numbers[0]) / places[-1]
    slack = abs(stride) / 20 * any(number % 1 for number in numbers)  # decimals are rounded
    is_even = all(
        abs(size - abs(stride) * n) <= slack for size, n in zip(steps, strides, strict=True)
    )
    if is_even and places == in_order:
        return in_order
    is_near = places[-1] < (3 if is_z else 2) * len(numbers)
    said, used = f"The numbering of the files in '{folder}'", "They are used in order"
    if not (is_even and is_near and (is_z or 2 * strides.count(1) >= len(strides))):
        if spread:
            warn(f"{said} is not evenly spaced. {used}, and heights count them as if it were.")
        return in_order
    absent = sorted(set(range(places[-1])) - set(places))
    missing = sorted((numbers[0] + n * stride).quantize(least) for n in absent)
    listed = in_ranges(map(int, missing)) if least == 1 and not slack else _some(missing)
    gap = f"has a gap: number {listed} is missing"
    if len(missing) > 1:
        gap = f"has gaps: numbers {listed} are missing"
    warn(f"{said} {gap}. " + ("The other planes keep their heights." if spread else f"{used}."))
    return places if spread else in_order


def _some(items: Sequence[object]) -> str:
    more = f" and {len(items) - 8} more" if len(items) > 8 else ""
    return ", ".join(map(str, items[:8])) + more
