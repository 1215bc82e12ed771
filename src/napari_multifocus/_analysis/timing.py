"""Getting a method compiled before it is needed, and foreseeing how long it will take."""

import math
import threading
import time
from dataclasses import asdict
from typing import Any

import numpy as np

from .._engine.tiling import plan_tiles
from .._model import Progress, Stack
from .._model.planes import plane_range
from .._model.running import thread_count
from ..methods import Method
from .compiling import on_two_cores
from .settings import Settings, method_of
from .trials import first_volume, trial, trial_sizes

_LONG_ENOUGH = 0.08  # seconds, for a trial whose time means something
_TRIAL_EDGES = (32, 64, 128, 256, 512)
_TRIAL_PLANES = 8

TYPICAL = Stack(np.zeros((2, 1, 1), np.uint16))
"""What to compile for while no stack is open."""

_compiled: set[tuple[Any, ...]] = set()
_compiling = threading.Lock()


def is_compiled(stack: Stack, settings: Settings) -> bool:
    """Whether `compile_for` has nothing left to do."""
    return _kernel_key(stack, settings) in _compiled


def compile_for(stack: Stack, settings: Settings) -> None:
    """Run the method on a tiny stack of the same kind. No pixel of `stack` is read."""
    if is_compiled(stack, settings):
        return
    with _compiling:
        if not is_compiled(stack, settings):
            with on_two_cores(stack, settings):
                _trial_seconds(stack, settings, _TRIAL_EDGES[0], planes=3)
            _compiled.add(_kernel_key(stack, settings))


def foreseen_seconds(stack: Stack, settings: Settings, progress: Progress | None = None) -> float:
    """Roughly how long fusing will take, reading and alignment aside. No pixel is read.

    Ever larger made-up stacks are timed. The difference between the last two leaves out what is
    done only once, such as learning a dictionary.
    """
    compile_for(stack, settings)
    planes = min(_planes_used(stack, settings), _TRIAL_PLANES)
    seconds: list[float] = []
    for edge in _TRIAL_EDGES:
        if progress is not None:
            progress(len(seconds), len(_TRIAL_EDGES))
        seconds.append(_trial_seconds(stack, settings, edge, planes))
        if len(seconds) > 1 and seconds[-1] - seconds[-2] > _LONG_ENOUGH:
            break
    growth = max(seconds[-1] - seconds[-2], 0.2 * seconds[-1])
    return growth / (0.75 * edge**2 * planes) * effort(stack, settings)


def effort(stack: Stack, settings: Settings) -> float:
    """The pixels that one core goes through in a run, in all planes and with the tiles' halos."""
    volume = first_volume(stack, settings)
    tiling = plan_tiles(stack, volume, method_of(settings), settings.get("tile"))
    pixels = sum(tiling.sides(0)) * sum(tiling.sides(1))
    count = math.prod(stack.sizes[letter] // volume.size(letter) for letter in volume.spans)
    cores = min(tiling.at_once or thread_count(), count * tiling.count)
    return pixels * _planes_used(stack, settings) * count / cores


def duration_text(seconds: float) -> str:
    """A rough time in words, such as "about 40 min"."""
    if seconds < 1:
        return "under a second"
    value, unit = next(
        (seconds / length, unit)
        for length, unit, limit in ((1, "s", 90), (60, "min", 90), (3600, "hours", math.inf))
        if seconds / length < limit
    )
    return f"about {round(value) if value < 15 else 5 * round(value / 5):,} {unit}"


def _planes_used(stack: Stack, settings: Settings) -> int:
    return len(plane_range(settings.get("planes"), stack.sizes["Z"]))


def _kernel_key(stack: Stack, settings: Settings) -> tuple[Any, ...]:
    """What can change which compiled code runs. The numbers among the options do not."""
    method: Method = method_of(settings)
    switches = [value for value in asdict(method).values() if isinstance(value, bool | str)]
    volume = first_volume(stack, settings)
    return (method.name, *switches, stack.dtype.str, volume.size("C") > 1, volume.size("S"))


def _trial_seconds(stack: Stack, settings: Settings, edge: int, planes: int) -> float:
    """The seconds that one core takes over one made-up tile."""
    sizes = trial_sizes(stack, settings, edge, planes)
    run = trial(method_of(settings).for_any_stack(), sizes, stack.dtype)
    start = time.perf_counter()
    run()
    return time.perf_counter() - start
