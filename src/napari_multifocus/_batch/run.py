"""Fusing many stacks from file to file. The command and the Batch widget both run this.

Examples
--------
>>> jobs = plan(["night/"], "fused/")  # doctest: +SKIP
>>> outcomes = list(run_batch(jobs, Settings()))  # doctest: +SKIP
>>> summary(outcomes)  # doctest: +SKIP
'11 fused, 0 skipped, 1 failed.'
"""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np

from .._engine.settings import Settings
from .._io.folders.tile_places import configuration_in
from .._io.write.plate import begin_plate, list_field
from .._model import FusionError, Note, Progress
from .._model.errors import collected_warnings
from .._model.running import active_client, map_on_cluster
from .._mosaic.layout import neighbours
from .figures import save_figures
from .files import results_beside, stem_of
from .groups import OF_A_GROUP, Choice, Groups
from .job import BatchOptions, Ending, Job, Outcome, is_movie, short_path
from .one import NO_FIGURE, fuse_job
from .report import Entry, write_report

_UNCHOSEN = "No method has been chosen for its kind of stack."


class _Cancelled(BaseException):
    """Carries what a progress callable raised past the code that catches a job's failures."""


def run_batch(
    jobs: Sequence[Job],
    settings: Settings,
    *,
    progress: Callable[[Job, int, int], object] | None = None,
    **how: Any,
) -> Iterator[Outcome]:
    """Fuse each job of a `plan` as the iterator is advanced, going on past those that fail.

    `how` is as in `BatchOptions`. To cancel, raise from ``progress(job, done, total)``. The figures
    and the report are made before the last outcome is given.

    On a cluster, each field of an export and each tile of a scan is one task.
    Other stacks are shared out tile by tile.
    """
    options, outcomes, said = BatchOptions(settings, **how), [], set[tuple[str, Note]]()
    if options.split_channels and any(job.plate for job in jobs):
        raise FusionError("A plate keeps its channels together. To split them, name a folder.")
    if not options.maps and (options.figure or {}).get("depth"):
        raise FusionError("Depth colours are drawn from the maps. Save those too.")
    for outcome in _outcomes(jobs, options, progress):
        new = [note for note in outcome.advice if (outcome.group, note) not in said]
        said |= {(outcome.group, note) for note in new if note.kind in OF_A_GROUP}
        outcome = replace(outcome, advice=tuple(new))
        outcomes.append(outcome if options.dry_run else _listed(outcome))
        is_last = len(outcomes) == len(jobs) and not options.dry_run
        yield replace(outcomes[-1], ending=_ending(outcomes, options)) if is_last else outcomes[-1]


def _outcomes(
    jobs: Sequence[Job], options: BatchOptions, progress: Callable[[Job, int, int], object] | None
) -> Iterator[Outcome]:
    inputs = {_identity(file): file for job in jobs if not job.ignored for file in job.files}
    tasks = dict[int, partial[Outcome]]()
    for number, job in enumerate(jobs):
        if not (job.ignored or job.error):
            places = map(_identity, [job.output, *job.output.parents])
            at_risk = [inputs[place] for place in places if place in inputs]
            tasks[number] = partial(fuse_job, job, options, at_risk)
    for plate in {jobs[number].plate for number in tasks}:
        if plate is not None and not options.dry_run:
            begin_plate(plate)
    groups = Groups([jobs[number] for number in tasks], options)
    fields = [number for number in tasks if jobs[number].field]
    remote = dict.fromkeys(fields if len(fields) > 1 and active_client() else ())
    chooses = remote and not (options.settings.methods or options.dry_run)
    chosen = partial(_chosen, groups.choose_all() if chooses else {})
    with closing(map_on_cluster([partial(tasks[n], chosen, None) for n in remote])) as results:
        for number, job in enumerate(jobs):
            if number not in tasks:
                yield Outcome(job, "ignored" if job.ignored else "failed", job.ignored or job.error)
                continue
            report = _reporter(job, progress)
            try:
                report(0, 1)
                outcome = _fetched(job, next(results)) if number in remote else None
                if outcome is None or outcome.message == _UNCHOSEN:
                    outcome = tasks[number](groups.choice, report)
            except _Cancelled as cancelled:
                raise cancelled.args[0] from None
            yield replace(outcome, job=job)


def _chosen(choices: Mapping[str, Choice], group: str, _own: object) -> Choice:
    if group not in choices:
        raise FusionError(_UNCHOSEN)
    return choices[group]


def _ending(outcomes: Sequence[Outcome], options: BatchOptions) -> Ending:
    stacks = [each for each in outcomes if each.status != "ignored"]
    job = max((each.job for each in outcomes), key=lambda job: job.output != Path())
    folder, errors, page, flagged = (job.plate or job.output).parent, [], None, 0
    is_batch = len(stacks) > 1 or (folder.exists() and not job.is_named)
    here = dask.config.set(scheduler="threads") if active_client() else nullcontext()
    with collected_warnings() as notes, here:
        try:
            if options.figure is not None and not is_movie(job.output):
                save_figures([o for o in stacks if o.files and NO_FIGURE not in o.message], options)
        except Exception as error:  # the results stand, whatever it is
            errors.append(f"The results are saved, but not all their figures. {error}")
        try:
            if is_batch if options.report is None else options.report:
                others = results_beside(job, {file for each in stacks for file in each.files})
                page, flagged = write_report([*map(_entry, stacks)], folder, others)
        except Exception as error:  # the results stand, whatever it is
            errors.append(f"There is no report. {error}")
    return Ending(page, flagged, tuple(notes), " ".join(errors))


def _entry(outcome: Outcome) -> Entry:
    job, files = outcome.job, outcome.files
    place = *job.in_well, job.plate_name, stem_of(job.output)
    return Entry(job.label, files, outcome.status, outcome.message, *place)


def _reporter(job: Job, progress: Callable[[Job, int, int], object] | None) -> Progress:
    def report(done: int, total: int) -> None:
        try:
            if progress is not None:
                progress(job, done, total)
        except Exception as error:
            raise _Cancelled(error) from None

    return report


def _fetched(job: Job, future: Any) -> Outcome:
    try:
        return future.result()
    except Exception as error:  # such as a field that uses up every worker's memory
        return Outcome(job, "failed", f"The cluster lost it ({type(error).__name__}: {error}).")


def _listed(outcome: Outcome) -> Outcome:
    job = outcome.job
    try:
        if job.plate and outcome.files:
            list_field(job.output, job.cycle, job.well.plate_shape if job.well else None)
    except FusionError as error:
        return replace(outcome, status="failed", message=str(error))
    return outcome


def _identity(path: Path) -> str:
    return os.path.realpath(path).casefold()


def stitching_advice(outcomes: Sequence[Outcome]) -> str:
    """Empty, unless fields overlap that the user has said nothing about."""
    fields = defaultdict(list)
    for each in (each for each in outcomes if each.job.stitch.wanted is None):
        folder = each.job.place if each.job.place.is_dir() else each.job.place.parent
        fields[folder, each.box and each.box[2:]].append(each.box)
    for (folder, shape), boxes in fields.items():
        places = np.array([box[:2] for box in boxes if box])
        pairs = neighbours(places, shape) if shape else []
        is_scan = any((abs(places[i] - places[j]) / shape).max() > 0.3 for i, j in pairs)
        if is_scan or (shape and configuration_in(folder)):
            return f"Fields in '{short_path(folder)}' overlap, like the tiles of a scan."
    return ""


def summary(outcomes: Sequence[Outcome]) -> str:
    counts = Counter(outcome.status for outcome in outcomes)
    ignored = f", {counts['ignored']} ignored" if counts["ignored"] else ""
    return (
        f"{counts['fused']} fused, {counts['skipped']} skipped, {counts['failed']} failed{ignored}."
    )
