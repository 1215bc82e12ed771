"""From layers to a stack, without reading a pixel."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from ..._model import Array, FusionError, Stack
from ..._model.axes import axes_from_names, checked_axes, guessed_axes
from .calibration import TYPED_STEPS
from .colormaps import WHITE, colour_of
from .layout import Layout, unit_text
from .origin import origin_of

DISPLAY = ("colormap", "blending", "contrast_limits", "gamma", "interpolation2d")
_SPARE_LETTERS = "TPQRUVWABDEFGHIJKLMNO"
_MOST_CHANNELS_GUESSED = 4


def unwrapped(thing: Any) -> Any:
    """napari hands plugins proxies of its objects, which fail tests of identity."""
    return getattr(thing, "__wrapped__", thing)


def image_layers(layers: Any) -> tuple[Image, ...]:
    """One image layer or several, checked to be of one size."""
    several = isinstance(unwrapped(layers), Sequence) and not isinstance(layers, str)
    found = tuple(map(unwrapped, layers if several else [layers]))
    if not found:
        raise FusionError("No layer was given. Open a z-stack first.")
    for layer in found:
        if not isinstance(layer, Image):
            what = f"The layer {layer.name}" if isinstance(layer, Layer) else type(layer).__name__
            raise FusionError(f"{what} is not an image layer. Pass the layer that holds the stack.")
        if tuple(layer.data.shape) != tuple(found[0].data.shape):
            raise FusionError(
                f"The layers differ in size: {found[0].name} is {tuple(found[0].data.shape)} and "
                f"{layer.name} is {tuple(layer.data.shape)}. Choose layers of one size."
            )
    return found


class Source:
    """The layer or layers that hold one stack, and what their axes mean.

    Several layers are stacked along a first axis, which holds channels, or planes if each layer
    is one picture. `axes` may name that axis or leave it out, and likewise the S of RGB.
    """

    def __init__(self, layers: Sequence[Layer], axes: str) -> None:
        self.layers = tuple(layers)
        first, several = self.layers[0], len(self.layers) > 1
        shape = (len(self.layers),) * several + tuple(first.data.shape)
        if isinstance(axes, str):
            axes = axes.upper()
            if first.ndim < len(first.data.shape) and "S" not in axes and len(axes) < len(shape):
                axes += "S"
            if several and len(axes) == len(shape) - 1:
                axes = next(letter for letter in "ZC" + _SPARE_LETTERS if letter not in axes) + axes
        self.axes = checked_axes(axes, shape)
        self.layout = Layout.of_layer(first, self.axes[several:])
        if several and self.axes[0] != "C":
            self.layout = self.layout.with_leading(self.axes[0], len(self.layers))
        if not {"Y", "X"} <= set(Layout.of_layer(first, self.axes[several:]).dims):
            raise FusionError(f"In the axes {self.axes}, Y and X must be axes of the picture.")
        self.origin = origin_of(first)
        self.name, self._layer_names = shared_name(self.layers)
        self.stack = self._as_stack()

    @property
    def splits_channels(self) -> bool:
        return len(self.layers) > 1 and self.axes[0] == "C"

    def layer_of(self, channel: int | None) -> Layer:
        return self.layers[channel or 0]

    def look(self, channel: int | None) -> dict[str, Any]:
        """How a channel is displayed, as arguments for a new layer."""
        return {name: getattr(self.layer_of(channel), name) for name in DISPLAY}

    def _as_stack(self) -> Stack:
        several = len(self.layers) > 1
        data = da.stack([*map(lazy_pixels, self.layers)]) if several else _pixels(self.layers[0])
        sizes = dict(zip(self.axes, data.shape, strict=True))
        steps = {letter: self._step(letter) for letter in self.axes}
        names = self._layer_names if self.splits_channels else self.origin.own("channel_names")
        colours, known = self._colours(), self.origin.metadata
        origins = map(origin_of, self.layers if self.splits_channels else self.layers[:1])
        optics = [each for origin in origins for each in origin.own("optics")]
        return Stack(
            data,
            self.axes,
            {letter: step for letter, (step, _) in steps.items()},
            {letter: unit for letter, (_, unit) in steps.items()},
            names if len(names) == sizes.get("C", 1) else None,
            self.name,
            [*dict.fromkeys(p for layer in self.layers for p in origin_of(layer).metadata.sources)],
            {letter: self._start(letter, steps[letter]) for letter in self.layout.dims},
            colours if len(colours) == sizes.get("C", 1) and all(colours) else None,
            known.tile_offsets if self._is_mosaic(sizes) else None,
            known.tile_z_offsets if self._is_mosaic(sizes) else None,
            known.missing_planes if sizes.get("Z") == self.origin.sizes.get("Z") else (),
            optics if len(optics) == sizes.get("C", 1) else None,
            known.notes,
        )

    def _is_mosaic(self, sizes: dict[str, int]) -> bool:
        """Whether the layer still holds its file's tiles, whole."""
        return all(sizes.get(letter) == self.origin.sizes.get(letter, 0) for letter in "MYX")

    def _colours(self) -> Sequence[str | None]:
        """As displayed. Plain grey is no choice, unless it has replaced a colour that we set."""
        shown = [*map(colour_of, self.layers if self.splits_channels else self.layers[:1])]
        stored = self.origin.metadata.channel_colours
        return shown if (self.origin.opening and stored) or set(shown) != {WHITE} else stored

    def _start(self, letter: str, step: tuple[float, str | None]) -> float:
        """The layer's position along an axis, and the file's if the layer was not given that."""
        moved, in_file = self.layout.corner[letter], self.origin.steps.get(letter)
        scale = self.layout.scale[self.layout.dims.index(letter)]
        placed = scale == step[0] and (moved or (self.origin.opening and letter in "YX"))
        if placed or in_file is None or tuple(in_file) != step:
            return moved
        known = self.origin.metadata
        return known.origin[known.axes.index(letter)] + moved / scale * step[0]

    @property
    def layer_axes(self) -> str:
        return self.axes[len(self.layers) > 1 :]

    def _step(self, letter: str) -> tuple[float, str | None]:
        """The layer's calibration of an axis if it has one, and otherwise the file's."""
        if letter not in self.layout.dims or letter in "CS":
            return 1.0, None
        axis = self.layout.dims.index(letter)
        typed = TYPED_STEPS.get(self.layers[0], {}).get(letter)
        if typed and (letter not in self.layer_axes or abs(typed[0]) == self.layout.scale[axis]):
            return typed
        step, unit = float(self.layout.scale[axis]), self.layout.units[axis]
        own = step, None if isinstance(unit, str) else unit_text(unit)
        named = self.origin.axes or ""
        at = self.layer_axes.find(letter)
        as_in_file = len(named) == len(self.layer_axes) and at >= 0 and named[at] == letter
        if not as_in_file:
            was_time = at >= 0 and named[at : at + 1] == "T"
            return (1.0, None) if was_time else own
        in_file = self.origin.steps.get(letter, (1.0, None))
        if own == (1.0, None):
            return in_file[0], in_file[1]
        return (-abs(step) if in_file[0] < 0 else step), own[1]

    def gathered(self, most_bytes: float) -> Stack:
        """The stack, with layers that are in memory copied into one array if it is small enough."""
        arrays = [_full_resolution(layer) for layer in self.layers]
        in_memory = all(type(array) is np.ndarray for array in arrays)
        if len(arrays) > 1 and in_memory and self.stack.data.nbytes <= most_bytes:
            return replace(self.stack, data=np.stack(arrays))
        return self.stack


def known_axes(layers: Sequence[Layer], viewer: ViewerModel | None = None) -> str | None:
    """One layer's axes: from its labels, its data, its file, or a shape that leaves no doubt."""
    layer = layers[0]
    shape, data = tuple(layer.data.shape), _full_resolution(layer)
    colour = "S" * (len(shape) - layer.ndim)
    labelled = axes_from_names(layer.axis_labels)
    for axes in (
        labelled and labelled + colour,
        axes_from_names(getattr(data, "dims", ())),
        origin_of(layer).axes,
    ):
        if axes and len(axes) == len(shape):
            flat = len(layers) > 1 and "Z" in axes and shape[axes.index("Z")] == 1
            return axes.replace("Z", "Q") if flat else axes
    if layer.ndim == 2:
        return "YX" + colour
    if layer.ndim == 3:
        return _as_viewed(shape[:3], viewer) + colour
    return "ZYXS" if len(shape) == 4 and shape[-1] in (3, 4) else None


def certain_axes(layers: Sequence[Layer], viewer: ViewerModel | None = None) -> str:
    """`known_axes`, or else the error that asks for them."""
    return known_axes(layers, viewer) or guessed_axes(layers[0].data.shape)


def likely_axes(layer: Layer) -> str:
    """A guess at four or more dimensions, for a user who can see it and correct it."""
    shape = tuple(layer.data.shape[: layer.ndim])
    few = [size <= _MOST_CHANNELS_GUESSED for size in shape]
    last = "ZYX"
    if few[-3] and not few[-4]:
        last = "ZCYX"
    elif few[-4] and len(shape) > 4:
        last = "CZYX"
    return _SPARE_LETTERS[: len(shape) - len(last)] + last


def _as_viewed(shape: tuple[int, ...], viewer: ViewerModel | None) -> str:
    """ZYX, unless the view is rolled so that the slider runs along the stack's shortest axis.

    A stack that is merely being looked at from the side keeps its axes.
    """
    if viewer is None or viewer.dims.ndim < 3:
        return "ZYX"
    first = viewer.dims.ndim - 3
    slider = next(axis - first for axis in viewer.dims.order if axis >= first)
    if shape[slider] >= shape[0] or shape[slider] > min(shape):
        return "ZYX"
    return "YX"[:slider] + "Z" + "YX"[slider:]


def _full_resolution(layer: Layer) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def _pixels(layer: Layer) -> Array:
    """numpy or dask, whatever the layer holds."""
    data = _full_resolution(layer)
    return Stack(data, _SPARE_LETTERS[: len(data.shape) - 2] + "YX").data


def lazy_pixels(layer: Layer) -> da.Array:
    array = _pixels(layer)
    if isinstance(array, da.Array):
        return array
    # da.from_array would copy it.
    held = dask.delayed(array, name=f"layer-{uuid4().hex}", traverse=False)
    return da.from_delayed(held, array.shape, array.dtype)


def shared_name(layers: Sequence[Layer]) -> tuple[str, tuple[str, ...]]:
    """What the layers' names have in common, and what is left of each."""
    names = tuple(layer.name for layer in layers)
    if len(names) == 1:
        return names[0], names
    origins = [origin_of(layer) for layer in layers]
    noted = tuple(name for origin in origins for name in origin.own("channel_names"))
    if len(titles := {origin.metadata.name for origin in origins}) == 1 and all(titles):
        return titles.pop(), noted if len(set(noted)) == len(names) else names
    shared = os.path.commonprefix(names)  # noqa: RUF071 (they are not paths)
    if shared not in names:  # cut back to a whole word
        shared = shared[: max(map(shared.rfind, " _-:"))] if set(shared) & set(" _-:") else ""
    return shared.strip(" _-:") or "stack", names
