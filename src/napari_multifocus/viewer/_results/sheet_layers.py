"""The layers with which a sheet is checked and corrected: a line, points, and the sheet itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._model import Fusion
from .._stacks.layout import Layout
from .fusion_layers import PASSING, LayerData

SHEET_COLOUR = "#ffd21e"


def handles_data(layout: Layout) -> LayerData:
    """The ends and the middle of a line across the picture, at every place of the sliders."""
    rows, columns = (layout.shape[layout.dims.index(letter)] for letter in "YX")
    places = [{"Y": rows // 2, "X": share * (columns - 1)} for share in (0.03, 0.5, 0.97)]
    handles = np.array([[at.get(letter, 0) for letter in layout.dims_for("YX")] for at in places])
    look = {"face_color": "cyan", "symbol": "square", "size": max(rows, columns) / 40}
    return handles, layout.placement("YX") | look | {"name": "cross-section handles"}, "points"


def line_data(layout: Layout, handles: np.ndarray) -> LayerData:
    width = max(layout.shape[layout.dims.index(letter)] for letter in "YX") / 300
    look = {"edge_color": "cyan", "edge_width": width, "vector_style": "line"}
    line = np.array([[handles[0], handles[2] - handles[0]]])
    return line, layout.placement("YX") | look | {"name": "cross-section"}, "vectors"


def dragged(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    """The handles after a drag: the middle one takes the whole line along."""
    if now.shape != before.shape:
        return before
    ends = now[::2] if (now[::2] != before[::2]).any() else before[::2] + now[1] - before[1]
    return np.array([ends[0], ends.mean(0), ends[1]])


def line_of(handles: np.ndarray, layout: Layout) -> np.ndarray:
    """Its ends, as (y, x)."""
    return handles[::2, [layout.dims_for("YX").index(letter) for letter in "YX"]]


def points_data(layout: Layout, points: Sequence[Sequence[float]]) -> LayerData:
    size = max(layout.shape[layout.dims.index(letter)] for letter in "YX") / 60
    options = {"name": "points on the sheet", "ndim": len(layout.dims), "size": max(size, 2)}
    options |= {"face_color": SHEET_COLOUR, "border_color": "black"}
    return as_coordinates(layout, points), layout.placement(layout.dims) | options, "points"


def as_coordinates(layout: Layout, points: Sequence[Sequence[float]]) -> np.ndarray:
    """From the option `through` to a points layer's data."""
    named = [dict(zip("TZYX"[-len(point) :], point, strict=True)) for point in points]
    return np.reshape([[at.get(a, 0) for a in layout.dims] for at in named], (-1, len(layout.dims)))


def as_points(layout: Layout, coordinates: np.ndarray) -> list[list[float]]:
    columns = [layout.dims.index(letter) for letter in "TZYX" if letter in layout.dims]
    return np.round(coordinates[:, columns], 1).tolist()


def overlay_data(result: Fusion, layout: Layout, channel: int) -> LayerData:
    """Where the sheet cuts the plane on view, or a view from the side."""
    height = layout.data(result.height, result.map_axes, channel)
    options = {
        "name": "the sheet",
        "rgb": False,
        "multiscale": False,
        "colormap": "yellow",
        "blending": "additive",
        "opacity": 0.25,
        "contrast_limits": (0, 1),
        "metadata": {PASSING: True},
    }
    return _OnSheet(height, layout), layout.placement(layout.dims) | options, "image"


class _OnSheet:
    """An array of the stack's shape, 1 in each pixel's nearest plane, made as it is sliced."""

    dtype = np.dtype(np.uint8)

    def __init__(self, height: np.ndarray, layout: Layout) -> None:
        self.shape, self.ndim, self.size = layout.shape, len(layout.shape), np.prod(layout.shape)
        planes = np.indices(self.shape, sparse=True)[layout.dims.index("Z")]
        self._height, self._planes = (np.broadcast_to(a, self.shape) for a in (height, planes))

    def __getitem__(self, index: Any) -> np.ndarray:
        return (np.abs(self._height[index] - self._planes[index]) <= 0.5).astype(np.uint8)
