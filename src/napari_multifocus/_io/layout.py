"""Fitting any axes into the five that the OME formats have, and getting them back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .._model import Array


@dataclass(frozen=True)
class StoredAxes:
    """An array's own axes, shape and type, and how its axes are stored.

    `stored` pairs each stored axis with the array's axes that it holds, the slowest first:
    ``("T", "MT")`` runs through every time of every tile along T.
    """

    axes: str
    shape: Sequence[int]
    dtype: str
    stored: Sequence[Sequence[str]]

    @property
    def stored_axes(self) -> str:
        return "".join(letter for letter, _ in self.stored)

    @property
    def stored_shape(self) -> tuple[int, ...]:
        return tuple(math.prod(map(self.size, held)) for _, held in self.stored)

    @property
    def _order(self) -> str:
        return "".join(held for _, held in self.stored)

    def size(self, letter: str) -> int:
        return self.shape[self.axes.index(letter)] if letter in self.axes else 1

    def fits(self, axes: str, shape: Sequence[int]) -> bool:
        """Whether an image in a file is stored like this, axes of length 1 aside."""
        own = zip(self.stored_axes, self.stored_shape, strict=True)
        found = zip(axes, shape, strict=True)
        return [axis for axis in own if axis[1] > 1] == [axis for axis in found if axis[1] > 1]

    def store(self, array: Array) -> Array:
        array = _transposed(array, self.axes, self._order)
        if array.shape == self.stored_shape:
            return array
        if hasattr(array, "rechunk"):  # or dask would merge planes into ever larger chunks
            array = array.rechunk({n: 1 for n, a in enumerate(self._order) if a not in "YXS"})
        return array.reshape(self.stored_shape)

    def restore(self, array: Array, axes: str) -> Array:
        """The array's own axes and type, from any level of its pyramid with these stored axes."""
        sizes = [array.shape[axes.index(a)] if a in "YX" else self.size(a) for a in self._order]
        return _transposed(array.reshape(sizes), self._order, self.axes).astype(self.dtype)


def lay_out(array: Array, axes: str, *, interleaved: bool) -> StoredAxes:
    """Every looped axis goes into T.

    OME-TIFF (`interleaved`) keeps colour in the pixel and takes T, C and Z in any order. OME-Zarr
    has colours as channels, and one order.
    """
    colour = interleaved and "S" in axes and array.shape[axes.index("S")] > 1
    groups: dict[str, str] = {}
    for letter in axes.replace("S", "") + ("S" if "S" in axes else ""):
        home = "C" if letter == "S" and not colour else letter if letter in "CZYXS" else "T"
        groups[home] = groups.get(home, "") + letter
    order = "YXS" if interleaved else "TCZYX"
    stored = sorted(groups.items(), key=lambda group: order.find(group[0]))
    return StoredAxes(axes, tuple(map(int, array.shape)), array.dtype.name, stored)


def _transposed(array: Array, axes: str, wanted: str) -> Array:
    return array if axes == wanted else array.transpose([axes.index(letter) for letter in wanted])
