"""A result as a picture for a slide or a paper."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .._engine.regions import checked_position, crop_result, picture_at, region_at
from .._engine.volumes import looped_axes
from .._model import Fusion, FusionError, Progress
from .._model.colours import hex_colour, rgb, shown_colours
from .._model.errors import warn
from .composite import DisplaySettings, composite, default_limits, shared_limits, to_bytes
from .depth_colours import above_scale, tinted
from .lettering import bar_of, lettered
from .relief import MIN_CONFIDENCE

USUAL_DPI = 300
_COLUMN = 85  # millimetres: a journal's
_READABLE = 800  # pixels along the longer side
_MOST_PIXELS = 2**28
_BAND = 2**22  # pixels that are coloured at a time


def figure(
    result: Fusion,
    *,
    position: Mapping[str, int] | None = None,
    channels: Sequence[int | str] | None = None,
    colours: Sequence[Any] | None = None,
    contrast_limits: Sequence[Any] | Mapping[Any, Any] | None = None,
    scale_bar: bool | float | str = False,
    depth: bool = False,
    region: Mapping[str, slice] | None = None,
    panels: bool = False,
    width: int | None = None,
    width_mm: float | None = None,
    dpi: float | None = None,
) -> np.ndarray:
    """The fused image, with its channels added up in their colours.

    It is for looking at. To measure, use ``result.image``.

    Parameters
    ----------
    result : Fusion
    position : dict, optional
        The time point, such as ``{"T": 3}``. By default the first.
    channels : list, optional
        Those to show, by name or by number from 0. By default all.
    colours : list, optional
        One for each channel that is shown, as in `Stack`. By default the result's own, or those
        of its dyes.
    contrast_limits : pair, list of pairs, or dict of pairs by channel, optional
        The counts that become black and full colour, for all channels or for each. By default
        they take in all but the most extreme 0.1% of each channel's pixels. See `shared_contrast`.
    scale_bar : bool, float or "auto"
        True for a bar of a round length, or its length, in the unit of the pixel size or in the
        one that the bar is labelled in. With "auto", an unknown pixel size is only warned of.
    depth : bool
        Colour the picture by the height of the first channel that is shown, and add a strip below
        it that gives the height of each colour.
    region : dict, optional
        The pixels to show, such as ``{"Y": slice(0, 200), "X": slice(100, 300)}``.
    panels : bool
        Each channel by itself under its name, and then their merge.
    width : int, optional
        Of the whole figure, in pixels. By default each pixel stays one pixel, except that a small
        picture with any lettering is enlarged by a whole factor to at least 800.
    width_mm, dpi : float, optional
        The printed width instead. Where one is given, the other is 85 mm or 300 dpi by default.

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
    result = in_region(result, region)
    at, looks = looks_of(result, position, channels, colours, contrast_limits, depth)
    width = pixels_wide(width, width_mm, dpi)
    return drawn(result, at, looks, scale_bar, depth, panels=panels, width=width)


def shared_contrast(results: Iterable[Fusion]) -> dict[int | str, tuple[float, float]]:
    """One `contrast_limits` for the figures of all these results, so that they can be compared.

    It is by channel name, or by number where there is none, and from each first time point.
    """
    return shared_limits(
        (name, _limits(result, number))
        for result in results
        for number, name in enumerate(result.channel_names or range(result.sizes.get("C", 1)))
    )


def in_region(result: Fusion, region: Mapping[str, slice] | None) -> Fusion:
    if not isinstance(result, Fusion):
        raise FusionError(f"This takes a result of fuse, not a {type(result).__name__}.")
    with suppress(AttributeError, LookupError, TypeError, ValueError):
        spans = {a.upper(): range(result.sizes[a.upper()])[s] for a, s in (region or {}).items()}
        if all(a in "YX" and len(span) and span.step == 1 for a, span in spans.items()):
            return crop_result(result, {a: slice(s.start, s.stop) for a, s in spans.items()})
    raise FusionError(
        f"region must be like {{'Y': slice(0, 200), 'X': slice(100, 300)}}, and lie within "
        f"{result.sizes['Y']} rows and {result.sizes['X']} columns. It is {region!r}."
    )


def pixels_wide(width: int | None, width_mm: float | None, dpi: float | None) -> int | None:
    for name, value in {"width": width, "width_mm": width_mm, "dpi": dpi}.items():
        if value is not None and not (isinstance(value, Real) and 1 <= value < 1e6):
            raise FusionError(f"{name} must be a number from 1 to a million, not {value!r}.")
    if width_mm is None and dpi is None:
        return width and int(width)
    if width is not None:
        raise FusionError("Give either the width in pixels, or width_mm and dpi.")
    return math.ceil((width_mm or _COLUMN) / 25.4 * (dpi or USUAL_DPI) - 0.5) or 1


def looks_of(
    result: Fusion,
    position: Mapping[str, int] | None = None,
    channels: Sequence[int | str] | None = None,
    colours: Sequence[Any] | None = None,
    contrast_limits: Any = None,
    depth: bool = False,
) -> tuple[Mapping[str, int] | None, dict[int, DisplaySettings]]:
    """`figure`'s arguments as the position and the looks that `drawn` takes."""
    count = result.sizes.get("C", 1)
    if channels is None:
        channels = [(position or {})["C"]] if "C" in (position or {}) else range(count)
    numbers = [_number(result, count, channel) for channel in channels]
    if colours is not None and (depth or "S" in result.axes):
        shown = "shows height in colour" if depth else "is of an RGB picture"
        warn(f"The figure {shown}, so the colours that were given have no effect.")
    own = shown_colours(result.channel_colours, count, result.channel_names, result.optics)
    codes = [own[n] for n in numbers] if colours is None else list(map(hex_colour, colours))
    if not numbers or len(codes) != len(numbers):
        raise FusionError(
            f"Give one colour for each channel: there are {len(numbers)}, not {len(codes)}."
        )
    if isinstance(contrast_limits, Mapping):
        keys = [[*result.channel_names[n : n + 1], n] for n in numbers]
        found = [
            next((contrast_limits[k] for k in own if k in contrast_limits), None) for own in keys
        ]
        if all(pair is None for pair in found):
            raise FusionError(f"contrast_limits names none of the channels {[k[0] for k in keys]}.")
        pairs: Sequence[Any] = [_pairs(pair, 1)[0] for pair in found]
    else:
        pairs = _pairs(contrast_limits, len(numbers))
    ramp = np.linspace(0, 1 / 255, 256, dtype=np.float32)[:, None]
    looks = {
        number: DisplaySettings(limits, 1.0, ramp * np.array(rgb(code), np.float32))
        for number, code, limits in zip(numbers, codes, pairs, strict=True)
    }
    return {**(position or {}), "C": numbers[0]} if "C" in result.axes else position, looks


def drawn(
    result: Fusion,
    position: Mapping[str, int] | None,
    looks: Mapping[int, DisplaySettings],
    scale_bar: bool | float | str,
    depth: bool | tuple[float, float],
    progress: Progress | None = None,
    *,
    panels: bool = False,
    width: int | None = None,
    stamp: str = "",
    tint: tuple[float, bool | None] = (MIN_CONFIDENCE, None),
) -> np.ndarray:
    """`figure`, with each channel's look given in full, and a `stamp` in the first corner.

    `position` names the height's channel, and `depth` may be the heights of the two end colours.
    `tint` is the `min_confidence` and the `invert` of `depth_coloured`.
    """
    at, (rows, columns) = checked_position(result.sizes, position), (result.sizes[a] for a in "YX")
    if panels and (depth or len(looks) < 2):
        raise FusionError("Panels need two or more channels in their own colours. Leave them out.")
    names = result.channel_names or [f"Channel {n + 1}" for n in range(max(looks) + 1)]
    shown = [(names[n], [n]) for n in looks if panels] + [("Merge" * panels, list(looks))]
    across = len(shown) if len(shown) < 5 else 3
    is_lettered = scale_bar or depth or panels or stamp
    side = columns * (math.ceil(_READABLE / max(rows, columns)) if is_lettered else 1)
    side = side if width is None else max(int(width / (across + (across - 1) / 50)), 1)
    size, gap = (side, max(round(rows * side / columns), 1)), side // 50
    if (most := max(math.prod(size) * len(shown), rows * columns)) > _MOST_PIXELS:
        raise FusionError(
            f"A figure is made in memory, and this one needs {most:,} pixels. The limit is "
            f"{_MOST_PIXELS:,}. Give a region, or a smaller width."
        )
    bar = bar_of(result, scale_bar)
    one = crop_result(result, region_at({a: at.pop(a) for a in looped_axes(result.axes)}))
    one = for_drawing(one, depth).compute(progress)
    if depth:
        white = {number: replace(look, colours=None) for number, look in looks.items()}
        ends = depth if isinstance(depth, tuple) else None
        picture, heights = tinted(one, at, tint[0], white, tint[1], 1, ends)
        return above_scale(lettered(picture, size, bar, stamp), result, *heights)
    looks = with_limits(looks, [one])
    down, band = size[1] + gap, max(_BAND // columns, 1)
    whole = math.ceil(len(shown) / across) * down - gap, width or across * (side + gap) - gap
    sheet, picture = np.full((*whole, 3), 255, np.uint8), np.empty((rows, columns, 3), np.uint8)
    for place, (name, numbers) in enumerate(shown):
        chosen = {n: looks[n] for n in numbers}
        for top in range(0, rows, band):
            part = crop_result(one, {"Y": slice(top, top + band)})
            picture[top : top + band] = to_bytes(composite(part, at, chosen))
        y, x = place // across * down, place % across * (whole[1] - side) // max(across - 1, 1)
        own = bar if place == len(shown) - 1 else None, f"{stamp * (place == 0)}  {name}".strip()
        sheet[y : y + size[1], x : x + side] = lettered(picture, size, *own)
    return sheet


def with_limits(
    looks: Mapping[int, DisplaySettings], results: Iterable[Fusion]
) -> Mapping[int, DisplaySettings]:
    """Contrast that is not given is shared among these results, which are read only for that."""
    if not (lacking := [n for n, look in looks.items() if not look.limits]):
        return looks
    limits = shared_limits((n, _limits(result, n)) for result in results for n in lacking)
    return {n: replace(look, limits=limits.get(n, look.limits)) for n, look in looks.items()}


def _limits(result: Fusion, channel: int) -> tuple[float, float]:
    return default_limits(picture_at(result.image, result.axes, {"C": channel}))


def for_drawing(result: Fusion, depth: object) -> Fusion:
    """Without the maps that would be computed or read for nothing."""
    bare: dict[str, Any] = {"map_axes": "", "height": None, "confidence": None, "retouched": None}
    return result if depth else replace(result, decision=np.zeros(()), **bare)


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
    with suppress(TypeError, ValueError):
        pairs = np.broadcast_to(np.array(limits, float), (count, 2))
        if np.isfinite(pairs).all() and (pairs[:, 0] < pairs[:, 1]).all():
            return pairs.tolist()
    raise FusionError(
        f"contrast_limits must be a pair (low, high), or one for each of the {count} channels, "
        f"not {limits!r}."
    )
