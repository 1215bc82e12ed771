"""A channel's colour as a napari colormap, and back."""

import numpy as np
from napari.layers import Image
from napari.utils.colormaps import Colormap

from ..._model.colours import colour_name, hex_colour, rgb

WHITE = hex_colour("white")


def colormap_of(colour: str) -> str | Colormap:
    """From black to the colour."""
    if colour == WHITE:
        return "gray"
    return colour_name(colour) or Colormap([(0, 0, 0), np.divide(rgb(colour), 255)], name=colour)


def colour_of(layer: Image) -> str | None:
    """None unless the layer's colormap runs from black to one colour."""
    low, middle, top = layer.colormap.map(np.array([0, 0.5, 1]))[:, :3]
    if layer.rgb or low.max() > 0.02 or np.abs(2 * middle - top).max() > 0.05:
        return None
    return hex_colour(np.round(255 * top).astype(int))
