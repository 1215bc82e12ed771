"""Made-up stacks like the user's, to compile and time a method without reading a pixel."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from .._engine import fuse
from .._engine.volumes import Volume, reference_index, volumes
from .._model import Fusion, Stack
from ..methods import Method
from .settings import Settings


def first_volume(stack: Stack, settings: Settings) -> Volume:
    return next(volumes(stack, reference_index(stack, settings.get("reference_channel"))))


def trial_sizes(stack: Stack, settings: Settings, edge: int, planes: int) -> dict[str, int]:
    """By axis, for one tile with all the channels that are fused together."""
    volume = first_volume(stack, settings)
    return {a: volume.size(a) for a in stack.axes} | {"Z": planes, "Y": edge, "X": edge}


def trial(method: str | Method, sizes: dict[str, int], dtype: DTypeLike) -> Callable[[], Fusion]:
    """A call that fuses a made-up stack as one tile."""
    axes = "".join(sizes)
    rough = np.random.default_rng(0).uniform(0, 1, tuple(sizes.values()))
    for letter in "YX":  # smoother than noise, as pictures are
        rough += np.roll(rough, 1, axes.index(letter))
    made_up, reference = (30 * rough).astype(dtype), 0 if sizes.get("C", 1) > 1 else None
    return partial(fuse, made_up, method, axes=axes, reference_channel=reference, tile=sizes["X"])
