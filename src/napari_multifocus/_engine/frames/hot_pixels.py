"""Hot and dead pixels. They stay with the camera, so aligning would draw each into a trail."""

import numpy as np

from ..._jit.buffers import allocate
from ..._jit.decorators import row_kernel
from ..._jit.simd import LANES, load, store

_NEARLY_ALL = 0.75  # of the planes
_AROUND = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]).T[..., None]


def without_hot_pixels(channels: np.ndarray) -> np.ndarray:
    """(C, Z, Y, X), with the median of its neighbours for a pixel that stands out all along Z.

    They are sought in the first plane, which as a rule is blurred.
    """
    if min(channels.shape[2:]) < 3:
        return channels
    (first,), suspects = allocate(channels[:, 0].shape), np.zeros(channels[:, 0].shape, np.uint8)
    with np.errstate(over="ignore"):
        first[...] = channels[:, 0]
    _mark_suspects(first, suspects)
    inner = suspects[:, 1:-1, 1:-1] > 0
    c, y, x = np.unravel_index(np.flatnonzero(inner), inner.shape)  # `nonzero` is slow in 3-D
    y, x = y + 1, x + 1
    own, around = channels[c, :, y, x], channels[c, :, y + _AROUND[0], x + _AROUND[1]]
    shares = np.mean(own > around.max(0), 1), np.mean(own < around.min(0), 1)
    if (stuck := np.maximum(*shares) >= _NEARLY_ALL).any():
        channels = channels.copy(order="K")
        channels[c[stuck], :, y[stuck], x[stuck]] = np.median(around[:, stuck], 0)
    return channels


@row_kernel
def _mark_suspects(planes: np.ndarray, out: np.ndarray) -> None:
    """The pixels that lie further beyond their eight neighbours than twice those' range."""
    for c in range(len(planes)):
        for y in range(1, planes.shape[1] - 1):
            for x in range(0, planes.shape[2], LANES):
                low = high = load(planes, c, y, x - 1)
                for i in range(9):
                    if i != 4:
                        value = load(planes, c, y + i // 3 - 1, x + i % 3 - 1)
                        low, high = min(low, value), max(high, value)
                own = load(planes, c, y, x)
                store(out, c, y, x, max(own - high, low - own) > 2 * (high - low))
