"""What a method is given, and what it gives back."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._jit.rows import take
from .._model import FusionError
from .._transforms.colour import grey


@dataclass(frozen=True)
class Range:
    """The least and the greatest value in a whole stack, outliers aside."""

    low: float
    high: float

    @property
    def span(self) -> float:
        """Never 0, so that it can divide."""
        return float(self.high - self.low) or 1.0

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        """float32 from 0 to 1, whatever the offset and the magnitude of the values."""
        return (np.subtract(values, self.low, dtype=np.float64) / self.span).astype(np.float32)

    def from_unit(self, values: np.ndarray) -> np.ndarray:
        return values.astype(np.float64) * self.span + self.low


@dataclass(frozen=True, eq=False)
class Tile:
    """A piece of one stack, in memory, with its halo.

    Attributes
    ----------
    channels : array (C, Z, Y, X)
        All that is to be fused. Integers, float32 or float64 in native byte order, all finite.
        It may be a strided, read-only view of the user's array.
    guides : tuple of int
        The channels that focus is judged on: one, or the three of an RGB picture.
    core : pair of slices
        The rows and columns that are kept. The rest of a result may hold anything.
    ranges : tuple of Range
        One per channel, if the method asks for them. The samples of RGB share one.
    learned
        What the method's `learn` returned.
    missing : bool array (C, Z, Y, X) or None
        The pixels that were not measured. They have been filled from the nearest plane that has
        them, so most methods need not look.
    samples : int
        How many channels at a time are one picture: 3 for RGB, and 4 for RGBA.
    out : dict
        If the method `writes_in_place`: the tile's part (N, Y, X) of the arrays in which results
        will end up, by name. Only the core may be written to.
    """

    channels: np.ndarray
    guides: tuple[int, ...] = (0,)
    core: tuple[slice, slice] = (slice(None), slice(None))
    ranges: tuple[Range, ...] = ()
    learned: Any = None
    missing: np.ndarray | None = None
    samples: int = 1
    out: dict[str, np.ndarray] = field(default_factory=dict)

    @cached_property
    def guide(self) -> np.ndarray:
        """(Z, Y, X): the reference channel as it is, or the luminance of RGB as floats."""
        return grey(self.channels[self.guides[0] : self.guides[-1] + 1])

    @property
    def guide_range(self) -> Range:
        return self.ranges[self.guides[0]]

    def take(self, decision: np.ndarray) -> np.ndarray:
        """(C, Y, X): each pixel from the plane that `decision` names."""
        decision, (planes, *shape) = np.asarray(decision), self.channels.shape[1:]
        if list(decision.shape) != shape or not 0 <= decision.min() <= decision.max() < planes:
            raise FusionError(
                f"take needs plane numbers from 0 to {planes - 1} in the shape {tuple(shape)}, "
                f"not from {decision.min()} to {decision.max()} in the shape {decision.shape}."
            )
        return take(self.channels, decision)


@dataclass(frozen=True, eq=False)
class Fused:
    """A fused tile, as large as the tile that it was made from.

    Attributes
    ----------
    image : array (C, Y, X)
        In the source's counts and any real dtype: the engine rounds and clips it to the source's.
    decision : integer array (Y, X)
    height, confidence : float32 arrays (Y, X) or None
    """

    image: np.ndarray
    decision: np.ndarray
    height: np.ndarray | None = None
    confidence: np.ndarray | None = None
