"""Names for scratch folders that say whose they are, so that a killed run's can be cleared."""

import os
import platform
import re
import shutil
import zlib
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

import psutil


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
