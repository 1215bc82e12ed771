"""Where tiles lie, according to Fiji's TileConfiguration.txt or to their names."""

import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

import numpy as np

from ..._model import FusionError
from ..formats.image import read_errors

_ENTRY = re.compile(r"([^;\t]+)[;\t]\s*(\d*)\s*[;\t]?\s*\((.*)\)[\s;,\"]*")
_ROW, _COLUMN = r"(?:row|r|y)[ _=-]?(?P<row>\d+)", r"(?:column|col|c|x)[ _=-]?(?P<column>\d+)"
_CELLS = [
    re.compile(rf"(?:(?<![a-z])|(?-i:(?<=[a-z])(?=[A-Z]))){form}", re.IGNORECASE)
    for form in (
        rf"{_ROW}[ _,.-]*{_COLUMN}",
        rf"{_COLUMN}[ _,.-]*{_ROW}",
        r"pos_?(?P<column>\d{3})_(?P<row>\d{3})",  # Micro-Manager
        r"\[(?P<row>\d+) x (?P<column>\d+)\]",  # LaVision
    )
]


def is_configuration(path: Path) -> bool:
    return bool(re.fullmatch(r"tile ?configuration.*\.txt", path.name, re.IGNORECASE))


def configuration_in(folder: Path) -> Path | None:
    """The plainest name comes before Fiji's own TileConfiguration.registered.txt."""
    found = sorted(filter(is_configuration, folder.glob("[Tt]*")))
    return min(found, key=lambda path: len(path.name), default=None)


def read_configuration(path: Path) -> dict[tuple[str, int | None], tuple[float, float]]:
    """Y and X in pixels, by each tile's file name and, if that file has several, its series."""
    with read_errors(path):
        stored = path.read_bytes()
    try:
        text = stored.decode("utf-16" if stored[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError:
        text = stored.decode("cp1252", "replace")
    places: dict[tuple[str, str], tuple[float, float]] = {}
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if line.lstrip('"').startswith("#") or not (";" in line.rstrip(";") or "\t" in line):
            continue
        entry = _ENTRY.fullmatch(line)
        if not (entry or places or re.search(r"\d.*[,;\t].*\d", line)):  # a title
            continue
        # Where something else parts the numbers, a comma is a decimal one.
        parts = re.split(r"\s*;\s*|,\s+|\t", entry[3].strip()) if entry else []
        parts = [p.replace(",", ".") for p in parts] if parts[1:] else "".join(parts).split(",")
        try:
            x, y, *z = map(float, parts)
            key = entry and (PureWindowsPath(entry[1].strip(' "')).name, entry[2])
            if not key or len(z) > 1 or not np.isfinite(x + y) or key in places:
                raise ValueError
        except ValueError:
            raise FusionError(
                f"Line {number} of '{path}' should give a tile that no other line has, and its "
                f"X and Y in pixels, as in 'tile_2.tif; ; (921.5, 0.0)'. It is {line[:80]!r}."
            ) from None
        places[key] = y, x
    return {(name, int(series) if series else None): at for (name, series), at in places.items()}


def cell_in(name: str) -> re.Match[str] | None:
    """The last row and column that a name gives, as in r2_c3 or x003_y002. A well comes first."""
    return max((m for form in _CELLS for m in form.finditer(name)), key=re.Match.end, default=None)


def cells_of(names: Sequence[str]) -> np.ndarray | None:
    """Each name's row and column from 0, if all give one and no two the same."""
    found = [(int(cell["row"]), int(cell["column"])) for name in names if (cell := cell_in(name))]
    if len(set(found)) < len(names):
        return None
    cells = np.subtract(found, np.min(found, 0))
    return cells / [min(np.diff(np.unique(each)), default=1) for each in cells.T]
