"""Alignment's tasks in a graph, and the readers that apply what they find."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
from dask.task_spec import List, Task

from ..._model import Array, Note
from ..._model.axes import COUNTED
from ..._model.errors import Remark
from ..._model.planes import in_words
from ..._model.running import FOR_WARNINGS, run
from ..settings import FLICKER, JOLTS, Settings
from ..source import Graph, Reader, Readers
from ..volumes import Volume, looped_axes, volumes
from .brightness import Brightness, find_brightness
from .links import JOLT
from .pairs import measure_motion
from .reader import AlignedReader
from .steps import may_jolt
from .thumbnails import Thumbnail, make_thumbnail, reduction
from .track import MOST_MODELS, Track, best_track, find_candidates, pairs_to_measure, try_out

_HARMFUL = -0.1
Places: TypeAlias = Sequence[tuple[int, ...]]
"""The indices of each time point or tile."""


class AlignmentPlan:
    """Adds the tasks that measure each looped position of a graph's stack, for all its channels."""

    def __init__(
        self, graph: Graph, settings: Settings, reference: int | None, used: range | None = None
    ) -> None:
        """`used` numbers its planes, if they were selected from more."""
        self._graph, self._settings = graph, settings
        self._looped = looped_axes(graph.stack.axes)
        self._found: dict[tuple[int, ...], tuple[Any, Any]] = {}
        for volume in volumes(graph.stack, 0) if settings.corrects else ():
            self._found[self._position(volume)] = self._measure(volume, reference)
        if settings.align == JOLTS:
            tracks = List(*(track for track, _ in self._found.values()))
            graph.add_warnings(_jolts, tracks, [*self._found], self._looped)
        if settings.match_brightness == FLICKER and len(self._found) > 1:
            used = used or range(graph.stack.sizes["Z"])
            odd = [graph.add(FOR_WARNINGS, _odd, light, used) for _, light in self._found.values()]
            graph.add_warnings(_mended, List(*odd), [*self._found], self._looped)

    def readers(self, volume: Volume, source: Readers | None = None) -> Readers:
        """Like `source`, by default the graph's readers of this volume, but corrected."""
        source = source or partial(self._graph.reader, volume)
        if not self._settings.corrects:
            return source
        # Where a window's pixels lie is not known yet, so it needs all the volume's chunks.
        reader = self._graph.add(
            "aligned", _corrected, source(None), *self._found[self._position(volume)]
        )
        return lambda _window: reader

    def arrays(self, used: range, count: int) -> dict[str, Array]:
        """`Fusion`'s arrays of planes, for all `count` planes of the stack."""
        sizes = self._graph.stack.sizes
        channels = [sizes["C"]] if "C" in sizes else []
        wanted: list[tuple[str, list[int], Any]] = []
        if self._settings.align:
            wanted += [("transforms", [count, 3, 3], float), ("guessed", [count], bool)]
        if self._settings.match_brightness:
            wanted += [(name, [*channels, count], float) for name in ("gains", "offsets")]
        arrays = {}
        for name, shape, dtype in wanted:
            block = partial(_renumbered, name, used, count, [1] * len(self._looped) + shape)
            blocks = {
                (*at, *[0] * len(shape)): (block, *found) for at, found in self._found.items()
            }
            chunks = [[1] * sizes[letter] for letter in self._looped] + [[size] for size in shape]
            arrays[name] = self._graph.array(name, blocks, chunks, dtype)
        return arrays

    def compute(self) -> tuple[Any, Any]:
        """The `Track` and `Brightness` found at the first position, there and then."""
        found = next(iter(self._found.values()))
        block: dict[Any, Any] = {(0,): (_boxed, *found)}
        return run([self._graph.array("found", block, [[1]], object)], local=True)[0][0]

    def _position(self, volume: Volume) -> tuple[int, ...]:
        return tuple(volume.spans[letter].start for letter in self._looped)

    def _measure(self, volume: Volume, reference: int | None) -> tuple[Any, Any]:
        graph, align, count = self._graph, self._settings.align, volume.size("Z")
        spans = (volume.spans | {"Z": slice(z, z + 1)} for z in range(count))
        planes = [graph.reader(replace(volume, spans=each)) for each in spans]
        how = reduction(graph.shape, count), reference
        in_full = align not in (None, JOLTS)
        thumbnails = [graph.add("thumbnail", make_thumbnail, z, *how, in_full) for z in planes]
        track = gains = None
        if in_full:
            track = _track(graph.add, thumbnails, graph.shape, align == "similarity")
            graph.add_warnings(_refusal, track)
        elif align:
            track = graph.add("jolts", _track_if_jolted, List(*thumbnails), List(*planes), *how)
        if self._settings.match_brightness:
            only_flicker = self._settings.match_brightness == FLICKER
            gains = graph.add("gains", find_brightness, List(*thumbnails), track, only_flicker)
        return track, gains


def _track(
    add: Callable[..., Any], thumbnails: Sequence[Any], shape: tuple[int, int], similarity: bool
) -> Any:
    """By the steps that `add` puts in a graph, or takes at once."""
    pairs, found = pairs_to_measure(len(thumbnails)), dict[tuple[int, int], Any]()
    for i, j in sorted(pairs, key=lambda pair: pair[1] - pair[0]):
        steps = [found[z, z + 1] for z in range(i, j) if j - i > 1]
        both = thumbnails[i], thumbnails[j]
        found[i, j] = add("motion", measure_motion, *both, shape, similarity, *steps)
    seen, motions = List(*thumbnails), List(*(found[pair] for pair in pairs))
    candidates = add("fit", find_candidates, seen, motions, shape, similarity)
    tried = [add("try", try_out, seen, candidates, n) for n in range(MOST_MODELS + 1)]
    return add("track", best_track, candidates, List(*tried))


def _track_if_jolted(
    lights: Sequence[Thumbnail], planes: Sequence[Reader], factor: int, reference: int | None
) -> Track | None:
    """One task, since as a rule there is nothing to measure."""
    if not may_jolt(lights):
        return None
    thumbnails = [make_thumbnail(plane, factor, reference) for plane in planes]
    track = _track(lambda _, *call: Task(None, *call)(), thumbnails, planes[0].shape, False)
    return track if track.jolts and _extent(track) > JOLT else None


def _extent(track: Track) -> float:
    return float(np.hypot(*np.ptp(track.transforms[:, :2, 2], axis=0)))


def _jolts(tracks: Sequence[Track | None], places: Places, axes: str) -> list[Note]:
    if not (extents := [_extent(track) for track in tracks if track]):
        return []
    where, most = _where(tracks, places, axes), max(extents)
    message = f"The planes{where} were jolted by up to {most:.0f} px, and were shifted back."
    return [Note("drift", message)]


def _odd(light: Brightness, used: range) -> list[int]:
    return list(compress(used, ((light.gains != 1) | light.spoilt).any(0)))


def _mended(odd: Sequence[list[int]], places: Places, axes: str) -> list[Note]:
    if all(odd) or not any(odd):  # what all of them have, the sample has shown
        return []
    planes, where = in_words(sorted({z for each in odd for z in each})), _where(odd, places, axes)
    return [Remark("odd-frame", f"The light in {planes} was evened out{where}.")]


def _where(found: Sequence[object], places: Places, axes: str) -> str:
    chosen = list(compress(places, found))
    return "".join(
        f" in {in_words(sorted({at[n] for at in chosen}), COUNTED.get(letter, 'position'))}"
        for n, letter in enumerate(axes)
        if places[-1][n] and chosen
    )


def _boxed(*found: Any) -> np.ndarray:
    box = np.empty(1, object)
    box[0] = found
    return box


def _refusal(track: Track) -> list[Note]:
    message = (
        "The planes were left unaligned, since the motion that was found would have doubled edges. "
        "If they do move, align a narrower range of planes."
    )
    return [Note("unaligned", message)] * (track.gain.share < _HARMFUL)


def _corrected(source: Reader, track: Track | None, light: Brightness | None) -> Reader:
    return AlignedReader(source, None if track is None else track.transforms, light)


def _renumbered(
    name: str, used: range, count: int, shape: list[int], track: Track | None, light: Brightness
) -> np.ndarray:
    """A plane that was left out gets the transform of the nearest one used, and a gain of 1."""
    left_out = np.isin(np.arange(count), used, invert=True)
    steps = np.ceil((np.arange(count) - used.start) / used.step - 0.5)
    nearest = steps.clip(0, len(used) - 1).astype(int)
    if name == "gains":
        return np.where(left_out, 1.0, light.gains[:, nearest]).reshape(shape)
    if name == "offsets":
        offsets = np.broadcast_to(light.offsets, light.gains.shape)
        return np.where(left_out, 0.0, offsets[:, nearest]).reshape(shape)
    if name == "guessed":
        return ((track.guessed[nearest] if track else False) & ~left_out).reshape(shape)
    matrices = track.transforms[nearest] if track else np.tile(np.eye(3), (count, 1, 1))
    return matrices.reshape(shape)
