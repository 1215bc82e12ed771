"""What the user is looking at, in a stack's own coordinates."""

import itertools
from collections.abc import Sequence

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from ..._engine.regions import region_at
from ..._engine.volumes import looped_axes
from ..._model import FusionError
from .layout import Layout
from .source import Source


def data_point(layer: Layer, dims: str, world: Sequence[float]) -> dict[str, float]:
    """A point of the world in a layer's pixels, by letter. `dims` may have leading extras."""
    point = np.r_[np.zeros(max(layer.ndim - len(world), 0)), world]
    return dict(zip(dims[-layer.ndim :], layer.world_to_data(point).tolist(), strict=True))


def sliders(viewer: ViewerModel, layer: Layer, layout: Layout) -> dict[str, int]:
    """Where the sliders stand, as indices into the stack that a layer holds or was made from."""
    sizes = dict(zip(layout.dims, layout.shape, strict=True))
    point = data_point(layer, layout.dims, viewer.dims.point)
    return {a: int(np.clip(round(at), 0, sizes[a] - 1)) for a, at in point.items() if a not in "YX"}


def position_on_view(viewer: ViewerModel, source: Source) -> dict[str, int]:
    """The time point on view, and likewise the place on any other looped axis."""
    standing = sliders(viewer, source.layers[0], source.layout)
    return {letter: standing.get(letter, 0) for letter in looped_axes(source.axes)}


def plane_on_view(viewer: ViewerModel, source: Source) -> int:
    """The Z slider's plane; or, with one layer per plane, the topmost that is on show."""
    if len(source.layers) > 1 and source.axes[0] == "Z":
        on_show = [layer for layer in viewer.layers if layer.visible and layer in source.layers]
        return source.layers.index(on_show[-1]) if on_show else 0
    return sliders(viewer, source.layers[0], source.layout).get("Z", 0)


def go_to_plane(viewer: ViewerModel, source: Source, plane: int) -> None:
    layer = source.layers[0]
    dims = source.layout.dims[-layer.ndim :]
    if "Z" in dims and layer in viewer.layers:
        point = data_point(layer, dims, viewer.dims.point) | {"Z": plane}
        axis = dims.index("Z")
        world = layer.data_to_world(list(point.values()))[axis]
        viewer.dims.set_point(viewer.dims.ndim - layer.ndim + axis, world)


def whole_on_view(viewer: ViewerModel, source: Source) -> dict[str, slice]:
    """The whole picture, at the time point on view."""
    picture = {letter: slice(0, source.stack.sizes[letter]) for letter in "YX"}
    return region_at(position_on_view(viewer, source)) | picture


def region_on_view(viewer: ViewerModel, source: Source) -> dict[str, slice]:
    """The part of the picture that is on screen, at the time point on view."""
    region, layer = whole_on_view(viewer, source), source.layers[0]
    if viewer.dims.ndisplay != 2:
        return region
    camera = viewer.scene.camera
    half = np.array(viewer.canvas.viewbox_size(viewer.layers)) / camera.zoom / 2
    corners = []
    for signs in itertools.product((-1, 1), repeat=2):
        world = np.array(viewer.dims.point, float)
        world[list(viewer.dims.displayed)] = camera.center[-2:] + half * signs
        corners.append(data_point(layer, source.layout.dims, world.tolist()))
    for letter in "YX":
        places = [corner[letter] for corner in corners]
        if max(places) - min(places) < 1e-9:  # a slider's axis, in a view from the side
            continue
        start = max(int(np.floor(min(places) + 0.5)), 0)
        stop = min(int(np.ceil(max(places) + 0.5)), region[letter].stop)
        if stop <= start:
            raise FusionError("The stack is not on screen. Move the view back over it.")
        region[letter] = slice(start, stop)
    return region


def fit_view(viewer: ViewerModel, layer: Layer) -> None:
    """Fill the 2-D view with a layer. napari's `fit_to_view` fails if it has fewer dimensions."""
    axes = [axis - viewer.dims.ndim for axis in viewer.dims.displayed]
    if viewer.dims.ndisplay != 2 or min(axes) < -layer.ndim:
        return
    low, high = layer.extent.world[:, axes]
    camera, box = viewer.scene.camera, viewer.canvas.viewbox_size(viewer.layers)
    camera.center = (0, *(low + high) / 2)
    camera.zoom = 0.97 * float(np.min(box / (high - low + layer.extent.step[axes])))


def is_from_top(viewer: ViewerModel, layout: Layout) -> bool:
    letters = layout.dims.rjust(viewer.dims.ndim)[-viewer.dims.ndim :]
    return {letters[axis] for axis in viewer.dims.displayed} == {"Y", "X"}
