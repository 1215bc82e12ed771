"""Where each stack goes in an OME-Zarr plate.

A place follows from what the stack is among all that lie beside it on disk, so it is the same
whichever of them a run is given. A field that the plate holds is known again by its record.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any

from .._io.folders.exports import GENERAL, export_files, group
from .._io.folders.field import Field
from .._io.folders.indexes import plate_shape
from .._io.folders.names import natural_order
from .._io.formats.files import base_name, is_image
from .._io.formats.image import WellPlace
from .._io.write.plate import check_plate, field_name, holds_plate, stored_fields, well_path
from .._model import FusionError
from .._model.errors import collected_warnings
from .._model.labels import cycle_in, field_in, plate_of, well_in, well_name, wells_of
from .job import Job
from .opening import open_job
from .resuming import fingerprint

_FROM_ZERO = ("Squid", "Micro-Manager")


@dataclass(eq=False)
class _Member:
    """A stack of a well. It has a `job` if it is in this run, and a `number` if that is stated."""

    name: str
    files: Collection[Path]
    well: str
    number: int | None
    from_zero: bool
    cycle: int | None
    plate: str
    job: Job | None = None


def is_of_wells(jobs: Sequence[Job]) -> bool:
    """Whether the stacks of one input make a plate, and not an image each."""
    jobs = [job for job in jobs if not job.ignored]
    if any(job.field or job.well for job in jobs if len(jobs) > 1 or job.place.is_dir()):
        return any(job.well or (job.field and job.field.well) for job in jobs)
    return len(jobs) > 1 and all(well_in(_scene_text(job)) for job in jobs)


def in_plate(jobs: list[Job], plate: Path, names: str | None) -> list[Job]:
    """The jobs, each with its field of the plate as its output."""
    check_plate(plate)
    stacks = [job for job in jobs if not job.ignored]
    members = list(_members(stacks, names))
    for job in set(stacks) - {member.job for member in members}:
        if not job.error:
            raise FusionError(
                f"'{plate.name}' can hold several stacks only as a plate, and one image never "
                f"replaces a plate, but {job.label} names no well. Name a folder for the outputs."
            )
    plates = {member.plate: member.job.label for member in members if member.job}
    if len(plates) > 1:
        raise FusionError(
            f"These are of different plates: {'; '.join(list(plates.values())[:3])}. "
            "Give each plate a run and an output of its own."
        )
    members = [member for member in members if member.plate in plates]
    first = 0 if any(member.number == 0 for member in members) else 1
    wells, placed, shape_of = defaultdict(list), {}, cache(plate_shape)
    for member in sorted(members, key=lambda member: natural_order(member.name)):
        wells[member.well].append(member)
    for well, own in wells.items():
        if not any(member.job for member in own):
            continue
        path = well_path(plate, well)
        for member, name in _field_names(own, first, stored_fields(path)).items():
            if not member.job:
                continue
            job = member.job
            shape = shape_of(job.field.folder) if job.field else None
            placed[job] = replace(
                job,
                field=job.field and replace(job.field, name=member.name),
                output=path / name,
                plate=plate,
                well=job.well or WellPlace(well, plate_shape=shape),
                cycle=member.cycle,
            )
    return [placed.get(job, job) for job in jobs]


def _field_names(
    members: Sequence[_Member], first: int, stored: Mapping[str, Mapping[str, Any]]
) -> dict[_Member, str]:
    """Each stays where it lies. A new one takes its own place or, if another has it, the next."""
    wanted, numbered = dict[_Member, int](), set[_Member]()
    for cycle in {member.cycle for member in members}:
        own = [member for member in members if member.cycle == cycle]
        numbers = {m: m.number - first * (not m.from_zero) for m in own if m.number is not None}
        is_numbered = len(set(numbers.values())) == len(own)
        wanted |= numbers if is_numbered else {member: n for n, member in enumerate(own)}
        numbered |= set(own) if is_numbered else set()
    names: dict[_Member, str] = {}
    for name, record in stored.items():
        at_home = [m for m in numbered if field_name(wanted[m], m.cycle) == name]
        if owner := _owner(name, record, [m for m in members if m not in names], at_home):
            names[owner] = name
    taken = set(stored)
    for member in sorted(members, key=lambda m: field_name(wanted[m], m.cycle) in stored):
        if member not in names:
            free = (field_name(number, member.cycle) for number in count(wanted[member]))
            names[member] = next(name for name in free if name not in taken)
            taken.add(names[member])
    return names


def _owner(
    path: str, record: Mapping[str, Any], members: Sequence[_Member], at_home: Sequence[_Member]
) -> _Member | None:
    """The stack that a stored field was made from: by its name, or else by those of its files."""
    title, inputs = _any_file(record.get("name", "")), set(record.get("inputs", ()))
    cycle = cycle_in(path, *inputs, title)
    later = [m for m in members if m.cycle not in (None, 1)]
    if cycle is None:  # release 0.2.0 did not always note the cycle
        members = [m for m in members if m not in later or _has_made(m.job, record)]
    else:
        members = [m for m in members if m.cycle == cycle or (m.cycle, cycle) == (None, 1)]
    members = sorted(members, key=lambda member: member not in later)
    sharing = [m for m in members if any(file.name in inputs for file in m.files)]
    named = [
        m for m in members if title == m.name or (len(m.files) > 1 and title.endswith(f" {m.name}"))
    ]
    if named:
        return max(named, key=lambda member: (member in sharing, len(member.name)))
    is_telling = len(sharing) == 1 and any(well_in(name) for name in inputs)
    again = [m for m in at_home if m in members and field_in(m.name) == field_in(title) is not None]
    return next((m for m in sharing if is_telling or m in at_home), next(iter(again), None))


def _has_made(job: Job | None, record: Mapping[str, Any]) -> bool:
    with suppress(FusionError), collected_warnings():
        return bool(
            job and fingerprint(open_job(job, None).sources, job) == record.get("fingerprint")
        )
    return False


def _members(jobs: Sequence[Job], names: str | None) -> Iterator[_Member]:
    """Those of the jobs that have a well, and the stacks beside them that the run leaves out."""
    roots = {_root(job) for job in jobs if job.field or len(job.files) > 1}
    whole = [
        field
        for root in sorted(roots, reverse=True)  # so the widest view of a file counts
        for field in group(export_files(root, names), names, every_folder=True).fields
    ]
    holder = {file: field for field in whole for file in field.files}
    whole = list(dict.fromkeys(holder.values()))
    taken: dict[Field, Job] = {}
    files = []
    for job in jobs:
        holders = {holder.get(file) for file in job.files}
        field = holders.pop() if len(holders) == 1 and len(job.files) > 1 else None
        if field and field.well and field not in taken:
            taken[field] = job
        elif job.field:
            taken[job.field] = job
        else:
            files.append(job)
    fields = [field for field in dict.fromkeys([*taken, *whole]) if field.well]
    stems = [next(iter(field.files)).stem * (field.rule is GENERAL) for field in fields]
    for field, stem, wells in zip(fields, stems, wells_of(stems), strict=True):
        if field in taken:
            _refuse_doubt(wells, taken[field])
        folder, file = field.folder, next(iter(field.files))
        in_folder = field_in(folder.name) if not well_in(file.stem) else None
        number = next(
            (n for n in (in_folder, field_in(field.name), field_in(stem)) if n is not None), None
        )
        yield _Member(
            field.name,
            field.files,
            field.well or "",
            number if field.rule.instrument != "MetaMorph" else None,
            field.rule.instrument.startswith(_FROM_ZERO) or "-Site_" in folder.name,
            _cycle(file.name, folder),
            plate_of(f"{folder.as_posix()}/{field.plate}", field.well or ""),
            taken.get(field),
        )
    yield from _file_members(files)


def _root(job: Job) -> Path:
    """The folder that holds all the fields of a job's well."""
    folder = job.field.folder if job.field else job.place
    for own in (folder, folder.parent):
        if (well := well_in(own.name)) and (not job.field or job.field.well == well):
            return own.parent
    return folder


def _file_members(jobs: Sequence[Job]) -> Iterator[_Member]:
    """Of the jobs that are a file, a scene of one, or a plain folder of planes."""
    places = {job.place for job in jobs}
    kinds = {(job.place.parent, job.place.suffix) for job in jobs if not job.well}
    beside = [
        Job(path, (path,), "")
        for folder, suffix in kinds
        for path in folder.glob(f"*{suffix}")
        if path not in places and (is_image(path) or path.is_dir()) and well_in(path.name)
    ]
    every = [*jobs, *beside]
    texts = [
        next(filter(well_in, (_scene_text(j), base_name(j.place), j.place.parent.name)), "")
        for j in every
    ]
    for n, (job, wells) in enumerate(zip(every, wells_of(texts), strict=True)):
        if not (job.well or wells):
            continue
        if not job.well and n < len(jobs):
            _refuse_doubt(wells, job)
        own = base_name(job.place)
        title = _any_file(f"{own} {job.scene_name}".strip())
        well = job.well.well if job.well else well_name(wells[0][0])
        plate = own if job.well and holds_plate(job.place) else _plate_named(own)
        yield _Member(
            title,
            job.files,
            well,
            job.well.field if job.well else field_in(job.scene_name or own),
            bool(job.well) or "-Site_" in title,
            _cycle(own, job.place.parent),
            plate_of(f"{job.place.parent.as_posix()}/{plate}", well),
            job if n < len(jobs) else None,
        )


def _any_file(title: str) -> str:
    """A Micro-Manager run has the same scenes whichever of its files it is opened by."""
    return re.sub(r"_MMStack\S*(?= )", "", title)


def _plate_named(name: str) -> str:
    return "".join(re.findall(r"(?i)plate[ _-]?(?:\d+|[a-z](?![a-z0-9]))", name))


def _scene_text(job: Job) -> str:
    """A scene that is called just P3 is a position, and no well of row P."""
    return re.sub(r"^P\d+\b(?![-_ ]*[A-P]\d)", "", job.scene_name)


def _cycle(name: str, folder: Path) -> int | None:
    return cycle_in(name, *folder.parts[:-4:-1])


def _refuse_doubt(wells: Sequence[re.Match[str]], job: Job) -> None:
    if len(wells) > 1:
        raise FusionError(
            f"In '{wells[0].string}' ({job.label}), the well may be "
            f"{' or '.join(well[0] for well in wells)}. Rename the files so that only the well "
            "looks like one, or name a folder for the outputs instead."
        )
