"""Giving each stack of a batch an output of its own."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from .._io.formats.files import SUFFIXES, base_name
from .._io.saving import WRITERS
from .._io.scenes import PathLike, absolute, find_scenes
from .._io.write.plate import field_name, holds_plate
from .._model import FusionError
from .._model.axes import require_z
from .._model.errors import collected_warnings
from .files import tagged
from .inputs import find_stacks, safe
from .job import Job, StitchOptions, is_movie
from .places import in_plate, is_of_wells
from .scans import as_tiles, gathered

FORMATS = {"ome-tiff": ".ome.tif", "ome-zarr": ".ome.zarr", "png": ".png"}
"""The endings of the outputs in a folder, by the name of their format."""

_FILE_ENDING = re.compile(r"\.(?:[a-z]{2,5}|mp[34]|m4v|3gp|7z|[hn]5|hdf[45]|j2k|jp2)", re.I)


def plan(
    inputs: Iterable[PathLike],
    output: PathLike,
    *,
    format: str | None = None,
    scene: int | str | None = None,
    axes: str | None = None,
    names: str | None = None,
    stitch: StitchOptions | None = None,
) -> list[Job]:
    """Find the stacks, and give each an output that no other has. Only headers are read.

    `output` is a folder, or for a single input it may be a file, and for wells an OME-Zarr plate.
    `format` is one of `FORMATS`.
    `axes`, if the user gave them, help to tell a file that is a stack from one that is a plane.
    `names` is their naming rule, as for `open_stack`.
    """
    how = stitch or StitchOptions()
    target = absolute(output)
    if format is not None and format not in FORMATS:
        raise FusionError(f"There is no format {format!r}. Choose one of: {', '.join(FORMATS)}.")
    is_folder = target.is_dir() or str(output).endswith(("/", os.sep))
    names_file = target.suffix.lower() in SUFFIXES or bool(
        _FILE_ENDING.fullmatch(target.suffix) and not is_folder
    )
    if names_file and target.suffix.lower() not in WRITERS and not is_movie(target):
        raise FusionError(
            f"The name '{target.name}' does not end in a format that can be written. End it in "
            ".ome.tif, .ome.zarr, .png or .mp4; or, if you mean a folder, in a slash."
        )
    if names_file:
        writer = WRITERS.get(target.suffix.lower())
        if format and WRITERS[Path("x" + FORMATS[format]).suffix] != writer:
            raise FusionError(f"The name '{target.name}' is not that of {format}. Drop the format.")
    elif target.is_file():
        raise FusionError(f"'{target}' is a file. Name a folder, or a file that ends in .ome.tif.")
    found = find_stacks(inputs, axes, expect_one=names_file and not how.wanted, names=names)
    found = [replace(job, stitch=how) for job in (as_tiles(found, how) if how.wanted else found)]
    chosen = found
    if scene is not None and any(job.field for job in found):
        chosen = [j for j in found if not j.field or str(scene) in (j.field.name, str(j.scene))]
        if not any(job.field for job in chosen):
            raise FusionError(f"There is no field {scene!r}. To list them, use --dry-run alone.")
    if how.wanted:
        chosen = [job for whole in chosen for job in _by_scene(whole, scene, axes)]
        scans = gathered(chosen, how, axes)
        is_of_plate = sum(not job.ignored for job in scans) > 1 or is_of_wells(chosen)
        if target.suffix.lower() == ".zarr" and (is_of_plate or holds_plate(target)):
            return list(map(_in_well, gathered(in_plate(chosen, target, names), how, axes)))
        chosen = [replace(job, stitch=how) for job in scans]
    count = sum(not job.ignored for job in chosen)
    if target.suffix.lower() == ".zarr" and not how.wanted:
        every = [job for whole in chosen for job in _by_scene(whole, None, axes)]
        if count > 1 or holds_plate(target) or (scene is None and is_of_wells(every)):
            placed = in_plate(every, target, names)
            return placed if scene is None else _only(placed, scene)
    if names_file and count > 1:
        raise FusionError(
            f"There are {count} inputs, and '{target.name}' names one file. "
            "Name a folder for the outputs instead."
        )
    jobs = []
    for whole in _told_apart(chosen):
        for job in [whole] if how.wanted else _by_scene(whole, scene, axes):
            tag = f"_scene{job.scene}_{safe(job.scene_name)}" if job.scene_name else ""
            name = target / f"{job.stem}{tag}_fused{FORMATS[format or 'ome-tiff']}"
            name = tagged(target, tag * (scene is None)) if names_file else name
            jobs.append(replace(job, output=name, is_named=names_file))
    return jobs


def _in_well(job: Job) -> Job:
    """A stitched well has one field."""
    is_scan = job.tiles and job.plate
    return replace(job, output=job.output.with_name(field_name(0, job.cycle))) if is_scan else job


def _only(jobs: list[Job], scene: int | str) -> list[Job]:
    """That scene of each file. An export's fields have been chosen already."""
    files = defaultdict(list)
    for job in jobs:
        files[job.files].append(job)
    return [
        job for each in files.values() for job in (each if each[0].field else _chosen(each, scene))
    ]


def _chosen(each: list[Job], scene: int | str) -> list[Job]:
    """Of one file's jobs."""
    if len(each) == 1 and (each[0].error or each[0].ignored):
        return each
    try:
        with collected_warnings():
            found = find_scenes(each[0].files, whole=len(each[0].files) > 1)
        return [replace(each[found.number_of(scene)], ignored="")]
    except FusionError as error:
        return [replace(each[0], scene_name="", error=str(error))]


def _told_apart(jobs: list[Job]) -> list[Job]:
    """Lengthen equal stems: by their folders where those differ, or else by their endings."""
    groups = defaultdict(list)
    for job in jobs:
        groups[job.stem.casefold()].append(job)
    renamed = {}
    for group in groups.values():
        rivals = [job for job in group if not job.ignored]
        if len(rivals) < 2:
            continue
        homes = {job: job.place if job.field else job.place.parent for job in rivals}
        depths = zip(*(home.parts for home in homes.values()), strict=False)
        shared = len(list(takewhile(lambda names: len(set(names)) == 1, depths)))
        folders = Counter(homes.values())
        for job, home in homes.items():
            words = [*map(safe, home.parts[shared:]), job.stem]
            if folders[home] > 1 and not job.field:
                words.append(safe(job.place.name[len(base_name(job.place)) :]))
            renamed[job] = "_".join(filter(None, words))
    taken, told = set(), []
    for job in jobs:
        stem = wanted = renamed.get(job, job.stem)
        number = 1
        while stem.casefold() in taken:
            number += 1
            stem = f"{wanted}_{number}"
        if not job.ignored:
            taken.add(stem.casefold())
        told.append(replace(job, stem=stem))
    return told


def _by_scene(job: Job, scene: int | str | None, axes: str | None) -> list[Job]:
    if job.error or job.ignored:
        return [job]
    try:
        with collected_warnings():  # they are given when it is fused
            if job.field:
                job.field.check()
                return [job]
            found = find_scenes(job.files, whole=len(job.files) > 1).each
            # --dry-run must show that it fails
            if len(found) == 1 < len(job.files) and not (axes or job.stitch.wanted):
                image = found[0].load()
                require_z(image.axes, image.shape, image.sources)
                job = replace(job, left_out=tuple(sorted({*job.files} - {*image.sources})))
    except FusionError as error:
        return [replace(job, error=str(error))]
    each = [replace(job, well=found[0].well)]
    if len(found) > 1:
        why = "a snapshot among the stacks"
        each = [
            replace(job, scene=n, scene_name=one.name, well=one.well, ignored=why * one.snapshot)
            for n, one in enumerate(found)
        ]
    return each if scene is None else _chosen(each, scene)
