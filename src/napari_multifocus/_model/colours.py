"""The colours that channels are shown in."""

import re
from collections.abc import Sequence
from typing import Any

from .errors import FusionError

_NAMED = {
    "red": "#FF0000",
    "green": "#00FF00",
    "blue": "#0000FF",
    "cyan": "#00FFFF",
    "magenta": "#FF00FF",
    "yellow": "#FFFF00",
    "white": "#FFFFFF",
    "gray": "#FFFFFF",
    "grey": "#FFFFFF",
}
_UNCHOSEN = ("green", "magenta", "cyan", "yellow", "red", "blue")


def hex_colour(colour: Any) -> str:
    """A colour's name, hex code, or red, green and blue from 0 to 255, as ``#RRGGBB``.

    Examples
    --------
    >>> hex_colour("Cyan"), hex_colour("ff8000"), hex_colour((0, 0, 255))
    ('#00FFFF', '#FF8000', '#0000FF')
    """
    if isinstance(colour, str):
        if code := re.fullmatch("#?([0-9a-fA-F]{6})", _NAMED.get(colour.lower(), colour)):
            return f"#{code[1].upper()}"
    elif hasattr(colour, "__len__") and len(colour) == 3 and all(v in range(256) for v in colour):
        return "#{:02X}{:02X}{:02X}".format(*map(int, colour))
    raise FusionError(
        f"{colour!r} is not a colour. Give a code such as '#00FF00', three whole numbers from "
        f"0 to 255, or one of: {', '.join(_NAMED)}."
    )


def rgb(colour: str) -> tuple[int, ...]:
    """Red, green and blue of a `hex_colour`, from 0 to 255."""
    return tuple(bytes.fromhex(colour[1:]))


def colour_name(colour: str) -> str | None:
    return next((name for name, code in _NAMED.items() if code == colour), None)


def shown_colours(chosen: Sequence[str], channels: int) -> tuple[str, ...]:
    """The chosen colours or, if there are none, ones that tell the channels apart."""
    if chosen:
        return tuple(chosen)
    names = ["white"] if channels == 1 else (_UNCHOSEN * channels)[:channels]
    return tuple(_NAMED[name] for name in names)
