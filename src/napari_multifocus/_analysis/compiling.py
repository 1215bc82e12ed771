"""Compiling on a second core.

numba compiles one kernel at a time in a process. So when the first one is missing from the cache, a
second process fills the cache from the last one backwards, and the two meet in the middle.
It says which kernel it is at, so that the first waits for that one and does not compile it too.
"""

import gc
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np
from numba.core.registry import cpu_target

from .._jit.cache import ON_A_MISS
from .._jit.dry_run import kernels_of
from .._jit.rows import pick
from .._jit.second_process import SecondProcess, set_to_work
from .._model import Stack
from .._model.running import thread_count
from .._transforms import bands
from ..methods.surface.sheet import find_sheet
from . import signs
from .settings import Settings, method_of
from .trials import trial, trial_sizes

_EDGE = 64


@contextmanager
def on_two_cores(stack: Stack, settings: Settings, *, advice: bool = False) -> Iterator[None]:
    """For fusing this stack, and then perhaps looking for advice. Once compiled, it is free."""
    second: list[SecondProcess | None] = []

    def on_a_miss(kernel: str) -> None:
        if not second:
            sizes = trial_sizes(stack, settings, _EDGE, planes=3)
            work = [method_of(settings).name, sizes, stack.dtype.str, advice]
            second.append(set_to_work(json.dumps(work)))
        for process in filter(None, second):
            process.wait_for(kernel)

    if thread_count() > 1:
        ON_A_MISS.append(on_a_miss)
    try:
        yield
    finally:
        with suppress(ValueError):
            ON_A_MISS.remove(on_a_miss)
        for process in filter(None, second):
            process.stop()


def serve() -> None:
    """What the second process does."""
    gc.disable()
    cpu_target.target_context.refresh()  # numba's own slow start, while there may be no work yet
    method, sizes, dtype, advice = json.loads(sys.stdin.readline())
    needed = kernels_of(trial(method, sizes, dtype))
    ON_A_MISS.append(partial(print, flush=True))
    if advice:
        random = np.random.default_rng(0)
        picture = random.uniform(1, 30, (4 * _EDGE, 4 * _EDGE)).astype(np.float32)
        signs.motion(np.array([[np.roll(picture, z, 1) for z in range(3)]]), similarity=True)
        find_sheet(random.random((8, 8, 5), np.float32), "strongest", 1, np.zeros((0, 3)), None)
        bands.detail_energy(picture)
        pick(picture[None, None], np.arange(1), np.arange(1))
    for kernel, types in reversed(needed):
        kernel.compile(types)
        print(flush=True)
