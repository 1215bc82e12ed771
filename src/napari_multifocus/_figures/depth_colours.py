"""Colours that stand for depth, and the picture for figures that is drawn in them."""

import math
from collections.abc import Mapping

import numpy as np

from .._engine.regions import checked_position
from .._model import Fusion
from .._model.units import sensible
from .composite import DisplaySettings, composite, sample, to_bytes
from .lettering import font
from .relief import MIN_CONFIDENCE, filled_height

# Violet to red, all bright, so that a picture's own shading can be laid over them.
_STOPS = np.array(
    [
        (0.55, 0.30, 1.00),
        (0.20, 0.55, 1.00),
        (0.10, 0.85, 0.90),
        (0.35, 0.95, 0.40),
        (0.95, 0.90, 0.20),
        (1.00, 0.55, 0.10),
        (1.00, 0.20, 0.20),
    ],
    np.float32,
)
_MOST_PIXELS_A_SIDE = 8192
_TINT_WIDTH = 9  # pixels, over which colour fades where the height is uncertain
_BRIGHT_GROUND = 0.8  # the median brightness, as a share of the greatest
_NARROWEST_SCALE = 120


def depth_colours(share: np.ndarray) -> np.ndarray:
    """RGB from 0 to 1, for depths from 0 to 1."""
    stops = np.linspace(0, 1, len(_STOPS))
    return np.stack([np.interp(share, stops, part) for part in _STOPS.T], -1, dtype=np.float32)


def reduction(result: Fusion) -> int:
    """`depth_coloured` shows every n-th pixel of a result. This is n."""
    return math.ceil(max(result.sizes["Y"], result.sizes["X"]) / _MOST_PIXELS_A_SIDE)


def depth_coloured(
    result: Fusion,
    *,
    position: Mapping[str, int] | None = None,
    min_confidence: float = MIN_CONFIDENCE,
    looks: Mapping[int, DisplaySettings] | None = None,
    invert: bool | None = None,
    colour_scale: bool = True,
) -> np.ndarray:
    """The fused image, coloured by the height of each pixel, and grey where that is uncertain.

    Parameters
    ----------
    result, position, min_confidence, looks
        As for `relief`.
    invert : bool, optional
        Light up what is dark. By default this is done if most of the picture is bright, as in
        brightfield, where otherwise the empty ground would take all the colour.
    colour_scale : bool
        Add a strip below the picture that gives the height of each colour.

    Returns
    -------
    uint8 array (rows, columns, 3)
        Reduced, if the result is more than 8192 pixels a side.
    """
    at = checked_position(result.sizes, position)
    picture, heights = tinted(result, at, min_confidence, looks, invert, reduction(result))
    return above_scale(picture, result, *heights) if colour_scale else picture


def tinted(
    result: Fusion,
    at: Mapping[str, int],
    min_confidence: float,
    looks: Mapping[int, DisplaySettings] | None,
    invert: bool | None,
    step: int,
    ends: tuple[float, float] | None = None,
) -> tuple[np.ndarray, tuple[float, float]]:
    """Every `step`-th pixel in the colour of its height, and the heights of the two end colours."""
    from scipy import ndimage

    planes, certain = filled_height(result, at, min_confidence, step)
    height = planes * np.float32(result.z_step)
    low, high = ends or np.quantile(sample(height[certain]), [0.002, 0.998]).tolist()
    high = max(high, low + abs(result.z_step))
    shade = composite(result, at, looks, step)
    # Colour is shading too in a brightfield picture; in fluorescence, any lit channel counts.
    brightness = shade.mean(-1) if "S" in result.axes else shade.max(-1)
    median, brightest = np.quantile(sample(brightness), [0.5, 0.99]).tolist()
    is_bright = median > _BRIGHT_GROUND * brightest
    if is_bright if invert is None else invert:
        darkness = np.maximum((median if is_bright else brightest) - brightness, 0)
        brightness = np.minimum(darkness / (np.quantile(sample(darkness), 0.99) or 1), 1)
    table = depth_colours(np.linspace(0, 1, 256))
    colours = table[to_bytes(((height - low) / (high - low)).clip(0, 1))]
    tint = np.minimum(2 * ndimage.uniform_filter(certain.astype(np.float32), _TINT_WIDTH), 1)
    picture = to_bytes((1 + tint[..., None] * (colours - 1)) * brightness[..., None])
    return picture, (low, high)


def above_scale(picture: np.ndarray, result: Fusion, low: float, high: float) -> np.ndarray:
    unit = result.z_unit or ("planes" if abs(result.z_step) == 1 else "uncalibrated")
    width, (span, shown) = max(picture.shape[1], _NARROWEST_SCALE), sensible((high - low, unit))
    factor = span / (high - low)
    strip = _scale_strip(width, low * factor, high * factor, f"Height ({shown})")
    return np.concatenate([np.pad(picture, [(0, 0), (0, width - picture.shape[1]), (0, 0)]), strip])


def _scale_strip(width: int, low: float, high: float, title: str) -> np.ndarray:
    from PIL import Image, ImageDraw

    line = max(width // 36, 10)
    left, right = width // 8, width - width // 8
    strip = np.zeros((round(4.6 * line), width, 3), np.uint8)
    top, bottom = round(1.9 * line), round(2.8 * line)
    strip[top:bottom, left:right] = to_bytes(depth_colours(np.linspace(0, 1, right - left)))
    picture = Image.fromarray(strip)
    draw, letters = ImageDraw.Draw(picture), font(line)
    draw.text((width / 2, line), title, "white", letters, anchor="mm")
    for value in round_ticks(low, high, most=min(width // (5 * line), 7)):
        x = left + (value - low) / (high - low) * (right - left - 1)
        draw.line([(x, bottom), (x, bottom + line / 4)], "white", max(line // 12, 1))
        draw.text((x, bottom + line), f"{value:g}", "white", letters, anchor="mm")
    return np.asarray(picture)


def round_ticks(low: float, high: float, most: int) -> list[float]:
    """Round numbers from `low` to `high`, with at most `most` steps between them."""
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(power * k for k in (1, 2, 5, 10) if (high - low) / (power * k) <= most)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
