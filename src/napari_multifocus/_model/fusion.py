"""The result of fusing a stack."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import dask.array as da
import numpy as np

from .arrays import Array
from .errors import Note, recorded_notes, warn
from .metadata import ALONG, Metadata
from .planes import in_ranges
from .running import Progress, run
from .version import __version__
from .xarrays import as_xarray

MAPS = ("decision", "height", "confidence", "retouched")
PER_PLANE = ("transforms", "gains", "offsets", "guessed")
ARRAYS = ("image", *MAPS, *PER_PLANE)


@dataclass(frozen=True, eq=False)
class Fusion(Metadata):
    """A fused image, the maps that explain it, and what is needed to save or repeat it.

    The arrays are numpy if the stack was, and otherwise dask until `compute` is called.

    Attributes
    ----------
    image : array
        The source's axes less Z, in its dtype and its counts.
    decision : uint16 array
        The plane, from 0, that each pixel's detail chiefly comes from. Its axes are `map_axes`.
    height : float32 array or None
        The focus position in planes, finer than one plane. Times `z_step`, it is in `z_unit`.
    confidence : float32 array or None
        From 0 to 1: how clearly one focus stands above the noise.
    axes, scale, units, origin, channel_names, channel_colours, optics, tile_offsets, tile_z_offsets
        Of `image`, as in `Stack`.
    notes : tuple of Note
        Its warnings and advice. Those that only fusing can show come once it is computed or saved.
    settings : dict
        The arguments of the run as plain values: ``fuse(stack, **result.settings)`` repeats it.
    map_axes : str
        `axes` without S, and without C if there is a reference channel.
    plane_count : int
        How many planes the whole stack has.
    z_step, z_unit, z_origin
        The stack's step, unit and origin along Z.
    retouched : uint8 array or None
        1 where the plane was chosen by hand. Its axes are `map_axes`.
    transforms : float64 array (..., planes, 3, 3) or None
        With `align`: for each looped position and each plane of the whole stack, the matrix that
        takes a pixel ``(y, x, 1)`` of the result to its place in that plane.
    guessed : bool array (..., planes) or None
        With `align`: the planes that had nothing to lock on to and took their neighbours' motion.
    gains, offsets : float64 array (..., [channels,] planes) or None
        With `match_brightness`: what each plane was multiplied by, and what was then added so that
        the camera's black stays as it is.
    tile_positions : (M, 2) array or None
        Of a stitched result: the pixel at which each tile's first pixel lies, in the tiles' order.
        It is NaN for a tile that failed before its place was known.
    flat_field : (channels, Y, X) array or None
        If stitching corrected shading: a small copy of the gain that each tile was divided by, for
        each channel or colour.
    dark_levels : (channels,) array or None
        The camera's offset, which was taken off before that and then put back.
    tile_gains : (channels, M) array or None
        If some tiles were brighter than the rest: what each was also multiplied by.
    version : str
        The release of this package that fused it.
    """

    image: Array
    decision: Array
    height: Array | None
    confidence: Array | None
    _: KW_ONLY
    settings: dict[str, Any]
    map_axes: str
    plane_count: int
    z_step: float = 1.0
    z_unit: str | None = None
    z_origin: float = 0.0
    retouched: Array | None = None
    transforms: Array | None = None
    guessed: Array | None = None
    gains: Array | None = None
    offsets: Array | None = None
    tile_positions: Array | None = None
    flat_field: Array | None = None
    dark_levels: Array | None = None
    tile_gains: Array | None = None
    version: str = __version__

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __post_init__(self) -> None:
        if len(self.origin) != len(self.axes):
            vars(self)["origin"] = (0.0,) * len(self.axes)
        for name, letter in ALONG.items():
            if len(getattr(self, name)) != self.sizes.get(letter, letter == "C"):
                vars(self)[name] = ()
        vars(self)["tile_offsets"] = tuple((float(y), float(x)) for y, x in self.tile_offsets)
        for name in ("tile_positions", "flat_field", "dark_levels", "tile_gains"):
            if (value := getattr(self, name)) is not None:
                vars(self)[name] = np.array(value, float)  # None, from a file, becomes NaN

    @property
    def sizes(self) -> dict[str, int]:
        """The image's length along each axis, by letter."""
        return dict(zip(self.axes, np.shape(self.image), strict=False))

    def arrays(self) -> dict[str, Array]:
        """Every array that this result has, by attribute name."""
        found = {name: getattr(self, name) for name in ARRAYS}
        return {name: array for name, array in found.items() if array is not None}

    def to_xarray(self) -> Any:
        """The image as an xarray, with its coordinates, their units and its channels' names.

        The dimensions are named as in the xarray that was fused, or else by their letters.
        """
        return as_xarray(self.image, self)

    def compute(self, progress: Progress | None = None, *, local: bool = False) -> "Fusion":
        """The same result with numpy arrays, all from one pass over the stack.

        Parameters
        ----------
        progress : callable, optional
            Called as ``progress(done, total)``. To cancel, raise from it.
        local : bool
            Use this machine's threads even if a dask.distributed client is active.
        """
        lazy = {name: a for name, a in self.arrays().items() if isinstance(a, da.Array)}
        if not lazy:
            if progress is not None:
                progress(1, 1)
            return self
        with recorded_notes() as notes:
            arrays = run(list(lazy.values()), progress=progress, local=local)
            computed: dict[str, Any] = dict(zip(lazy, arrays, strict=True))
            warn_of_guessed_planes(computed.get("guessed"))
        return replace(self, **computed).with_notes(*notes)


def without(result: Fusion, *arrays: str) -> Fusion:
    nothing: dict[str, Any] = dict.fromkeys(arrays)
    return replace(result, **nothing)


def fused_metadata(stack: Metadata) -> dict[str, Any]:
    """What a `Fusion` takes over from its stack."""
    z = stack.axes.index("Z")
    along_z = {"z_step": stack.scale[z], "z_unit": stack.units[z], "z_origin": stack.origin[z]}
    return stack.without_axis("Z") | along_z


def warn_of_guessed_planes(guessed: np.ndarray | None) -> None:
    """Tell the user which planes alignment could not measure."""
    if guessed is None or not guessed.any():
        return
    planes = np.flatnonzero(guessed.reshape(-1, guessed.shape[-1]).any(0))
    message = (
        f"Alignment found nothing to lock on to in {len(planes)} of {guessed.shape[-1]} planes "
        f"({in_ranges(planes)}, counted from 0), so they take their neighbours' motion. "
        "If they hold nothing sharp, leave them out of the plane range."
    )
    warn(Note("unaligned", message))
