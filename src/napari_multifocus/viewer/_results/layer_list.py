"""Adding layers to the viewer, or bringing earlier ones up to date."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from vispy.gloo import get_current_canvas

from ..._analysis.regions import Region
from ..._model import Array, FusionError
from .._stacks.source import Source
from .fusion_layers import (
    KEY,
    FusionLayers,
    LayerData,
    Tag,
    fusion_layers_of,
    layer_name,
    tag_of,
    tagged,
)

_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_COVERING = ("translucent", "translucent_no_depth", "opaque")
PASSING = "multifocus_passing"
"""The metadata key of layers, such as previews, that are never offered as stacks."""


def show(viewer: ViewerModel, source: Source, shown: FusionLayers) -> list[Layer]:
    """Put a result in the viewer, in the place of this source's earlier result if it has one."""
    earlier = fusion_layers_of(viewer.layers, source.layers)
    old = {(t.role, t.channel): layer for layer, t in tagged(viewer.layers) if t.shown is earlier}
    if earlier is not None and not _carry_retouching(earlier, shown):
        earlier.source_layers = ()
        for layer in old.values():
            layer.name, layer.visible = f"{layer.name} (retouched)", False
        old = {}
    made = shown.layer_data(source.look)
    tags = [options["metadata"][KEY] for _, options, _ in made]
    reused = [old.pop((tag.role, tag.channel), None) for tag in tags]
    for layer in old.values():
        viewer.layers.remove(layer)
    layers = [place(viewer, data, layer) for data, layer in zip(made, reused, strict=True)]
    for layer, before, tag in zip(layers, reused, tags, strict=True):
        if isinstance(layer, Labels):
            layer.editable = shown.painter is not None
            if layer is not before:
                layer.mouse_drag_callbacks.append(_drag)
                layer.events.data.connect(_data_replaced)
        elif tag.role == "image":
            layer.visible = True
            _copy_range(source.layer_of(tag.channel), layer)
    if shown.painter is not None:
        shown.painter.layers = layers
    _stack_up(viewer, layers)
    uncover(layers[0], source)
    viewer.layers.selection.active = layers[0]
    return layers


def uncover(lowest: Layer, source: Source) -> None:
    """Hide the stack if it would shine through the layers that were made from it."""
    if lowest.blending not in _COVERING:
        for layer in source.layers:
            layer.visible = False


def place(viewer: ViewerModel, made: LayerData, old: Layer | None = None) -> Layer:
    """Add a layer, or give an old one the new data while keeping how the user has it displayed."""
    data, options, kind = made
    viewer.layers.events.removing.connect(_use_canvas_context)
    if kind != "surface":  # in 3-D, a flat picture is buried in its stack
        viewer.dims.ndisplay = 2
    if old is not None and not _can_take(old, made):
        viewer.layers.remove(old)
        old = None
    if old is None:
        # Hidden until it is in the viewer, or it would first compute a slice that nobody sees.
        layer = viewer.add_layer(Layer.create(data, options | {"visible": False}, kind))
        layer.visible = options.get("visible", True)
        return layer
    tag = old.metadata.get(KEY)
    if tag is None or old.name == tag.name:
        old.name = options["name"]
    old.metadata = {**old.metadata, **options["metadata"]}
    old.data = data
    for name in _PLACEMENT:
        now = old.affine.affine_matrix if name == "affine" else getattr(old, name)
        if not np.array_equal(np.array(now, object), np.array(options[name], object)):
            setattr(old, name, options[name])
    if kind == "labels":
        old.colormap, old.features = options["colormap"], options["features"]
    elif tag is not None and tag.role == "height":
        old.contrast_limits_range = old.contrast_limits = options["contrast_limits"]
    return old


def picture_data(
    source: Source, levels: Sequence[Array], axes: str, title: str, region: Region | None = None
) -> list[LayerData]:
    """Layers for a picture made from the source, or from a region of it, that look like it."""
    layout = source.layout
    channels = layout.channels(levels[0], axes)
    made: list[LayerData] = []
    for channel in channels:
        data = [layout.data(level, axes, channel) for level in levels]
        options = layout.placement(axes, region) | source.look(channel)
        options |= {
            "name": layer_name(source.stack, channel, title),
            "rgb": layout.is_rgb(axes),
            "multiscale": len(data) > 1,
            "metadata": {PASSING: True},
        }
        made.append((data if len(data) > 1 else data[0], options, "image"))
    return made


def _use_canvas_context() -> None:
    """napari frees a removed layer's buffers in whichever OpenGL context is current.

    After a repaint that is Qt's own, and with Mesa's drivers the next draw then crashes.
    """
    if (canvas := get_current_canvas()) is not None:
        with suppress(RuntimeError):  # its window has been closed
            canvas.set_current()


def _can_take(layer: Layer, made: LayerData) -> bool:
    data, options, _ = made
    if layer.multiscale or options["multiscale"]:
        return False
    return (layer.data.ndim, getattr(layer, "rgb", None)) == (data.ndim, options.get("rgb"))


def _carry_retouching(earlier: FusionLayers, shown: FusionLayers) -> bool:
    """Repeat the user's strokes on the new result. False if there are some that do not fit it."""
    chosen = earlier.painter.chosen if earlier.painter else None
    if chosen is None:
        return True
    same = all(
        getattr(earlier.result, name) == getattr(shown.result, name)
        for name in ("map_axes", "plane_count")
    )
    if shown.painter is None or not same or chosen.shape != shown.painter.labels.shape:
        return False
    try:
        shown.painter.take_over(chosen)
    except (FusionError, OSError):
        return False
    return True


def _copy_range(source: Image, layer: Image) -> None:
    """Let the contrast slider reach as far as the source's does."""
    ends = [*source.contrast_limits_range, *layer.contrast_limits]
    layer.contrast_limits_range = min(ends), max(ends)


def _stack_up(viewer: ViewerModel, layers: Sequence[Layer]) -> None:
    """Keep the maps above the fused image, where they can be seen, if that had to be replaced."""
    places = [viewer.layers.index(layer) for layer in layers]
    if places[0] > min(places):
        for layer in layers:
            viewer.layers.move(viewer.layers.index(layer), len(viewer.layers))


def _drag(layer: Labels, event: Any) -> Iterator[None]:
    """One mouse move writes many dabs, so during a drag they are gathered up."""
    tag = tag_of(layer)
    if tag is None or (painter := tag.shown.painter) is None:
        return
    painter.dragging = True
    try:
        yield
        while event.type == "mouse_move":
            yield
    finally:
        painter.dragging = False
        painter.update()


def _data_replaced(event: Any) -> None:
    """Treat ``layer.data = edited`` as painting."""
    layer = event.source
    tag, edited = layer.metadata.get(KEY), layer.data
    paintable = isinstance(tag, Tag) and tag.shown.painter is not None
    if paintable and edited is not tag.data and edited.shape == tag.data.shape:
        tag.data[...] = edited
        layer.data = tag.data
