"""Compiling on a second core.

numba compiles one kernel at a time in a process. So when the first one is missing from the cache, a
second process fills the cache from the last one backwards, and the two meet in the middle.
It says which kernel it is at, so that the first waits for that one and does not compile it too.
"""

import gc
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import IO

import numpy as np

from .._jit.cache import ON_A_MISS
from .._jit.dry_run import kernels_of
from .._model import Stack
from .._model.running import thread_count
from ..methods.surface.sheet import find_sheet
from . import signs
from .settings import Settings, method_of
from .trials import trial, trial_sizes

_EDGE = 64
_LONGEST_WAIT = 10  # seconds


class _Helper:
    """The second process, which starts at the first miss."""

    def __init__(self, work: Callable[[], str]) -> None:
        self._work, self._started, self._at = work, False, ""
        self._process: subprocess.Popen[str] | None = None

    def on_a_miss(self, kernel: str) -> None:
        if not self._started:
            self._started = True
            with suppress(OSError):
                self._start()
        deadline = time.monotonic() + _LONGEST_WAIT
        while self._at == kernel and time.monotonic() < deadline:
            time.sleep(0.02)

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()

    def _start(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import _help; _help()", self._work()],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            errors="replace",
            env=os.environ | {"DASK_NUM_WORKERS": "1"},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        threading.Thread(target=self._listen, args=[self._process.stdout], daemon=True).start()

    def _listen(self, lines: IO[str]) -> None:
        with lines:
            for line in lines:
                self._at = line.strip()
        self._at = ""


@contextmanager
def on_two_cores(stack: Stack, settings: Settings, *, advice: bool = False) -> Iterator[None]:
    """For fusing this stack, and then perhaps looking for advice. Once compiled, it is free."""

    def work() -> str:
        sizes = trial_sizes(stack, settings, _EDGE, planes=3)
        return json.dumps([method_of(settings).name, sizes, stack.dtype.str, advice])

    helper = _Helper(work)
    if thread_count() > 1 and not getattr(sys, "frozen", False):
        ON_A_MISS.append(helper.on_a_miss)
    try:
        yield
    finally:
        with suppress(ValueError):
            ON_A_MISS.remove(helper.on_a_miss)
        helper.stop()


def _help() -> None:
    gc.disable()
    method, sizes, dtype, advice = json.loads(sys.argv[1])
    needed = kernels_of(trial(method, sizes, dtype))
    ON_A_MISS.append(partial(print, flush=True))
    if advice:
        random = np.random.default_rng(0)
        picture = random.uniform(1, 30, (4 * _EDGE, 4 * _EDGE)).astype(np.float32)
        signs.motion(np.array([[np.roll(picture, z, 1) for z in range(3)]]), similarity=True)
        find_sheet(random.random((8, 8, 5), np.float32), "strongest", 1, np.zeros((0, 3)), None)
    for kernel, types in reversed(needed):
        kernel.compile(types)
        print(flush=True)
