"""Foreseeing how long a run will take."""

import math

from .._engine.settings import Settings
from .._engine.tiling import plan_tiles
from .._engine.warm_up import first_volume, trial_seconds, warm_up
from .._model import Progress, Stack
from .._model.planes import plane_range
from .._model.running import thread_count

_LONG_ENOUGH = 0.08  # seconds, for a trial whose time means something
_TRIAL_EDGES = (32, 64, 128, 256, 512)
_TRIAL_PLANES = 8


def foreseen_seconds(stack: Stack, settings: Settings, progress: Progress | None = None) -> float:
    """Roughly how long fusing will take, reading aside. No pixel is read.

    Ever larger made-up stacks are timed. The difference between the last two leaves out what is
    done only once, such as learning a dictionary.
    """
    warm_up(stack, settings)
    planes = min(_planes_used(stack, settings), _TRIAL_PLANES)
    seconds: list[float] = []
    for edge in _TRIAL_EDGES:
        if progress is not None:
            progress(len(seconds), len(_TRIAL_EDGES))
        seconds.append(trial_seconds(stack, settings, edge, planes))
        if len(seconds) > 1 and seconds[-1] - seconds[-2] > _LONG_ENOUGH:
            break
    growth = max(seconds[-1] - seconds[-2], 0.2 * seconds[-1])
    return growth / (0.75 * edge**2 * planes) * effort(stack, settings)


def effort(stack: Stack, settings: Settings) -> float:
    """The pixels that one core goes through in a run, in all planes and with the tiles' halos."""
    volume = first_volume(stack, settings)
    tiling = plan_tiles(stack, volume, settings.method, settings.tile)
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
    return len(plane_range(settings.planes, stack.sizes["Z"]))
