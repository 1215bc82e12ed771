"""Fusing one stack of a batch, unless its output is already there."""

import hashlib
import json
import time
import zlib
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal
from unicodedata import normalize

import numpy as np

from .._diagnosis.advice import Advice, advise
from .._engine import fuse_lazily
from .._engine.settings import Settings
from .._engine.volumes import looped_axes
from .._figures.figure import figure
from .._io.formats.image import read_errors, stamp
from .._io.opening import is_result, open_result, open_stack, read_record
from .._io.record import FUSION
from .._io.saving import save_noting, save_picture
from .._io.write.atomic import check_destination
from .._io.write.content import share
from .._io.write.plate import check_no_plate
from .._model import Fusion, FusionError, Note, Progress, Stack
from .._model.arrays import in_memory
from .._model.errors import collected_warnings, recorded_notes, warn, warn_of_all
from .._mosaic.tiles import unfused
from .dry_run import rehearse
from .job import Job, open_job
from .stitching import Scan

Status = Literal["fused", "skipped", "failed", "ignored"]
_DONE = "already done from the same input with the same settings"


@dataclass(frozen=True)
class Outcome:
    """How a job ended. `message` says why if it was not fused, and `notes` are its warnings.

    Its `advice` is of the kinds that no earlier job of the batch has had. Its `box` is its
    field's Y, X, height and width in pixels, unless it is a mosaic.
    """

    job: Job
    status: Status
    message: str = ""
    notes: tuple[str, ...] = ()
    seconds: float = 0.0
    advice: tuple[Advice, ...] = ()
    box: tuple[float, float, int, int] | None = None


@dataclass(frozen=True)
class BatchOptions:
    """What is the same for every job, as `run_batch` describes it."""

    settings: Settings
    axes: str | None
    made_from: Collection[str]
    overwrite: bool
    figure: Mapping[str, Any] | None
    dry_run: bool = False


def fuse_job(
    job: Job,
    options: BatchOptions,
    at_risk: Sequence[Path],
    advice: bool,
    progress: Progress | None,
) -> Outcome:
    """Whatever goes wrong is in the outcome. `at_risk` are other jobs' inputs near its output."""
    started, found, box = time.perf_counter(), list[Advice](), None
    status: Status
    with collected_warnings() as notes, ExitStack() as scratch:
        try:
            tiles = [_opened_tile(tile, options) for tile in job.tiles]
            if not tiles:
                stack = _opened(job, options)
                tiles, box = _own_tiles(stack, job), None if "M" in stack.axes else _box(stack)
            if (
                scan := Scan.of(job, tiles, partial(_fused, options.settings, True))
                if tiles
                else None
            ):
                stack, result = [*scan.stacks.values()][len(scan.stacks) // 2], scan.first
            else:
                result = _fused(options.settings, False, stack)
            mark = fingerprint(result.sources, job, is_scan=bool(scan))
            overwrite = options.overwrite or (bool(scan) and _has_holes(job))
            is_done = _is_done(result, mark, job, overwrite)
            status, message = ("skipped", _DONE) if is_done else ("fused", "")
            if options.dry_run or (scan and not is_done):  # it is long before a scan is saved
                rehearse(result, job, at_risk, overwrite, options.figure, is_done)
            if not options.dry_run:
                if scan and not (is_done and (options.figure is None or is_result(job.output))):
                    report = progress or (lambda done, total: None)
                    result = scratch.enter_context(scan.stitched(job, share(report, 0, 0.6)))
                    warn_of_all(note for note in result.notes if note.kind == "unmatched-tiles")
                    progress = share(report, 0.6, 1)
                if not is_done:
                    found = _advice(stack, result) if advice and "Z" in stack.axes else []
                    result = result.with_notes(*(Note(a.kind, a.message) for a in found))
                    save_noting(result, job.output, overwrite, progress, mark, at_risk)
                if options.figure is not None:
                    _add_figure(result, job, replace(options, overwrite=overwrite), not is_done)
            if scan and scan.failed:
                saved = "" if options.dry_run else " The rest is saved. Mend that, and run again."
                raise FusionError(" ".join(note.message for note in scan.holes()) + saved)
        except FusionError as error:
            status, message = "failed", str(error)
        except Exception as error:  # one stack's surprise must not end a night's work
            status, message = "failed", f"{type(error).__name__}: {error}"
    seconds = time.perf_counter() - started
    return Outcome(job, status, message, tuple(notes), seconds, tuple(found), box)


def _advice(stack: Stack, result: Fusion) -> list[Advice]:
    with suppress(FusionError), collected_warnings():  # it may fail in planes that are left out
        return [piece for piece in advise(stack) if not piece.is_taken(result.settings)]
    return []


def _opened(job: Job, options: BatchOptions) -> Stack:
    inherited = options.settings.axes
    with recorded_notes() as notes:
        stack = open_job(job, options.axes)
        stack = stack.renamed(options.axes or _fitted_axes(stack, inherited, options.made_from))
    return stack.with_notes(*notes)


def _opened_tile(job: Job, options: BatchOptions) -> Stack | str:
    try:
        return job.error or _opened(job, options)
    except FusionError as error:
        return str(error)


def _own_tiles(stack: Stack, job: Job) -> list[Stack | str]:
    """None, unless it is a mosaic that is to be stitched."""
    how = job.stitch
    if "M" in stack.axes and (bool(stack.tile_offsets) if how.wanted is None else how.wanted):
        offsets = stack.tile_offsets or [(0, 0)] * stack.sizes["M"]
        return [*replace(stack, tile_offsets=tuple(offsets)).tiles()]
    if how.grid or how.flat_field.lower() not in ("auto", "none"):
        raise FusionError(
            "It is no tile of a scan, so --grid and --flat-field cannot apply. Give the folder "
            "of all the tiles with --stitch; or --axes with an M, if this holds them all."
        )
    if how.wanted:
        warn("There is no other tile to stitch it to, so it is only fused.")
    return []


def _box(stack: Stack) -> tuple[float, float, int, int]:
    y, x = (stack.origin[at] / stack.scale[at] for at in map(stack.axes.index, "YX"))
    return y, x, stack.sizes["Y"], stack.sizes["X"]


def _fused(settings: Settings, is_tile: bool, stack: Stack) -> Fusion:
    """Lazily. A tile needs no Z."""
    channel = fitted_channel(stack, settings.reference_channel)
    settings = replace(settings, axes=None, reference_channel=channel)
    if is_tile and "Z" not in stack.axes:
        return unfused(stack, settings)
    return fuse_lazily(stack, settings)


def _has_holes(job: Job) -> bool:
    """Whether the output is an earlier try at this scan in which tiles failed."""
    with suppress(FusionError):
        if job.output.exists() and (record := read_record(job.output)):
            kinds = [note.kind for note in record.attributes.get("notes", ())]
            return "failed-tile" in kinds and record.attributes["name"] == job.title
    return False


def fitted_channel(stack: Stack, channel: int | str | None) -> int | str | None:
    """The stack's own spelling of a name. A number too large for a channel's, like 488, is one."""
    if channel is None or channel in range(len(stack.channel_names)):
        return channel
    names = {normalize("NFC", name): name for name in stack.channel_names}
    return names.get(normalize("NFC", str(channel)), channel)


def _fitted_axes(stack: Stack, inherited: str | None, made_from: Collection[str]) -> str:
    """The axes of an earlier run, unless they would rename those that another file gives."""
    if inherited is None or len(inherited) != len(stack.axes):
        return stack.axes
    if "Z" not in stack.axes or stack.sources[0].name in made_from:
        return inherited
    if inherited.upper() != stack.axes:
        warn(
            f"The file's own axes {stack.axes} are used, and not the settings' {inherited}. "
            f"To insist, give --axes {inherited}."
        )
    return stack.axes


def _is_done(result: Fusion, mark: str, job: Job, overwrite: bool) -> bool:
    """Raises if something else has the output's name, and is to be kept."""
    check_no_plate(job.output)
    if overwrite or not job.output.exists():
        return False
    check_destination(job.output.resolve(), result.sources, overwrite=True)
    if difference := _difference(job.output, result, mark):
        raise FusionError(
            f"'{job.output}' already exists, but {difference}. Choose another output, or "
            "ask to overwrite it (--overwrite)."
        )
    return True


def _add_figure(result: Fusion, job: Job, options: BatchOptions, is_new: bool) -> None:
    """From the saved result, so that nothing is fused twice."""
    is_kept = job.figure.exists() and not (is_new or options.overwrite)
    saved = open_result(job.output) if is_result(job.output) else result
    if looped := [
        a for a in looped_axes(result.axes) if result.image.shape[result.axes.index(a)] > 1
    ]:
        warn(f"The figure shows only the first picture along {', '.join(looped)}.")
    try:
        picture = figure(saved, **(options.figure or {}))
        if not is_kept:
            save_picture(picture, job.figure, result.sources, overwrite=options.overwrite)
        elif not np.array_equal(in_memory(open_stack(job.figure).data), picture):
            warn(
                f"'{job.figure}' is not the figure that you now ask for, and is kept. Delete it, "
                "or ask to overwrite it (--overwrite)."
            )
    except FusionError as error:
        raise FusionError(f"The result is saved, but not its figure. {error}") from None


def _difference(output: Path, result: Fusion, mark: str) -> str | None:
    """Why an existing output is not this result, or None if it is."""
    try:
        record = read_record(output)
        if is_result(output):
            open_result(output)
    except FusionError:
        return "cannot be read"
    if record is None or record.kind != FUSION or record.fingerprint is None:
        return "neither the command nor the Batch widget made it"
    if record.fingerprint != mark and record.fingerprint[:64] == mark[:64]:
        return "it was not stitched in this way"
    if record.fingerprint != mark:
        return "it was made from another input, or the input has changed since"
    is_stitched = record.attributes.get("tile_positions") is not None
    if not is_stitched and record.attributes["plane_count"] != result.plane_count:
        return "its heights do not allow for the planes that are missing"
    before, now = Settings.of(record.attributes["settings"]).plain(), result.settings
    changed = [name for name in {**before, **now} if before.get(name) != now.get(name)]
    return f"it was made with other settings ({', '.join(changed)})" if changed else None


def fingerprint(sources: Sequence[Path], job: Job, *, is_scan: bool = False) -> str:
    """From the inputs' names, sizes and times, and a sample of the first one's content."""
    with read_errors(job.place):
        files = [
            file
            for source in sources
            for file in (sorted(source.rglob("*")) if source.is_dir() else [source])
            if file.is_file()
        ]
        described = [(file.name, stamp(file)) for file in files]
        digest = hashlib.sha256(json.dumps([job.scene_name, described]).encode())
        with files[0].open("rb") as file:
            file.seek(stamp(files[0])[0] // 2)
            digest.update(file.read(2**16))
    how = job.stitch
    asked = [how.grid, how.overlap, Path(how.flat_field).name, [t.position for t in job.tiles]]
    return digest.hexdigest() + f"-{zlib.crc32(json.dumps(asked).encode()):08x}" * is_scan
