"""``multifocus compare``"""

import shutil
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from .._batch.inputs import find_stacks
from .._batch.opening import fitted_channel
from .._engine.settings import Settings
from .._io import open_stack
from .._io.write.atomic import check_destination, replacing
from .._model import FusionError
from .._model.errors import collected_warnings
from .._model.tables import write_csv
from ..methods import METHODS
from . import flags
from .cluster import scheduler_at
from .terminal import progress_bar, report, report_problem


def command(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT")],
    method: Annotated[
        list[str] | None,
        typer.Option(
            "--method",
            "--methods",
            metavar="NAME",
            help="The methods to run, with commas between them or a flag for each. "
            "By default, all but auto.",
            show_default=False,
        ),
    ] = None,
    csv: Annotated[
        Path | None, flags.text_flag("--csv", "PATH", "Also write the table to this file.")
    ] = None,
    reference: Annotated[
        Path | None,
        flags.text_flag(
            "--reference", "PATH", "An image known to be right, to score each result against too."
        ),
    ] = None,
    axes: flags.Axes = None,
    reference_channel: flags.ReferenceChannel = None,
    planes: flags.Planes = None,
    align: flags.Align = None,
    match_brightness: flags.MatchBrightness = None,
    tile: flags.Tile = None,
    scene: flags.Scene = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the CSV file if it exists.")
    ] = False,
    scheduler: flags.Scheduler = None,
) -> None:
    """Fuse one stack by several methods, and print each one's time and quality metrics.

    The results are held in memory and not saved, so give it a typical crop of a large stack.

    \b
    multifocus compare embryo.ome.tif --method adaptive,sharpest-plane,max --csv scores.csv
    """
    from ..metrics._comparison import compare, table_of

    if overwrite and csv is None:
        raise FusionError("--overwrite replaces the file of --csv. Give that too, or leave it out.")
    names = [name.strip() for given in method or METHODS for name in given.split(",")]
    arguments = flags.fuse_arguments(
        reference_channel=reference_channel,
        planes=planes,
        align=align,
        match_brightness=match_brightness,
        tile=tile,
    )
    for name in names:
        Settings.of({"method": name, **arguments})
    job, *others = (job for job in find_stacks(inputs, axes, expect_one=True) if not job.ignored)
    if job.error or others:
        raise FusionError(job.error or f"There are {len(others) + 1} stacks. Choose one.")
    with collected_warnings() as notes:
        stack = open_stack(job.files, scene=scene, axes=axes)
        truth = None if reference is None else open_stack(reference)
        sources = [*stack.sources, *(truth.sources if truth else ())]
        if csv is not None:
            check_destination(csv.resolve(), sources, overwrite)
        arguments["reference_channel"] = fitted_channel(stack, arguments.get("reference_channel"))
        with scheduler_at(scheduler), progress_bar() as show:
            rows = compare(
                stack,
                names,
                reference=None if truth is None else truth.data,
                progress=partial(show, job.place.name),
                **arguments,
            )
    for note in notes:
        report_problem(f"warning  {note}")
    report(_table(rows))
    if csv is not None:
        with replacing(csv, sources, overwrite) as new:
            write_csv(table_of(rows), new)


def _table(rows: Sequence[Any]) -> str:
    """A line per method. On a narrow terminal, the words of each heading are stacked."""
    columns = {
        "method": [row.method for row in rows],
        "seconds": [f"{row.seconds:.3f}" for row in rows],
    } | {name: [f"{row.metrics[name]:#.5g}" for row in rows] for name in rows[0].metrics}
    width = sum(max(map(len, [name, *cells])) + 2 for name, cells in columns.items())
    narrow = sys.stdout.isatty() and width > shutil.get_terminal_size().columns
    headings = [name.split("_") if narrow else [name] for name in columns]
    depth = max(map(len, headings))
    justified: list[list[str]] = []
    for words, cells in zip(headings, columns.values(), strict=True):
        texts = [""] * (depth - len(words)) + words + cells
        justify = str.rjust if justified else str.ljust
        justified.append([justify(text, max(map(len, texts))) for text in texts])
    return "\n".join("  ".join(line) for line in zip(*justified, strict=True))
