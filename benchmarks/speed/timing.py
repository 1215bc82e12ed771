"""Timing for the benchmarks. Only ratios within one run carry over to another machine."""

import time
from collections.abc import Callable

import numpy as np


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of several runs in seconds, after one that is not counted and may compile."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def yardstick(stack: np.ndarray) -> float:
    """The seconds that numpy takes for a standard deviation along Z."""
    return best_time(lambda: stack.std(0, dtype="float32"))
