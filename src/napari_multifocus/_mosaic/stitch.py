"""`stitch`: check the tiles, place them, and describe the picture that they make."""

import math
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from .._engine.settings import Settings, method_of
from .._engine.spill import Scratch
from .._io.write.content import share
from .._model import Fusion, FusionError, Note, Progress, Stack
from .._model.errors import recorded_notes, warn_of_all
from .blending import Mosaic, within_seams
from .checked import FlatField, as_result, check_alike, checked_flat_field, checked_positions
from .layout import Layout, layouts, stage_positions
from .placing import Placement, first_planes, place
from .shading import Shading, shading_of, tile_gains
from .tiles import MOST_BYTES_IN_MEMORY, Tile, binned, check_room, kept, lazy_bytes


def stitch(
    tiles: Any,
    *,
    positions: Any = None,
    grid: tuple[int, int] | None = None,
    overlap: float | None = None,
    flat_field: Any = "auto",
    blend: bool | None = None,
    progress: Progress | None = None,
) -> Fusion:
    """Make one picture of the tiles of a scan.

    Parameters
    ----------
    tiles : Fusion with an axis M, or a list of results or of pictures with no Z
        A picture is a `Stack`, or an array with the axes ``YX`` or ``YXS``.
    positions : (M, 2) array, optional
        Roughly where each tile's first pixel lies, as Y and X in pixels. By default it is where
        the tiles say. A stage that is mirrored, or has its axes swapped, is found out.
    grid : (rows, columns), optional
        In place of positions, for tiles that are listed row by row. If they match better down the
        columns, or back and forth, they are taken so.
    overlap : float, optional
        With `grid`: the share of a tile that its neighbour covers. By default it is searched for.
    flat_field : "auto", "estimate", None, picture or path
        How shading is corrected. "estimate" finds it from the overlaps, and so does "auto" unless
        the method keeps measured pixels. A picture shows an empty, evenly lit field.
    blend : bool, optional
        Whether tiles fade into each other, or are cut at a seam. By default they are cut only if
        the method keeps measured pixels.
    progress : callable, optional
        Called as ``progress(done, total)``. To cancel, raise from it.

    Returns
    -------
    Fusion
        With no M, and with `tile_positions`. Tiles move by whole pixels. What none covers is black,
        and has confidence 0. Lazy tiles are fused now, once, and give a lazy picture.

    Examples
    --------
    >>> whole = np.random.default_rng(0).integers(0, 4000, (80, 150), dtype=np.uint16)
    >>> result = stitch([whole[:, :90], whole[:, 60:]], positions=[(0, 0), (2, 57)])
    >>> result.tile_positions.tolist(), bool((result.image == whole).all())
    ([[0.0, 0.0], [0.0, 60.0]], True)
    """
    report = progress or (lambda done, total: None)
    is_whole = isinstance(tiles, Fusion | Stack)
    if is_whole and "M" not in tiles.axes:
        raise FusionError(f"The axes {tiles.axes} have no M for the tiles. Pass a list of tiles.")
    if isinstance(tiles, str | os.PathLike) or not (is_whole or hasattr(tiles, "__iter__")):
        raise FusionError("stitch takes a result with an axis M, or a list of results or pictures.")
    results = [as_result(each, is_whole) for each in ([tiles] if is_whole else tiles)]
    if not results:
        raise FusionError("The list holds no tiles. Pass at least one.")
    count = tiles.sizes["M"] if is_whole else len(results)
    titles = [f"tile {n}" for n in range(count)]
    if len({result.name for result in results}) == count > 1:
        titles = [f"{title} ({r.name})" for title, r in zip(titles, results, strict=True)]
    check_alike(dict(zip(titles, results, strict=False)))
    first = results[0]
    if positions is None and grid is None:
        positions = (first.tile_offsets or None) if is_whole else stage_positions(results)
    stated = checked_positions(positions, count)
    how = Stitching(
        layouts([first.sizes[a] for a in "YX"], count, stated, grid, overlap),
        checked_flat_field(flat_field, first),
        titles,
        blend,
    )
    size, scratch = lazy_bytes(results), None
    if size > MOST_BYTES_IN_MEMORY:
        scratch = Scratch()
        scratch.folder.mkdir(mode=0o700, parents=True)
        check_room(scratch.folder, size)
    fusing = 0.7 if size else 0.0
    for n, result in enumerate(results):
        own = share(report, fusing * n / len(results), fusing * (n + 1) / len(results))
        results[n] = kept(result, scratch.folder if scratch else None, own, scratch)
    each = {n: Tile(results[0], n) if is_whole else Tile(results[n]) for n in range(count)}
    made = how.stitched(each, share(report, fusing, 1 if size else 0.5))
    return made if size else made.compute(share(report, 0.5, 1), local=True)


@dataclass(frozen=True)
class Stitching:
    """What is settled before any tile is fused. The `titles` name the tiles in notes."""

    layouts: Sequence[Layout]
    flat_field: FlatField
    titles: Sequence[str]
    blend: bool | None = None

    def stitched(self, tiles: Mapping[int, Tile], progress: Progress) -> Fusion:
        """The lazy picture of `kept` tiles, by their numbers. One that is lacking leaves a hole."""
        numbers, results = list(tiles), list(dict.fromkeys(t.result for t in tiles.values()))
        first, like = results[0], tiles[numbers[0]].array()
        shape, methods = like.shape[-2:], method_of(first) and Settings.of(first.settings).methods
        keeps = any(method.keeps_pixels for method in methods or ()) or like.dtype.kind == "b"
        blend = not keeps if self.blend is None else self.blend
        placed = place(tiles, self.layouts, shape, share(progress, 0, 0.8))

        shading, gains, flat = {}, {}, self.flat_field
        channels = [(c, s) for c in range(like.shape[-4]) for s in range(min(like.shape[-3], 3))]
        for n, channel in enumerate(channels if flat.is_wanted(keeps) else ()):
            picture = None if flat.pixels is None else flat.pixels[channel]
            found = shading_of(tiles, placed, channel, picture)
            if picture is None and np.ptp(evened := tile_gains(tiles, placed, channel, found)):
                gains[channel] = evened.round(4)
                found = found or Shading(np.ones(shape, np.float32), 0.0)
            if found:
                shading[channel] = found
            share(progress, 0.8, 1)(n + 1, len(channels))

        stated = np.zeros(len(self.titles))
        for n, tile in tiles.items():
            offsets = tile.result.tile_z_offsets
            start = tile.result.z_origin - first.z_origin + (offsets[n] if offsets else 0)
            stated[n] = start / first.z_step if first.z_step else 0
        lifts, is_measured = first_planes(tiles, placed, stated * (first.plane_count > 1))
        lowest = lifts[numbers].min()
        lifts = (lifts[numbers] - lowest).round(4).astype(np.float32)
        planes = max(t.result.plane_count + up for t, up in zip(tiles.values(), lifts, strict=True))
        if planes > 2**16 - 1:
            raise FusionError(f"The tiles span {planes:,.0f} planes. Check their z step.")

        corners = placed.positions[numbers].astype(int)
        boxes = np.stack([corners, corners + shape], 1)
        used = {channel: each[numbers] for channel, each in gains.items()}
        mosaic = Mosaic([*tiles.values()], boxes, within_seams(boxes), lifts, shading, used, blend)
        own = first.without_axis("M") if "M" in first.axes else first.arguments()
        extent = (np.nanmax(placed.positions, 0) + shape).astype(int).tolist()
        sizes = {a: first.sizes[a] for a in own["axes"]} | dict(zip("YX", extent, strict=True))
        maps = {a: sizes[a] for a in first.map_axes if a != "M"}
        corner = np.subtract((first.tile_offsets or [(0, 0)])[0], corners[0])
        moves = dict(zip("YX", corner.tolist(), strict=True))
        starts = zip(own["axes"], own["origin"], own["scale"], strict=True)
        own |= {
            "origin": tuple(at + moves.get(a, 0) * step for a, at, step in starts),
            "sources": tuple(dict.fromkeys(chain(*(r.sources for r in results), flat.files))),
            "notes": self._notes_of(tiles),
            "missing_planes": (),
        }
        if results[1:]:
            shared = os.path.commonprefix([r.name for r in results])  # noqa: RUF071 (no paths)
            own["name"] = shared.rstrip("0123456789_- ") or "tiles"
        if shading:
            step = [math.ceil(side / 32) for side in shape]
            even = binned(np.ones(shape, np.float32), *step)
            small = [binned(shading[c].gain, *step) if c in shading else even for c in channels]
            own["flat_field"] = np.array(small, float).round(4)
            own["dark_levels"] = [shading[c].dark if c in shading else 0 for c in channels]
        if gains:
            own["tile_gains"] = [gains.get(c, np.ones(len(self.titles))) for c in channels]
        with recorded_notes() as notes:
            notes += self._account(placed, numbers)
        said = _sentence(len(tiles), placed, blend, flat if shading else None, is_measured)
        said += " Tiles of unequal brightness were scaled to match their neighbours." * bool(gains)
        return replace(
            first,
            image=mosaic.lazy("image", sizes, like.dtype),
            decision=mosaic.lazy("decision", maps, np.uint16),
            height=None if first.height is None else mosaic.lazy("height", maps, np.float32),
            confidence=mosaic.lazy("confidence", maps, np.float32),
            map_axes="".join(maps),
            plane_count=math.ceil(planes),
            z_origin=first.z_origin + float(lowest) * first.z_step,
            tile_positions=placed.positions,
            **own,
        ).with_notes(*notes, Note("stitched", said))

    def _notes_of(self, tiles: Mapping[int, Tile]) -> tuple[Note, ...]:
        """Each once, and naming its tiles unless all have it."""
        titles = defaultdict(list)
        for n, tile in tiles.items():
            for note in tile.result.notes:
                titles[note].append(self.titles[n])
        return tuple(
            note if len(of) == len(tiles) else Note(note.kind, f"{', '.join(of)}: {note.message}")
            for note, of in titles.items()
        )

    def _account(self, placed: Placement, numbers: Sequence[int]) -> list[Note]:
        """Warn of what may be wrong, and give what is only good to know."""
        touching, matched, textured = (
            {n for pair in pairs for n in pair}
            for pairs in (placed.pairs, placed.matched, placed.textured)
        )

        def note(which: set[int], why: str) -> list[Note]:
            names = ", ".join(self.titles[n] for n in sorted(which))
            return [Note("unmatched-tiles", f"{why}: {names}.")] if which else []

        apart = set(numbers) - touching - matched if len(self.titles) > 1 else set()
        lost = "Placed by the stage and their neighbours, since"
        warn_of_all(note(apart, "Placed by the stage, since they overlap no other tile"))
        warn_of_all(note(textured - matched, f"{lost} their overlaps do not match"))
        links = np.reshape(placed.matched, (-1, 2)).T.astype(int)
        graph = sparse.coo_array((np.ones(links.shape[1]), links), (len(self.titles),) * 2)
        groups = sparse.csgraph.connected_components(graph, directed=False)[1]
        adrift = {n for n in matched if groups[n] != np.bincount(groups).argmax()}
        return [
            *note(touching - matched - textured, f"{lost} their overlaps hold nothing to match"),
            *note(adrift, f"{lost} they match each other but not the rest"),
        ]


def _sentence(
    count: int, placed: Placement, blend: bool, flat: FlatField | None, is_levelled: bool
) -> str:
    how = "registered by normalised cross-correlation of their overlaps, placed by least squares"
    said = f"The {count} tiles" + f" ({placed.layout.change})" * bool(placed.layout.change)
    said += f" were {how if placed.matched else 'placed at their stated positions'} to the nearest "
    said += "pixel, and " + ("blended" if blend else "cut at seams without blending")
    said += ", with their focus heights matched in the overlaps" * is_levelled
    if flat is None:
        return f"{said}; shading was not corrected."
    source = "a polynomial flat field and a camera offset estimated from the tiles"
    if flat.pixels is not None:
        source = " ".join(["the flat-field picture", *(Path(file).name for file in flat.files[:1])])
        source += " and a camera offset estimated from the overlaps"
    return f"{said}; shading was corrected for each channel with {source}."
