"""Calibration as files spell it."""

import html
import math
import re
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

Step: TypeAlias = tuple[float, str | None]
"""The distance between neighbours along an axis, and its unit."""

UNCALIBRATED: Step = (1.0, None)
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


def step(size: Any, unit: object) -> Step:
    """A step from a file's metadata. One that is missing, 0 or no number is no calibration."""
    try:
        value = float(size)
    except (TypeError, ValueError):
        return UNCALIBRATED
    return (value, symbol(unit)) if value and math.isfinite(value) else UNCALIBRATED


def directed(size: Step, heights: ArrayLike) -> Step:
    """The z step with the sign of the way that the planes' heights run.

    Under a piezo drive they may be those of a motor that stands still, and only jitter.
    """
    known = np.asarray(heights, float)
    travel = known[-1] - known[0] if known.size else 0
    return (math.copysign(size[0], travel), size[1]) if abs(travel) > abs(size[0]) / 2 else size


def time_step(seconds: ArrayLike, planned: Step = UNCALIBRATED) -> Step:
    """The usual interval between time stamps. The planned one stands if it was kept to."""
    intervals = np.diff(np.asarray(seconds, float))
    usual = float(np.median(intervals)) if intervals.size else math.nan
    kept = abs(in_seconds(planned) - usual) <= 0.01 * usual
    return (usual, "s") if 0 < usual < math.inf and not kept else planned


def in_seconds(time: Step) -> float:
    return time[0] * _SECONDS.get(time[1] or "", math.nan)


def converted(length: Step, unit: str | None) -> float:
    """A length's value in another unit, or NaN if the two cannot be compared."""
    value, own = length
    if own == unit:
        return value
    return value * _MICROMETRES.get(own or "", math.nan) / _MICROMETRES.get(unit or "", math.nan)
