"""From the files, folders and patterns that a user names to stacks and their outputs."""

import glob
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

from .._model import FusionError
from .opening import PathLike, scene_names
from .read import vendor
from .read.files import SUFFIXES, base_name, file_scenes, is_image, is_result
from .read.names import natural_order, pattern
from .read.ome_zarr import is_store
from .saving import WRITERS, check_ending

FORMATS = {"ome-tiff": ".ome.tif", "ome-zarr": ".ome.zarr", "png": ".png"}
"""The endings of the outputs in a folder, by the name of their format."""


@dataclass(frozen=True)
class Job:
    """One stack to fuse.

    Attributes
    ----------
    place : Path
        The file, or the folder that its planes are in.
    files : tuple of Path
        What `open_stack` is given.
    stem : str
        What its output is named after.
    scene, scene_name
        Which stack of the file it is, if the file holds several or the user chose one.
    error : str
        Why it is already known to fail.
    ignored : str
        Why it is no input after all, although it lay among them.
    """

    place: Path
    files: tuple[Path, ...]
    stem: str
    scene: int | str | None = None
    scene_name: str = ""
    output: Path = Path()
    error: str = ""
    ignored: str = ""

    @property
    def label(self) -> str:
        """What to call it in a report."""
        name = short_path(self.place)
        return f"{name}, scene {self.scene} ({self.scene_name})" if self.scene_name else name


def short_path(path: Path) -> str:
    here = Path.cwd()
    return str(path.relative_to(here) if here in path.parents else path)


def plan(
    inputs: Iterable[PathLike],
    output: PathLike,
    *,
    format: str | None = None,
    scene: int | str | None = None,
    axes: str | None = None,
) -> list[Job]:
    """Find the stacks, and give each an output that no other has. Only headers are read.

    `output` is a folder, or for a single input it may be a file. `format` is one of `FORMATS`.
    `axes`, if the user gave them, help to tell a file that is a stack from one that is a plane.
    """
    target = _absolute(output)
    if format is not None and format not in FORMATS:
        raise FusionError(f"There is no format {format!r}. Choose one of: {', '.join(FORMATS)}.")
    names_file = target.suffix.lower() in (*SUFFIXES, ".gif", ".webp", ".jp2", ".npy", ".h5")
    if names_file:
        check_ending(target)
        if format and WRITERS[Path("x" + FORMATS[format]).suffix] != WRITERS[target.suffix.lower()]:
            raise FusionError(f"The name '{target.name}' is not that of {format}. Drop the format.")
    elif target.is_file():
        raise FusionError(f"'{target}' is a file. Name a folder, or a file that ends in .ome.tif.")
    found = find_stacks(inputs, axes)
    count = sum(not job.ignored for job in found)
    if names_file and count > 1:
        raise FusionError(
            f"There are {count} inputs, and '{target.name}' names one file. "
            "Name a folder for the outputs instead."
        )
    jobs = []
    for whole in _told_apart(found):
        for job in _by_scene(whole, scene):
            tag = f"_scene{job.scene}_{_safe(job.scene_name)}" if job.scene_name else ""
            if names_file:
                stem = base_name(target)
                name = target.with_name(stem + tag + target.name[len(stem) :])
            else:
                name = target / f"{job.stem}{tag}_fused{FORMATS[format or 'ome-tiff']}"
            jobs.append(replace(job, output=target if names_file and scene is not None else name))
    return jobs


def find_stacks(inputs: Iterable[PathLike], axes: str | None = None) -> list[Job]:
    """A job for each file that is a stack, and for each folder's files that are single planes."""
    jobs: list[Job] = []
    loose: dict[Path, list[Path]] = defaultdict(list)
    for given in inputs:
        path = _absolute(given)
        matches = [path]
        if not path.exists():
            found = glob.glob(os.path.expanduser(given), recursive=True)  # noqa: PTH111, PTH207
            matches = [p for p in sorted(map(_absolute, found)) if not _is_inside_store(p)]
        if not matches:
            error = f"Nothing is called or matches '{given}'. Check the spelling."
            jobs.append(replace(_job(path), error=error))
        for match in matches:
            if match.is_dir() and not is_store(match):
                empty = replace(_job(match), error=f"The folder '{match}' holds no images.")
                jobs += list(_walk(match, "", axes, set())) or [empty] * (match == path)
            elif match == path or is_image(match):
                loose[match.parent].append(match)
    for folder, files in loose.items():
        jobs += _sort_out(folder, list(dict.fromkeys(files)), "", axes, named=True)
    jobs = list({job.files: job for job in reversed(jobs)}.values())[::-1]
    if all(job.ignored for job in jobs):
        why = f" '{jobs[0].label}' is {jobs[0].ignored}." if jobs else ""
        raise FusionError(f"There is no stack among the inputs.{why}")
    return jobs


def _absolute(path: PathLike) -> Path:
    return Path(os.path.abspath(Path(path).expanduser()))  # noqa: PTH100


def _is_inside_store(path: Path) -> bool:
    return any(parent.suffix.lower() == ".zarr" for parent in path.parents)


def _job(path: Path, prefix: str = "") -> Job:
    return Job(path, (path,), prefix + base_name(path))


def _walk(folder: Path, prefix: str, axes: str | None, seen: set[Path]) -> Iterator[Job]:
    if folder.resolve() in seen:  # a link that leads back
        return
    seen.add(folder.resolve())
    try:
        entries = sorted(folder.iterdir(), key=natural_order)
    except OSError as error:
        yield replace(_job(folder), error=f"Cannot read the folder '{folder}': {error.strerror}.")
        return
    yield from _sort_out(folder, list(filter(is_image, entries)), prefix, axes, named=False)
    for entry in entries:
        hidden = entry.name.startswith((".", "__MACOSX", "$RECYCLE", "System Volume Information"))
        if not hidden and entry.is_dir() and not is_store(entry):
            yield from _walk(entry, f"{prefix}{entry.name}_", axes, seen)


def _sort_out(
    folder: Path, files: Sequence[Path], prefix: str, axes: str | None, named: bool
) -> list[Job]:
    """The jobs among files of one folder. `named` files were chosen by the user, one by one."""
    jobs, planes, claimed = [], [], set[Path]()
    for file in files:
        if file in claimed:  # by an earlier file of the same OME-TIFF set
            continue
        job = _job(file, prefix)
        try:
            scenes = [] if file.suffix.lower() in vendor.SUFFIXES else file_scenes(file)
            image = scenes[0].load() if scenes else None
            if image is not None and is_result(image):
                job = replace(job, ignored="an earlier result")
            elif image is not None:
                claimed.update(image.sources)
                told = axes is not None and len(axes) == len(image.axes) and "Z" in axes.upper()
                alone = len(scenes) == len(image.sources) == 1 and file.is_file()
                if alone and set(image.axes) <= set("CYXS") and not told:
                    planes.append(file)
        except FusionError as error:
            job = replace(job, error=str(error))
        jobs.append(job)
    # A damaged plane must fail its stack, which would otherwise be fused without it.
    series = set(map(pattern, planes))
    among = {*planes, *(j.place for j in jobs if j.error and pattern(j.place) in series)}
    if len(among) < 2:
        stray = among if len(jobs) > 1 and not named else ()
        return [replace(j, ignored="a single picture") if j.place in stray else j for j in jobs]
    # Sorted, `open_stack` goes by their numbers. Only files that have none keep a user's order.
    listed = [f for f in files if f in among] if named and len(series) == len(among) else None
    stack = Job(folder, tuple(listed or sorted(among)), prefix[:-1] or folder.name)
    return [stack, *(job for job in jobs if job.place not in among)]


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
        depths = zip(*(job.place.parent.parts for job in rivals), strict=False)
        shared = len(list(takewhile(lambda names: len(set(names)) == 1, depths)))
        folders = Counter(job.place.parent for job in rivals)
        for job in rivals:
            words = [*map(_safe, job.place.parent.parts[shared:]), job.stem]
            if folders[job.place.parent] > 1:
                words.append(_safe(job.place.name[len(base_name(job.place)) :]))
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


def _by_scene(job: Job, scene: int | str | None) -> list[Job]:
    if job.error or job.ignored:
        return [job]
    try:
        names = scene_names(job.files)
    except FusionError as error:
        return [replace(job, error=str(error))]
    if len(names) == 1:
        return [replace(job, scene=scene)]
    each = [replace(job, scene=number, scene_name=name) for number, name in enumerate(names)]
    if scene is None:
        return each
    chosen = [j for j in each if j.scene_name == scene] or [
        j for j in each if str(j.scene) == str(scene)
    ]
    return chosen or [replace(job, scene=scene)]  # opening it says which scenes there are


def _safe(text: str) -> str:
    """Text from inside a file, as part of a file's name."""
    return re.sub(r"[^\w-]+", "_", text).strip("_")[:60]
