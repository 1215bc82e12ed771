"""The process that compiles beside this one. This imports so little that it can start first."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

_PROGRAM = f"from {__name__.partition('.')[0]}._analysis.compiling import serve; serve()"
_LONGEST_WAIT = 10  # seconds

_waiting: list["SecondProcess"] = []


class SecondProcess:
    """It is told its work in one line, and then names each kernel that it is at in a line."""

    def __init__(self) -> None:
        self._at = ""
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            errors="replace",
            env=os.environ | {"DASK_NUM_WORKERS": "1"},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        threading.Thread(target=self._listen, args=[self._process.stdout], daemon=True).start()

    def wait_for(self, kernel: str) -> None:
        """If it is at that kernel."""
        deadline = time.monotonic() + _LONGEST_WAIT
        while self._at == kernel and time.monotonic() < deadline:
            time.sleep(0.02)

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        self._tell("")

    def _tell(self, work: str) -> None:
        if (pipe := self._process.stdin) and not pipe.closed:
            with suppress(OSError), pipe:
                pipe.write(work)

    def _listen(self, lines: IO[str]) -> None:
        with lines:
            for line in lines:
                self._at = line.strip()
        self._at = ""


def set_to_work(work: str) -> SecondProcess | None:
    """The process that has had a `head_start`, or a new one; None if none can be started."""
    process = _waiting.pop() if _waiting else _start()  # numba's lock keeps other threads out
    if process:
        process._tell(work)
    return process


@contextmanager
def head_start() -> Iterator[None]:
    """If nothing is compiled yet, the second process does its imports while this one does."""
    if _is_cache_empty() and (os.cpu_count() or 1) > 1 and (process := _start()):
        _waiting.append(process)
    try:
        yield
    finally:
        while _waiting:
            _waiting.pop().stop()


def _start() -> SecondProcess | None:
    with suppress(OSError):
        return None if getattr(sys, "frozen", False) else SecondProcess()
    return None


def _is_cache_empty() -> bool:
    """A guess that needs no numba. If it is wrong, some seconds of a second core are lost."""
    if folder := os.environ.get("NUMBA_CACHE_DIR"):
        return not any(Path(folder).glob("_transforms_*/*.nbi"))
    source = Path(__file__).parents[1] / "_transforms"
    return os.access(source, os.W_OK) and not any(source.glob("__pycache__/*.nbi"))
