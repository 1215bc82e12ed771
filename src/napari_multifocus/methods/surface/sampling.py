"""Taking pixels from the planes around a height."""

from functools import lru_cache

import numpy as np

from ..._jit.decorators import row_kernel
from ..._jit.rows import Rows, flattened, take
from ..._transforms.colour import grey

_STEPS = 32  # heights between two planes that have weights of their own
_BELL = 1.25  # a sheet's profile is a bell, whose peak stands so much higher than a parabola's


def sample(
    channels: np.ndarray, height: np.ndarray, thickness: float, combine: str
) -> tuple[np.ndarray, np.ndarray]:
    """(C, Y, X) out of (C, Z, Y, X) at heights within the stack, and the planes chiefly used."""
    nearest = np.rint(height).astype(np.uint16)
    if combine == "nearest":
        return take(channels, nearest), nearest
    first, weights = plane_weights(channels.shape[1], thickness, combine)
    if combine == "max":
        steps = (height * _STEPS).astype(np.intp)
        start, last = first[steps], (first + (weights > 0).sum(1) - 1)[steps]
        planes, best = start.copy(), grey(take(channels, start))
        for offset in range(1, weights.shape[1]):
            other = grey(take(channels, at := np.minimum(start + offset, last)))
            np.copyto(planes, at, where=other > best)
            best = np.maximum(best, other)
        return take(channels, planes), planes
    whole = channels.dtype in (np.uint8, np.uint16)
    out = np.empty(channels[:, 0].shape, channels.dtype if whole else np.float64)
    weights = weights.astype(np.float32 if whole else np.float64)
    _weighted_sum(flattened(channels), np.ascontiguousarray(height), first, weights, whole, out)
    return out, nearest


@lru_cache(16)
def plane_weights(planes: int, thickness: float, combine: str) -> tuple[np.ndarray, np.ndarray]:
    """For each step of height: the first plane that is used, and the weights from there on.

    `weighted` fits a parabola to the planes, and takes its value at that height. A plain weighted
    mean would dim a thin sheet, which is brightest in its middle.
    """
    heights = np.minimum((np.arange((planes - 1) * _STEPS + 1)[:, None] + 0.5) / _STEPS, planes - 1)
    reach = max(thickness, 1) / 2 + 0.5 * (combine == "weighted")
    first = np.clip(np.floor(heights - reach) + 1, 0, planes - 1).astype(np.int32)
    used = first + np.arange(min(int(np.ceil(2 * reach)), planes))
    away = (used - heights) / reach
    weights = 1.0 * ((away <= 1) & (used < planes))
    if combine == "weighted":
        weights *= np.square(1 - np.square(away))
        weights /= weights.sum(1, keepdims=True)
        powers = away[..., None] ** np.arange(3)
        moments = np.einsum("hk,hki,hkj->hij", weights, powers, powers) + np.diag([0, 1e-6, 1e-4])
        parabola = np.einsum("hki,hi->hk", powers, np.linalg.inv(moments)[:, 0])
        weights *= 1 + (_BELL if thickness > 2 else 1) * (parabola - 1)
    return first[:, 0], weights / weights.sum(1, keepdims=True)


@row_kernel
def _weighted_sum(
    rows: Rows,
    height: np.ndarray,
    first: np.ndarray,
    weights: np.ndarray,
    whole: bool,
    out: np.ndarray,
) -> None:
    """Summed about the first plane, so that equal planes are exact, and held within their range."""
    steps, planes, real = rows.steps, rows.shape[1], weights.dtype.type
    for y in range(len(height)):
        for x in range(height.shape[1]):
            step = np.uintp(height[y, x] * _STEPS)
            count = min(weights.shape[1], planes - first[step])
            for channel in range(len(out)):
                start = channel * steps[0] + first[step] * steps[1] + y * steps[2] + x * steps[3]
                low = high = base = real(rows.flat[np.uintp(start)])
                total = real(0)
                for z in range(1, count):
                    value = real(rows.flat[np.uintp(start + z * steps[1])])
                    total += weights[step, z] * (value - base)
                    low, high = min(low, value), max(high, value)
                out[channel, y, x] = min(max(base + total, low), high) + real(0.5) * whole
