"""A job that is a scan: fuse each tile once, to scratch files beside the output, and stitch."""

import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np

from .._io.folders.tile_places import cells_of
from .._io.write.content import share
from .._model import Fusion, FusionError, Note, Progress, Stack
from .._model.errors import collected_warnings, warn, without_folders
from .._model.running import active_client, map_on_cluster
from .._model.scratch import clear_abandoned, scratch_name
from .._mosaic.checked import check_alike, checked_flat_field
from .._mosaic.layout import layouts, stage_positions
from .._mosaic.stitch import Stitching
from .._mosaic.tiles import Tile, check_room, kept, lazy_bytes, spread_out
from .job import Job

_CORRECTIONS = ("align", "match_brightness")


@dataclass(frozen=True)
class Scan:
    """Checked, with no pixel read. The tiles are by their numbers, and `first` is one's result."""

    how: Stitching
    stacks: dict[int, Stack]
    failed: dict[int, str]
    fuse: Callable[[Stack], Fusion]
    first: Fusion

    @classmethod
    def of(cls, job: Job, tiles: Sequence[Stack | str], fuse: Callable[[Stack], Fusion]) -> "Scan":
        """A tile that could not be opened is the reason why."""
        titles = [tile.tile_name for tile in job.tiles] or [f"tile {n}" for n in range(len(tiles))]
        stacks = {n: tile for n, tile in enumerate(tiles) if isinstance(tile, Stack)}
        if not stacks:
            raise FusionError(f"No tile can be read. {tiles[0]}")
        check_alike({titles[n]: stack for n, stack in stacks.items()})
        first, asked = fuse(next(iter(stacks.values()))), job.stitch
        names = [tile.scene_name or tile.files[0].stem for tile in job.tiles if tile.files]
        cells = cells_of(names) if names else None
        positions = stage_positions([stacks.get(n) for n in range(len(tiles))])
        if job.tiles and job.tiles[0].position:
            positions, cells = np.array([tile.position for tile in job.tiles]), None
        if asked.grid or (cells is not None and (positions is None or asked.overlap is not None)):
            positions = None
        elif positions is not None:
            cells, seen = None, dict[tuple[float, ...], str]()
            for title, place in zip(titles, map(tuple, positions.round()), strict=True):
                if seen.setdefault(place, title) != title:
                    raise FusionError(
                        f"{seen[place]} and {title} lie at the same place. Put each scan in a "
                        "folder of its own, or give --grid if the positions are wrong."
                    )
        shape = [first.sizes[letter] for letter in "YX"]
        where = layouts(shape, len(tiles), positions, asked.grid, asked.overlap, cells)
        how = Stitching(where, checked_flat_field(asked.flat_field, first), titles)
        files = [*(f for stack in stacks.values() for f in stack.sources), *how.flat_field.files]
        failed = {n: tile for n, tile in enumerate(tiles) if isinstance(tile, str)}
        return cls(how, stacks, failed, fuse, replace(first, sources=tuple(dict.fromkeys(files))))

    def holes(self) -> list[Note]:
        return [
            Note("failed-tile", f"{self.how.titles[n]} failed, and leaves a hole. {why}")
            for n, why in sorted(self.failed.items())
        ]

    def sample(self) -> Stack:
        """Some of its tiles as one stack, to be checked together: a bare tile is no fault."""
        tiles = [stack for n, stack in self.stacks.items() if n not in self.failed]
        alike = spread_out([tile for tile in tiles if tile.shape == tiles[0].shape], 9)
        data, names = da.stack([tile.data for tile in alike]), tiles[0].channel_names
        gaps = sorted({z for tile in alike for z in tile.missing_planes})
        return Stack(data, "M" + tiles[0].axes, channel_names=names, missing_planes=gaps)

    @contextmanager
    def stitched(self, job: Job, progress: Progress) -> Iterator[Fusion]:
        """The lazy picture, which can be read while this lasts. It adds to those that `failed`."""
        folder = (job.plate or job.output).parent / scratch_name(".multifocus")
        try:
            folder.mkdir(parents=True)
            clear_abandoned(folder.parent, ".multifocus")
            check_room(folder, lazy_bytes([self.first]) * len(self.stacks))
            tiles = self._fused(folder, share(progress, 0, 0.85))
            made = self.how.stitched(tiles, share(progress, 0.85, 1))
            holes = (Note(n.kind, without_folders(n.message)) for n in self.holes())
            used = [tile.result.settings for tile in tiles.values()]  # each has its own corrections
            most = {n: min((s[n] for s in used if s[n]), default=used[0][n]) for n in _CORRECTIONS}
            yield replace(made, name=job.title, settings=made.settings | most).with_notes(*holes)
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _fused(self, folder: Path, progress: Progress) -> dict[int, Tile]:
        """On a cluster, each tile is one task."""
        calls = [partial(_kept, self.fuse, stack, folder) for stack in self.stacks.values()]
        tiles, said, remote = {}, defaultdict(list), active_client()
        with closing(map_on_cluster([partial(c, None) for c in calls if remote])) as futures:
            for done, (n, call) in enumerate(zip(self.stacks, calls, strict=True)):
                own = share(progress, done / len(calls), (done + 1) / len(calls))
                own(0, 1)
                try:
                    result, warnings = next(futures).result() if remote else call(own)
                except Exception as error:  # one tile must not cost the scan
                    self.failed[n] = str(error) or type(error).__name__
                    continue
                tiles[n] = Tile(result)
                for message in warnings:
                    said[message].append(self.how.titles[n])
        if not tiles:
            raise FusionError(f"No tile could be fused. {self.failed[min(self.failed)]}")
        for message, titles in said.items():
            more = f" and {len(titles) - 3} more" * (len(titles) > 3)
            warn(f"{', '.join(titles[:3])}{more}: {message}")
        return tiles


def _kept(
    fuse: Callable[[Stack], Fusion], stack: Stack, folder: Path, progress: Progress | None
) -> tuple[Fusion, list[str]]:
    with collected_warnings() as said:
        return kept(fuse(stack), folder, progress), said
