"""Areas on a sloping sheet, which are larger than they look from above."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from .._engine.regions import height_of, index_of
from .._engine.settings import method_of
from .._model import Array, Fusion, FusionError
from .._model.arrays import in_memory

_SLOPE_WIDTH = 8  # pixels, over which a rough height is averaged before its slope is taken


def surface_area(result: Fusion) -> Array:
    """Each pixel's true area on the slope of the result's height, in the square of its unit.

    Summed over a label, it is a cell's area. On a slope of 45 degrees that is 41% more than it
    looks. A height that no sheet gave is rough, and is smoothed over 8 pixels first.

    Returns
    -------
    float32 array
        With the result's `map_axes`. It is lazy if the result is.

    Raises
    ------
    FusionError
        If the pixel size or the z step is unknown, or the method gives no height.
    """
    height, (dz, dy, dx) = height_of(result), _steps_in_one_unit(result)
    y, x = (result.map_axes.index(letter) for letter in "YX")
    smooth = (method := method_of(result)) and method.sheet
    margin = 1 if smooth and result.retouched is None else 3 * _SLOPE_WIDTH + 1
    area = partial(_area, axes=(y, x), steps=(dz, dy, dx), margin=margin)
    if not isinstance(height, da.Array):
        return area(height)
    depth = {axis: min(margin, height.shape[axis] - 1) for axis in (y, x)}
    meta = np.empty((0,) * height.ndim, np.float32)
    return height.map_overlap(area, depth, boundary="none", dtype=np.float32, meta=meta)


def _steps_in_one_unit(result: Fusion) -> list[float]:
    y, x = (result.axes.index(letter) for letter in "YX")
    steps = [result.z_step, result.scale[y], result.scale[x]]
    units = [result.z_unit, result.units[y], result.units[x]]
    lengths = list(zip(steps, units, strict=True))
    unknown = [unit is None and (step == 1 or any(units)) for step, unit in lengths]
    if any(unknown):
        lacking = ["the z step"] * unknown[0] + ["the pixel size"] * any(unknown[1:])
        raise FusionError(
            f"An area needs the stack's calibration, and it lacks {' and '.join(lacking)}. "
            'Give the sizes and fuse again: mf.Stack(data, axes, scale={"Z": 0.5, "Y": 0.2, '
            '"X": 0.2}, units=dict.fromkeys("ZYX", "µm")). In napari, set the stack layer\'s '
            "scale and units."
        )
    if len(set(units)) == 1:
        return steps
    import pint

    quantity = pint.get_application_registry().Quantity
    try:
        return [quantity(*length).m_as(units[2]) for length in lengths]
    except pint.PintError:
        raise FusionError(
            f"The units of Z, Y and X are {units}. Give them one unit of length."
        ) from None


def _area(
    height: np.ndarray, axes: tuple[int, int], steps: tuple[float, ...], margin: int
) -> np.ndarray:
    from scipy import ndimage

    pads = [(margin, margin) if axis in axes else (0, 0) for axis in range(height.ndim)]
    padded = np.pad(height.astype(np.float32), pads, "reflect", reflect_type="odd")
    if margin > 1:
        padded = ndimage.gaussian_filter(padded, _SLOPE_WIDTH, truncate=3, axes=axes)
    dz, dy, dx = map(float, steps)
    down, across = np.gradient(padded, dy / dz, dx / dz, axis=axes)
    inner = tuple(slice(before, -after or None) for before, after in pads)
    return (abs(dy * dx) * np.sqrt(1 + down**2 + across**2))[inner].astype(np.float32)


def label_areas(result: Fusion, labels: np.ndarray, channel: int | None) -> list[dict[str, Any]]:
    """A row for each label and time point. `labels` has the result's `map_axes`, less any C."""
    axes, unit = result.map_axes.replace("C", ""), result.units[result.axes.index("X")] or "units"
    maps: Any = surface_area(result), result.confidence
    own = index_of({"C": channel or 0}, result.map_axes)
    area, confidence, labels = (
        np.moveaxis(in_memory(each), (axes.index("Y"), axes.index("X")), (-2, -1))
        for each in (*(m[own] for m in maps), labels)
    )
    _, dy, dx = _steps_in_one_unit(result)
    rows = []
    for at in np.ndindex(labels.shape[:-2]):
        names, members = np.unique(labels[at].ravel(), return_inverse=True)
        counts = np.bincount(members)
        areas, trusts = (np.bincount(members, each[at].ravel()) for each in (area, confidence))
        place = dict(zip((a for a in axes if a not in "YX"), at, strict=True))
        columns = {
            "label": names,
            f"true area ({unit}²)": areas,
            f"area from above ({unit}²)": counts * abs(dy * dx),
            "confidence": trusts / counts,
        }
        rows += [place | {k: v[n] for k, v in columns.items()} for n in np.flatnonzero(names)]
    if not rows:
        raise FusionError("The labels layer is empty. Segment the fused image first.")
    return rows
