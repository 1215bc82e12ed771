"""Turning counts into colours for display."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.regions import index_of, picture_at
from .._model import Array, Fusion

_SAMPLE_EDGE, _SAMPLE_PLANES = 2048, 7


@dataclass(frozen=True, eq=False)
class DisplaySettings:
    """How a channel is displayed.

    Attributes
    ----------
    limits : pair of float, optional
        The counts that are shown as black and as full colour. By default, nearly the whole range.
    gamma : float
    colours : array (n, 3), optional
        From 0 to 1, for counts from the lower limit to the upper. By default, grey.
    """

    limits: Sequence[float] | None = None
    gamma: float = 1.0
    colours: np.ndarray | None = None


def sample(values: np.ndarray) -> np.ndarray:
    """About a million of the values at most, which is enough for their quantiles."""
    return values.ravel()[:: values.size // 2**20 | 1]


def display_limits(picture: np.ndarray) -> tuple[float, float]:
    """A range that shows a picture well: all but its few most extreme pixels."""
    values = sample(picture).astype(np.float64)
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0, 1.0
    for low, high in (np.quantile(values, [0.0005, 0.9995]), (values.min(), values.max())):
        if high > low:
            return float(low), float(high)
    return float(low), float(low + max(abs(low), 1))


def default_limits(picture: np.ndarray) -> tuple[float, float]:
    """`display_limits`, except that a colour photograph is shown as it is."""
    colours = np.atleast_3d(picture)[..., :3]
    is_photograph = colours.shape[2] == 3 and picture.dtype == np.uint8
    return (0, 255) if is_photograph else display_limits(colours)


def shared_limits(found: Iterable[tuple[Any, Sequence[float]]]) -> dict[Any, tuple[float, float]]:
    """One pair for each channel, from many pictures'. A glaring few of them do not dim the rest."""
    pairs: dict[Any, list[Sequence[float]]] = {}
    for channel, pair in found:
        pairs.setdefault(channel, []).append(pair)
    ends = {channel: np.sort(each, 0) for channel, each in pairs.items()}
    return {c: (float(e[len(e) // 7, 0]), float(e[-1 - len(e) // 7, 1])) for c, e in ends.items()}


def sampled_limits(array: Array, axes: str, channel: int) -> tuple[float, float]:
    """`display_limits` of a few planes of a stack, or of the middle of one if they are large."""
    sizes = dict(zip(axes, array.shape, strict=True))
    middle = {
        a: slice(max(sizes[a] - _SAMPLE_EDGE, 0) // 2, (sizes[a] + _SAMPLE_EDGE) // 2) for a in "YX"
    }
    count = 1 if sizes["Y"] * sizes["X"] > _SAMPLE_EDGE**2 else _SAMPLE_PLANES
    planes = {int((n + 0.5) * sizes.get("Z", 1) / count) for n in range(count)}
    part = array[index_of(middle, axes)]
    found = [display_limits(picture_at(part, axes, {"Z": z, "C": channel})) for z in planes]
    return min(low for low, _ in found), max(high for _, high in found)


def composite(
    result: Fusion,
    position: Mapping[str, int],
    looks: Mapping[int, DisplaySettings] | None,
    step: int = 1,
) -> np.ndarray:
    """The fused image as RGB from 0 to 1: the sum of the channels that `looks` names.

    Without `looks`, it is the channel that `position` names, or the first.
    """
    total: np.ndarray = np.zeros((), np.float32)
    for channel, look in (looks or {position.get("C", 0): DisplaySettings()}).items():
        picture = picture_at(result.image, result.axes, {**position, "C": channel}, step)
        total = total + _levels(picture, look)
    return total.clip(0, 1)


def in_colour(picture: np.ndarray, look: DisplaySettings) -> np.ndarray:
    return to_bytes(_levels(picture, look))


def _levels(picture: np.ndarray, look: DisplaySettings) -> np.ndarray:
    picture = np.atleast_3d(picture)[..., :3]
    low, high = look.limits or default_limits(picture)
    level = (np.subtract(picture, low, dtype=np.float64) / (high - low)).astype(np.float32)
    level = np.nan_to_num(level, copy=False).clip(0, 1) ** np.float32(look.gamma)
    if look.colours is not None and level.shape[2] == 1:
        level = look.colours[np.rint(level[..., 0] * (len(look.colours) - 1)).astype(np.intp)]
    return np.broadcast_to(level, (*level.shape[:2], 3))


def to_bytes(colours: np.ndarray) -> np.ndarray:
    return np.rint(255 * colours).astype(np.uint8)
