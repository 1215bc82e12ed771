"""Scratch arrays, and folders whose names say whose they are, to be cleared if that run dies."""

import math
import os
import platform
import re
import shutil
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import psutil


class Stored:
    """An array in a new file. It is mapped only while it is used, so its pages do not add up.

    Its `owner` is whatever keeps the folder there.
    """

    def __init__(self, folder: Path, shape: tuple[int, ...], dtype: Any, owner: Any = None) -> None:
        self.path, self.shape, self.dtype, self.owner = folder / uuid4().hex, shape, dtype, owner
        with self.path.open("wb") as file:
            file.truncate(size := math.prod(shape) * np.dtype(dtype).itemsize)
            if hasattr(os, "posix_fallocate"):  # a full disk must be an error, and no crash
                os.posix_fallocate(file.fileno(), 0, size)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.memmap(self.path, self.dtype, "r", shape=self.shape)

    def __getitem__(self, region: Any) -> np.ndarray:
        return np.array(np.asarray(self)[region])

    def __setitem__(self, region: Any, chunk: np.ndarray) -> None:
        np.memmap(self.path, self.dtype, "r+", shape=self.shape)[region] = chunk


def scratch_name(prefix: str) -> str:
    return f"{prefix}-{_machine()}-{os.getpid()}-{uuid4().hex[:12]}.partial"


def clear_abandoned(parent: Path, prefix: str) -> None:
    """Remove the scratch folders of this machine's processes that are gone."""
    form = re.compile(rf"{re.escape(prefix)}-{_machine()}-(\d{{1,9}})-[0-9a-f]+\.partial")
    with suppress(OSError):
        for found in map(form.fullmatch, os.listdir(parent)):  # noqa: PTH208 (paths are slow)
            if found and not _is_running(int(found[1])):
                shutil.rmtree(parent / found[0], ignore_errors=True)


def _is_running(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return psutil.pid_exists(pid)


def _machine() -> str:
    return f"{zlib.crc32(os.fsencode(platform.node())):08x}"
