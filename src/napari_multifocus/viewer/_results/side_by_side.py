"""Showing several methods' results side by side."""

from collections.abc import Mapping, Sequence

import dask.array as da
from napari.components import ViewerModel
from napari.layers import Layer

from ..._engine.regions import Region, index_of
from ..._model import Array, Fusion, FusionError
from .._stacks.source import Source, lazy_pixels
from .canvas import Canvas, TemporaryView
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


def side_by_side(
    viewer: ViewerModel,
    view: TemporaryView,
    source: Source,
    region: Region,
    results: Mapping[str, Fusion],
) -> None:
    """Each method's picture in a cell of napari's grid, under its name, while the view lasts."""
    canvas, cells = Canvas.of(viewer), []
    canvas.give_back()
    canvas.look_from_top(source.layout)
    canvas.lend(view, alone=())
    for title, result in results.items():
        made = picture_data(source, [result.image], result.axes, title, region)
        made[0][1]["name"] = title
        cells.append([place(viewer, data) for data in made])
        overlay = cells[-1][0].name_overlay
        overlay.visible = overlay.gridded = overlay.box = True
        view.own += cells[-1]
    canvas.set_visible(view.own, True)
    canvas.side_by_side(cells)
