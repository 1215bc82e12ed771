"""A z-stack with its axes and calibration, and the ways to get one from an array."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import dask.array as da
import numpy as np

from .axes import axes_from_names, checked_axes, guessed_axes
from .colours import hex_colour
from .errors import FusionError

Array: TypeAlias = Any  # a numpy array or a dask array
T = TypeVar("T")

_SMALLEST_READ = 512  # pixels a side: smaller stored chunks are read several at a time


class _Own(tuple[Any, ...]):
    """A stack's own value, which `dataclasses.replace` passes on. If it no longer fits, it goes."""


@dataclass(frozen=True, eq=False, init=False)
class Stack:
    """Pixels, and what their axes mean.

    Parameters
    ----------
    data : array or list of planes
        numpy, dask, zarr or xarray. Lazy data stays lazy, and nothing is copied or changed.
    axes : str, optional
        One letter per axis: ``Z``, ``Y``, ``X``, ``C`` (channel), ``S`` (RGB samples), and any
        other letter for an axis that is looped over. Guessed for ``ZYX`` and ``ZYXS``.
    scale, units : sequence or mapping, optional
        The step along each axis and its unit, one per axis or by letter (``{"Z": 0.5}``). They
        are kept as tuples in the order of `axes`. An uncalibrated axis has step 1 and unit None.
        The Z step is negative if the focus moved downwards.
    channel_names : sequence of str, optional
        One per channel.
    name : str, optional
        What results are named after.
    sources : sequence of paths, optional
        The files that the pixels come from. Saving refuses to overwrite them.
    origin : sequence or mapping, optional
        Where the first pixel lies along each axis, in that axis's unit: the stage position. It
        is given and kept as `scale` is, and is 0 where it is not known.
    channel_colours : sequence, optional
        The colour that each channel is shown in: a name, a hex code, or red, green and blue from
        0 to 255. They are kept as ``"#RRGGBB"``.

    Examples
    --------
    >>> Stack(np.zeros((5, 2, 8, 8)), "zcyx", scale={"Z": 0.5}).scale
    (0.5, 1.0, 1.0, 1.0)
    """

    data: Array
    axes: str
    scale: tuple[float, ...]
    units: tuple[str | None, ...]
    channel_names: tuple[str, ...]
    name: str
    sources: tuple[Path, ...]
    origin: tuple[float, ...]
    channel_colours: tuple[str, ...]

    def __init__(
        self,
        data: Any,
        axes: str | None = None,
        scale: Sequence[float] | Mapping[str, float] | None = None,
        units: Sequence[str | None] | Mapping[str, str | None] | None = None,
        channel_names: Sequence[str] | None = None,
        name: str = "",
        sources: Sequence[Path | str] = (),
        origin: Sequence[float] | Mapping[str, float] | None = None,
        channel_colours: Sequence[Any] | None = None,
    ) -> None:
        if axes is None and hasattr(data, "dims"):
            axes = axes_from_names(data.dims)
        array = _as_array(data)
        letters = guessed_axes(array.shape) if axes is None else checked_axes(axes, array.shape)
        if scale is None and hasattr(data, "coords"):
            scale, found_units, starts = _xarray_calibration(data, letters)
            origin = starts if origin is None else origin
            units = found_units if units is None else units
        names = () if channel_names is None else tuple(map(str, channel_names))
        channels = array.shape[letters.index("C")] if "C" in letters else 1
        if isinstance(channel_colours, _Own) and len(channel_colours) != channels:
            channel_colours = None
        if isinstance(origin, _Own) and len(origin) != len(letters):
            origin = None
        colours = () if channel_colours is None else tuple(map(hex_colour, channel_colours))
        for what, given in (("names", names), ("colours", colours)):
            if given and len(given) != channels:
                raise FusionError(
                    f"There are {len(given)} channel {what} for {channels} channels. Give one each."
                )
        vars(self).update(
            data=array,
            axes=letters,
            scale=tuple(map(float, _per_axis("scale", scale, letters, 1.0))),
            units=_per_axis("units", units, letters, None),
            channel_names=names,
            name=name,
            sources=tuple(map(Path, sources)),
            origin=_Own(map(float, _per_axis("origin", origin, letters, 0.0))),
            channel_colours=_Own(colours),
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape)

    @property
    def dtype(self) -> np.dtype:
        return self.data.dtype

    @property
    def sizes(self) -> dict[str, int]:
        """Each axis's length, by letter."""
        return dict(zip(self.axes, self.shape, strict=True))

    @property
    def is_lazy(self) -> bool:
        return isinstance(self.data, da.Array)

    def renamed(self, axes: str) -> "Stack":
        """The same pixels under other axis letters.

        An axis keeps its calibration only while it keeps its kind: a time step is no z step.
        """
        letters = checked_axes(axes, self.shape)
        kept = [
            a == b or (a in "ZYX" and b in "ZYX") for a, b in zip(self.axes, letters, strict=True)
        ]
        same_channels = letters.find("C") == self.axes.find("C")
        return Stack(
            self.data,
            letters,
            [step if keep else 1.0 for step, keep in zip(self.scale, kept, strict=True)],
            [unit if keep else None for unit, keep in zip(self.units, kept, strict=True)],
            self.channel_names if same_channels else None,
            self.name,
            self.sources,
            [start if keep else 0.0 for start, keep in zip(self.origin, kept, strict=True)],
            self.channel_colours if same_channels else None,
        )


def as_stack(stack: Any, axes: str | None = None) -> Stack:
    """A `Stack` from whatever `fuse` accepts."""
    if not isinstance(stack, Stack):
        return Stack(stack, axes)
    return stack if axes is None else stack.renamed(axes)


def _per_axis(what: str, given: Any, axes: str, default: T) -> tuple[T, ...]:
    if given is None:
        return (default,) * len(axes)
    if isinstance(given, Mapping):
        by_letter = {str(letter).upper(): value for letter, value in given.items()}
        return tuple(by_letter.get(letter, default) for letter in axes)
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != len(axes):
        raise FusionError(
            f"{what} needs one entry for each of the axes {axes}, or a dict by letter, "
            f"not {given!r}."
        )
    return tuple(given)


def _as_array(data: Any) -> Array:
    """numpy for what is in memory and dask for the rest, without reading a pixel."""
    if isinstance(data, str | Path):
        raise FusionError(f"'{data}' is a path, not pixels. Open it with open_stack(path) first.")
    if isinstance(data, list | tuple):
        return _stacked(data)
    if hasattr(data, "dims") and hasattr(data, "variable"):  # xarray
        in_memory = getattr(data.variable, "_in_memory", False)
        data = data.data if in_memory or data.chunks else data.chunk("auto").data
    if not (hasattr(data, "shape") and hasattr(data, "dtype")):
        raise FusionError(
            f"A {type(data).__name__} is not an image. Pass a Stack, an array or a list of planes."
        )
    if np.dtype(data.dtype).kind not in "buif":
        raise FusionError(
            f"The data has type {data.dtype}, and only real numbers can be fused. "
            "Convert it first; for complex data, take np.abs(data)."
        )
    if any(math.isnan(size) for size in data.shape):
        raise FusionError("The dask array's shape is unknown. Call its compute_chunk_sizes().")
    if isinstance(data, np.ma.MaskedArray) and data.dtype.kind == "f":
        return data.filled(np.nan)
    if isinstance(data, np.ndarray | np.generic):
        return np.asarray(data)
    if isinstance(data, da.Array):
        return data
    return da.from_array(data, _read_shape(data), name=False, meta=np.empty((0,), data.dtype))


def _read_shape(data: Any) -> Any:
    """Dask chunks made of whole stored chunks, large enough to keep the graph small."""
    stored = getattr(data, "chunks", None)
    if not (isinstance(stored, tuple) and all(isinstance(size, int) for size in stored)):
        return "auto"
    longest = np.argsort(data.shape, kind="stable")[-2:]
    return tuple(
        size * math.ceil(_SMALLEST_READ / size) if axis in longest else size
        for axis, size in enumerate(stored)
    )


def _stacked(planes: Sequence[Any]) -> Array:
    if not planes:
        raise FusionError("The list holds no planes. Pass at least one.")
    arrays = [_as_array(np.asarray(p) if isinstance(p, list | tuple) else p) for p in planes]
    for number, plane in enumerate(arrays):
        if plane.shape != arrays[0].shape:
            raise FusionError(
                f"The planes differ in size: plane 0 is {arrays[0].shape} and plane {number} is "
                f"{plane.shape}. Crop them to one size, or leave the odd one out."
            )
    lazy = any(isinstance(plane, da.Array) for plane in arrays)
    return da.stack(arrays) if lazy else np.stack(arrays)


def _xarray_calibration(
    data: Any, axes: str
) -> tuple[dict[str, float], dict[str, str | None], dict[str, float]]:
    """Steps, units and origin from an xarray's evenly spaced coordinates."""
    scale, units, origin = {}, {}, {}
    for letter, dim in zip(axes, data.dims, strict=True):
        if letter in "CS" or dim not in data.coords or data.coords[dim].dtype.kind not in "uif":
            continue
        steps = np.diff(np.asarray(data.coords[dim], float))
        if steps.size and steps[0] and np.allclose(steps, steps[0], rtol=1e-3, atol=0):
            scale[letter], units[letter] = steps[0], data.coords[dim].attrs.get("units")
            origin[letter] = float(data.coords[dim][0])
    return scale, units, origin
