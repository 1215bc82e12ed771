"""A result's relief, its depth-coloured picture and its area, as layers."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from ..._figures.composite import DisplaySettings, sampled_limits
from ..._figures.depth_colours import reduction
from ..._figures.relief import Relief
from ..._model import Array, FusionError
from .._stacks.viewport import sliders
from .fusion_layers import PASSING, LayerData, Tag, layers_of, tagged


def as_displayed(viewer: ViewerModel, tag: Tag, *, all_channels: bool) -> dict[str, Any]:
    """The `position` and the `looks` with which the viewer shows a result now.

    `tag` names the channel that gives the height. A channel that the user hid is left out.
    """
    shown, result = tag.shown, tag.shown.fused
    layers = layers_of(viewer.layers, shown, "image")
    standing = sliders(viewer, (layers or layers_of(viewer.layers, shown))[0], shown.layout)
    position = {a: at for a, at in standing.items() if a in result.axes and a != "S"}
    if tag.channel is not None:
        position["C"] = tag.channel
    fused = {other.channel: layer for layer, other in tagged(layers)}
    if not all_channels and tag.channel in fused:
        fused = {tag.channel: fused[tag.channel]}
    fused = {channel: layer for channel, layer in fused.items() if layer.visible} or fused
    looks = {
        position.get("C", 0) if c is None else c: display_of(layer) for c, layer in fused.items()
    }
    return {"position": position, "looks": looks or {position.get("C", 0): DisplaySettings()}}


def relief_data(viewer: ViewerModel, tag: Tag, mesh: Relief, stretch: float) -> LayerData:
    result, layout = tag.shown.result, tag.shown.layout
    picture = [layout.dims.index(letter) for letter in "YX"]
    # 1 if the layers are calibrated; napari's own reader leaves them in pixels.
    dy, dx = layout.scale[picture] / [result.scale[result.axes.index(letter)] for letter in "YX"]
    options = {
        "name": tag.shown.name(tag.channel, "relief"),
        "texture": mesh.texture,
        "texcoords": mesh.texcoords,
        "vertex_colors": np.ones((len(mesh.vertices), 3), np.float32),
        "scale": (abs(dy) * stretch, dy, dx),
        "translate": (0, *layout.translate[picture]),
        "shading": "smooth",
        "blending": "opaque",
    }
    if units := viewer.layers.units:
        options["units"] = (units[-1], *units)[-3:]
    return (mesh.vertices, mesh.faces), options, "surface"


def depth_picture_data(tag: Tag, picture: np.ndarray) -> LayerData:
    result, layout = tag.shown.result, tag.shown.layout
    # The source's own colours may lie along a slider, and these do not.
    layout = replace(layout, dims=layout.dims.replace("S", "s"), colour="S")
    options: dict[str, Any] = layout.placement("YX") | {
        "name": tag.shown.name(tag.channel, "by depth"),
        "rgb": True,
        "interpolation2d": "linear",
        "multiscale": False,
        "metadata": {PASSING: True},
    }
    options["scale"] *= [reduction(result) if a in "YX" else 1 for a in layout.dims_for("YX")]
    return layout.data(picture, "YXS"), options, "image"


def area_data(tag: Tag, area: Array) -> LayerData:
    result, layout = tag.shown.result, tag.shown.layout
    data, unit = (
        layout.data(area, result.map_axes, tag.channel),
        result.units[result.axes.index("X")],
    )
    options = layout.placement(result.map_axes) | {
        "name": tag.shown.name(tag.channel, f"true area ({unit}²)" if unit else "true area"),
        "rgb": False,
        "multiscale": False,
        "colormap": "magma",
        "contrast_limits": sampled_limits(area, result.map_axes, tag.channel or 0),
        "metadata": {PASSING: True},
    }
    return data, options, "image"


def labels_on(tag: Tag, layer: Layer) -> np.ndarray:
    """A copy of a labels layer's data, with the axes of a result's maps, less any C."""
    result, layout = tag.shown.result, tag.shown.layout
    sizes = dict(zip(result.map_axes, result.decision.shape, strict=True))
    axes = [letter for letter in result.map_axes if letter != "C"]
    shown = [letter for letter in layout.dims if letter in axes and sizes[letter] > 1]
    data = np.array(layer.data[0] if layer.multiscale else layer.data).squeeze()
    if data.shape != (shape := tuple(sizes[letter] for letter in shown)):
        raise FusionError(
            f"The labels of {layer.name} have the shape {data.shape}, and the fused image has "
            f"{shape}. Choose labels that were made on the fused image."
        )
    return data.transpose([shown.index(a) for a in axes if a in shown]).reshape(
        [sizes[a] for a in axes]
    )


def display_of(layer: Layer) -> DisplaySettings:
    colours = layer.colormap.map(np.linspace(0, 1, 256))[:, :3].astype(np.float32)
    return DisplaySettings(tuple(layer.contrast_limits), layer.gamma, colours)
