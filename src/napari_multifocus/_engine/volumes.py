"""Splitting a stack into the volumes that are fused one by one."""

import itertools
import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._model import FusionError, Stack

Window = tuple[slice, slice]
"""Rows and columns, with explicit starts and stops."""


@dataclass(frozen=True)
class Volume:
    """The planes of one time point, with the channels that are judged together.

    Attributes
    ----------
    axes : str
        The stack's.
    spans : dict
        What it covers of each axis other than Y and X.
    guides : tuple of int
        As in `Tile`.
    """

    axes: str
    spans: dict[str, slice]
    guides: tuple[int, ...]

    def size(self, letter: str) -> int:
        span = self.spans.get(letter, slice(0, 1))
        return span.stop - span.start

    @property
    def channel_count(self) -> int:
        return self.size("C") * self.size("S")

    def region(self, window: Window) -> tuple[slice, ...]:
        """The index into the stack for this window."""
        spans = {**self.spans, "Y": window[0], "X": window[1]}
        return tuple(spans[letter] for letter in self.axes)

    def block_index(self, tile: tuple[int, int], axes: str) -> tuple[int, ...]:
        """Which block of an array with these axes holds this volume's part of a tile."""
        at = {letter: span.start for letter, span in self.spans.items()}
        return tuple((at | {"Y": tile[0], "X": tile[1]})[letter] for letter in axes)

    def to_channels(self, block: np.ndarray) -> np.ndarray:
        """From the stack's axis order to (channels, Z, Y, X)."""
        order = sorted(range(block.ndim), key=lambda axis: "CSZYX".find(self.axes[axis]))
        block = block.transpose(order)
        return block.reshape(self.channel_count, *block.shape[-3:])

    def part_of(self, array: np.ndarray, axes: str, window: Window) -> np.ndarray | None:
        """A view (channels, Y, X) into an array without Z, or None if that would take a copy."""
        if "C" in axes and "S" in axes and self.size("C") > 1:
            return None
        part = array[replace(self, axes=axes).region(window)]
        part = np.moveaxis(part, (axes.index("Y"), axes.index("X")), (-2, -1))
        return part.reshape(-1, *part.shape[-2:])

    def from_channels(self, array: np.ndarray, axes: str) -> np.ndarray:
        """From (channels, [Z,] Y, X) or (Y, X) to these axes."""
        order = sorted(axes, key="CSZYX".find)
        shape = [self.size(letter) for letter in order[:-2]] + list(array.shape[-2:])
        moved = array.reshape(shape).transpose([order.index(letter) for letter in axes])
        if axes.endswith("S") and moved.strides[-1] != moved.itemsize:
            # Sample by sample; a later copy would crawl along three values at a time.
            return np.stack(
                tuple(np.moveaxis(moved, -1, 0)), -1, out=np.empty(moved.shape, moved.dtype)
            )
        return moved


def looped_axes(axes: str) -> str:
    """The axes, such as time, whose positions have nothing to do with each other."""
    return "".join(letter for letter in axes if letter not in "CSZYX")


def position_count(stack: Stack) -> int:
    return math.prod(stack.sizes[letter] for letter in looped_axes(stack.axes))


def volumes(stack: Stack, reference: int | None) -> Iterator[Volume]:
    """Every volume of a stack. Without a reference channel, each channel is its own."""
    sizes = stack.sizes
    samples = sizes.get("S", 1)
    first_guide = (reference or 0) * samples
    guides = tuple(range(first_guide, first_guide + min(samples, 3)))
    separate = looped_axes(stack.axes) + ("C" if reference is None and "C" in sizes else "")
    whole = {letter: slice(0, size) for letter, size in sizes.items() if letter not in "YX"}
    for position in itertools.product(*(range(sizes[letter]) for letter in separate)):
        spans = {a: slice(index, index + 1) for a, index in zip(separate, position, strict=True)}
        yield Volume(stack.axes, whole | spans, guides)


def reference_index(stack: Stack, channel: int | str | None) -> int | None:
    """The number of the reference channel, which is given by number or by name."""
    if channel is None:
        return None
    count = stack.sizes.get("C", 1)
    if isinstance(channel, str) and channel in stack.channel_names:
        return stack.channel_names.index(channel)
    is_number = isinstance(channel, numbers.Integral) and not isinstance(channel, bool)
    if is_number and -count <= int(channel) < count:
        return int(channel) % count
    if "C" not in stack.axes:
        mend = f"The axes {stack.axes} have no C: leave it out, or name the channel axis C."
    else:
        names = "".join(f", {name!r}" for name in stack.channel_names)
        mend = f"Choose a number from 0 to {count - 1}{' or one of' + names[1:] if names else ''}."
    raise FusionError(f"There is no reference channel {channel!r}. {mend}")
