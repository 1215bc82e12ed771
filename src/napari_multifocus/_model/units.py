"""Units of length and time: their spellings, and which one to show."""

import html
import math
import re
from typing import TypeAlias

Step: TypeAlias = tuple[float, str | None]
"""The distance between neighbours along an axis, and its unit."""

MICROMETRE = "µm"

# By symbol, as OME-XML writes them: the name that OME-Zarr uses, then other spellings.
LENGTHS = {
    "pm": ("picometer",),
    "Å": ("angstrom", "ångström", "å"),
    "nm": ("nanometer",),
    MICROMETRE: ("micrometer", "micron", "um", "\N{GREEK SMALL LETTER MU}m", "µ"),
    "mm": ("millimeter",),
    "cm": ("centimeter",),
    "m": ("meter",),
    "in": ("inch", "inches"),
}
TIMES = {
    "µs": ("microsecond", "us"),
    "ms": ("millisecond", "msec"),
    "s": ("second", "sec"),
    "min": ("minute",),
    "h": ("hour", "hr"),
    "d": ("day",),
}
_MICROMETRES = {
    "pm": 1e-6, "Å": 1e-4, "nm": 1e-3, MICROMETRE: 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6, "in": 25_400
}  # fmt: skip
_SECONDS = {"µs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86_400}
_SYMBOLS = {word: unit for unit, words in (LENGTHS | TIMES).items() for word in (unit, *words)}
_NO_UNIT = ("", "pixel", "px", "none", "unknown", "dimensionless", "reference frame")


def symbol(unit: object) -> str | None:
    """The usual symbol for a unit, however it is spelt or escaped. An unknown one is kept."""
    text = html.unescape(str(unit)).strip()
    text = re.sub(r"\\+(?:u00|x)([0-9a-fA-F]{2})", lambda code: chr(int(code[1], 16)), text)
    text = re.sub(r"\\+u03[bB][cC]|Âµ", "µ", text)
    word = text.lower().replace("metre", "meter")
    if word.removesuffix("s") in _NO_UNIT and word != "s":
        return None
    return _SYMBOLS.get(word) or _SYMBOLS.get(word.removesuffix("s"), text)


def in_seconds(time: Step) -> float:
    return time[0] * _SECONDS.get(time[1] or "", math.nan)


def converted(length: Step, unit: str | None) -> float:
    """A length's value in another unit, or NaN if the two cannot be compared."""
    value, own = length
    if own == unit:
        return value
    return value * _MICROMETRES.get(own or "", math.nan) / _MICROMETRES.get(unit or "", math.nan)


def sensible(length: Step) -> Step:
    """The same length in the unit that a biologist would give it in. Any other step is kept.

    Examples
    --------
    >>> sensible((0.005, "cm")), sensible((2500, "um")), sensible((3, None))
    ((50.0, 'µm'), (2.5, 'mm'), (3, None))
    """
    own = length[0], symbol(length[1])
    if not (size := abs(converted(own, MICROMETRE))) > 0:
        return length
    unit = "nm" if size < 0.01 else MICROMETRE if size < 1e3 else "mm" if size < 1e6 else "m"
    return float(f"{converted(own, unit):.12g}"), unit
