"""A result's relief, its depth-coloured picture and its area, as layers."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from ..._figures.composite import DisplaySettings, sampled_limits
from ..._figures.depth_colours import above_scale, reduction
from ..._figures.relief import Relief
from ..._model import Array, FusionError
from .._stacks.viewport import sliders
from .canvas import Canvas
from .fusion_layers import KEY, PASSING, FusionLayers, LayerData, Tag, layers_of, tagged

_LEGIBLE = 900  # pixels a side


def as_displayed(
    viewer: ViewerModel, shown: FusionLayers, *, by_height: bool = False
) -> tuple[dict[str, int], dict[int, DisplaySettings]]:
    """The position and the looks with which the viewer shows a result, less any hidden channel."""
    layers = layers_of(viewer.layers, shown, "image")
    standing = sliders(viewer, (layers or layers_of(viewer.layers, shown))[0], shown.layout)
    position = {a: at for a, at in standing.items() if a in shown.fused.axes and a != "S"}
    if shown.channel is not None:
        position["C"] = shown.channel
    fused = {tag.channel: layer for layer, tag in tagged(layers)}
    if by_height and shown.channel in fused:
        fused = {shown.channel: fused[shown.channel]}
    lent = Canvas.of(viewer).lent
    on_show = lent.before["visible"] if lent else [layer for layer in layers if layer.visible]
    fused = {channel: layer for channel, layer in fused.items() if layer in on_show} or fused
    looks = {position.get("C", 0) if c is None else c: display_of(x) for c, x in fused.items()}
    return position, looks or {position.get("C", 0): DisplaySettings()}


def relief_data(
    viewer: ViewerModel, shown: FusionLayers, mesh: Relief, stretch: float
) -> LayerData:
    result, layout = shown.result, shown.layout
    picture = [layout.dims.index(letter) for letter in "YX"]
    # 1 if the layers are calibrated; napari's own reader leaves them in pixels.
    dy, dx = layout.scale[picture] / [result.scale[result.axes.index(letter)] for letter in "YX"]
    options = {
        "name": shown.name(shown.channel, "relief"),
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


def depth_picture_data(shown: FusionLayers, picture: np.ndarray, *heights: float) -> LayerData:
    """Above its scale. A small picture is enlarged, so that the scale's letters are sharp."""
    result, layout, zoom = shown.result, shown.layout, max(_LEGIBLE // max(picture.shape), 1)
    picture = above_scale(picture.repeat(zoom, 0).repeat(zoom, 1), result, *heights)
    corner = dict.fromkeys("YX", slice((1 / zoom - 1) / 2, None))
    # The source's own colours may lie along a slider, and these do not.
    layout = replace(layout, dims=layout.dims.replace("S", "s"), colour="S")
    options: dict[str, Any] = layout.placement("YX", corner) | {
        "name": shown.name(shown.channel, "by height"),
        "rgb": True,
        "interpolation2d": "linear",
        "multiscale": False,
        "metadata": {PASSING: True},
    }
    options["scale"] *= [
        reduction(result) / zoom if a in "YX" else 1 for a in layout.dims_for("YX")
    ]
    return layout.data(picture, "YXS"), options, "image"


def area_data(shown: FusionLayers, area: Array) -> LayerData:
    """One more map of the result, which goes when that is made or calibrated anew."""
    result = shown.result
    layout = shown.layout
    unit = shown.fused.units[shown.fused.axes.index("X")]
    data = layout.data(area, result.map_axes, shown.channel)
    name = shown.name(shown.channel, f"true area ({unit}²)" if unit else "true area")
    options = layout.placement(result.map_axes) | {
        "name": name,
        "rgb": False,
        "multiscale": False,
        "colormap": "magma",
        "contrast_limits": sampled_limits(area, result.map_axes, shown.channel or 0),
        "metadata": {KEY: Tag(shown, "area", shown.channel, data, name)},
    }
    return data, options, "image"


def labels_on(shown: FusionLayers, layer: Layer) -> np.ndarray:
    """A copy of a labels layer's data, with the axes of a result's maps, less any C."""
    result, layout = shown.result, shown.layout
    sizes = dict(zip(result.map_axes, result.decision.shape, strict=True))
    axes = [letter for letter in result.map_axes if letter != "C"]
    long = [letter for letter in layout.dims if letter in axes and sizes[letter] > 1]
    data = np.array(layer.data[0] if layer.multiscale else layer.data).squeeze()
    if data.shape != (shape := tuple(sizes[letter] for letter in long)):
        raise FusionError(
            f"The labels of {layer.name} have the shape {data.shape}, and the fused image has "
            f"{shape}. Choose labels that were made on the fused image."
        )
    return data.transpose([long.index(a) for a in axes if a in long]).reshape(
        [sizes[a] for a in axes]
    )


def display_of(layer: Layer) -> DisplaySettings:
    colours = layer.colormap.map(np.linspace(0, 1, 256))[:, :3].astype(np.float32)
    return DisplaySettings(tuple(layer.contrast_limits), layer.gamma, colours)
