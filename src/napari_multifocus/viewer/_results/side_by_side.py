"""Showing several methods' results side by side."""

from collections.abc import Sequence

import dask.array as da
from napari.components import ViewerModel
from napari.layers import Layer

from ..._analysis.regions import Region, index_of
from ..._model import Array, FusionError
from ...metrics._comparison import Row
from .._stacks.source import Source, lazy_pixels
from .._stacks.viewport import Spotlight
from .layer_list import picture_data, place


def reference_pixels(layers: Sequence[Layer], source: Source, region: Region) -> Array:
    """A region of a known sharp picture, in the shape that the source's result has there."""
    sizes = {letter: size for letter, size in source.stack.sizes.items() if letter != "Z"}
    pixels = da.stack([lazy_pixels(layer) for layer in layers])
    have, need = ([size for size in shape if size > 1] for shape in (pixels.shape, sizes.values()))
    if have != need:
        raise FusionError(
            f"The reference has the shape {tuple(have)}, and the fused image has {tuple(need)}. "
            "Choose a sharp picture of the same field and channels, or none."
        )
    shaped = pixels.squeeze()[tuple(slice(None) if size > 1 else None for size in sizes.values())]
    return shaped[index_of(region, "".join(sizes))]


class SideBySide:
    """Each method's picture in a cell of napari's grid, under its name, until `close`."""

    def __init__(
        self, viewer: ViewerModel, source: Source, region: Region, rows: Sequence[Row]
    ) -> None:
        self._viewer = viewer
        self._spotlight = Spotlight(viewer)
        self.layers: list[Layer] = []
        for row in rows:
            made = picture_data(source, [row.fusion.image], row.fusion.axes, row.method, region)
            made[0][1]["name"] = row.method
            for data in made:
                layer = place(viewer, data)
                # The grid groups layers by their index, so these go first.
                viewer.layers.move(viewer.layers.index(layer), len(self.layers))
                layer.name_overlay.visible = data is made[0]
                layer.name_overlay.gridded = layer.name_overlay.box = True
                self.layers.append(layer)
        grid = viewer.canvas.grid
        grid.stride, grid.shape, grid.spacing = len(self.layers) // len(rows), (-1, -1), 4
        grid.enabled = True

    def close(self) -> None:
        self._viewer.canvas.grid.enabled = False
        for layer in self.layers:
            if layer in self._viewer.layers:
                self._viewer.layers.remove(layer)
        self._spotlight.end()
