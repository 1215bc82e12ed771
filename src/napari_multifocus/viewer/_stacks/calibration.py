"""The pixel size and the z step of a stack in the viewer."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Layer

from ..._model import Fusion, Metadata
from ..._model.units import LENGTHS, MICROMETRE, Step, converted
from .layout import Layout

Described = TypeVar("Described", bound=Metadata)
TYPED_STEPS: WeakKeyDictionary[Layer, dict[str, Step]] = WeakKeyDictionary()
"""By a stack's first layer. A layer cannot hold a sign, nor a z step if it is one plane."""


def calibrate(layers: Sequence[Layer], layout: Layout, steps: dict[str, Step]) -> None:
    """Give the layers these steps, by letter. Their pixels are not touched."""
    TYPED_STEPS.setdefault(layers[0], {}).update(steps)
    for layer in layers:
        own = Layout.of_layer(layer, layout.dims[-layer.ndim :]).with_steps(steps)
        layer.scale, layer.units, layer.translate = own.scale, own.units, own.translate


def in_micrometres(what: Described) -> Described:
    """A file's stack or result, whatever unit of length it came in."""

    def size(unit: str | None) -> Step:
        return (converted((1, unit), MICROMETRE), MICROMETRE) if unit in LENGTHS else (1, unit)

    factors, units = zip(*map(size, what.units), strict=True)
    own: dict[str, Any] = {"units": units}
    own |= {n: tuple(np.multiply(getattr(what, n), factors).tolist()) for n in ("scale", "origin")}
    z, unit = size(
        getattr(what, "z_unit", None) or dict(zip(what.axes, what.units, strict=True)).get("Z")
    )
    own["tile_z_offsets"] = tuple(z * offset for offset in what.tile_z_offsets)
    if isinstance(what, Fusion):
        own["z_unit"] = unit
        own |= {"z_step": z * what.z_step, "z_origin": z * what.z_origin}
    return replace(what, **own)
