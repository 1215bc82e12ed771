"""The colours that channels are shown in."""

import re
from bisect import bisect
from collections.abc import Sequence
from itertools import cycle
from typing import Any

from .errors import FusionError
from .metadata import Optics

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
_DYES = {
    "white": r"bright.?field|phase|transmi|\b(trans|bf|dic|tl|ph\d?|t.?pmt)\b",
    "blue": r"dapi|hoechst|bfp|blue",
    "cyan": r"cfp|cerulean|turquoise|cyan",
    "yellow": r"yfp|venus|citrine|yellow",
    "green": r"gfp|fitc|fluorescein|neon|calcein|gcamp|cy.?2|green",
    "magenta": r"cy.?[57]|draq|irfp|(far|deep).?red|magenta",
    "red": r"rfp|tritc|cy.?3|cherry|tomato|scarlet|rhodamine|propidium|(\b|ds|tx|texas)red\b",
}
_SPECTRUM = ("blue", "cyan", "green", "yellow", "red", "magenta")
_EMITTED, _EXCITED = (472, 497, 545, 565, 655), (425, 465, 510, 535, 625)  # nm, between those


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


def shown_colours(
    chosen: Sequence[str], channels: int, names: Sequence[str] = (), optics: Sequence[Optics] = ()
) -> tuple[str, ...]:
    """The chosen colours. Otherwise the dyes', as far as those tell the channels apart.

    Examples
    --------
    >>> [colour_name(c) for c in shown_colours((), 4, ["DAPI", "Alexa 568", "RFP", "tubulin"])]
    ['blue', 'red', 'green', 'magenta']
    """
    if chosen or channels == 1:
        return tuple(chosen) or (_NAMED["white"],)
    dyes = list(map(_dye_colour, names or [""] * channels, optics or [Optics()] * channels))
    spare = cycle([name for name in _UNCHOSEN if name not in dyes] or _UNCHOSEN)
    return tuple(_NAMED[d if d and d not in dyes[:n] else next(spare)] for n, d in enumerate(dyes))


def _dye_colour(name: str, optics: Optics) -> str | None:
    words = name.lower().replace("_", " ")
    if optics.contrast not in (None, "fluorescence"):
        return "white"
    if dye := next((colour for colour, form in _DYES.items() if re.search(form, words)), None):
        return dye
    if optics.wavelength:
        return _SPECTRUM[bisect(_EMITTED, optics.wavelength)]
    laser = re.search(r"(?<!\d)(3[5-9]\d|[4-7]\d\d)(?!\d)", words)
    return _SPECTRUM[bisect(_EXCITED, int(laser[0]))] if laser else None
