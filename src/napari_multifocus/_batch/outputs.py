"""Giving each stack of a batch an output of its own."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from .._io.read.files import SUFFIXES, base_name
from .._io.saving import WRITERS, check_ending
from .._io.scenes import PathLike, absolute, find_scenes
from .._io.write.plate import check_plate, field_path
from .._model import FusionError
from .._model.axes import require_z
from .._model.errors import collected_warnings
from .._model.labels import WELL, well_in
from .inputs import find_stacks, safe
from .job import Job

FORMATS = {"ome-tiff": ".ome.tif", "ome-zarr": ".ome.zarr", "png": ".png"}
"""The endings of the outputs in a folder, by the name of their format."""


def plan(
    inputs: Iterable[PathLike],
    output: PathLike,
    *,
    format: str | None = None,
    scene: int | str | None = None,
    axes: str | None = None,
    names: str | None = None,
) -> list[Job]:
    """Find the stacks, and give each an output that no other has. Only headers are read.

    `output` is a folder, or for a single input it may be a file, and for wells an OME-Zarr plate.
    `format` is one of `FORMATS`.
    `axes`, if the user gave them, help to tell a file that is a stack from one that is a plane.
    `names` is their naming rule, as for `open_stack`.
    """
    target = absolute(output)
    if format is not None and format not in FORMATS:
        raise FusionError(f"There is no format {format!r}. Choose one of: {', '.join(FORMATS)}.")
    names_file = target.suffix.lower() in (*SUFFIXES, ".gif", ".webp", ".jp2", ".npy", ".h5")
    if names_file:
        check_ending(target)
        if format and WRITERS[Path("x" + FORMATS[format]).suffix] != WRITERS[target.suffix.lower()]:
            raise FusionError(f"The name '{target.name}' is not that of {format}. Drop the format.")
    elif target.is_file():
        raise FusionError(f"'{target}' is a file. Name a folder, or a file that ends in .ome.tif.")
    found = find_stacks(inputs, axes, expect_one=names_file, names=names)
    if scene is not None and any(job.field for job in found):
        found = [j for j in found if not j.field or str(scene) in (j.field.name, str(j.scene))]
        if not any(job.field for job in found):
            raise FusionError(f"There is no field {scene!r}. To list them, use --dry-run alone.")
    count = sum(not job.ignored for job in found)
    has_wells = count > 1 or (scene is None and any(job.field and job.field.well for job in found))
    if has_wells and target.suffix.lower() == ".zarr":
        return _in_plate([job for whole in found for job in _by_scene(whole, scene, axes)], target)
    if names_file and count > 1:
        raise FusionError(
            f"There are {count} inputs, and '{target.name}' names one file. "
            "Name a folder for the outputs instead."
        )
    jobs = []
    for whole in _told_apart(found):
        for job in _by_scene(whole, scene, axes):
            tag = f"_scene{job.scene}_{safe(job.scene_name)}" if job.scene_name else ""
            if names_file:
                stem = base_name(target)
                name = target.with_name(stem + tag + target.name[len(stem) :])
            else:
                name = target / f"{job.stem}{tag}_fused{FORMATS[format or 'ome-tiff']}"
            jobs.append(replace(job, output=target if names_file and scene is not None else name))
    return jobs


def _in_plate(jobs: list[Job], plate: Path) -> list[Job]:
    """Each job as the next field of its well."""
    check_plate(plate)
    fields, plates, placed = Counter[str](), {}, []
    for job in jobs:
        named = (job.scene_name, job.place.name, job.place.parent.name)
        well = job.field.well if job.field else next(filter(None, map(well_in, named)), None)
        if well and not job.ignored:
            folder = re.sub(WELL, "", (job.place if job.field else job.place.parent).as_posix())
            plates[folder.rstrip("/"), job.field and job.field.plate] = job.label
            job = replace(job, output=field_path(plate, well, fields[well]), plate=plate)
            fields[well] += 1
        elif not (job.ignored or job.error):
            raise FusionError(
                f"There are {len(jobs)} inputs, and '{plate.name}' names one file or one plate, "
                f"but {job.label} names no well. Name a folder for the outputs instead."
            )
        placed.append(job)
    if len(plates) > 1:
        raise FusionError(
            f"These are of different plates: {'; '.join(list(plates.values())[:3])}. "
            "Give each plate a run and an output of its own."
        )
    return placed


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
            if len(found) == 1 < len(job.files) and not axes:  # --dry-run must show that it fails
                image = found[0].load()
                require_z(image.axes, image.shape, image.sources)
                job = replace(job, left_out=tuple(sorted({*job.files} - {*image.sources})))
    except FusionError as error:
        return [replace(job, error=str(error))]
    if len(found) == 1:
        return [replace(job, scene=scene)]
    each = [replace(job, scene=number, scene_name=one.name) for number, one in enumerate(found)]
    if scene is None:
        marks = ("a snapshot among the stacks" * one.snapshot for one in found)
        return [replace(one, ignored=why) for one, why in zip(each, marks, strict=True)]
    chosen = [j for j in each if j.scene_name == scene] or [
        j for j in each if str(j.scene) == str(scene)
    ]
    return chosen or [replace(job, scene=scene)]  # opening it says which scenes there are
