"""What focus is judged on: one channel, or the luminance of three."""

from typing import NamedTuple

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_helper, row_kernel
from ...._jit.simd import LANES, Lanes, load, prefetch, store
from ...._transforms import colour

luminance = row_helper(colour.luminance)


class Guide(NamedTuple):
    """What focus is judged on at one level: its `planes` (Z, Y, X), and their sum and greatest."""

    planes: np.ndarray
    total: np.ndarray
    top: np.ndarray


def guide_of(channels: np.ndarray, guides: tuple[int, ...]) -> Guide:
    """From C-contiguous channels (C, Z, Y, X). The guides are neighbours."""
    out = empty_guide(channels, guides)
    _mix(channels, guides[0], len(guides) > 1, out)
    return out


def empty_guide(channels: np.ndarray, guides: tuple[int, ...]) -> Guide:
    shape = channels.shape[1:]
    planes = allocate(shape)[0] if len(guides) > 1 else channels[guides[0]]
    return Guide(planes, *allocate(shape[1:], shape[1:]))


@row_helper
def luminance_at(channels: np.ndarray, red: int, at: tuple[int, ...]) -> Lanes:
    green, blue = load(channels, red + 1, *at), load(channels, red + 2, *at)
    return luminance(load(channels, red, *at), green, blue)


@row_kernel
def _mix(channels: np.ndarray, guide: int, rgb: bool, out: Guide) -> None:
    for z in range(len(out.planes)):
        for y in range(len(out.top)):
            mix_row(channels, guide, rgb, z, y, out)


@row_helper
def mix_row(channels: np.ndarray, guide: int, rgb: bool, z: int, y: int, out: Guide) -> None:
    for x in range(0, out.top.shape[1], LANES):
        prefetch(out.total, y + 2, x)
        prefetch(out.top, y + 2, x)
        if rgb:
            prefetch(out.planes, z, y + 2, x)
            light = luminance_at(channels, guide, (z, y, x))
            store(out.planes, z, y, x, light)
        else:
            light = load(channels, guide, z, y, x)
        store(out.total, y, x, load(out.total, y, x) + light if z else light)
        store(out.top, y, x, max(load(out.top, y, x), light) if z else light)
