"""Axes, channel names and calibration from an xarray, and back."""

from typing import Any

import numpy as np

from .axes import axes_from_names
from .errors import FusionError, warn
from .labels import letter_of
from .metadata import Metadata
from .units import MICROMETRE, symbol


def is_xarray(data: Any) -> bool:
    return hasattr(data, "dims") and hasattr(data, "coords")


def axes_of(data: Any) -> str | None:
    """Beside z, y and x, a dimension whose name says nothing is C if its places have names."""
    words = [str(dim).strip().lower() for dim in data.dims]
    if not {"y", "x"} <= set(words):
        return axes_from_names(data.dims)
    letters = {word: word.upper() for word in words if word in ("z", "y", "x")}
    for word in sorted(words, key=len):
        letter = (axes_from_names([word, "y", "x"]) or letter_of(word) or "?")[0]
        fits = letter != "S" or data.shape[words.index(word)] in (1, 3, 4)
        if letter != "?" and fits and letter not in letters.values():
            letters.setdefault(word, letter)
    for word, dim in zip(words, data.dims, strict=True):
        kind = data[dim].dtype.kind
        is_channel = "chan" in word or (kind in "OSUT" and letter_of(word) != "P")
        wanted = "C" * is_channel + "T" * (kind in "mM" or "time" in word) + "QRUVWABDEFG"
        letters.setdefault(word, next(a for a in wanted if a not in letters.values()))
    return "".join(letters[word] for word in words)


def channel_names_of(data: Any, dim: Any) -> list[str]:
    names = [str(name) for name in data[dim].values.astype(str)]
    return [] if names == [str(number) for number in range(len(names))] else names


def calibration_of(data: Any, axes: str) -> tuple[dict[str, Any], ...]:
    """Steps, units and origin, by letter, from evenly spaced coordinates."""
    scale, units, origin = {}, {}, {}
    # bioio states no units. It has micrometres, unless its OME metadata says otherwise.
    ome = getattr(data.attrs.get("processed"), "images", None)
    for letter, dim in zip(axes, data.dims, strict=True):
        places, said = data[dim].values, data[dim].attrs
        if letter in "CS" or dim not in data.coords or places.dtype.kind not in "uifmM":
            continue
        unit = said.get("units", said.get("unit"))
        if places.dtype.kind in "mM":
            places, unit = (places - places[0]) / np.timedelta64(1, "s"), "s"
        elif unit is None and letter in "ZYX" and "unprocessed" in data.attrs:
            stated = ome and getattr(ome[0].pixels, f"physical_size_{letter.lower()}_unit")
            unit = stated.value if stated else MICROMETRE
        elif unit is None and letter == "T" and ome and ome[0].pixels.time_increment:
            unit = ome[0].pixels.time_increment_unit.value
        steps = np.diff(places.astype(float))
        if steps.size and steps[0] and np.allclose(steps, steps.mean(), rtol=0.05, atol=0):
            scale[letter], units[letter] = float(f"{steps.mean():.12g}"), symbol(unit)
            origin[letter] = float(places[0])
        elif steps.size and letter in "ZYX":
            warn(f"The coordinates along {dim} are not evenly spaced, so it has no calibration.")
    return scale, units, origin


def as_xarray(image: Any, of: Metadata) -> Any:
    try:
        import xarray
    except ImportError:
        raise FusionError("to_xarray needs xarray. Install it: pip install xarray") from None

    dims, coords = [dict(of.dimension_names).get(a, a.lower()) for a in of.axes], dict[str, Any]()
    for at, (letter, dim) in enumerate(zip(of.axes, dims, strict=True)):
        step, unit, start = of.scale[at], of.units[at], of.origin[at]
        if letter == "C" and of.channel_names:
            coords[dim] = list(of.channel_names)
        elif letter not in "CS" and (step, unit, start) != (1, None, 0):
            places = start + step * np.arange(image.shape[at])
            coords[dim] = (dim, places, {"units": unit} if unit else {})
    return xarray.DataArray(image, coords, dims, of.name or "fused")
