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
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._engine.settings import Settings
from .._io.folders.tile_places import configuration_in
from .._io.write.plate import begin_plate, list_field
from .._model import FusionError, Progress
from .._model.running import active_client, map_on_cluster
from .._mosaic.layout import neighbours
from .job import Job, short_path
from .one import BatchOptions, Outcome, fuse_job

_ADVISE_EVERY = 20


class _Cancelled(BaseException):
    """Carries what a progress callable raised past the code that catches a job's failures."""


def run_batch(
    jobs: Sequence[Job],
    settings: Settings,
    *,
    axes: str | None = None,
    made_from: Collection[str] = (),
    overwrite: bool = False,
    advice: bool = False,
    figure: Mapping[str, Any] | None = None,
    progress: Callable[[Job, int, int], object] | None = None,
    dry_run: bool = False,
) -> Iterator[Outcome]:
    """Fuse each job as the iterator is advanced, going on past those that fail.

    On a cluster, each field of an export and each tile of a scan is one task.
    Other stacks are shared out tile by tile.

    Parameters
    ----------
    jobs : list of Job
        From `plan`.
    settings : Settings
        They may come from a run on another file, so their axes apply only
        to files that name no Z axis themselves, and to those whose names are in `made_from`.
    axes : str, optional
        Axes that apply to every file.
    overwrite : bool
        Fuse every job anew. Otherwise an output that was made from the same input with the same
        settings is skipped, and any other existing output fails its job.
    advice : bool
        Look for advice in the first twenty stacks that are fused, and then in every twentieth.
    figure : mapping, optional
        Arguments for `figure`, to save one with each output.
    progress : callable, optional
        Called as ``progress(job, done, total)``. To cancel the batch, raise from it.
    dry_run : bool
        Go through every check that needs no pixel, and write nothing.
    """
    options = BatchOptions(settings, axes, made_from, overwrite, figure, dry_run)
    inputs = {_identity(file): file for job in jobs if not job.ignored for file in job.files}
    tasks = dict[int, partial[Outcome]]()
    for number, job in enumerate(jobs):
        if not (job.ignored or job.error):
            places = map(_identity, [job.output, *job.output.parents])
            at_risk = [inputs[place] for place in places if place in inputs]
            look = (
                advice
                and not dry_run
                and (len(tasks) < _ADVISE_EVERY or len(tasks) % _ADVISE_EVERY == 0)
            )
            tasks[number] = partial(fuse_job, job, options, at_risk, look)
    for plate in {jobs[number].plate for number in tasks}:
        if plate is not None and not dry_run:
            begin_plate(plate)
    fields = [number for number in tasks if jobs[number].field]
    remote = dict.fromkeys(fields if len(fields) > 1 and active_client() else ())
    kinds = set[str]()
    with closing(map_on_cluster([partial(tasks[n], None) for n in remote])) as results:
        for number, job in enumerate(jobs):
            if number not in tasks:
                yield Outcome(job, "ignored" if job.ignored else "failed", job.ignored or job.error)
                continue
            report = _reporter(job, progress)
            try:
                report(0, 1)
                if number in remote:
                    outcome = _fetched(job, next(results))
                else:
                    outcome = tasks[number](report)
            except _Cancelled as cancelled:
                raise cancelled.args[0] from None
            new = [a for a in outcome.advice if a.kind not in kinds]
            kinds.update(a.kind for a in new)
            new = [a for a in new if a.message not in outcome.notes]
            outcome = replace(outcome, job=job, advice=tuple(new))
            yield outcome if dry_run else _listed(outcome)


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
        if job.plate and (outcome.status != "failed" or (job.tiles and job.output.exists())):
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
