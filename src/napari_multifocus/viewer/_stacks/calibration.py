"""The pixel size and z step that the user gives a stack in the viewer."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

from napari.layers import Layer

from ..._io.units import Step
from .layout import Layout

TYPED_STEPS: WeakKeyDictionary[Layer, dict[str, Step]] = WeakKeyDictionary()
"""By a stack's first layer. A layer cannot hold a sign, nor a z step if it is one plane."""


def calibrate(layers: Sequence[Layer], layout: Layout, steps: dict[str, Step]) -> None:
    """Give the layers these steps, by letter. Their pixels are not touched."""
    TYPED_STEPS.setdefault(layers[0], {}).update(steps)
    for layer in layers:
        scale, units, translate = list(layer.scale), list(layer.units), list(layer.translate)
        for axis, letter in enumerate(layout.dims[-layer.ndim :]):
            if letter in steps:
                size, unit = steps[letter]
                if str(units[axis]) == "pixel":
                    translate[axis] *= abs(size / scale[axis])
                scale[axis], units[axis] = abs(size), unit or "pixel"
        layer.scale, layer.units, layer.translate = scale, units, translate
