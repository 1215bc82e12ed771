"""Running several methods on one stack, and tabling their times and scores."""

import csv
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import _engine
from .._model import Fusion, FusionError, Progress, Stack, as_stack
from .._model.running import run
from ..methods import Method, make_method
from ._evaluate import evaluate
from ._inputs import of_stack

_STEPS = 1000  # of progress, for each fusion and each evaluation
_WARM_UP_SHAPE = {"Z": 3, "Y": 40, "X": 40, "S": 4}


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
    plans = [_engine.fuse_lazily(source, method, **fuse_args) for method in methods]
    of_stack(source, plans[0], reference)  # a reference of the wrong shape fails before any work

    def report(stage: int, done: int, total: int) -> None:
        if progress is not None:
            progress(stage * _STEPS + done * _STEPS // max(total, 1), 2 * len(plans) * _STEPS)

    rows = []
    for number, (method, plan) in enumerate(zip(methods, plans, strict=True)):
        _warm_up(source, make_method(method, {}).for_any_stack(), plan.settings)
        start = time.perf_counter()
        fusion = plan.compute(partial(report, 2 * number), local=not source.is_lazy)
        seconds = time.perf_counter() - start
        scoring = partial(report, 2 * number + 1)
        scores = evaluate(
            _engine.planes_fused(source, fusion), fusion, reference=reference, progress=scoring
        )
        rows.append(Row(fusion.settings["method"], seconds, scores, fusion))
    return rows


def write_csv(rows: Sequence[Row], path: str | Path) -> None:
    names = list(dict.fromkeys(name for row in rows for name in row.metrics))
    # With the byte order mark, Excel reads names outside ASCII rightly; with none, it is left
    # out, since other readers take it for part of the first heading.
    plain = all(row.fusion.name.isascii() for row in rows)
    with Path(path).open("w", newline="", encoding="utf-8" if plain else "utf-8-sig") as file:
        table = csv.writer(file)
        table.writerow(["method", "seconds", *names, "stack"])
        for row in rows:
            scores = [row.metrics.get(name, "") for name in names]
            table.writerow([as_text(row.method), row.seconds, *scores, as_text(row.fusion.name)])


def as_text(cell: str) -> str:
    """A CSV cell that a spreadsheet will not take for a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _warm_up(stack: Stack, method: Method, settings: dict[str, Any]) -> None:
    """Have the kernels of these settings compiled for this kind of stack."""
    shape = [min(size, _WARM_UP_SHAPE.get(letter, 1)) for letter, size in stack.sizes.items()]
    noise = np.random.default_rng(0).integers(0, 100, shape).astype(stack.dtype)
    sample = replace(stack, data=noise, channel_names=())
    corrections = {name: settings[name] for name in ("align", "match_brightness")}
    for tile in (None, 32):  # whole arrays and parts of them are compiled for separately
        plan = _engine.fuse_lazily(sample, method, tile=tile, **corrections)
        run([plan.image], local=True)  # `compute` would warn that noise cannot be aligned
