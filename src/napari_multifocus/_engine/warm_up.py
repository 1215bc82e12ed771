"""Fusing made-up stacks like the user's, to compile and time a method without reading a pixel."""

import threading
import time
from dataclasses import replace
from typing import Any

import numpy as np

from .._model import Stack
from .._model.errors import collected_warnings
from .fuse import fuse_lazily
from .settings import Settings
from .volumes import Volume, reference_index, volumes

_warm: set[tuple[Any, ...]] = set()
_compiling = threading.Lock()


def is_warm(stack: Stack, settings: Settings) -> bool:
    """Whether `warm_up` has nothing left to do."""
    return _kernel_key(stack, settings) in _warm


def warm_up(stack: Stack, settings: Settings) -> None:
    """Have the kernels of these settings compiled for this kind of stack."""
    with _compiling:
        if not is_warm(stack, settings):
            for method in set(settings.completed().methods):
                trial_seconds(stack, replace(settings, methods=(method,)), edge=40, planes=3)
            _warm.add(_kernel_key(stack, settings))


def made_up(stack: Stack, settings: Settings, edge: int, planes: int) -> Stack:
    """One tile of this kind of stack, with all channels that are fused together."""
    volume = first_volume(stack, settings)
    sizes = {a: volume.size(a) for a in stack.axes} | {"Z": planes, "Y": edge, "X": edge}
    rough = np.random.default_rng(0).uniform(0, 1, tuple(sizes.values()))
    for letter in "YX":  # smoother than noise, as pictures are
        rough += np.roll(rough, 1, stack.axes.index(letter))
    return Stack((30 * rough).astype(stack.dtype), stack.axes)


def trial_seconds(stack: Stack, settings: Settings, edge: int, planes: int) -> float:
    """How long one core takes over a `made_up` tile."""
    tile = made_up(stack, settings, edge, planes)
    reference = 0 if tile.sizes.get("C", 1) > 1 else None
    own = replace(settings, methods=(settings.method.for_any_stack(),), axes=None, planes=None)
    start = time.perf_counter()
    with collected_warnings():
        fuse_lazily(tile, replace(own, reference_channel=reference, tile=edge)).compute(local=True)
    return time.perf_counter() - start


def first_volume(stack: Stack, settings: Settings) -> Volume:
    return next(volumes(stack, reference_index(stack, settings.reference_channel)))


def _kernel_key(stack: Stack, settings: Settings) -> tuple[Any, ...]:
    """What can change which compiled code runs. The numbers among the options do not."""
    own, volume = settings.completed(), first_volume(stack, settings)
    switches = [
        v for m in own.methods for v in (m.name, *vars(m).values()) if type(v) in (bool, str)
    ]
    kind = stack.dtype.str, volume.size("C") > 1, volume.size("S")
    return *switches, own.align, own.match_brightness, *kind
