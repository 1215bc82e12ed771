"""A z-stack with its axes and calibration."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import dask.array as da
import numpy as np

from .arrays import Array, as_array, xarray_calibration
from .axes import axes_from_names, check_picture, checked_axes, guessed_axes
from .colours import hex_colour
from .errors import FusionError, warn
from .provenance import note_sources, sources_of

Offsets: TypeAlias = tuple[tuple[float, float], ...]
T = TypeVar("T")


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
    tile_offsets: Offsets
    tile_z_offsets: tuple[float, ...]
    missing_planes: tuple[int, ...]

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
        tile_z_offsets: Sequence[float] = (),
        missing_planes: Sequence[int] = (),
    ) -> None:
        if axes is None and hasattr(data, "dims"):
            axes = axes_from_names(data.dims)
        array = as_array(data)
        letters = guessed_axes(array.shape) if axes is None else checked_axes(axes, array.shape)
        if scale is None and hasattr(data, "coords"):
            scale, found_units, starts = xarray_calibration(data, letters)
            origin = starts if origin is None else origin
            units = found_units if units is None else units
        names = () if channel_names is None else tuple(map(str, channel_names))
        channels = array.shape[letters.index("C")] if "C" in letters else 1
        if isinstance(channel_colours, _Own) and len(channel_colours) != channels:
            channel_colours = None
        if isinstance(origin, _Own) and len(origin) != len(letters):
            origin = None
        tiles = array.shape[letters.index("M")] if "M" in letters else 0
        if isinstance(tile_offsets, _Own) and len(tile_offsets) != tiles:
            tile_offsets = None
        if len(tile_z_offsets) not in (0, tiles) and not isinstance(tile_z_offsets, _Own):
            raise FusionError(f"tile_z_offsets needs one number for each of the {tiles} tiles.")
        planes = range(array.shape[letters.index("Z")] if "Z" in letters else 0)
        if not isinstance(missing_planes, _Own) and any(z not in planes for z in missing_planes):
            raise FusionError(f"missing_planes must be among the {len(planes)} planes, from 0.")
        colours = () if channel_colours is None else tuple(map(hex_colour, channel_colours))
        for what, given in (("names", names), ("colours", colours)):
            if given and len(given) != channels:
                raise FusionError(
                    f"There are {len(given)} channel {what} for {channels} channels. Give one each."
                )
        files = tuple(map(Path, sources))
        if isinstance(array, da.Array) and (files := files or sources_of(array)):
            note_sources(array, files)
        vars(self).update(
            data=array,
            axes=letters,
            scale=tuple(map(float, _per_axis("scale", scale, letters, 1.0))),
            units=_per_axis("units", units, letters, None),
            channel_names=names,
            name=name,
            sources=files,
            origin=_Own(map(float, _per_axis("origin", origin, letters, 0.0))),
            channel_colours=_Own(colours),
            tile_offsets=_Own(checked_offsets(tile_offsets, tiles)),
            tile_z_offsets=_Own(map(float, tile_z_offsets if len(tile_z_offsets) == tiles else ())),
            missing_planes=_Own(z for z in planes if z in missing_planes),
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
            self.tile_offsets if all(letters.find(a) == self.axes.find(a) for a in "MYX") else None,
            self.tile_z_offsets if all(letters.find(a) == self.axes.find(a) for a in "MZ") else (),
            self.missing_planes if letters.find("Z") == self.axes.find("Z") else (),
        )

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
        axes, tiles = self.axes.replace("M", ""), []
        described: Any = self.scale, self.units, self.origin
        scale, units, start = (
            {a: value for a, value in zip(self.axes, values, strict=True) if a != "M"}
            for values in described
        )
        for number, offset in enumerate(self.tile_offsets):
            origin = dict(start)
            for letter, pixels in zip("YX", offset, strict=True):
                origin[letter] += pixels * scale[letter]
            if self.tile_z_offsets and "Z" in origin:
                origin["Z"] += self.tile_z_offsets[number]
            data = self.data[(slice(None),) * self.axes.index("M") + (number,)]
            name = f"{self.name} tile {number}".strip()
            names, colours = self.channel_names, self.channel_colours
            described = scale, units, names, name, self.sources, origin, colours
            tiles.append(Stack(data, axes, *described, None, (), self.missing_planes))
        return tiles


def checked_offsets(given: Any, tiles: int) -> Offsets:
    if given is None or not len(given):
        return ()
    with suppress(TypeError, ValueError):
        if (pairs := np.array(given, float)).shape == (tiles, 2) and np.isfinite(pairs).all():
            return tuple((y, x) for y, x in pairs.tolist())
    raise FusionError(
        f"tile_offsets needs two numbers, Y and X, for each of the {tiles} tiles along the axis M."
    )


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
