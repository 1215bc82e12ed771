"""Compiling on a second core.

numba compiles one kernel at a time in a process. So when the first one is missing from the cache, a
second process fills the cache from the last one backwards, and the two meet in the middle.
"""

import gc
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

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


@contextmanager
def on_two_cores(stack: Stack, settings: Settings, *, advice: bool = False) -> Iterator[None]:
    """For fusing this stack, and then perhaps looking for advice. Once compiled, it is free."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        sizes = trial_sizes(stack, settings, _EDGE, planes=3)
        work = json.dumps([method_of(settings).name, sizes, stack.dtype.str, advice])
        with suppress(OSError):
            helpers.append(
                subprocess.Popen(
                    [sys.executable, "-P", "-c", f"from {__name__} import _help; _help()", work],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"DASK_NUM_WORKERS": "1"},
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
            )

    if thread_count() > 1 and not getattr(sys, "frozen", False):
        ON_A_MISS.append(start)
    try:
        yield
    finally:
        with suppress(ValueError):
            ON_A_MISS.remove(start)
        for helper in helpers:
            helper.kill()
            helper.wait()


def _help() -> None:
    gc.disable()
    method, sizes, dtype, advice = json.loads(sys.argv[1])
    needed = kernels_of(trial(method, sizes, dtype))
    if advice:
        random = np.random.default_rng(0)
        picture = random.uniform(1, 30, (4 * _EDGE, 4 * _EDGE)).astype(np.float32)
        signs.motion(np.array([[np.roll(picture, z, 1) for z in range(3)]]), similarity=True)
        find_sheet(random.random((8, 8, 5), np.float32), "strongest", 1, np.zeros((0, 3)), None)
    for kernel, types in reversed(needed):
        kernel.compile(types)
