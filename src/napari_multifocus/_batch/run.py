"""Fusing many stacks from file to file. The command and the Batch widget both run this.

Examples
--------
>>> jobs = plan(["night/"], "fused/")  # doctest: +SKIP
>>> outcomes = list(run_batch(jobs, {"method": "adaptive"}))  # doctest: +SKIP
>>> summary(outcomes)  # doctest: +SKIP
'11 fused, 0 skipped, 1 failed.'
"""

import hashlib
import json
import os
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal
from unicodedata import normalize

from .._analysis.advice import Advice, advise
from .._engine import fuse
from .._io.opening import is_result, open_result, open_stack, read_record
from .._io.read.image import blaming, stamp
from .._io.record import FUSION
from .._io.saving import save_noting
from .._io.write.atomic import check_destination
from .._model import Fusion, FusionError, Progress, Stack
from .._model.errors import collected_warnings, warn
from ..methods import METHODS
from .inputs import Job

_ADVISE_EVERY = 20

Status = Literal["fused", "skipped", "failed", "ignored"]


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


class _Cancelled(BaseException):
    """Carries what a progress callable raised past the code that catches a job's failures."""


class _Adviser:
    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._settings, self._count, self._kinds = settings, 0, set[str]()

    def new_for(self, stack: Stack, notes: Collection[str]) -> tuple[Advice, ...]:
        self._count += 1
        if self._count > _ADVISE_EVERY and self._count % _ADVISE_EVERY:
            return ()
        try:
            pieces = [a for a in advise(stack) if a.kind not in self._kinds]
        except FusionError:  # in planes that were left out, since the stack has been fused
            return ()
        self._kinds.update(advice.kind for advice in pieces)
        return tuple(a for a in pieces if not (a.is_taken(self._settings) or a.message in notes))


def run_batch(
    jobs: Sequence[Job],
    settings: Mapping[str, Any],
    *,
    axes: str | None = None,
    made_from: Collection[str] = (),
    overwrite: bool = False,
    advice: bool = False,
    progress: Callable[[Job, int, int], object] | None = None,
) -> Iterator[Outcome]:
    """Fuse each job as the iterator is advanced, going on past those that fail.

    Parameters
    ----------
    jobs : list of Job
        From `plan`.
    settings : mapping
        Arguments for `fuse`. They may come from a run on another file, so their axes apply only
        to files that name no Z axis themselves, and to those whose names are in `made_from`.
    axes : str, optional
        Axes that apply to every file.
    overwrite : bool
        Fuse every job anew. Otherwise an output that was made from the same input with the same
        settings is skipped, and any other existing output fails its job.
    advice : bool
        Look for advice in the first twenty stacks that are fused, and then in every twentieth.
    progress : callable, optional
        Called as ``progress(job, done, total)``. To cancel the batch, raise from it.
    """
    inputs = {_identity(file): file for job in jobs if not job.ignored for file in job.files}
    adviser = _Adviser(settings) if advice else None
    for job in jobs:
        if job.ignored or job.error:
            yield Outcome(job, "ignored" if job.ignored else "failed", job.ignored or job.error)
            continue

        def report(done: int, total: int, job: Job = job) -> None:
            try:
                if progress is not None:
                    progress(job, done, total)
            except Exception as error:
                raise _Cancelled(error) from None

        started = time.perf_counter()
        status: Status
        with collected_warnings() as notes:
            try:
                report(0, 1)
                stack = open_stack(
                    job.files, scene=None if job.field else job.scene, axes=axes, names=job.names
                )
                stack = stack.renamed(axes or _fitted_axes(stack, settings.get("axes"), made_from))
                channel = fitted_channel(stack, settings.get("reference_channel"))
                result = fuse(stack, **{**settings, "axes": None, "reference_channel": channel})
                status, message = _save(result, job, inputs, overwrite, report)
            except _Cancelled as cancelled:
                raise cancelled.args[0] from None
            except FusionError as error:
                status, message = "failed", str(error)
            except Exception as error:  # one stack's surprise must not end a night's work
                status, message = "failed", f"{type(error).__name__}: {error}"
        seconds = time.perf_counter() - started
        found = adviser.new_for(stack, notes) if adviser and status == "fused" else ()
        yield Outcome(job, status, message, tuple(notes), seconds, found)


def summary(outcomes: Sequence[Outcome]) -> str:
    counts = Counter(outcome.status for outcome in outcomes)
    ignored = f", {counts['ignored']} ignored" if counts["ignored"] else ""
    return (
        f"{counts['fused']} fused, {counts['skipped']} skipped, {counts['failed']} failed{ignored}."
    )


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


def _save(
    result: Fusion, job: Job, inputs: Mapping[str, Path], overwrite: bool, progress: Progress
) -> tuple[Status, str]:
    mark = _fingerprint(result, job)
    if job.output.exists() and not overwrite:
        check_destination(job.output.resolve(), result.sources, overwrite=True)
        if difference := _difference(job.output, result, mark):
            raise FusionError(
                f"'{job.output}' already exists, but {difference}. Choose another output, or "
                "ask to overwrite it (--overwrite)."
            )
        return "skipped", "already done from the same input with the same settings"
    places = map(_identity, [job.output, *job.output.parents])
    at_risk = [inputs[place] for place in places if place in inputs]
    save_noting(result, job.output, overwrite, progress, mark, at_risk)
    return "fused", ""


def _identity(path: Path) -> str:
    return os.path.realpath(path).casefold()


def _difference(output: Path, result: Fusion, fingerprint: str) -> str | None:
    """Why an existing output is not this result, or None if it is."""
    try:
        record = read_record(output)
        if is_result(output):
            open_result(output)
    except FusionError:
        return "cannot be read"
    if record is None or record.kind != FUSION or record.fingerprint is None:
        return "neither the command nor the Batch widget made it"
    if record.fingerprint != fingerprint:
        return "it was made from another input, or the input has changed since"
    before, now = record.attributes["settings"], json.loads(json.dumps(result.settings))
    # An option that is newer than the output was at its default.
    options = METHODS[now["method"]].options() if now["method"] in METHODS else ()
    before = {known.name: known.default for known in options} | before
    changed = [name for name in {**before, **now} if before.get(name) != now.get(name)]
    return f"it was made with other settings ({', '.join(changed)})" if changed else None


def _fingerprint(result: Fusion, job: Job) -> str:
    """From the inputs' names, sizes and times, and a sample of the first one's content."""
    with blaming(job.place):
        files = [
            file
            for source in result.sources
            for file in (sorted(source.rglob("*")) if source.is_dir() else [source])
            if file.is_file()
        ]
        described = [(file.name, stamp(file)) for file in files]
        digest = hashlib.sha256(json.dumps([job.scene_name, described]).encode())
        with files[0].open("rb") as file:
            file.seek(stamp(files[0])[0] // 2)
            digest.update(file.read(2**16))
    return digest.hexdigest()
