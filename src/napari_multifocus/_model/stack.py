"""A z-stack with its axes and calibration."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import dask.array as da
import numpy as np

from .arrays import Array, as_array
from .axes import check_picture, checked_axes, guessed_axes
from .colours import hex_colour
from .errors import FusionError, Note, warn
from .metadata import ALONG, Metadata, Optics
from .provenance import note_sources, sources_of
from .xarrays import axes_of, calibration_of, channel_names_of, is_xarray

MOST_PLANES = 10_000
MOST_PIXELS_A_SIDE = 1_000_000
MOST_BYTES = 16 * 10**12
T = TypeVar("T")


class _Own(tuple[Any, ...]):
    """A stack's own value, which `dataclasses.replace` passes on. If it no longer fits, it goes."""


@dataclass(frozen=True, eq=False, init=False)
class Stack(Metadata):
    """Pixels, and what their axes mean.

    Parameters
    ----------
    data : array or list of planes
        numpy, dask, zarr or xarray. Lazy data stays lazy, and nothing is copied or changed. An
        xarray brings its axes, channel names, steps and units.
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
        The files that the pixels come from. Saving refuses to overwrite them. Part of another
        stack's lazy data brings its own.
    origin : sequence or mapping, optional
        Where the first pixel lies along each axis, in that axis's unit: the stage position. It
        is given and kept as `scale` is, and is 0 where it is not known.
    channel_colours : sequence, optional
        The colour that each channel is shown in: a name, a hex code, or red, green and blue from
        0 to 255. They are kept as ``"#RRGGBB"``.
    tile_offsets : sequence of pairs, optional
        For a mosaic, whose tiles run along the axis ``M``: how many pixels each tile lies from
        `origin`, in Y and X.
    tile_z_offsets : sequence of float, optional
        How far each tile's first plane lies from `origin` along Z, in that axis's unit.
    missing_planes : sequence of int, optional
        Planes that were not recorded, and only keep the others in their places. Whatever pixels
        stand in for them, they count as not measured.
    optics : sequence of Optics, optional
        What kind of light made each channel.
    notes : sequence of Note, optional
        What was noticed when it was read. A result inherits them.
    dimension_names : pairs of str, optional
        Axis letters, each with the name that `Fusion.to_xarray` gives it. An xarray brings its own.

    Examples
    --------
    >>> Stack(np.zeros((5, 2, 8, 8)), "zcyx", scale={"Z": 0.5}).scale
    (0.5, 1.0, 1.0, 1.0)
    """

    data: Array

    __eq__, __hash__ = object.__eq__, object.__hash__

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
        tile_offsets: Sequence[Sequence[float]] | None = None,
        tile_z_offsets: Sequence[float] | None = None,
        missing_planes: Sequence[int] = (),
        optics: Sequence[Optics] | None = None,
        notes: Sequence[Note] = (),
        dimension_names: Sequence[tuple[str, str]] = (),
    ) -> None:
        data = data.xarray_dask_data if hasattr(type(data), "xarray_dask_data") else data  # bioio
        try:
            array = as_array(data)
            data.__getitem__  # noqa: B018, since dask would only miss it on reading
        except FusionError:
            raise
        except (TypeError, ValueError, AttributeError) as error:
            raise FusionError(
                f"This {type(data).__name__} is not an image ({error}). Pass a Stack, an array or "
                "a list of planes."
            ) from error
        if axes is None and is_xarray(data):
            axes = axes_of(data)
        letters = guessed_axes(array.shape) if axes is None else checked_axes(axes, array.shape)
        if channel_names is None and is_xarray(data) and "C" in letters:
            channel_names = channel_names_of(data, data.dims[letters.index("C")])
        if scale is None and is_xarray(data):
            scale, found_units, starts = calibration_of(data, letters)
            origin = starts if origin is None else origin
            units = found_units if units is None else units
        if not dimension_names and is_xarray(data):
            dimension_names = list(zip(letters, map(str, data.dims), strict=True))
        if isinstance(origin, _Own) and len(origin) != len(letters):
            origin = None
        sizes = {"C": 1, "M": 0, "Z": 0} | dict(zip(letters, array.shape, strict=True))
        planes = range(sizes["Z"])
        if not isinstance(missing_planes, _Own) and any(z not in planes for z in missing_planes):
            raise FusionError(f"missing_planes must be among the {len(planes)} planes, from 0.")
        files = tuple(map(Path, sources))
        if isinstance(array, da.Array) and (files := files or sources_of(array)):
            note_sources(array, files)
        vars(self).update(
            data=array,
            axes=letters,
            scale=tuple(map(float, _per_axis("scale", scale, letters, 1.0))),
            units=_per_axis("units", units, letters, None),
            origin=_Own(map(float, _per_axis("origin", origin, letters, 0.0))),
            channel_names=tuple(_each("channel_names", channel_names, sizes, str)),
            channel_colours=_each("channel_colours", channel_colours, sizes, hex_colour),
            optics=_each("optics", optics, sizes, _optics),
            tile_offsets=_each("tile_offsets", tile_offsets, sizes, _offset),
            tile_z_offsets=_each("tile_z_offsets", tile_z_offsets, sizes, float),
            missing_planes=_Own(z for z in sorted(missing_planes) if z in planes),
            dimension_names=tuple(dict(dimension_names).items()),
            name=name,
            sources=files,
            notes=tuple(notes),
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
        check_picture(letters, self.axes, self.shape)
        return Stack(self.data, **self.under(letters))

    def tiles(self) -> list["Stack"]:
        """Each tile of a mosaic as a stack with its own `origin`. Any other stack is one tile.

        Examples
        --------
        >>> mosaic = Stack(np.zeros((2, 5, 8, 8)), "MZYX", tile_offsets=[(0, 0), (0, 6)])
        >>> [tile.origin for tile in mosaic.tiles()]
        [(0.0, 0.0, 0.0), (0.0, 0.0, 6.0)]
        """
        if "M" not in self.axes:
            return [self]
        if not self.tile_offsets:
            raise FusionError(
                "It is not known where the tiles along M lie. Give the stack its tile_offsets."
            )
        own, tiles = self.without_axis("M"), []
        for number, (y, x) in enumerate(self.tile_offsets):
            steps = {a: n * self.scale[self.axes.index(a)] for a, n in (("Y", y), ("X", x))}
            steps["Z"] = self.tile_z_offsets[number] if self.tile_z_offsets else 0
            origin = np.add(own["origin"], [steps.get(letter, 0) for letter in own["axes"]])
            data = self.data[(slice(None),) * self.axes.index("M") + (number,)]
            name = f"{self.name} tile {number}".strip()
            own_tile: dict[str, Any] = own | {"origin": origin, "name": name}
            tiles.append(Stack(data, **own_tile))
        return tiles


def _each(name: str, given: Any, sizes: Mapping[str, int], convert: Callable[[Any], Any]) -> _Own:
    """An entry for each channel or tile, or none."""
    count = sizes[ALONG[name]]
    if given is None or (isinstance(given, _Own) and len(given) != count):
        return _Own()
    if len(given) not in (0, count):
        what, each = name.replace("channel_", "channel "), {"C": "channels", "M": "tiles"}
        raise FusionError(
            f"There are {len(given)} {what} for {count} {each[ALONG[name]]}. Give one each."
        )
    return _Own(map(convert, given))


def _offset(given: Any) -> tuple[float, float]:
    with suppress(TypeError, ValueError):
        y, x = map(float, given)
        if np.isfinite(y + x):
            return y, x
    raise FusionError("tile_offsets needs two numbers, Y and X, for each tile along the axis M.")


def _optics(given: Any) -> Optics:
    if not isinstance(given, Optics):
        raise FusionError(f"optics needs an Optics, such as Optics('phase'), not {given!r}.")
    return given


def as_stack(stack: Any, axes: str | None = None) -> Stack:
    """A `Stack` from whatever `fuse` accepts."""
    if isinstance(stack, Stack):
        return stack if axes is None else stack.renamed(axes)
    made = Stack(stack, axes)
    if min(made.shape[-2:]) >= max(4 * max(made.shape[:2]), 32):  # plainly the picture's sides
        check_picture(made.axes, "?" * (len(made.axes) - 2) + "YX", made.shape)
    return made


def _per_axis(what: str, given: Any, axes: str, default: T) -> tuple[T, ...]:
    if given is None:
        return (default,) * len(axes)
    if isinstance(given, Mapping):
        by_letter = {str(letter).upper(): value for letter, value in given.items()}
        if unknown := sorted(by_letter.keys() - set(axes)):
            warn(f"{what} has an entry for {unknown[0]}, which is not among the axes {axes}.")
        return tuple(by_letter.get(letter, default) for letter in axes)
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != len(axes):
        raise FusionError(
            f"{what} needs one entry for each of the axes {axes}, or a dict by letter, "
            f"not {given!r}."
        )
    return tuple(given)
