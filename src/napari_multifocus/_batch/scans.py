"""With --stitch: gathering the stacks that are the tiles of one scan into one job."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._io.folders.exports import GENERAL
from .._io.folders.names import names_a_plane, natural_order, pattern
from .._io.folders.tile_places import cell_in, configuration_in, read_configuration
from .._io.formats.files import base_name
from .._model import FusionError
from .._model.errors import collected_warnings
from .._model.labels import DYE, WELL, cycle_in, well_in
from .job import ONE_PLANE, Job, StitchOptions
from .opening import open_job

_WITHIN_A_TILE = re.compile(rf"(?<![A-Za-z])(?:(?i:ch(?:an(?:nel)?)?|time)|[cwtz])[ _]?\d+|{DYE}")


def as_tiles(jobs: Sequence[Job], how: StitchOptions) -> list[Job]:
    """The stacks that were found, with pictures that were taken for planes as tiles instead."""
    flat = Path(str(how.flat_field)).expanduser().resolve()
    alike = Counter(key for job in jobs if job.files[1:] and not job.field for key in _kinds(job))
    loose: dict[Path, dict[Path, Job]] = defaultdict(dict)
    found = []
    for job in jobs:
        files = [file for file in job.files if file.resolve() != flat]
        has_cell = bool(files and cell_in(files[0].stem))
        if job.field:  # to the general rule, the c of r1_c2 is a channel
            is_loose = job.field.rule is GENERAL and not job.field.well and has_cell
        elif len(job.files) > 1:
            is_loose = max(alike[key] for key in _kinds(job)) < 2 or _holds_tiles(job, how)
            is_loose &= not names_a_plane(files[0]) or has_cell
        else:
            is_loose = job.place.is_file() and job.ignored in ("", "a single picture")
        if not is_loose:
            found += [replace(job, error="") if job.error == ONE_PLANE else job] * bool(files)
            continue
        for file in files:
            alone = Job(file, (file,), base_name(file))
            loose[file.parent][file] = job if len(job.files) == 1 else alone
    for own in loose.values():
        tiles = defaultdict(list)
        for file in sorted(own, key=natural_order):
            tiles[_tile_named(file)].append(file)
        is_split = len(tiles) > 1 and len({pattern(Path(name)) for name, _ in tiles}) < len(tiles)
        for files in tiles.values() if is_split else ([file] for file in own):
            found.append(replace(own[files[0]], files=tuple(files)))
    return found


def _kinds(job: Job) -> list[tuple[Path, Any]]:
    """Folders that each hold one tile's planes are named alike, or hold equally many."""
    return [(job.place.parent, each) for each in (pattern(job.place), len(job.files))]


def _tile_named(file: Path) -> tuple[str, Any]:
    """What is the same for the channels, planes and time points of one tile."""
    cell = cell_in(file.name)
    rest = file.name.replace(cell[0], "0") if cell else file.name
    return _WITHIN_A_TILE.sub("", rest), cell and cell[0]


def _holds_tiles(job: Job, how: StitchOptions) -> bool:
    """Of a folder of pictures, which has others beside it: they are not one tile's planes."""
    if configuration_in(job.place) or cell_in(job.files[0].stem):
        return True
    others = sum(each.is_dir() for each in job.place.parent.iterdir())
    if how.grid and len(job.files) == how.grid[0] * how.grid[1] != others:
        return True
    return _axes(job, None).startswith("P")


def _axes(job: Job, axes: str | None) -> str:
    with suppress(FusionError), collected_warnings():
        return open_job(job, axes).axes
    return ""


def gathered(jobs: Sequence[Job], how: StitchOptions, axes: str | None) -> list[Job]:
    """A job for each folder, well or file of positions. A file's own mosaic stays by itself."""
    groups, found = defaultdict(list), []
    for job in jobs:
        is_mosaic = not job.field and len(job.files) == 1 and "M" in _axes(job, axes)
        if is_mosaic or job.ignored not in ("", "a single picture") or not job.place.exists():
            found.append(job)
        elif job.field:
            name = job.field.well or ""
            cycle = cycle_in(job.files[0].name, job.field.folder.name)
            home = job.place if name else job.field.folder
            groups[home, name, job.field.plate, cycle].append(job)
        elif job.scene_name:
            well = job.well.well if job.well else well_in(re.sub(r"^P\d+$", "", job.scene_name))
            groups[job.place, well or "", "", job.cycle].append(job)
        else:
            groups[job.place.parent, "", "", job.cycle].append(job)
    for (place, well, *_), members in groups.items():
        try:
            found += _scans(place, well, members, how)
        except FusionError as error:
            found.append(replace(_scan(place, well, members), error=str(error)))
    return found


def _scans(place: Path, well: str, jobs: list[Job], how: StitchOptions) -> Iterator[Job]:
    """Those that a TileConfiguration.txt lists; or else each well's, or each series of names."""
    path = configuration_in(place if place.is_dir() else place.parent)
    if path and not (how.grid or well):
        listed = _listed(path, jobs)
        yield _scan(place, "", listed)
        taken = {(job.files, job.scene) for job in listed}
        left = (job for job in jobs if (job.files, job.scene) not in taken)
        yield from (replace(job, ignored=f"not listed in {path.name}") for job in left)
        return
    series = defaultdict(list)
    wells = {job: well_in(base_name(job.place)) or "" for job in jobs}
    by_well = len(set(wells.values())) < len(jobs) or not how.grid  # A1 may be a tile of a grid
    for job in jobs:
        own = "" if job.field or job.scene_name else wells[job] * by_well
        name = re.sub(WELL, "", base_name(job.place)) + "_.tif"
        kind = "" if job.field or job.scene_name else pattern(Path(name))
        series[own, kind * by_well].append(job)
    scans = {key: each for key, each in series.items() if len(each) > 1}
    if not scans and not any(own for own, _ in series):  # such as left.tif and right.tif
        scans = series = defaultdict(list, {("", ""): jobs})
    for (own, kind), each in series.items():
        word = re.sub(r"[\W_]+", "_", kind).strip("_") * (len({k for _, k in scans}) > 1)
        yield from [_scan(place, f"{well or own} {word}".strip(), each)] if each[1:] else each


def _listed(path: Path, jobs: Sequence[Job]) -> list[Job]:
    """With their positions. A listed file that is not there is a tile that fails."""
    named = {
        (name.casefold(), scene): job
        for job in jobs
        for file in job.files
        for name in (job.place.name, base_name(file), file.name)
        for scene in {job.scene or 0, None if not job.scene_name else job.scene}
    }
    tiles = {}
    for (name, series), at in read_configuration(path).items():
        file = path.parent / name
        keys = ((each.casefold(), series) for each in (name, base_name(file)))
        job = next(filter(None, map(named.get, keys)), None)
        if job or not file.exists():
            job = job or Job(file, (), name, error=f"{path.name} lists it, but it is not there.")
            tiles[job] = replace(job, position=at)
    if not any(tile.files for tile in tiles.values()):
        raise FusionError(
            f"'{path}' lists none of the tiles, such as {jobs[0].files[0].name}. Correct its "
            "names, or move it away."
        )
    order = {job: n for n, job in enumerate(jobs)}
    return [tiles[job] for job in sorted(tiles, key=lambda job: order.get(job, len(jobs)))]


def _scan(place: Path, part: str, tiles: Sequence[Job]) -> Job:
    files = tuple(dict.fromkeys(file for tile in tiles for file in tile.files))
    own = tuple(replace(tile, ignored="") for tile in tiles)
    stem = "_".join([base_name(place), *part.split()])
    return replace(
        tiles[0], place=place, files=files, stem=stem, tiles=own, part=part, **_OF_ONE_TILE
    )


_OF_ONE_TILE: dict[str, Any] = {"field": None, "scene": None, "left_out": ()} | dict.fromkeys(
    ("scene_name", "error", "ignored"), ""
)
