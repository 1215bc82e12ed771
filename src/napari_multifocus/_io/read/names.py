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
from ..._model.labels import ANY_WELL, DYE, GUID, WELL, letter_of, naming_advice, with_points
from ..._model.planes import in_ranges
from .image import UNNAMED

_DIGITS = re.compile("([0-9]+)")
_NUMBER = re.compile(r"([-+]?)([0-9]+(?:\.[0-9]+)?)")
# A camera also calls its pictures "frame" or "p": these name an axis only beside another number.
_WEAK_LABELS = {"frame": "T", "p": "P", "m": "P", "r": "P"}
_WELL, _GUID = re.compile(WELL), re.compile(GUID)


@dataclass(frozen=True)
class Arrangement:
    """Files in the order of an array that has these axes and this shape. None is a blank plane."""

    files: Sequence[Path | None]
    axes: str
    shape: tuple[int, ...]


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
    return any(_letter(word) == "Z" for word in _labels(path))


def _labels(path: Path) -> list[str]:
    """The word before each number."""
    texts = _NUMBER.sub("#", _stem(path).replace("#", "_")).split("#")[:-1]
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
            + naming_advice(files)
            * (not any(map(names_a_plane, files)))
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
    focus = [column for column in distinct if _letter(column[0]) == "Z"]
    if len(distinct) == len(columns) or (
        focus and all(c in distinct or _letter(c[0]) == UNNAMED for c in columns)
    ):
        label, numbers = (focus or distinct)[0]  # the others, such as a time stamp, just go along
        if keep_order and numbers != sorted(numbers):
            if numbers != sorted(numbers, reverse=True):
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
    found = zip(*(_NUMBER.findall(_stem(file)) for file in files), strict=True)
    columns, rows = [], {well[0].lower() for well in _WELL.findall(_stem(files[0]))} - {"c"}
    labels = ["well" if word in rows else word for word in _labels(files[0])]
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
                + f" {naming_advice(files)}"
                * ("Z" not in axes)
            )
    for numbers in values:
        report_gaps(folder, numbers)
    return Arrangement([places[at] for at in sorted(places)], axes, tuple(map(len, values)))


def report_gaps(folder: Path, numbers: Sequence[Decimal]) -> None:
    steps = {after - before for before, after in itertools.pairwise(numbers)}
    if len(steps) < 2:
        return
    least = min(steps)
    count = int((numbers[-1] - numbers[0]) / least)
    if count < 3 * len(numbers) and not any(size % least for size in steps):
        missing = sorted({numbers[0] + n * least for n in range(count)} - set(numbers))
        whole = not any(number % 1 for number in missing)
        listed = in_ranges(map(int, missing)) if whole and least == 1 else _some(missing)
        gap = f"has a gap: number {listed} is missing"
        if len(missing) > 1:
            gap = f"has gaps: numbers {listed} are missing"
    else:
        gap = "is not evenly spaced"
    warn(
        f"The numbering of the files in '{folder}' {gap}. The rest are used in order, "
        "and heights count them as evenly spaced."
    )


def _some(items: Sequence[object]) -> str:
    more = f" and {len(items) - 8} more" if len(items) > 8 else ""
    return ", ".join(map(str, items[:8])) + more
