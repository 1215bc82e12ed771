"""Checking what a metric is given, and putting all of it on the same axes."""

from typing import Any

import numpy as np

from .._model import Fusion, FusionError, Stack, as_stack
from .._model.arrays import as_array
from .._model.axes import require_z

_LOOPED = "TABDEFGHIJ"

Inputs = dict[str, Stack]
"""The one plane "fused", and perhaps the "sources" and a "reference", all with the same axes."""


def of_image(image: Any) -> Inputs:
    """For the metrics that take ``(image)``."""
    pixels = _pixels(image)
    named = isinstance(image, Fusion | Stack) and "Z" not in image.axes
    axes = image.axes if named else _picture_axes(pixels.shape)
    return {"fused": Stack(pixels[None], "Z" + axes)}


def of_reference(reference: Any, fused: Any) -> Inputs:
    """For the metrics that take ``(reference, fused)``."""
    image = of_image(fused)["fused"]
    return {"fused": image, "reference": _like(image, reference, "reference")}


def of_sources(sources: Any, fused: Any) -> Inputs:
    """For the metrics that take ``(sources, fused)``."""
    if not isinstance(sources, Stack):
        planes = as_array(sources)
        if planes.ndim < 3:
            raise FusionError(
                f"The sources have shape {planes.shape}, which is one picture at most. "
                "Pass all the planes on axis 0, or as a list, and then the fused image."
            )
        sources = Stack(planes, "Z" + _picture_axes(planes.shape[1:]))
    return of_stack(sources, fused)


def of_stack(stack: Any, fused: Any, reference: Any = None, axes: str | None = None) -> Inputs:
    """For a stack as `fuse` takes it."""
    sources = as_stack(stack, axes)
    require_z(sources.axes, sources.shape)
    known = {} if reference is None else {"reference": _like(sources, reference, "reference")}
    return {"fused": _like(sources, fused, "fused image"), "sources": sources, **known}


def _pixels(picture: Any) -> Any:
    if isinstance(picture, Fusion):
        return picture.image
    return picture.data if isinstance(picture, Stack) else as_array(picture)


def _picture_axes(shape: tuple[int, ...]) -> str:
    if len(shape) < 2:
        raise FusionError(f"Data of shape {shape} is not a picture. Pass an array with Y and X.")
    own = "YXS" if len(shape) > 2 and shape[-1] in (3, 4) else "YX"
    return _LOOPED[: len(shape) - len(own)] + own


def _like(stack: Stack, picture: Any, what: str) -> Stack:
    """The picture as a stack of one plane, once it is known to match this stack."""
    pixels, z = _pixels(picture), stack.axes.index("Z")
    expected = stack.shape[:z] + stack.shape[z + 1 :]
    if pixels.shape != expected:
        raise FusionError(
            f"The {what} has shape {pixels.shape}, and must have shape {expected} to be compared. "
            "Pass pictures of the same field, uncropped and with their axes in the same order."
        )
    return Stack(pixels[(slice(None),) * z + (np.newaxis,)], stack.axes)
