"""The guide of float32 channels: the one that guides, or the luminance of RGB."""

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_helper, row_kernel
from ...._jit.simd import LANES, Lanes, load, store
from ...._transforms.colour import luminance

_luminance = row_helper(luminance)


def guide_of(channels: np.ndarray, guides: tuple[int, ...]) -> np.ndarray:
    """From C-contiguous channels (C, ...). The guides are neighbours."""
    if len(guides) == 1:
        return channels[guides[0]]
    (out,) = allocate(channels.shape[1:])
    _mix(channels.reshape(len(channels), 1, -1), guides[0], out.reshape(-1))
    return out


@row_helper
def luminance_at(channels: np.ndarray, red: int, y: int, x: int) -> Lanes:
    green, blue = load(channels, red + 1, y, x), load(channels, red + 2, y, x)
    return _luminance(load(channels, red, y, x), green, blue)


@row_kernel
def _mix(channels: np.ndarray, red: int, out: np.ndarray) -> None:
    for x in range(0, len(out), LANES):
        store(out, x, luminance_at(channels, red, 0, x))
