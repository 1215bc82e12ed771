"""Refusing at once what cannot be fused, or is so large that it would be tried for days."""

import math
from collections.abc import Sequence
from typing import Any

from .._model import FusionError, Stack, as_stack
from .._model.axes import require_z
from .._model.errors import warn
from .._model.planes import check_within, plane_range
from .._model.stack import MOST_BYTES, MOST_PIXELS_A_SIDE, MOST_PLANES
from ..methods import Method
from .regions import crop
from .volumes import reference_index

MOST_TILES = 2_000_000


def check_size(stack: Stack) -> None:
    """Refuse a stack that is empty, or larger than any microscope's."""
    sizes = stack.sizes
    for letter, size in sizes.items():
        if size == 0:
            what = "planes" if letter == "Z" else f"pixels: its axis {letter} is empty"
            raise FusionError(f"The stack has no {what}. Check how it was cropped or opened.")
    if sizes.get("Z", 1) > MOST_PLANES:
        raise FusionError(
            f"The stack has {sizes['Z']:,} planes, and the limit is {MOST_PLANES:,}. "
            "Check that Z is the right axis, or cut the stack down before fusing it."
        )
    size = math.prod(stack.shape) * stack.dtype.itemsize
    if size > MOST_BYTES or max(sizes["Y"], sizes["X"]) > MOST_PIXELS_A_SIDE:
        raise FusionError(
            f"The stack declares a shape of {stack.shape} ({size / 1e12:,.1f} TB), and the limits "
            f"are {MOST_BYTES / 1e12:.0f} TB and {MOST_PIXELS_A_SIDE:,} pixels a side. "
            "If its header is not damaged, fuse it in parts."
        )


def check_tile_count(count: int) -> None:
    if count > MOST_TILES:
        raise FusionError(
            f"The run would need {count:,} tiles, and the limit is {MOST_TILES:,}. "
            "Choose a larger tile, or fuse fewer time points at once."
        )


def checked_source(
    stack: Any, axes: str | None, reference_channel: int | str | None, planes: slice | str | None
) -> tuple[Stack, int | None, range]:
    """The whole stack, the number of its reference channel, and the planes to use."""
    whole = as_stack(stack, axes)
    require_z(whole.axes, whole.shape, whole.sources)
    check_size(whole)
    check_within(planes, whole.sizes["Z"])
    return whole, reference_index(whole, reference_channel), plane_range(planes, whole.sizes["Z"])


def check_reference(stack: Stack, reference: int | None) -> None:
    """Warn of a reference channel that no other channel can follow."""
    if reference is None or stack.sizes.get("C", 1) > 1:
        return
    mend = "Leave it out; or if the other channels are in other files, open them as one stack."
    if unnamed := [letter for letter in "QR" if stack.sizes.get(letter, 1) > 1]:
        axes = stack.axes.replace(unnamed[-1], "C")
        mend = f"If {unnamed[-1]} holds the channels, give the axes as {axes}."
    warn(
        f"The stack ({stack.axes}) has one channel, so the reference channel has no effect. {mend}"
    )


def check_methods(stack: Stack, methods: Sequence[Method], reference: int | None) -> None:
    channels = stack.sizes.get("C", 1)
    if len(methods) not in (1, channels):
        raise FusionError(
            f"There are {len(methods)} methods for {channels} channel{'s' * (channels > 1)}. "
            "Give one method, or one for each channel."
        )
    if reference is not None and len(set(methods)) > 1:
        raise FusionError(
            "All channels follow the reference channel, so they cannot have methods of their own. "
            "Give one method, or leave out the reference channel."
        )


def check_measured(flags: list[bool], each: int) -> list[str]:
    """From whether each tile has any measured pixel. A volume has `each` tiles."""
    empty = sum(not any(flags[at : at + each]) for at in range(0, len(flags), each))
    if not any(flags):
        raise FusionError(
            "Every pixel of the stack is NaN, infinite or masked, so there is nothing to fuse. "
            "Check the step that made it."
        )
    return [
        f"In {empty} of the {len(flags) // each} time points, tiles and channels, every pixel is "
        "NaN, infinite or masked. The result is empty there."
    ] * bool(empty)


def select_planes(stack: Stack, planes: range) -> Stack:
    if len(planes) == stack.sizes["Z"]:
        return stack
    return crop(stack, {"Z": slice(planes[0], planes[-1] + 1, planes.step)})
