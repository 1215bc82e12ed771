"""What the user is looking at, in a stack's own coordinates."""

import itertools
from collections.abc import Sequence
from typing import Any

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
    return on_screen(viewer, source.layers[0], source.layout, whole_on_view(viewer, source))


def on_screen(
    viewer: ViewerModel, layer: Layer, layout: Layout, region: dict[str, slice]
) -> dict[str, slice]:
    """What can be seen of a `region` that is a layer's whole picture."""
    if viewer.dims.ndisplay != 2:
        return region
    camera = viewer.scene.camera
    half = np.array(viewer.canvas.viewbox_size(viewer.layers)) / camera.zoom / 2
    corners = []
    for signs in itertools.product((-1, 1), repeat=2):
        world = np.array(viewer.dims.point, float)
        world[list(viewer.dims.displayed)] = camera.center[-2:] + half * signs
        corners.append(data_point(layer, layout.dims, world.tolist()))
    for letter in "YX":
        places = [corner[letter] for corner in corners]
        if max(places) - min(places) < 1e-9:  # a slider's axis, in a view from the side
            continue
        start = max(int(np.floor(min(places) + 0.5)), 0)
        stop = min(int(np.ceil(max(places) + 0.5)), region[letter].stop)
        if stop <= start:
            raise FusionError("The picture is not on screen. Move the view back over it.")
        region[letter] = slice(start, stop)
    return region


def fitting(viewer: ViewerModel, layer: Layer) -> tuple[Any, float]:
    """The centre and the zoom that fill the 2-D view with a layer, even one of fewer axes."""
    axes, camera = [axis - viewer.dims.ndim for axis in viewer.dims.displayed], viewer.scene.camera
    if viewer.dims.ndisplay != 2 or min(axes) < -layer.ndim:
        return camera.center, camera.zoom
    (low, high), box = layer.extent.world[:, axes], viewer.canvas.viewbox_size(viewer.layers)
    return (0, *(low + high) / 2), 0.97 * float(
        np.min(box / (high - low + layer.extent.step[axes]))
    )


def fit_view(viewer: ViewerModel, layer: Layer) -> None:
    viewer.scene.camera.center, viewer.scene.camera.zoom = fitting(viewer, layer)


def is_zoomed_in(viewer: ViewerModel, layer: Layer) -> bool:
    return bool(viewer.scene.camera.zoom > 1.1 * fitting(viewer, layer)[1])


def bring_into_view(viewer: ViewerModel, layer: Layer) -> None:
    """Move each slider that is beyond a layer, and the camera if the layer is far or tiny."""
    dims, camera, (centre, zoom) = viewer.dims, viewer.scene.camera, fitting(viewer, layer)
    (low, high), half = layer.extent.world, layer.extent.step / 2
    for axis in range(-layer.ndim, 0):
        is_beyond = not low[axis] - half[axis] < dims.point[axis] < high[axis] + half[axis]
        if is_beyond and axis + dims.ndim in dims.not_displayed:
            middle = layer.data.shape[layer.ndim - 3] // 2 * (axis == -3)  # plane; time starts at 0
            dims.set_point(axis + dims.ndim, low[axis] + 2 * half[axis] * middle)
    is_far = (np.abs(np.subtract(camera.center, centre)[-2:]) > (high - low)[-2:] / 2).any()
    if is_far or camera.zoom < zoom / 4:
        camera.center, camera.zoom = centre, zoom


def is_from_top(viewer: ViewerModel, layout: Layout) -> bool:
    letters = layout.dims.rjust(viewer.dims.ndim)[-viewer.dims.ndim :]
    return {letters[axis] for axis in viewer.dims.displayed} == {"Y", "X"}
