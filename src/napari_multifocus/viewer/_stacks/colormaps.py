"""A channel's colour and contrast as napari takes them, and back."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.colormaps import AVAILABLE_COLORMAPS, Colormap

from ..._model import Note
from ..._model.colours import colour_name, hex_colour, rgb

WHITE = hex_colour("white")
_DISPLAY = "Channel {} was displayed in {} from {} to {}, with a gamma of {}."
_HIDDEN = "Channel {} was hidden."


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


def display_notes(channels: Sequence[Image]) -> Iterator[Note]:
    """If all of them are hidden, that is only because something else is on show."""
    for channel, layer in enumerate(channels):
        numbers = (f"{number:.9g}" for number in (*layer.contrast_limits, layer.gamma))
        yield Note("display", _DISPLAY.format(channel, layer.colormap.name, *numbers))
        if not layer.visible and any(other.visible for other in channels):
            yield Note("display", _HIDDEN.format(channel))


def noted_display(channel: int, notes: Sequence[Note]) -> dict[str, Any]:
    """The layer's arguments that `display_notes` give."""
    form = _DISPLAY.format(channel, "(.+)", *[r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)"] * 3)
    for found in filter(None, (re.fullmatch(form, note.message) for note in notes)):
        low, high, gamma = map(float, found.groups()[1:])
        known = {"colormap": found[1]} if found[1] in AVAILABLE_COLORMAPS else {}
        known |= {"visible": Note("display", _HIDDEN.format(channel)) not in notes}
        return known | {"contrast_limits": (low, high), "gamma": gamma} if low < high else known
    return {}
