"""Running several methods on one stack, and tabling their times and scores."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from .. import _engine
from .._diagnosis.choosing import choose
from .._engine.settings import Settings
from .._engine.warm_up import warm_up
from .._model import Fusion, FusionError, Progress, as_stack
from ..methods import Method
from ._evaluate import evaluate
from ._inputs import of_stack

_STEPS = 1000  # of progress, for each fusion and each evaluation


@dataclass(frozen=True, eq=False)
class Row:
    """One method's result. `seconds` leaves out compiling and scoring, but not reading."""

    method: str
    seconds: float
    metrics: dict[str, float]
    fusion: Fusion


def compare(
    stack: Any,
    methods: Sequence[str | Method],
    *,
    reference: Any = None,
    progress: Progress | None = None,
    **fuse_args: Any,
) -> list[Row]:
    """Fuse a stack by each method, and score each result against the planes that it was made from.

    `reference` is as in `evaluate`, and `fuse_args` go to `fuse`.
    """
    source = as_stack(stack, fuse_args.pop("axes", None))
    if not methods:
        raise FusionError("There are no methods to compare. Choose at least one.")
    runs = [choose(source, Settings.of({"method": method, **fuse_args})) for method in methods]
    plans = [_engine.fuse_lazily(source, settings).with_notes(*notes) for settings, notes in runs]
    of_stack(source, plans[0], reference)  # a reference of the wrong shape fails before any work

    def report(stage: int, done: int, total: int) -> None:
        if progress is not None:
            progress(stage * _STEPS + done * _STEPS // max(total, 1), 2 * len(plans) * _STEPS)

    rows = []
    for number, (method, (settings, _), plan) in enumerate(zip(methods, runs, plans, strict=True)):
        warm_up(source, settings)
        start = time.perf_counter()
        fusion = plan.compute(partial(report, 2 * number), local=not source.is_lazy)
        seconds = time.perf_counter() - start
        scoring = partial(report, 2 * number + 1)
        scores = evaluate(
            _engine.planes_fused(source, fusion), fusion, reference=reference, progress=scoring
        )
        rows.append(
            Row(method if isinstance(method, str) else method.name, seconds, scores, fusion)
        )
    return rows


def table_of(rows: Sequence[Row]) -> list[dict[str, Any]]:
    return [
        {"method": row.method, "seconds": row.seconds, **row.metrics, "stack": row.fusion.name}
        for row in rows
    ]
