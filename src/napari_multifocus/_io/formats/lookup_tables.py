"""Channel colours, from the ways in which files store them."""

import numpy as np

from ..._model import FusionError
from ..._model.colours import hex_colour

_ROUNDING = 2


def ramp_colour(table: np.ndarray) -> str | None:
    """The colour that a table of 8-bit RGB rows rises to evenly from black, if it does."""
    ramp = np.linspace(0, table[-1].astype(float), len(table))
    even = table[-1].any() and np.abs(table - ramp).max() <= _ROUNDING
    return hex_colour(table[-1].tolist()) if even else None


def known_colour(text: str) -> str | None:
    """The colour of a hex code or a plain name. A table such as Glow has none."""
    try:
        return hex_colour(text)
    except FusionError:
        return None


def packed_colour(number: object, shift: int = 0) -> str | None:
    """Red, green and blue as the bytes of an integer, above its lowest `shift` bits."""
    try:
        return f"#{(int(str(number)) >> shift) & 0xFFFFFF:06X}"
    except ValueError:
        return None
