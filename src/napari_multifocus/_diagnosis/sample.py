"""A bounded sample of a stack, for judging what it needs."""

import math
from dataclasses import dataclass

import dask.array as da
import numpy as np

from .._engine.regions import crop, region_at
from .._engine.volumes import looped_axes
from .._model import Stack
from .._model.running import run
from .._transforms.colour import grey

_WINDOW, _OVERVIEW = 640, 512  # pixels a side
_MOST_PLANES, _FEWEST_PLANES, _MOST_CHANNELS = 64, 12, 4
_MOST_PIXELS_READ = 2**29


@dataclass(frozen=True, eq=False)
class Sample:
    """Of the first time point. Its pictures are (C, Z, Y, X), grey, finite and float32.

    Attributes
    ----------
    planes : range
        Those of the stack that it holds.
    window
        The middle of the picture, at full resolution.
    stored : (C, S, Z, Y, X)
        The window with the stack's own pixels.
    overview
        Every `step`-th pixel of the picture; or the window, if reading all would take long.
    is_whole : bool
        Whether the overview covers the picture, in every channel and at every time point.
    """

    planes: range
    window: np.ndarray
    stored: np.ndarray
    overview: np.ndarray
    step: int
    is_whole: bool


def sample_of(stack: Stack) -> Sample:
    first = region_at(dict.fromkeys(looped_axes(stack.axes), 0)) | {"C": slice(0, _MOST_CHANNELS)}
    part, sizes = crop(stack, first), stack.sizes
    middle = {a: slice(max(sizes[a] - _WINDOW, 0) // 2, (sizes[a] + _WINDOW) // 2) for a in "YX"}
    # Whatever chunk is touched is decoded whole.
    chunk = dict(zip(part.axes, part.data.chunksize if part.is_lazy else part.shape, strict=True))
    area = sizes["Y"] * sizes["X"]
    touched = math.prod(min(chunk[a] + _WINDOW, sizes[a]) for a in "YX") if part.is_lazy else 1
    affordable = max(_MOST_PIXELS_READ // (touched * part.sizes.get("C", 1)), _FEWEST_PLANES)
    planes = range(0, sizes["Z"], math.ceil(sizes["Z"] / min(_MOST_PLANES, affordable)))
    covers = not part.is_lazy or area <= 2 * touched
    step = math.ceil(max(sizes["Y"], sizes["X"]) / _OVERVIEW) if covers else 1
    every = dict.fromkeys("YX", slice(None, None, step)) if covers else middle
    arrays = [
        crop(part, {"Z": slice(0, None, planes.step)} | each).data for each in (middle, every)
    ]
    if isinstance(arrays[0], da.Array):
        arrays = run(arrays, local=True)
    window, overview = (_in_order(array, part.axes) for array in arrays)
    is_whole = covers and part.shape == stack.shape
    return Sample(planes, _as_grey(window), window, _as_grey(overview), step, is_whole)


def _in_order(array: np.ndarray, axes: str) -> np.ndarray:
    sizes = dict(zip(axes, array.shape, strict=True))
    ordered = np.asarray(array).transpose(
        sorted(range(array.ndim), key=lambda axis: "CSZYX".find(axes[axis]))
    )
    return ordered.reshape([sizes.get(letter, 1) for letter in "CSZYX"])


def _as_grey(array: np.ndarray) -> np.ndarray:
    """Wide types are brought to about 12 bits. 0 stays 0, so that ratios mean what they did."""
    pixels = grey(array.swapaxes(0, 1))
    if array.dtype.kind != "f" and array.itemsize <= 2:
        return pixels.astype(np.float32, order="C")
    out = np.zeros(pixels.shape, np.float32)
    for planes, scaled in zip(pixels, out, strict=True):
        some = planes[:, ::5, ::5].astype(float)
        if (some := some[np.isfinite(some)]).size:
            low, usual, high = np.quantile(some, [0.001, 0.5, 0.999])
            span = (high - low) or np.ptp(some) or 1
            origin = low if abs(usual) > 1000 * span else 0  # float32 would lose the detail
            tame = np.where(
                np.isfinite(planes), planes.clip(low - 20 * span, high + 20 * span), usual
            )
            scaled[...] = (tame - np.float64(origin)) * (4000 / span)
    return out
