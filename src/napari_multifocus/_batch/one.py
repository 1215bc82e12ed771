"""Fusing one stack of a batch, unless its output is already there."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from .._diagnosis.choosing import Diagnosis
from .._engine import fuse_lazily
from .._engine.regions import loaded
from .._figures.figure import figure
from .._io.write.content import share
from .._model import Fusion, FusionError, Progress, Stack
from .._model.errors import collected_warnings, recorded_notes, warn, warn_of_all
from .._model.running import active_client
from .._mosaic.tiles import unfused
from .files import check_place, files_of, rehearse, write
from .groups import Choice, group_of
from .job import MOST_BYTES_LOADED, BatchOptions, Job, Outcome, is_movie
from .opening import fitted, opened
from .report.checks import FIGURES, check_frames, check_stack
from .resuming import has_holes, is_done, mark_of
from .stitching import Scan

Chooser = Callable[[str, Diagnosis | None], Choice]
NO_FIGURE = "The result is saved, but not its figure. "
_DONE = "already done from the same input with the same settings"
_UNSAID = (FIGURES, "checked", "stitched", "warning", "unmatched-tiles", "failed-tile")


def fuse_job(
    job: Job,
    options: BatchOptions,
    at_risk: Sequence[Path],
    choose: Chooser,
    progress: Progress | None,
) -> Outcome:
    """Whatever goes wrong is in the outcome. `at_risk` are other jobs' inputs near its output."""
    started = time.perf_counter()
    with collected_warnings() as notes:
        try:
            outcome = _outcome(job, options, at_risk, choose, progress or _quiet)
        except FusionError as error:
            outcome = Outcome(job, "failed", str(error))
        except Exception as error:  # one stack's surprise must not end a night's work
            outcome = Outcome(job, "failed", f"{type(error).__name__}: {error}")
    advice = tuple(note for note in outcome.advice if note.message not in notes)
    return replace(
        outcome, notes=tuple(notes), advice=advice, seconds=time.perf_counter() - started
    )


def _outcome(
    job: Job, options: BatchOptions, at_risk: Sequence[Path], choose: Chooser, progress: Progress
) -> Outcome:
    tiles, box = [_opened_tile(tile, options) for tile in job.tiles], None
    if not tiles:
        stack = opened(job, options)
        tiles, box = _own_tiles(stack, job), None if "M" in stack.axes else _box(stack)
    scan = Scan.of(job, tiles, partial(_unchosen, options, True)) if tiles else None
    stack = next(iter(scan.stacks.values())) if scan else stack
    result = scan.first if scan else _unchosen(options, False, stack)
    group, files = group_of(stack), files_of(job, result, options)
    mark = mark_of(result, job, options, group, bool(scan))
    overwrite = options.overwrite or (bool(scan) and has_holes(files[0], job))
    done = [is_done(file, result, mark, overwrite) for file in files]
    outcome = Outcome(job, "skipped", _DONE, box=box, files=tuple(files), group=group)
    if not all(done):
        options = replace(options, overwrite=overwrite or any(done))
        for file in files:
            check_place(file, [*result.sources, *at_risk], options.overwrite)
        if options.dry_run or scan:  # it is long before a scan is saved
            names = [file.name + ".zarr" * bool(job.plate) for file in files]
            trial = partial(write, mark=mark, options=options, at_risk=(), progress=_quiet)
            rehearse(result, lambda stand_in, at: trial(stand_in, [at / name for name in names]))
        if scan and not options.dry_run:
            choice = _choice(options, choose, group, None)
            scan = replace(scan, fuse=partial(_looked_at, options, choice))
            with scan.stitched(job, share(progress, 0, 0.6)) as made:
                warn_of_all(note for note in made.notes if note.kind == "unmatched-tiles")
                result = _checked(made.with_notes(*choice.notes), scan.sample(), options)
                write(result, files, mark, options, at_risk, share(progress, 0.6, 1))
        elif not options.dry_run:
            stack = _loaded(stack, options)
            result = _looked_at(options, partial(_choice, options, choose, group), stack)
            result = _checked(result, stack, options)
            write(result, files, mark, options, at_risk, progress)
        said = tuple(note for note in result.notes if note.kind not in _UNSAID)
        outcome = replace(outcome, status="fused", message="", advice=said * options.advice)
    try:
        if options.figure is not None and not is_movie(job.output):
            check_place(job.figure, result.sources, overwrite=True)
            rehearse(result, lambda stand_in, _: figure(stand_in, **options.figure or {}))
    except FusionError as error:
        saved = "" if options.dry_run else NO_FIGURE
        return replace(outcome, status="failed", message=f"{saved}{error}")
    if scan and scan.failed:
        saved = "" if options.dry_run else " The rest is saved. Mend that, and run again."
        message = " ".join(note.message for note in scan.holes()) + saved
        return replace(outcome, status="failed", message=message)
    return outcome


def _quiet(done: int, total: int) -> None:
    pass


def _choice(options: BatchOptions, choose: Chooser, group: str, own: Diagnosis | None) -> Choice:
    named = options.settings.methods
    return Choice(named) if named else choose(group, own)


def _unchosen(options: BatchOptions, is_tile: bool, stack: Stack) -> Fusion:
    """Checked, with no pixel read. A tile needs no Z."""
    fuse = unfused if is_tile and "Z" not in stack.axes else fuse_lazily
    return fuse(stack, fitted(options.settings, stack))


def _loaded(stack: Stack, options: BatchOptions) -> Stack:
    """A small stack is read once, for choosing, checking and fusing."""
    if stack.data.nbytes > MOST_BYTES_LOADED or options.settings.planes or active_client():
        return stack
    with recorded_notes() as notes:
        return loaded(stack).with_notes(*notes)


def _looked_at(
    options: BatchOptions, choice: Choice | Callable[[Diagnosis], Choice], stack: Stack
) -> Fusion:
    """Lazily, with its group's methods and its own corrections."""
    if "Z" not in stack.axes:
        return _unchosen(options, True, stack)
    stack, asked = _loaded(stack, options), fitted(options.settings, stack)
    diagnosis = Diagnosis(stack, asked)
    choice = choice(diagnosis) if callable(choice) else choice
    settings, notes = diagnosis.corrected(replace(asked, methods=choice.methods))
    notes += check_frames(diagnosis, asked) if options.checks else ()
    return fuse_lazily(stack, settings).with_notes(*choice.notes, *notes)


def _checked(result: Fusion, stack: Stack, options: BatchOptions) -> Fusion:
    with suppress(FusionError):  # fusing says why it cannot be read
        if options.checks and "Z" in stack.axes:
            return result.with_notes(*check_stack(stack, options.settings.planes))
    return result


def _opened_tile(job: Job, options: BatchOptions) -> Stack | str:
    try:
        return job.error or opened(job, options)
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
