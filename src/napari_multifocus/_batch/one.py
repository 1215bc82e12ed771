"""Fusing one stack of a batch, unless its output is already there."""

import hashlib
import json
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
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
from .._io.opening import is_result, open_result, open_stack, read_record, stack_of
from .._io.record import FUSION
from .._io.saving import save_noting, save_picture
from .._io.write.atomic import check_destination
from .._io.write.plate import check_no_plate
from .._model import Fusion, FusionError, Note, Progress, Stack
from .._model.arrays import in_memory
from .._model.errors import collected_warnings, recorded_notes, warn
from .dry_run import rehearse
from .job import Job

Status = Literal["fused", "skipped", "failed", "ignored"]
_DONE = "already done from the same input with the same settings"


@dataclass(frozen=True)
class Outcome:
    """How a job ended. `message` says why if it was not fused, and `notes` are its warnings.

    Its `advice` is of the kinds that no earlier job of the batch has had.
    """

    job: Job
    status: Status
    message: str = ""
    notes: tuple[str, ...] = ()
    seconds: float = 0.0
    advice: tuple[Advice, ...] = ()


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
    started, found = time.perf_counter(), list[Advice]()
    status: Status
    with collected_warnings() as notes:
        try:
            stack, result = _prepare(job, options)
            mark = fingerprint(result.sources, job)
            is_done = _is_done(result, mark, job, options.overwrite)
            status, message = ("skipped", _DONE) if is_done else ("fused", "")
            if options.dry_run:
                rehearse(result, job, at_risk, options.overwrite, options.figure, is_done)
            else:
                if not is_done:
                    found = _advice(stack, result) if advice else []
                    result = result.with_notes(*(Note(a.kind, a.message) for a in found))
                    save_noting(result, job.output, options.overwrite, progress, mark, at_risk)
                if options.figure is not None:
                    _add_figure(result, job, options, is_new=not is_done)
        except FusionError as error:
            status, message = "failed", str(error)
        except Exception as error:  # one stack's surprise must not end a night's work
            status, message = "failed", f"{type(error).__name__}: {error}"
    seconds = time.perf_counter() - started
    return Outcome(job, status, message, tuple(notes), seconds, tuple(found))


def _advice(stack: Stack, result: Fusion) -> list[Advice]:
    with suppress(FusionError), collected_warnings():  # it may fail in planes that are left out
        return [piece for piece in advise(stack) if not piece.is_taken(result.settings)]
    return []


def _prepare(job: Job, options: BatchOptions) -> tuple[Stack, Fusion]:
    settings = options.settings
    with recorded_notes() as notes:
        stack = open_job(job, options.axes)
        stack = stack.renamed(options.axes or _fitted_axes(stack, settings.axes, options.made_from))
    channel = fitted_channel(stack, settings.reference_channel)
    result = fuse_lazily(stack, replace(settings, axes=None, reference_channel=channel))
    return stack, result.with_notes(*notes)


def open_job(job: Job, axes: str | None) -> Stack:
    if job.field is None:
        return open_stack(job.files, scene=job.scene, axes=axes)
    name = " ".join(dict.fromkeys([job.place.name, job.field.name]))
    return stack_of(job.field.load(), name, job.place, axes)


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
    if record.fingerprint != mark:
        return "it was made from another input, or the input has changed since"
    if record.attributes["plane_count"] != result.plane_count:
        return "its heights do not allow for the planes that are missing"
    before, now = Settings.of(record.attributes["settings"]).plain(), result.settings
    changed = [name for name in {**before, **now} if before.get(name) != now.get(name)]
    return f"it was made with other settings ({', '.join(changed)})" if changed else None


def fingerprint(sources: Sequence[Path], job: Job) -> str:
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
    return digest.hexdigest()
