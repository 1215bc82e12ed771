"""All that is known about some pixels, which readers, `Stack` and `Fusion` share."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

from .errors import Note


@dataclass(frozen=True)
class Optics:
    """What kind of light made a channel. Each is None where the file does not say.

    Attributes
    ----------
    contrast : str or None
        ``"fluorescence"``, ``"brightfield"``, ``"phase"``, ``"dic"``, ``"darkfield"``,
        ``"polarised"`` or ``"reflected"``.
    confocal : bool or None
        Whether what is out of focus is rejected, as also by a light sheet or two photons. It is
        False for widefield.
    aperture : float or None
        The objective's numerical aperture.
    wavelength : float or None
        Of the emission, in nanometres.
    """

    contrast: str | None = None
    confocal: bool | None = None
    aperture: float | None = None
    wavelength: float | None = None


def _along(letter: str, *others: str) -> Any:
    """A field with an entry for each place along an axis, or none. It also depends on `others`."""
    return field(default=(), metadata={"along": letter, "axes": (letter, *others)})


@dataclass(frozen=True, kw_only=True)
class Metadata:
    """The fields are described in `Stack`."""

    axes: str
    scale: tuple[float, ...]
    units: tuple[str | None, ...]
    origin: tuple[float, ...] = ()
    channel_names: tuple[str, ...] = _along("C")
    channel_colours: tuple[str, ...] = _along("C")
    optics: tuple[Optics, ...] = _along("C")
    tile_offsets: tuple[tuple[float, float], ...] = _along("M", "Y", "X")
    tile_z_offsets: tuple[float, ...] = _along("M", "Z")
    missing_planes: tuple[int, ...] = field(default=(), metadata={"axes": "Z"})
    dimension_names: tuple[tuple[str, str], ...] = ()
    name: str = ""
    sources: tuple[Path, ...] = ()
    notes: tuple[Note, ...] = ()

    @property
    def metadata(self) -> "Metadata":
        """Without the pixels."""
        return Metadata(**self.arguments())

    def arguments(self) -> dict[str, Any]:
        """Its fields by name, as `Stack` and `Fusion` take them."""
        return {each.name: getattr(self, each.name) for each in fields(Metadata)}

    def with_notes(self, *notes: Note) -> Self:
        new = tuple(dict.fromkeys([*self.notes, *notes]))
        return self if new == self.notes else replace(self, notes=new)

    def without_axis(self, letter: str) -> dict[str, Any]:
        """The `arguments` once an axis has been fused, or one place on it has been taken."""
        at, own = self.axes.index(letter), self.arguments()
        cut = {name: own[name][:at] + own[name][at + 1 :] for name in ("axes", *PER_AXIS)}
        gone = [n for n, along in (ALONG | {"missing_planes": "Z"}).items() if along == letter]
        return own | cut | dict.fromkeys(gone, ())

    def within(self, region: Mapping[str, slice]) -> dict[str, Any]:
        """The fields that have an entry for each channel or tile, for those in a region."""
        return {n: getattr(self, n)[region.get(along, slice(None))] for n, along in ALONG.items()}

    def under(self, axes: str) -> dict[str, Any]:
        """The `arguments` under other axis letters. A time step is no z step, so it goes."""
        own = self.arguments() | {"axes": axes}
        kept = [a == b or (a in "ZYX" and b in "ZYX") for a, b in zip(self.axes, axes, strict=True)]
        for name, default in PER_AXIS.items():
            own[name] = [v if keep else default for v, keep in zip(own[name], kept, strict=True)]
        own["dimension_names"] = self.dimension_names if axes == self.axes else ()
        for each in fields(Metadata):
            if any(axes.find(a) != self.axes.find(a) for a in each.metadata.get("axes", ())):
                own[each.name] = ()
        return own


PER_AXIS = {"scale": 1.0, "units": None, "origin": 0.0}
"""The fields with an entry for each axis, and what stands for an entry that is not known."""
ALONG = {f.name: f.metadata["along"] for f in fields(Metadata) if "along" in f.metadata}


def from_plain(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Fields that have been through `dataclasses.asdict`, and perhaps JSON, as they were before."""
    kinds = {"optics": Optics, "notes": Note}
    found = {name: tuple(v) if isinstance(v, list) else v for name, v in stored.items()}
    for name in kinds.keys() & found.keys():
        known = [each.name for each in fields(kinds[name])]
        found[name] = tuple(kinds[name](*map(entry.get, known)) for entry in found[name])
    return found
