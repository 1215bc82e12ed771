"""Hot and dead pixels. They stay with the camera, so aligning would draw each into a trail."""

import numpy as np

_NEARLY_ALL = 0.75  # of the planes
_AROUND = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]).T[..., None]


def without_hot_pixels(channels: np.ndarray) -> np.ndarray:
    """(C, Z, Y, X), with the median of its neighbours for a pixel that stands out all along Z.

    They are sought in the first plane, which as a rule is blurred.
    """
    if min(channels.shape[2:]) < 3:
        return channels
    suspects = _stand_out(channels[:, 0])
    order = np.argsort(suspects.strides, kind="stable")[::-1]  # `nonzero` is slow in 3-D
    stored = suspects.transpose(order)
    c, y, x = np.array(np.unravel_index(np.flatnonzero(stored), stored.shape))[order.argsort()]
    y, x = y + 1, x + 1
    own, around = channels[c, :, y, x], channels[c, :, y + _AROUND[0], x + _AROUND[1]]
    shares = np.mean(own > around.max(0), 1), np.mean(own < around.min(0), 1)
    if (stuck := np.maximum(*shares) >= _NEARLY_ALL).any():
        channels = channels.copy(order="K")
        channels[c[stuck], :, y[stuck], x[stuck]] = np.median(around[:, stuck], 0)
    return channels


def _stand_out(planes: np.ndarray) -> np.ndarray:
    """The inner pixels that lie further beyond their eight neighbours than twice those' range."""
    own, ends = planes[:, 1:-1, 1:-1], []
    for most in (np.minimum, np.maximum):
        beside = most(planes[..., :-2], planes[..., 2:])
        row = most(beside, planes[..., 1:-1])
        ends.append(most(beside[:, 1:-1], most(row[:, :-2], row[:, 2:])))
    low, high = ends
    with np.errstate(all="ignore"):
        beyond = np.maximum(own, high) - np.minimum(own, low) - (width := high - low)
        return (beyond / 2 if planes.dtype.kind == "f" else beyond // 2) > width
