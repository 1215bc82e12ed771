"""When a compiled kernel on disk is still good, and who is told when there is none."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path

_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)

ON_A_MISS: list[Callable[[], None]] = []
"""Each is called when a kernel is about to be compiled."""


@cache
def fingerprint(file: Path) -> str:
    """Of a source file, and of all in the package that it imports, directly or not."""
    files = [file]
    for each in files:
        files += [found for found in _read(each)[1] if found not in files]
    return hashlib.sha256(b"".join(_read(each)[0] for each in files)).hexdigest()


@cache
def _read(file: Path) -> tuple[bytes, list[Path]]:
    source, imported = file.read_bytes(), dict[Path, None]()
    for dots, module, names in _RELATIVE_IMPORT.findall(source.decode()):
        place = file.parents[len(dots) - 1].joinpath(*module.split("."))
        for name in re.findall(r"\w+", re.sub(r" as \w+", "", names)):
            homes = [
                home
                for stem in (place / name, place)
                for home in (stem / "__init__.py", stem.with_suffix(".py"))
            ]
            imported[next(filter(Path.is_file, homes), file)] = None
    return source, list(imported)
