"""What is to be written, in terms that every format's writer shares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np

from ..._model import Array, Fusion, Progress, Stack
from ..._model.errors import recorded_notes
from ..._model.fusion import MAPS, PER_PLANE, warn_of_guessed_planes
from ..._model.running import run
from ..layout import StoredAxes, lay_out
from ..record import ATTRIBUTES, FUSION, STACK, Mark, Record
from ..units import UNCALIBRATED, Step, step


@dataclass(frozen=True, eq=False)
class Part:
    """The image or one map, with its axes as they are stored."""

    name: str
    data: Array
    layout: StoredAxes
    steps: Mapping[str, Step]
    origin: Mapping[str, float]
    channel_names: Sequence[str]
    channel_colours: Sequence[str]
    tile_offsets: Sequence[Sequence[float]]
    tile_z_offsets: Sequence[float]

    @property
    def axes(self) -> str:
        return self.layout.stored_axes

    @property
    def holds_labels(self) -> bool:
        """Whether the mean of its values would mean nothing."""
        dtype = np.dtype(self.layout.dtype)
        is_label_type = dtype.kind == "b" or (dtype.kind in "iu" and dtype.itemsize > 2)
        return self.name in ("decision", "retouched") or is_label_type

    def offsets(self, time: int) -> dict[str, float]:
        """How far from `origin` the tile lies that is stored at this place along T."""
        if "M" not in self.layout.axes:
            return {}
        looped = next(held for letter, held in self.layout.stored if letter == "T")
        place = np.unravel_index(time, [self.layout.size(letter) for letter in looped])
        tile = int(place[looped.index("M")])
        pixels = zip("YX", self.tile_offsets[tile] if self.tile_offsets else (), strict=False)
        height = self.tile_z_offsets[tile] if self.tile_z_offsets else 0
        return {"Z": height} | {letter: n * self.steps[letter][0] for letter, n in pixels}

    @property
    def longest_side(self) -> int:
        return max(map(self.layout.size, "YX"))


@dataclass(frozen=True, eq=False)
class Content:
    """The parts of a result or a stack, the image first, and its record."""

    parts: list[Part]
    per_plane: Mapping[str, Array]
    record: Record

    @property
    def is_lazy(self) -> bool:
        return any(isinstance(part.data, da.Array) for part in self.parts)

    @property
    def nbytes(self) -> int:
        return sum(part.data.nbytes for part in self.parts)

    def run(
        self, keep: Sequence[Array], write: Sequence[tuple[da.Array, Any]], progress: Progress
    ) -> tuple[list[np.ndarray], Record]:
        """The one pass over the stack. Gives the kept arrays and the completed record."""
        arrays = [*keep, *self.per_plane.values()]
        lazy = [array for array in arrays if isinstance(array, da.Array)]
        with recorded_notes() as notes:
            found = iter(
                run(lazy, write, progress, local=not self.is_lazy) if lazy or write else ()
            )
            arrays = [next(found) if isinstance(a, da.Array) else np.asarray(a) for a in arrays]
            per_plane = dict(zip(self.per_plane, arrays[len(keep) :], strict=True))
            if isinstance(self.per_plane.get("guessed"), da.Array):
                warn_of_guessed_planes(per_plane["guessed"])
        attributes = dict(self.record.attributes)
        attributes["notes"] = tuple(dict.fromkeys([*attributes["notes"], *notes]))
        return arrays[: len(keep)], replace(self.record, attributes=attributes, per_plane=per_plane)


def content_of(source: Fusion | Stack, mark: Mark, *, interleaved: bool) -> Content:
    if isinstance(source, Fusion):
        kind, arrays = FUSION, {"image": (source.image, source.axes)}
        arrays |= {
            n: (a, source.map_axes) for n, a in source.arrays().items() if mark.maps and n in MAPS
        }
    else:
        kind, arrays = STACK, {"image": (source.data, source.axes)}
    steps = dict(zip(source.axes, map(step, source.scale, source.units), strict=True))
    starts = dict(zip(source.axes, source.origin, strict=True))
    parts = []
    for name, (array, axes) in arrays.items():
        layout = lay_out(array, axes, interleaved=interleaved)
        own = {a: steps[a] if a == held else UNCALIBRATED for a, held in layout.stored}
        names = source.channel_names if name == "image" or "C" in axes else ()
        origin = {a: starts[a] if a == held else 0.0 for a, held in layout.stored}
        colours = source.channel_colours if name == "image" and layout.size("S") == 1 else ()
        stored = layout.store(array)
        tiles = source.tile_offsets, source.tile_z_offsets
        parts.append(Part(name, stored, layout, own, origin, names, colours, *tiles))
    record = Record(
        kind,
        {part.name: part.layout for part in parts},
        {name: getattr(source, name) for name in ATTRIBUTES[kind]},
        inputs=[path.name for path in source.sources],
        fingerprint=mark.fingerprint,
        batch=mark.batch,
    )
    per_plane = {name: getattr(source, name, None) for name in PER_PLANE if kind == FUSION}
    return Content(parts, {n: a for n, a in per_plane.items() if a is not None}, record)


def share(progress: Progress, start: float, stop: float) -> Progress:
    """Report one stage of the work as this stretch, from 0 to 1, of the whole."""
    return lambda done, total: progress(int(1000 * (start + (stop - start) * done / total)), 1000)
