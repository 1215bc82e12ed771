"""The stacks that a viewer's layers make up, for the user to choose from."""

import re
from collections.abc import Hashable, Sequence

from napari.components import ViewerModel
from napari.layers import Image, Layer

from .._results.fusion_layers import PASSING, FusionLayers, fusion_layers_of, tag_of, tagged
from .origin import KEY as ORIGIN

Group = tuple[Layer, ...]


def candidates(viewer: ViewerModel) -> list[Group]:
    """Sets of layers that belong together, then those that are selected, then each by itself."""
    layers = _stack_layers(viewer.layers)
    families: dict[Hashable, list[Layer]] = {}
    key: Hashable = None
    for below, layer in zip([None, *layers], layers, strict=False):
        key = key if _adds_to(layer, below) else _family(layer)
        families.setdefault(key, []).append(layer)
    groups = [*map(_in_order, families.values()), _selected(viewer), *((one,) for one in layers)]
    return [group for group in dict.fromkeys(groups) if group]


def pointed_at(viewer: ViewerModel) -> Group | None:
    """The stack that the selection in the layer list points at, through a result if need be."""
    selected = _selected(viewer)
    if len(selected) > 1:
        return selected
    if selected and not _is_hidden_scene(viewer, selected[0]):
        return next(group for group in candidates(viewer) if selected[0] in group)
    active = viewer.layers.selection.active
    tag = None if active is None else tag_of(active)
    layers = [alive() for alive in tag.shown.source_layers] if tag else []
    present = tuple(x for x in layers if x is not None and x in viewer.layers)
    return present if present and len(present) == len(layers) else None


def result_in_hand(viewer: ViewerModel, stack: Group | None) -> FusionLayers | None:
    """The selected result; or else this stack's; or else, with no stack, the topmost on show."""
    whole = [(layer, tag.shown) for layer, tag in tagged(viewer.layers) if not tag.shown.window]
    selected = [shown for layer, shown in whole if layer is viewer.layers.selection.active]
    if stack and not selected:
        return fusion_layers_of(viewer.layers, stack)
    on_show = [shown for layer, shown in whole if layer.visible]
    return next(reversed(selected or on_show or [shown for _, shown in whole]), None)


def _is_hidden_scene(viewer: ViewerModel, layer: Layer) -> bool:
    """napari selects the last layer that a file gives, but only its first scene is on show."""
    fused = (alive() for _, tag in tagged(viewer.layers) for alive in tag.shown.source_layers)
    is_later = bool(layer.metadata.get(ORIGIN, {}).get("scene"))
    return is_later and not layer.visible and layer not in fused


def _stack_layers(layers: Sequence[Layer]) -> list[Layer]:
    return [
        layer
        for layer in layers
        if isinstance(layer, Image) and not tag_of(layer) and PASSING not in layer.metadata
    ]


def _selected(viewer: ViewerModel) -> Group:
    layers = [layer for layer in _stack_layers(viewer.layers) if layer in viewer.layers.selection]
    return _in_order(layers) if len({tuple(layer.data.shape) for layer in layers}) == 1 else ()


def _family(layer: Layer) -> Hashable:
    """Equal for the channels of one file, and for single pictures of one size."""
    shape, origin = tuple(layer.data.shape), layer.metadata.get(ORIGIN)
    if layer.source.parent is not None:  # a duplicate
        return layer
    if layer.ndim == 2:
        return shape
    if isinstance(origin, dict):
        return shape, origin["opening"]
    return (shape, layer.source.path) if layer.source.path else layer


def _adds_to(layer: Layer, below: Layer | None) -> bool:
    """Whether it looks like a further channel, as `add_image(channel_axis=...)` makes them."""
    return (
        below is not None
        and layer.blending == "additive"
        and tuple(layer.data.shape) == tuple(below.data.shape)
        and layer.source.parent is None
        and ORIGIN not in layer.metadata
    )


def _in_order(layers: Sequence[Layer]) -> Group:
    """Planes whose names differ only in a number go by that number: z2 comes before z10."""
    numbered = len({re.sub(r"\d+", "0", layer.name) for layer in layers}) == 1
    if numbered and layers[0].ndim == 2:
        return tuple(sorted(layers, key=lambda x: [int(n) for n in re.findall(r"\d+", x.name)]))
    return tuple(layers)
