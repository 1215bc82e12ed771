"""Where arrays with lettered axes go in napari's world.

napari lines up layers' axes from the right, by position. An axis that an array lacks, such as Z,
is therefore kept at length 1 and stretched over the source's whole extent, unless it leads.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pint
from napari.layers import Layer

from ..._engine.regions import Region
from ..._model import Array
from ..._model.units import Step

_NO_UNIT = "pixel"


@dataclass(frozen=True, eq=False)
class Layout:
    """The axes and the transform of the layers that hold a stack.

    Attributes
    ----------
    dims : str
        The letters of a layer's dimensions. Without C, each channel is a layer of its own.
    colour : str
        The letter of the last axis that napari shows as RGB, or "".
    """

    dims: str
    colour: str
    shape: tuple[int, ...]
    scale: np.ndarray
    translate: np.ndarray
    rotate: np.ndarray
    shear: np.ndarray
    affine: np.ndarray
    units: tuple[Any, ...]
    labels: tuple[str, ...]

    @classmethod
    def of_layer(cls, layer: Layer, axes: str) -> "Layout":
        """A layer's own, given the letters of its data's axes."""
        count, shear = layer.ndim, np.array(layer.shear)
        if shear.ndim == 1:
            shear, upper = np.eye(count), shear
            shear[np.triu_indices(count, 1)] = upper
        return cls(
            dims=axes[:count],
            colour=axes[count:],
            shape=tuple(layer.data.shape[:count]),
            scale=np.array(layer.scale, float),
            translate=np.array(layer.translate, float),
            rotate=np.array(layer.rotate),
            shear=shear,
            affine=np.array(layer.affine.affine_matrix),
            units=tuple(layer.units),
            labels=tuple(layer.axis_labels),
        )

    @classmethod
    def calibrated(
        cls,
        sizes: Mapping[str, int],
        scale: Mapping[str, float],
        units: Mapping[str, str | None],
        origin: Mapping[str, float],
    ) -> "Layout":
        """For what comes from a file: one layer per channel, with time first and Z, Y, X last."""
        looped = [a for a, size in sizes.items() if a not in "CSZYX" and size > 1]
        dims = "".join(looped + [letter for letter in "ZYX" if letter in sizes])
        return cls(
            dims=dims,
            colour="S" if sizes.get("S", 1) > 1 else "",
            shape=tuple(sizes[letter] for letter in dims),
            # A negative scale would number the slider's planes from the wrong end.
            scale=np.abs([scale[letter] for letter in dims]),
            # Tiles that were focused at different heights must still show together.
            translate=np.array([origin[letter] if letter in "YX" else 0.0 for letter in dims]),
            rotate=np.eye(len(dims)),
            shear=np.eye(len(dims)),
            affine=np.eye(len(dims) + 1),
            units=tuple(_known(units[letter]) for letter in dims),
            labels=tuple(dims),
        )

    def with_leading(self, letter: str, size: int) -> "Layout":
        """With one more dimension in front, as when each plane came as a layer."""

        def larger(matrix: np.ndarray) -> np.ndarray:
            grown = np.eye(len(matrix) + 1)
            grown[1:, 1:] = matrix
            return grown

        return replace(
            self,
            dims=letter + self.dims,
            shape=(size, *self.shape),
            scale=np.r_[1.0, self.scale],
            translate=np.r_[0.0, self.translate],
            rotate=larger(self.rotate),
            shear=larger(self.shear),
            affine=larger(self.affine),
            units=(_NO_UNIT, *self.units),
            labels=(letter, *self.labels),
        )

    def with_steps(self, steps: Mapping[str, Step]) -> "Layout":
        """Calibrated anew. A place that was given in pixels stays at that pixel."""
        scale, units = self.scale.copy(), list(self.units)
        for axis, letter in enumerate(self.dims):
            if letter in steps:
                scale[axis], units[axis] = abs(steps[letter][0]), steps[letter][1] or _NO_UNIT
        translate = self.translate * np.where(
            [str(u) == _NO_UNIT for u in self.units], scale / self.scale, 1
        )
        return replace(self, scale=scale, units=tuple(units), translate=translate)

    @property
    def corner(self) -> dict[str, float]:
        """Where in the world the first pixel lies, by letter."""
        return dict(zip(self.dims, (self.affine @ [*self.translate, 1]).tolist(), strict=False))

    def dims_for(self, axes: str) -> str:
        """The dimensions of the layers that show an array with these axes."""
        return self.dims.lstrip("".join(set(self.dims) - set(axes)))

    def is_rgb(self, axes: str) -> bool:
        return bool(self.colour) and self.colour in axes

    def channels(self, array: Array, axes: str) -> Sequence[int | None]:
        """The channels that each need a layer, or just None if one layer shows the whole array."""
        if "C" in axes and "C" not in self.dims + self.colour:
            return range(array.shape[axes.index("C")])
        return [None]

    def data(self, array: Array, axes: str, channel: int | None = None) -> Array:
        """A view of the array in the shape that its layer takes."""
        wanted = self.dims_for(axes) + (self.colour if self.is_rgb(axes) else "")
        picked = array[
            tuple(slice(None) if a in wanted else (channel or 0) * (a == "C") for a in axes)
        ]
        left = [letter for letter in axes if letter in wanted]
        ordered = picked.transpose([left.index(letter) for letter in wanted if letter in left])
        return ordered[tuple(slice(None) if letter in left else None for letter in wanted)]

    def placement(self, axes: str, region: Region | None = None) -> dict[str, Any]:
        """The layer arguments that lay an array with these axes over the source, or a region."""
        stretch = np.array(
            [1 if a in axes else size for a, size in zip(self.dims, self.shape, strict=True)]
        )
        starts = [region[a].start if region and a in region else 0 for a in self.dims]
        offset = self.scale * (starts + (stretch - 1) / 2)
        first = len(self.dims) - len(self.dims_for(axes))
        kept = slice(first, None)
        turn = self.rotate[kept, kept] @ self.shear[kept, kept]
        return {
            "scale": (self.scale * stretch)[kept],
            "translate": self.translate[kept] + turn @ offset[kept],
            "rotate": self.rotate[kept, kept],
            "shear": self.shear[kept, kept],
            "affine": self.affine[kept, kept],
            "units": self.units[kept],
            "axis_labels": self.labels[kept],
        }


def unit_text(unit: pint.Unit) -> str | None:
    """A layer's unit as a stack holds it."""
    if unit.dimensionless or str(unit) == _NO_UNIT:
        return None
    return f"{unit:~}".replace("\N{GREEK SMALL LETTER MU}", "µ")


def _known(unit: str | None) -> str:
    """A file's unit if napari can take it."""
    try:
        pint.get_application_registry().Unit(unit or _NO_UNIT)
    except Exception:  # pint's parser raises many kinds, and the text comes from a file
        return _NO_UNIT
    return unit or _NO_UNIT
