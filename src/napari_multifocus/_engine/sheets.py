"""The tasks that find a sheet for each volume, before any tile is taken from it.

The evidence is gathered tile by tile and solved once, so tiles never show. In a movie each time
point starts from its neighbour's sheet, outwards from the first that has points.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from dask.task_spec import List, Task

from .._model import FusionError, Note, Stack
from ..methods import Method, SheetOptions
from ..methods.surface import Band, cues
from ..methods.surface.sheet import Sheet, find_sheet
from .source import Graph, Reader, Readers
from .survey import sample_windows
from .tiles import read_tile
from .tiling import Tiling, grown
from .volumes import Volume, Window

_MOST_BYTES_CACHED = 512 * 2**20
VolumeInput = tuple[Volume, Readers, Any]
"""A volume, its readers and its ranges."""
Key = tuple[Any, ...]
"""First the volume's spans, and then all else that the value depends on."""


class SheetCache:
    """The evidence and the sheets of one stack, for runs that differ only in a method's options."""

    def __init__(self) -> None:
        self._held: dict[Key, tuple[Any, int]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return SheetCache, ()  # a cluster's workers get an empty one

    def get(self, key: Key) -> Any:
        found = self._held.get(key, (None,))[0]
        return found if found is None else self.put(key, found)

    def latest_sheet(self, position: Mapping[str, int]) -> Sheet | None:
        """The one that was last used for this time point and channel."""
        for key, (value, _) in reversed(self._held.copy().items()):
            if isinstance(value, Sheet) and all(
                position.get(a, start) in range(start, stop) for a, start, stop in key[0]
            ):
                return value
        return None

    def put(self, key: Key, value: np.ndarray | Sheet) -> Any:
        size = 2 * value.height.nbytes if isinstance(value, Sheet) else value.nbytes
        self._held.pop(key, None)
        self._held[key], room = (value, size), _MOST_BYTES_CACHED
        for older, (_, size) in reversed(self._held.copy().items()):
            if (room := room - size) < 0:
                self._held.pop(older, None)
        return value


def check_fits(options: SheetOptions, stack: Stack, used: range) -> None:
    """Refuse points and offsets that do not belong to this stack."""
    sizes = {"T": 1, "C": 1} | stack.sizes
    if np.ndim(options.offset) and len(np.ravel(options.offset)) not in (1, sizes["C"]):
        raise FusionError(
            f"offset has {len(np.ravel(options.offset))} numbers, and the stack has {sizes['C']} "
            f"channel{'s' * (sizes['C'] > 1)}. Give one number, or one for each channel."
        )
    spans = {a: (0, sizes[a] - 1) for a in "TZYX"} | {"Z": (used[0], used[-1])}
    for point in options.through:
        letters = "TZYX"[-len(point) :]
        for letter, at in zip(letters, point, strict=True):
            if not spans[letter][0] - 0.5 <= at <= spans[letter][1] + 0.5:
                what = (
                    "the planes that are used"
                    if letter == "Z" and len(used) < sizes["Z"]
                    else "the stack"
                )
                raise FusionError(
                    f"The point ({', '.join(f'{x:g}' for x in point)}) of through lies outside "
                    f"{what}: {letter} runs from {spans[letter][0]} to {spans[letter][1]}. Give "
                    f"({', '.join(letters.lower())}) in planes and pixels, counted from 0."
                )


@dataclass(frozen=True, eq=False)
class SheetPlan:
    """`run` stands for all that changes the pixels that are read, for the keys of the `cache`."""

    graph: Graph
    method: Method
    options: SheetOptions
    tiling: Tiling
    used: range
    cache: SheetCache | None
    run: Hashable

    def add(self, sources: Sequence[VolumeInput]) -> list[Callable[[Window], Any]]:
        """For each volume, what gives a tile's `Band`."""
        movies = defaultdict(list)
        for number, (volume, _, _) in enumerate(sources):
            movies[tuple(s.start for a, s in volume.spans.items() if a != "T")].append(number)
        sheets: dict[int, Any] = {}
        for frames in movies.values():
            first = next((t for t in range(len(frames)) if len(self._points(t))), 0)
            for t in (*range(first, len(frames)), *range(first - 1, -1, -1)):
                before = None if t == first else sheets[frames[t - 1 if t > first else t + 1]]
                sheets[frames[t]] = self._sheet(sources[frames[t]], self._points(t), before)
        for number, (_, reader, ranges) in enumerate(sources):
            windows = sample_windows(self.graph.shape)
            samples = List(*map(reader, windows)), windows, ranges
            self.graph.add_warnings(_warnings, self.method, sheets[number], *samples)
        return [self._bands(volume, sheets[n]) for n, (volume, _, _) in enumerate(sources)]

    def _points(self, t: int) -> np.ndarray:
        own = [p[-3:] for p in self.options.through if (round(p[0]) if len(p) == 4 else 0) == t]
        return (np.reshape(own, (-1, 3)) - [self.used.start, 0, 0]) / [self.used.step, 1, 1]

    def _sheet(self, source: VolumeInput, points: np.ndarray, before: Any) -> Any:
        volume, reader, ranges = source
        method, options, graph = self.method, self.options, self.graph
        key = tuple((a, s.start, s.stop) for a, s in volume.spans.items()), self.run, method.name

        def gather() -> Any:
            reach, cores = 2 * cues.HALO, self.tiling.cores().values()
            reach = reach if graph.stack.dtype.kind == "f" else cues.HALO
            parts = [
                graph.add(
                    "evidence", _evidence, method, reader(grown(c, reach, graph.shape)), c, ranges
                )
                for c in cores
            ]
            return graph.add("gather", _joined, List(*parts), len(self.tiling.spans(1)))

        def solve() -> Any:
            evidence = self._cached(key, gather)
            return graph.add(
                "solve", find_sheet, evidence, options.layer, options.stiffness, points, before
            )

        return self._cached((*key, options.layer, options.stiffness, options.through), solve)

    def _cached(self, key: Key, add: Callable[[], Any]) -> Any:
        if self.cache is None:
            return add()
        if (found := self.cache.get(key)) is not None:
            return found
        return self.graph.add("cache", partial(self.cache.put, key), add())

    def _bands(self, volume: Volume, sheet: Any) -> Callable[[Window], Any]:
        every = np.resize(self.options.offset, self.graph.stack.sizes.get("C", 1))
        own = every[volume.spans.get("C", slice(None))].tolist()
        offsets = [offset / self.used.step for offset in own for _ in range(volume.size("S"))]
        warned = self.graph.add_warnings(_clamped, sheet, own, self.used) if any(own) else None
        how = offsets, self.options.thickness / self.used.step
        return lambda core: Task(None, _band, sheet, core, how, warned)


def _evidence(method: Method, reader: Reader, core: Window, ranges: Any) -> np.ndarray:
    return method.evidence(read_tile(reader, core, cues.HALO, ranges))


def _warnings(
    method: Method, sheet: Sheet, readers: list[Reader], windows: list[Window], ranges: Any
) -> list[Note]:
    pairs = zip(readers, windows, strict=True)
    return method.sheet_warnings(sheet, (read_tile(*pair, 0, ranges) for pair in pairs))


def _joined(parts: list[np.ndarray], across: int) -> np.ndarray:
    return np.block(
        [[[part] for part in parts[i : i + across]] for i in range(0, len(parts), across)]
    )


def _band(sheet: Sheet, core: Window, how: tuple[Any, ...], _warned: object) -> Band:
    return Band(sheet, core, *how)


def _clamped(sheet: Sheet, offsets: Sequence[float], used: range) -> list[str]:
    ends = np.clip([sheet.height.min(), sheet.height.max()], 0, len(used) - 1)
    return clamp_warnings(ends * used.step + used.start, offsets, used)


def clamp_warnings(ends: Sequence[float], offsets: Sequence[float], used: range) -> list[str]:
    """For heights between these `ends`. The words are the same for every time point."""
    messages = []
    for name, plane, leaving in (
        ("first", used[0], [o for o in offsets if o and ends[0] + o < used[0] - 0.5]),
        ("last", used[-1], [o for o in offsets if o and ends[1] + o > used[-1] + 0.5]),
    ):
        if leaving:
            messages.append(
                f"An offset of {min(leaving, key=abs):g} planes leaves the stack, so it is "
                f"clamped: there, pixels are taken from the {name} plane ({plane}). Choose a "
                "smaller offset, or use more planes."
            )
    return messages
