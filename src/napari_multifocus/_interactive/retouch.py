"""Making the fused image take a chosen plane in chosen places."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _engine
from .._engine.regions import Region, index_of, region_at
from .._engine.settings import method_of
from .._engine.tiles import to_dtype
from .._engine.tiling import grown, within
from .._engine.volumes import Window
from .._model import Fusion, FusionError, Stack, as_stack
from .._model.arrays import in_memory

AUTOMATIC = -1
EDITED = ("image", "decision", "height", "retouched")
FEATHER = 6  # pixels around a stroke, over which its plane fades into the rest
REACH = 3 * FEATHER  # of a stroke, with the gaps that are closed in it
_CELL = 128  # strokes further apart than this are read separately


def retouch(stack: Any, result: Fusion, decision: np.ndarray) -> Fusion:
    """A copy of a result that takes the planes of `decision` wherever those differ from its own.

    All channels that share the decision follow it. Around each change the plane fades into the
    rest over 6 pixels, except with methods that keep measured pixels, such as `sharpest-plane`.

    Parameters
    ----------
    stack : Stack or array
        The one that was fused. Only the changed regions are read.
    result : Fusion
    decision : integer array
        An edited copy of ``result.decision``.
    """
    decision = in_memory(decision)
    if decision.shape != result.decision.shape or decision.dtype.kind not in "ui":
        raise FusionError(
            f"decision must be whole numbers of shape {result.decision.shape}, not "
            f"{decision.dtype} of shape {decision.shape}. Edit a copy of result.decision."
        )
    if decision.min() < 0 or decision.max() >= result.plane_count:
        raise FusionError(
            f"decision names planes from {decision.min()} to {decision.max()}, and the stack has "
            f"planes 0 to {result.plane_count - 1}."
        )
    copies: dict[str, Any] = {name: a.copy() for name, a in result.compute().arrays().items()}
    copy = replace(result, **copies)
    retoucher = Retoucher(copy)
    chosen = np.where(decision == copy.decision, AUTOMATIC, decision.astype(np.int16))
    retoucher.choose(as_stack(stack, result.settings["axes"]), {}, chosen)
    return retoucher.result


class Retoucher:
    """Edits the arrays of a computed result in place, and can always restore them.

    Attributes
    ----------
    result : Fusion
        The retouched result. It shares its image and maps with the one that was given.
    chosen : int16 array
        The plane chosen by hand, or `AUTOMATIC`. Its axes are the result's `map_axes`.
    automatic : dict of arrays
        What the method gave, for the arrays that retouching changes.
    """

    def __init__(self, result: Fusion) -> None:
        if result.retouched is None:
            result = replace(result, retouched=np.zeros(result.decision.shape, np.uint8))
        self.result = result
        self.chosen = np.full(result.decision.shape, AUTOMATIC, np.int16)
        self.automatic = {k: a.copy() for k, a in result.arrays().items() if k in EDITED}
        self._blends = not ((method := method_of(result)) and method.keeps_pixels)

    def choose(self, stack: Stack, region: Region, planes: np.ndarray) -> list[Region]:
        """Set `chosen` within a region, and give the regions of the result that were redrawn."""
        axes = self.result.map_axes
        expected = dict(zip(self.result.axes, self.result.image.shape, strict=True))
        if stack.sizes != expected | {"Z": self.result.plane_count}:
            raise FusionError(
                f"This stack, of sizes {stack.sizes}, is not the one that was fused. "
                "Fuse it again before retouching."
            )
        held = self.chosen[index_of(region, axes)]
        before = held.copy()
        held[...] = planes
        try:
            aligned = _engine.as_fused(stack, self.result)
            origin = {a: region[a].start if a in region else 0 for a in axes}
            changes = list(_boxes(held != before, axes, origin))
            return [self._redraw(aligned, position, box) for position, box in changes]
        except BaseException:
            held[...] = before  # so that the next call tries these pixels again
            raise

    def _redraw(self, stack: Stack, position: dict[str, int], box: Window) -> Region:
        """Work out afresh all that a change within the box can affect."""
        axes, shape = self.result.map_axes, (stack.sizes["Y"], stack.sizes["X"])
        reach = REACH if self._blends else 0
        inner = grown(box, reach, shape)
        outer = grown(inner, reach, shape)
        region, around = ({**region_at(position), "Y": y, "X": x} for y, x in (inner, outer))
        chosen, decision = (
            _view(array, axes, around).reshape(-1, outer[1].stop - outer[1].start)
            for array in (self.chosen, self.automatic["decision"])
        )
        kept = within(inner, outer)
        image = _view(self.automatic["image"], self.result.axes, region).copy()
        layers = []
        for plane in np.unique(chosen[chosen != AUTOMATIC]).tolist():
            stroke = chosen == plane
            agreeing = (decision == plane) & (chosen == AUTOMATIC)
            weight = (_faded(stroke, agreeing) if self._blends else stroke)[kept]
            if weight.any():
                layers.append((weight, _read(stack, region, plane, weight > 0)))
        _view(self.result.image, self.result.axes, region)[...] = _blend(image, layers)

        by_hand = chosen[kept] != AUTOMATIC
        for name in self.automatic.keys() - {"image"}:
            value = 1 if name == "retouched" else chosen[kept]
            automatic = _view(self.automatic[name], axes, region)
            edited = _view(getattr(self.result, name), axes, region)
            edited[...] = np.where(by_hand, value, automatic)
        return region


def _view(array: Any, axes: str, region: Region) -> Any:
    """Part of an array, with Y and X as its last axes."""
    return np.moveaxis(array[index_of(region, axes)], (axes.index("Y"), axes.index("X")), (-2, -1))


def _boxes(
    changed: np.ndarray, axes: str, origin: dict[str, int]
) -> Iterator[tuple[dict[str, int], Window]]:
    """Each cluster of changed pixels: its place on the other axes, and a box around it."""
    from scipy import ndimage

    others = [letter for letter in axes if letter not in "YX"]
    pictures = _view(changed, axes, {})
    for at in itertools.product(*map(range, pictures.shape[:-2])):
        cells = picture = pictures[at]
        for axis in (1, 0):
            cells = np.logical_or.reduceat(cells, np.arange(0, picture.shape[axis], _CELL), axis)
        for found in ndimage.find_objects(ndimage.label(cells, np.ones((3, 3)))[0]):
            rough = tuple(slice(span.start * _CELL, span.stop * _CELL) for span in found)
            rows, columns = (
                _moved(span, start.start + origin[letter])
                for span, start, letter in zip(_extent(picture[rough]), rough, "YX", strict=True)
            )
            yield {a: origin[a] + i for a, i in zip(others, at, strict=True)}, (rows, columns)


def _extent(mask: np.ndarray) -> Window:
    rows, columns = (np.flatnonzero(mask.any(axis)).tolist() for axis in (1, 0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)


def _moved(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)


def _faded(stroke: np.ndarray, agreeing: np.ndarray) -> np.ndarray:
    """1 within a stroke, falling smoothly to 0 around it.

    A brush leaves no trace where the decision already names its plane. Such gaps are closed, so
    that the whole stroke shows the plane itself.
    """
    from scipy import ndimage

    width = 2 * FEATHER + 1
    closed = ndimage.minimum_filter(ndimage.maximum_filter(stroke, width), width)
    distance = ndimage.distance_transform_edt(~(stroke | (closed & agreeing)))
    nearness = np.maximum(1 - distance / (FEATHER + 1), 0)
    return nearness**2 * (3 - 2 * nearness)


def _read(stack: Stack, region: Region, plane: int, needed: np.ndarray) -> np.ndarray:
    """One plane within the region, read only as far as it is needed."""
    box = _extent(needed)
    spans = {a: _moved(span, region[a].start) for a, span in zip("YX", box, strict=True)}
    pixels = in_memory(stack.data[index_of({**region, **spans, "Z": plane}, stack.axes)])
    pixels = _view(pixels, stack.axes.replace("Z", ""), {})
    padded = np.zeros((*pixels.shape[:-2], *needed.shape), pixels.dtype)
    padded[(..., *box)] = pixels
    return padded


def _blend(image: np.ndarray, layers: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Lay planes over an image by their weights. A plane's missing pixels change nothing."""
    total, weights, cover = np.zeros((3, *image.shape))
    for weight, pixels in layers:
        share = np.where(np.isfinite(pixels), weight, 0)
        total += share * np.where(share > 0, pixels, 0)
        weights += share
        np.maximum(cover, share, out=cover)
    touched = cover > 0
    painted = total[touched] / weights[touched]
    image[touched] = to_dtype(
        painted + (1 - cover[touched]) * (image[touched] - painted), image.dtype
    )
    for weight, pixels in layers:  # exactly, even for integers that float64 cannot hold
        np.copyto(image, pixels, where=(weight == 1) & (weights == 1) & np.isfinite(pixels))
    return image
