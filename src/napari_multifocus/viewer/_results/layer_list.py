"""Adding layers to the viewer, or bringing earlier ones up to date."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from vispy.gloo import get_current_canvas

from ..._engine.regions import Region
from ..._figures.composite import sampled_limits
from ..._model import Array, FusionError
from .._stacks.source import DISPLAY, Source
from .._stacks.viewport import fit_view
from .canvas import Canvas
from .fusion_layers import (
    KEY,
    PASSING,
    Displays,
    FusionLayers,
    LayerData,
    Tag,
    fusion_layers_of,
    layer_name,
    layers_of,
    tag_of,
    tagged,
)

_OTHER_COUNTS = ("sum", "std")
_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


def show(viewer: ViewerModel, source: Source, shown: FusionLayers) -> list[Layer]:
    """Put a result in the viewer, in the place of this source's earlier result if it has one."""
    canvas, earlier = Canvas.of(viewer), fusion_layers_of(viewer.layers, source.layers)
    canvas.prepare_for(shown)
    if earlier is not None and not _carry_retouching(earlier, shown):
        earlier.source_layers = ()
        for layer in layers_of(viewer.layers, earlier):
            layer.name = f"{layer.name} (retouched)"
        earlier = None
    if earlier is not None and earlier.request[1:3] == shown.request[1:3]:  # of the same pixels
        shown.previous, earlier.previous = earlier, None
    layers = lay_out(viewer, shown, source.look, earlier)
    for layer, tag in tagged(layers_of(layers, shown, "image")):
        _fit_contrast(layer, source.layer_of(tag.channel), tag, earlier)
    canvas.show_result(shown)
    if shown.is_stitched and not (earlier and earlier.is_stitched):
        fit_view(viewer, layers[0])
    viewer.layers.selection.active = layers[0]
    return layers


def redraw(viewer: ViewerModel, shown: FusionLayers) -> list[Layer]:
    """Bring a result's layers up to date with its calibration, its patches and its `maps_of`."""
    source, selected = shown.source(), list(viewer.layers.selection)
    layers = lay_out(viewer, shown, source.look if source else lambda _: {}, shown)
    viewer.layers.selection = [x for x in selected if x in viewer.layers] or layers[:1]
    return layers


def lay_out(
    viewer: ViewerModel, shown: FusionLayers, looks: Displays, earlier: FusionLayers | None = None
) -> list[Layer]:
    """A result's layers, which reuse the earlier result's. New ones are hidden."""
    old = {(t.role, t.channel): layer for layer, t in tagged(viewer.layers) if t.shown is earlier}
    made = shown.layer_data(looks)
    tags = [options["metadata"][KEY] for _, options, _ in made]
    reused = [old.pop((tag.role, tag.channel), None) for tag in tags]
    for at, tag in enumerate(tags):  # one channel's map makes way for another's
        spare = next((key for key in old if key[0] == tag.role != "image"), None)
        if reused[at] is None and spare and shown.maps_of is not None:
            reused[at] = old.pop(spare)
    with Canvas.of(viewer).changing():
        for layer in old.values():
            viewer.layers.remove(layer)
        layers = [place(viewer, data, layer) for data, layer in zip(made, reused, strict=True)]
        _stack_up(viewer, layers)
    for layer, before, tag in zip(layers, reused, tags, strict=True):
        if isinstance(layer, Labels):
            layer.editable = shown.painter is not None
            if layer is not before:
                layer.mouse_drag_callbacks.append(_drag)
                layer.events.data.connect(_data_replaced)
        elif tag.role == "height" and layer is not before:
            layer.name_overlay.visible = layer.colorbar.visible = True  # its name has the unit
            layer.name_overlay.box = layer.colorbar.box = True
    if shown.painter is not None:
        shown.painter.layers = layers
    return layers


def place(viewer: ViewerModel, made: LayerData, old: Layer | None = None) -> Layer:
    """Add a layer, hidden; or give an old one the new data, and keep how it is displayed."""
    canvas = Canvas.of(viewer)
    viewer.layers.events.removing.connect(_use_canvas_context)
    with canvas.changing():
        if old is not None and _can_take(old, made):
            return _renewed(old, made)
        data, options, kind = made
        if isinstance(old, Image) and old.rgb == options["rgb"] and _role(old) != "height":
            options = options | {name: getattr(old, name) for name in DISPLAY}
        layer = viewer.add_layer(Layer.create(data, options | {"visible": False}, kind))
        if old is not None:
            viewer.layers.move(len(viewer.layers) - 1, viewer.layers.index(old))
            canvas.replace(old, layer)
            layer.name = options["name"]  # which was taken until now
        return layer


def _role(layer: Layer) -> str | None:
    return getattr(layer.metadata.get(KEY), "role", None)


def _renewed(old: Layer, made: LayerData) -> Layer:
    data, options, kind = made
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
    elif _role(old) == "height":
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
    data, options, kind = made
    if kind == "shapes":
        return False
    if layer.multiscale and options["multiscale"]:
        return [level.shape for level in layer.data] == [level.shape for level in data]
    if layer.multiscale or options["multiscale"]:
        return False
    return (layer.data.ndim, getattr(layer, "rgb", None)) == (data.ndim, options.get("rgb"))


def _carry_retouching(earlier: FusionLayers, shown: FusionLayers) -> bool:
    """Repeat the user's strokes on the new result. False if there are some that do not fit it."""
    chosen = earlier.painter.chosen if earlier.painter else None
    if chosen is None:
        return not earlier.patches
    same = len({(x.fused.map_axes, x.fused.plane_count) for x in (earlier, shown)}) == 1
    if shown.painter is None or not same or chosen.shape != shown.painter.labels.shape:
        return False
    try:
        shown.painter.take_over(chosen)
    except (FusionError, OSError):
        return False
    return True


def _fit_contrast(layer: Image, source: Image, tag: Tag, earlier: FusionLayers | None) -> None:
    """The stack's, or the user's, unless the counts are of another kind, as those of a sum are."""
    result = tag.shown.fused
    now, before = (x and x.fused.settings["method"] for x in (tag.shown, earlier))
    if now != before and now in _OTHER_COUNTS:
        layer.contrast_limits = sampled_limits(result.image, result.axes, tag.channel or 0)
    elif now != before and before in _OTHER_COUNTS:
        layer.contrast_limits = source.contrast_limits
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


def frame(layer: Layer) -> None:
    """Draw an orange frame around a layer that covers only a part of the picture."""
    box = layer.bounding_box
    box.points, box.line_color, box.visible = False, "#e3a008", True
