"""Text and scale bars on pictures."""

import math
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from .._model import Fusion, FusionError
from .._model.errors import Note, warn
from .._model.units import converted, sensible
from .._transforms.colour import grey


def font(size: int) -> Any:
    """Open Sans, which comes with vispy, since Pillow's own font has no µ."""
    from PIL import ImageFont

    spec = find_spec("vispy")
    file = Path((spec and spec.origin) or "").parent / "util/fonts/data/OpenSans-Regular.ttf"
    return ImageFont.truetype(file, size) if file.is_file() else ImageFont.load_default(size)


def bar_of(result: Fusion, length: bool | float | str) -> tuple[float, str] | None:
    """A scale bar's length as a share of the picture's width, and its caption."""
    if length is False or length is None:
        return None
    x, count = result.axes.index("X"), result.sizes["X"]
    pixel, own = abs(result.scale[x]), result.units[x]
    if own is None:
        mend = (
            "Type it into the Fuse widget, give --pixel-size, or give a Stack its scale and units."
        )
        if length != "auto":
            raise FusionError(f"A scale bar needs the pixel size, and this result has none. {mend}")
        warn(Note("no-scale-bar", f"There is no scale bar, as the pixel size is not known. {mend}"))
        return None
    quarter, unit = sensible((pixel * count / 4, own))
    if length is True or length == "auto":
        power = 10.0 ** math.floor(math.log10(quarter))
        size = max(k * power for k in (1, 2, 5) if k == 1 or k * power <= quarter)
        return size / quarter / 4, f"{size:g} {unit}"
    for meant in (own, unit) if isinstance(length, int | float | np.number) else ():
        share = np.nan_to_num(converted((float(length), meant), unit)) / quarter / 4
        if 0.999 / count <= share <= 0.9:
            return share, "{:g} {}".format(*sensible((float(length), meant)))
    raise FusionError(
        f"A scale bar of {length!r} does not fit. Give a length from {4 * quarter / count:.3g} to "
        f"{3.6 * quarter:.3g} {unit}, or True."
    )


def lettered(
    picture: np.ndarray, size: tuple[int, int], bar: tuple[float, str] | None, title: str
) -> np.ndarray:
    """At a size (columns, rows), with a title and a bar in opposite corners.

    They are white, or black on a bright ground. A pixel that is much enlarged stays a square.
    """
    from PIL import Image, ImageDraw

    (columns, rows), factor = size, size[0] / picture.shape[1]
    how = Image.Resampling.NEAREST if factor > 3 or factor % 1 == 0 else Image.Resampling.BICUBIC
    sheet, line = Image.fromarray(picture).resize(size, how), max(min(size) // 22, 10)
    ink = "black" if np.median(grey(picture[::7, ::7].T)) > 140 else "white"
    draw, letters = ImageDraw.Draw(sheet), font(line)
    edge = "white" if ink == "black" else "black"
    style: dict[str, Any] = {"stroke_width": line // 20, "stroke_fill": edge}
    draw.text((line // 2, line // 3), title, ink, letters, **style)
    if bar is not None:
        right, bottom = columns - min(line, columns // 20), rows - min(line, rows // 20)
        left, top = right - max(round(bar[0] * columns), 1), max(bottom - max(line // 4, 2), 0)
        draw.rectangle((left - 1, top - 1, right, bottom), edge)
        draw.rectangle((left, top, right - 1, bottom - 1), ink)
        middle = min((left + right) / 2, columns - 1 - letters.getlength(bar[1]) / 2)
        draw.text((middle, top - line // 2), bar[1], ink, letters, anchor="ms", **style)
    return np.asarray(sheet)
