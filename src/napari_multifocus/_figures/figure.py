"""A result as a picture for a slide or a paper."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.regions import checked_position, crop_result, picture_at, region_at
from .._engine.volumes import looped_axes
from .._model import Fusion, FusionError, Progress
from .._model.colours import hex_colour, rgb, shown_colours
from .._model.errors import warn
from .._transforms.colour import grey
from .composite import DisplaySettings, composite, default_limits, to_bytes
from .depth_colours import above_scale, tinted
from .lettering import font
from .relief import MIN_CONFIDENCE

_MOST_PIXELS = 2**28
_BAND = 2**22  # pixels that are coloured at a time


def figure(
    result: Fusion,
    *,
    position: Mapping[str, int] | None = None,
    channels: Sequence[int | str] | None = None,
    colours: Sequence[Any] | None = None,
    contrast_limits: Sequence[Any] | None = None,
    scale_bar: bool | float = False,
    depth: bool = False,
) -> np.ndarray:
    """The fused image at full resolution, with its channels added up in their colours.

    It is for looking at. To measure, use ``result.image``.

    Parameters
    ----------
    result : Fusion
    position : dict, optional
        The time point, such as ``{"T": 3}``. By default the first.
    channels : list, optional
        Those to show, by name or by number from 0. By default all.
    colours : list, optional
        One for each channel that is shown, as in `Stack`. By default the result's own.
    contrast_limits : pair, or list of pairs, optional
        The counts that become black and full colour, for all channels or for each. By default
        they take in all but the most extreme 0.1% of each channel's pixels.
    scale_bar : bool or float
        True for a bar of a round length, or its length in the unit of the pixel size.
    depth : bool
        Colour the picture by the height of the first channel that is shown, and add a strip below
        it that gives the height of each colour.

    Returns
    -------
    uint8 array (rows, columns, 3)

    Examples
    --------
    >>> from napari_multifocus import fuse
    >>> stack = np.random.default_rng(0).integers(0, 4000, (2, 5, 48, 64), np.uint16)
    >>> figure(fuse(stack, "max", axes="CZYX"), colours=["cyan", "red"]).shape
    (48, 64, 3)
    """
    if not isinstance(result, Fusion):
        raise FusionError(f"figure takes a result of fuse, not a {type(result).__name__}.")
    count = result.image.shape[result.axes.index("C")] if "C" in result.axes else 1
    if channels is None:
        channels = [(position or {})["C"]] if "C" in (position or {}) else range(count)
    numbers = [_number(result, count, channel) for channel in channels]
    if colours is not None and (depth or "S" in result.axes):
        shown = "shows height in colour" if depth else "is of an RGB picture"
        warn(f"The figure {shown}, so the colours that were given have no effect.")
    own = shown_colours(result.channel_colours, count)
    codes = [own[n] for n in numbers] if colours is None else list(map(hex_colour, colours))
    if not numbers or len(codes) != len(numbers):
        raise FusionError(
            f"Give one colour for each channel: there are {len(numbers)}, not {len(codes)}."
        )
    ramp = np.linspace(0, 1 / 255, 256, dtype=np.float32)[:, None]
    looks = {
        number: DisplaySettings(limits, 1.0, ramp * np.array(rgb(code), np.float32))
        for number, code, limits in zip(
            numbers, codes, _pairs(contrast_limits, len(numbers)), strict=True
        )
    }
    at = {**(position or {}), "C": numbers[0]} if "C" in result.axes else position
    return drawn(result, at, looks, scale_bar, depth)


def drawn(
    result: Fusion,
    position: Mapping[str, int] | None,
    looks: Mapping[int, DisplaySettings],
    scale_bar: bool | float,
    depth: bool,
    progress: Progress | None = None,
) -> np.ndarray:
    """`figure`, with each channel's look given in full. `position` names the height's channel."""
    sizes = dict(zip(result.axes, result.image.shape, strict=True))
    at = checked_position(sizes, position)
    if sizes["Y"] * sizes["X"] > _MOST_PIXELS:
        raise FusionError(
            f"A figure is made in memory, and this one would be {sizes['X']:,} x {sizes['Y']:,} "
            f"pixels. The limit is {_MOST_PIXELS:,} in all. Crop the stack to the part that you "
            "want to show."
        )
    bar = _bar(result, scale_bar)
    one = crop_result(result, region_at({a: at.pop(a) for a in looped_axes(result.axes)}))
    if not depth:
        one = replace(one, decision=np.zeros(()), height=None, confidence=None, retouched=None)
    one = one.compute(progress)
    if depth:
        white = {number: replace(look, colours=None) for number, look in looks.items()}
        picture, heights = tinted(one, at, MIN_CONFIDENCE, white, None, 1)
        return above_scale(_with_bar(picture, bar), result, *heights)
    looks = {
        n: replace(
            look, limits=look.limits or default_limits(picture_at(one.image, one.axes, {"C": n}))
        )
        for n, look in looks.items()
    }
    picture, rows = np.empty((sizes["Y"], sizes["X"], 3), np.uint8), max(_BAND // sizes["X"], 1)
    for top in range(0, sizes["Y"], rows):
        band = (slice(None),) * one.axes.index("Y") + (slice(top, top + rows),)
        picture[band[-1]] = to_bytes(composite(replace(one, image=one.image[band]), at, looks))
    return _with_bar(picture, bar)


def _number(result: Fusion, count: int, channel: int | str) -> int:
    if channel in result.channel_names:
        return result.channel_names.index(str(channel))
    if channel in range(count):
        return int(channel)
    known = ", ".join(result.channel_names or map(str, range(count)))
    raise FusionError(f"There is no channel {channel!r}. Choose from: {known}.")


def _pairs(limits: Sequence[Any] | None, count: int) -> Sequence[Any]:
    if limits is None:
        return [None] * count
    try:
        pairs = np.broadcast_to(np.array(limits, float), (count, 2))
        if np.isfinite(pairs).all() and (pairs[:, 0] < pairs[:, 1]).all():
            return pairs.tolist()
    except (TypeError, ValueError):
        pass
    raise FusionError(
        f"contrast_limits must be a pair (low, high), or one for each of the {count} channels, "
        f"not {limits!r}."
    )


def _bar(result: Fusion, length: bool | float) -> tuple[int, str] | None:
    """Its length in pixels, and its caption."""
    if length is False or length is None:
        return None
    x = result.axes.index("X")
    step, unit = abs(result.scale[x]), result.units[x]
    width = step * result.image.shape[x]
    if unit is None:
        raise FusionError(
            "A scale bar needs the pixel size, and this result has none. Type it into the Fuse "
            "widget, give a Stack its scale and units, or leave the bar out."
        )
    if length is True:
        power = 10.0 ** math.floor(math.log10(width / 4))
        length = max(k * power for k in (1, 2, 5) if k == 1 or k * power <= width / 4)
    elif not (isinstance(length, int | float | np.number) and step <= length <= 0.9 * width):
        raise FusionError(
            f"A scale bar of {length!r} does not fit. Give a length from {step:.3g} to "
            f"{0.9 * width:.3g} {unit}, or True."
        )
    return max(round(length / step), 1), f"{length:g} {unit}"


def _with_bar(picture: np.ndarray, bar: tuple[int, str] | None) -> np.ndarray:
    """In the lower right corner: white, or black on a bright ground."""
    from PIL import Image, ImageDraw

    if bar is None:
        return picture
    (length, caption), (rows, columns, _) = bar, picture.shape
    line = max(min(rows, columns) // 26, 10)
    right, bottom = columns - min(line, columns // 20), rows - min(line, rows // 20)
    left, top = right - length, max(bottom - max(line // 4, 2), 0)
    ground = picture[max(top - 2 * line, 0) : bottom, left:right]
    ink = "black" if grey(np.moveaxis(ground, -1, 0)).mean() > 128 else "white"
    sheet = Image.fromarray(picture)
    draw, letters = ImageDraw.Draw(sheet), font(line)
    draw.rectangle((left, top, right - 1, bottom - 1), ink)
    middle = min((left + right) / 2, columns - 1 - letters.getlength(caption) / 2)
    draw.text((middle, top - line // 2), caption, ink, letters, anchor="ms")
    return np.array(sheet)
