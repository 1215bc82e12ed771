"""Finding the stacks among the files, folders and patterns that a user names."""

import glob
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from .._io.folders.exports import GENERAL, Export, export_files, group
from .._io.folders.instruments import own_rule
from .._io.folders.metamorph import is_run, run_files
from .._io.folders.names import names_a_plane, natural_order, pattern
from .._io.folders.tile_places import is_configuration
from .._io.formats import vendor
from .._io.formats.files import base_name, is_image, is_result, stack_scenes
from .._io.formats.image import Image
from .._io.formats.ome_zarr import is_store
from .._io.scenes import PathLike, absolute, find_scenes
from .._model import FusionError
from .._model.errors import collected_warnings
from .._model.labels import well_in
from .job import FIGURE_ENDING, ONE_PLANE, Job

_SYSTEM_FOLDERS = (".", "__MACOSX", "$RECYCLE", "System Volume Information")


def safe(text: str) -> str:
    """Text from inside a file, as part of a file's name."""
    return re.sub(r"[^\w-]+", "_", text).strip("_")[:60]


def find_stacks(
    inputs: Iterable[PathLike],
    axes: str | None = None,
    *,
    expect_one: bool = False,
    names: str | None = None,
) -> list[Job]:
    """A job for each file that is a stack, and for each folder's files that are single planes.

    The user's `axes`, and whether they `expect_one` stack, help to tell the two apart.
    """
    if names is not None:
        own_rule(names)
    search = _Search((axes or "").upper(), expect_one, names, set(), set(), set(), set())
    jobs: list[Job] = []
    loose: dict[Path, dict[Path, None]] = defaultdict(dict)
    for given in inputs:
        path = absolute(given)
        path = path.parent if is_configuration(path) and path.exists() else path
        matches = [path] if path.exists() else _matches(given)
        if not matches:
            why = f"Nothing is called or matches '{given}'. Check the spelling."
            jobs.append(replace(_job(path), error=why))
        for match in matches:
            if match.is_dir() and not is_store(match):
                is_new = match.resolve() not in search.seen
                found = list(search.walk(match, ""))
                if match == path and is_new and not found:
                    found = [replace(_job(path), error=f"The folder '{path}' holds no images.")]
                jobs += found
            elif is_run(match):
                try:
                    loose[match.parent] |= dict.fromkeys(run_files(match))
                except FusionError as error:
                    jobs.append(replace(_job(match), error=str(error)))
            elif match == path or is_image(match):
                loose[match.parent][match] = None
    walked = {file for job in jobs for file in job.files}
    if named := [f for files in loose.values() for f in files if f not in walked]:
        jobs += search.fields(Path(os.path.commonpath([f.parent for f in named])), named, "")
    for folder, files in loose.items():
        jobs += search.sort_out(folder, [f for f in files if f not in walked], "", named=True)
    if all(job.ignored for job in jobs):
        why = f" '{jobs[0].label}' is {jobs[0].ignored}." if jobs else ""
        raise FusionError(f"There is no stack among the inputs.{why}")
    return jobs


def _matches(wildcards: PathLike) -> list[Path]:
    found = glob.glob(str(Path(wildcards).expanduser()), recursive=True)  # noqa: PTH207
    paths = sorted(map(absolute, found), key=natural_order)
    return [path for path in paths if not any(up.suffix.lower() == ".zarr" for up in path.parents)]


def _job(path: Path, prefix: str = "") -> Job:
    return Job(path, (path,), prefix + base_name(path))


@dataclass
class _Search:
    axes: str
    expect_one: bool
    names: str | None
    seen: set[Path]
    exported: set[Path]
    grouped: set[Path]
    beside_export: set[Path]

    def walk(self, folder: Path, prefix: str) -> Iterator[Job]:
        """The jobs in and below a folder, named after the folders on the way down."""
        if folder.resolve() in self.seen:  # named twice, or reached again by a link
            return
        self.seen.add(folder.resolve())
        try:
            entries = set(os.listdir(folder))  # noqa: PTH208 (paths are slow to make)
        except OSError as error:
            yield replace(_job(folder), error=f"Cannot read '{folder}': {error.strerror}.")
            return
        for index in (entry for entry in entries if entry.lower().endswith(".oif")):
            self._choose_index_or_planes(folder / index)
        if folder not in self.grouped:
            with suppress(FusionError):  # a folder that cannot be read is reported when reached
                files = list(export_files(folder, self.names))
                fields = self.fields(folder, files, prefix)
                yield from fields
                left = set(files) - self.exported
                self.beside_export |= left if fields else set()
                taken = [os.path.split(file) for file in files if file not in left]
                self.grouped |= set(map(Path, {up for up, _ in taken})) - {f.parent for f in left}
                entries -= {name for up, name in taken if up == str(folder)}
        found = (folder / entry for entry in sorted(entries, key=natural_order))
        others = [entry for entry in found if entry not in self.exported]
        yield from self.sort_out(folder, list(filter(is_image, others)), prefix, named=False)
        for entry in others:
            if entry.is_dir() and not (entry.name.startswith(_SYSTEM_FOLDERS) or is_store(entry)):
                yield from self.walk(entry, f"{prefix}{entry.name}_")

    def _choose_index_or_planes(self, index: Path) -> None:
        """An OIF file is an index of the planes beside it, and only one of the two is fused."""
        planes = index.with_name(f"{index.name}.files")
        if planes.is_dir():
            try:
                stack_scenes(index)[0].load()
                self.exported |= {planes, *planes.iterdir()}
            except FusionError:
                self.exported.add(index)

    def fields(self, folder: Path, files: Sequence[Path], prefix: str) -> list[Job]:
        """The jobs among files that are named by an instrument's rule, or by the user's."""
        export = group((file for file in files if file not in self.exported), self.names)
        if self.expect_one and self._is_one_stack(export):
            return []
        self.exported |= export.files
        jobs = []
        for number, field in enumerate(export.fields):
            stem = prefix + safe(field.name)
            if len(export.fields) == 1 and field.name == next(iter(field.files)).parent.name:
                stem = prefix[:-1] if field.name == folder.name else prefix + field.name
            flat = len(field.values("Z")) < 2 and "Z" not in self.axes
            own = tuple(field.files)
            jobs.append(
                Job(folder, own, stem or folder.name, number, error=ONE_PLANE * flat, field=field)
            )
        return jobs

    def _is_one_stack(self, export: Export) -> bool:
        """Fields whose numbers fill a grid can go to one file, with an axis for each number."""
        if not export.fields or any(f.rule is not GENERAL or f.well for f in export.fields):
            return False
        with collected_warnings():
            return len(find_scenes(sorted(export.files), whole=True).each) == 1

    def sort_out(self, folder: Path, files: Sequence[Path], prefix: str, named: bool) -> list[Job]:
        """The jobs among files of one folder. `named` files were chosen by the user."""
        files = [file for file in files if file not in self.exported]
        if self.names:
            why = f"not named like {self.names!r}"
            return [replace(_job(file, prefix), ignored=why) for file in files]
        jobs, singles, claimed = [], set(), set[Path]()
        for file in files:
            if file in claimed:  # by an earlier file of the same OME-TIFF set
                continue
            job = _job(file, prefix)
            try:
                with collected_warnings():  # they are given when it is fused
                    images, count = _images(file)
                claimed.update(*(image.sources for image in images))
                if file.name.endswith(FIGURE_ENDING) or (images and is_result(images[0])):
                    job = replace(job, ignored="an earlier result")
                elif count == 1 and self._is_plane(file, images[0], named):
                    if (
                        file in self.beside_export
                        and well_in(file.stem)
                        and not names_a_plane(file)
                    ):
                        job = replace(job, ignored="a picture of a well that names no plane")
                    else:
                        singles.add(file)
            except FusionError as error:
                job = replace(job, error=str(error))
            jobs.append(job)

        # A damaged plane must fail its stack, which would otherwise be fused without it.
        series = set(map(pattern, singles))
        planes = singles | {j.place for j in jobs if j.error and pattern(j.place) in series}
        counts = Counter(map(pattern, planes))
        beside_stacks = any(not (j.error or j.ignored or j.place in singles) for j in jobs)
        if beside_stacks:  # pictures that are no numbered series are snapshots
            planes = {file for file in planes if counts[pattern(file)] > 1}
        if len(planes) < 2:
            planes = set()
        strays = singles - planes if beside_stacks and not named else set()
        jobs = [replace(j, ignored="a single picture") if j.place in strays else j for j in jobs]
        if not planes:
            return jobs
        # Sorted, `open_stack` goes by their numbers. Only files that have none keep a user's order.
        as_given = named and max(counts.values()) == 1
        listed = [file for file in files if file in planes] if as_given else sorted(planes)
        stack = Job(folder, tuple(listed), prefix[:-1] or folder.name)
        return [stack, *(job for job in jobs if job.place not in planes)]

    def _is_plane(self, file: Path, image: Image, named: bool) -> bool:
        if file.is_dir() or len(image.sources) > 1 or not set(image.axes) <= set("CYXS"):
            return False
        if "Z" in self.axes and len(self.axes) >= len(image.axes):
            return len(self.axes) > len(image.axes)
        # A file of channels alone is as often a stack whose planes are mislabelled.
        return "C" not in image.axes or names_a_plane(file) or (self.expect_one and not named)


def _images(file: Path) -> tuple[list[Image], int]:
    """Enough of a file's images to tell what it is, and how many it has.

    A vendor's file is always taken for stacks.
    """
    scenes = [] if file.suffix.lower() in vendor.SUFFIXES else stack_scenes(file)
    if len(scenes) == 1 or file.is_dir():
        return [scenes[0].load()], 1
    images = []
    for scene in scenes:
        with suppress(FusionError):  # it fails by itself, when its turn comes
            images.append(scene.load())
    return images, len(scenes)
