"""Checking the arguments that say what is to be fused, before any work is done."""

from dataclasses import replace
from typing import Any

from .._model import Stack, as_stack
from .._model.axes import require_z
from .._model.planes import plane_range
from .limits import check_size
from .volumes import reference_index


def checked_source(
    stack: Any, axes: str | None, reference_channel: int | str | None, planes: slice | str | None
) -> tuple[Stack, int | None, range]:
    """The whole stack, the number of its reference channel, and the planes to use."""
    whole = as_stack(stack, axes)
    require_z(whole.axes, whole.shape)
    check_size(whole)
    return whole, reference_index(whole, reference_channel), plane_range(planes, whole.sizes["Z"])


def select_planes(stack: Stack, planes: range) -> Stack:
    if len(planes) == stack.sizes["Z"]:
        return stack
    index = (slice(None),) * stack.axes.index("Z") + (
        slice(planes[0], planes[-1] + 1, planes.step),
    )
    return replace(stack, data=stack.data[index])
