"""Keeping compiled kernels on disk, for as long as nothing that went into them has changed."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)

ON_A_MISS: list[Callable[[str], None]] = []
"""Each gets the name of a kernel that is about to be compiled, and may bring it into the cache."""


class KernelCache(FunctionCache):
    """numba's own watches just the kernel's file, and misses helpers and constants from others."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._kernel_name = function.__name__
        self._stamp = _fingerprint(Path(function.__code__.co_filename))

    def _choose_files(self, signature: Any) -> None:
        """Each variant has its own, or two processes could save different code under one name."""
        variant = hashlib.sha256(str(signature).encode()).hexdigest()[:12]
        name = f"{self._impl.filename_base}.{variant}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, self._stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._choose_files(signature)
        found = self._load(signature, context)
        for hook in ON_A_MISS[:] if found is None else ():
            hook(self._kernel_name)
            found = self._load(signature, context)
        return found

    def _load(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # it is damaged, or names a class that an upgrade has moved
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._choose_files(signature)
        with suppress(Exception):  # the disk is full, or a damaged cache cannot be replaced
            super().save_overload(signature, compiled)


@cache
def _fingerprint(file: Path) -> str:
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
