"""``multifocus fuse``"""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from .._batch.job import Job, short_path
from .._batch.one import Outcome
from .._batch.outputs import FORMATS, plan
from .._batch.run import run_batch, stitching_advice, summary
from .._engine.settings import RUN_ARGUMENTS, Settings
from .._io.settings import made_from, read_settings
from ..methods import METHODS
from . import flags
from .cluster import scheduler_at
from .terminal import progress_bar, report, report_problem

EPILOG = "\b\nMethods:\n" + "\n".join(
    textwrap.fill(method.summary, 76, initial_indent=f"  {name:23}", subsequent_indent=" " * 25)
    for name, method in METHODS.items()
)


@flags.with_method_flags
def command(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT",
            help="Files, folders, or patterns such as 'night/**/*.nd2'. A folder may hold stacks, "
            "the planes of one stack, or more folders.",
            show_default=False,
        ),
    ],
    output: Annotated[
        str,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            help="A folder; or, for one input, a file that ends in .ome.tif, .ome.zarr or .png. "
            "The wells of a plate can go to one .ome.zarr.",
        ),
    ],
    method: Annotated[
        str | None,
        flags.text_flag("--method", "NAME", "One of the methods below. The default is adaptive."),
    ] = None,
    axes: flags.Axes = None,
    reference_channel: flags.ReferenceChannel = None,
    planes: flags.Planes = None,
    align: flags.Align = None,
    match_brightness: flags.MatchBrightness = None,
    tile: flags.Tile = None,
    scene: flags.Scene = None,
    stitch: flags.Stitch = None,
    grid: flags.Grid = None,
    overlap: flags.Overlap = None,
    flat_field: flags.FlatField = "auto",
    names: Annotated[
        str | None,
        flags.text_flag(
            "--names", "RULE", "How the planes are named, as in '{well}_s{field}_w{C}_z{Z}.tif'."
        ),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Group and check the files, and fuse nothing.")
    ] = False,
    settings: Annotated[
        Path | None,
        flags.text_flag(
            "--settings",
            "PATH",
            "Repeat a run, from a settings file or an earlier result. Other flags override it.",
        ),
    ] = None,
    format: Annotated[
        str | None,
        flags.text_flag(
            "--format", "|".join(FORMATS), "For the outputs in a folder. The default is ome-tiff."
        ),
    ] = None,
    figure: Annotated[
        bool, typer.Option("--figure", help="Also save each result as a colour PNG for a slide.")
    ] = False,
    scale_bar: Annotated[
        bool, typer.Option("--scale-bar", help="Save that figure, with a scale bar.")
    ] = False,
    depth_colours: Annotated[
        bool, typer.Option("--depth-colours", help="Save that figure, coloured by height.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Fuse everything anew, replacing earlier outputs.")
    ] = False,
    advice: Annotated[
        bool, typer.Option(help="Say what the stacks need, once for each kind.")
    ] = True,
    scheduler: flags.Scheduler = None,
    **options: Any,
) -> None:
    """Fuse z-stacks, each into one image that is sharp everywhere.

    Reads TIFF (OME, ImageJ, STK, LSM), OME-Zarr, ND2, LIF, CZI, DV, OIB, folders and plates.
    Each output keeps the calibration, and holds the maps and the settings that made it.

    A batch goes past a bad file and then exits with status 1. Run it again, and it skips what was
    done from the same input with the same settings.

    \b
    multifocus fuse embryo.ome.tif -o embryo_fused.ome.tif
    multifocus fuse night/ -o fused/ --reference-channel DAPI
    multifocus fuse tiles/ -o section.ome.tif --stitch
    multifocus fuse 'day2/*.nd2' -o fused/ --settings embryo_fused.ome.tif
    """
    chosen = {} if settings is None else read_settings(settings)
    if method is not None and method != chosen.get("method", "adaptive"):
        chosen = {name: chosen[name] for name in RUN_ARGUMENTS if name in chosen}
    chosen |= flags.fuse_arguments(
        method=method,
        axes=axes,
        reference_channel=reference_channel,
        planes=planes,
        align=align,
        match_brightness=match_brightness,
        tile=tile,
    )
    chosen |= flags.method_arguments(chosen.get("method", "adaptive"), options)
    asked = Settings.of(chosen)
    tiles = flags.stitch_options(stitch, grid, overlap, flat_field)
    jobs = plan(
        inputs, output, format=format, scene=scene, axes=asked.axes, names=names, stitch=tiles
    )
    origin = () if settings is None else made_from(settings)
    how: dict[str, Any] = {
        "axes": axes,
        "made_from": origin,
        "overwrite": overwrite,
        "advice": advice,
    }
    if figure or scale_bar or depth_colours:
        how["figure"] = {"scale_bar": scale_bar, "depth": depth_colours}
    outcomes: list[Outcome] = []
    if dry_run:
        with scheduler_at(scheduler):
            pass  # it has to answer, but gets no work
        for outcome in run_batch(jobs, asked, dry_run=True, **how):
            outcomes.append(outcome)
            report(_grouping(outcome))
            _report_notes(outcome)
        _mention_stitching(outcomes)
        raise typer.Exit(int(any(outcome.status == "failed" for outcome in outcomes)))
    try:
        with scheduler_at(scheduler):
            for outcome in _run(jobs, asked, **how):
                outcomes.append(outcome)
                _report(outcome)
    except KeyboardInterrupt:
        report_problem(f"Stopped: {summary(outcomes)} Run the same command again to go on.")
        raise typer.Exit(130) from None
    failed = [outcome for outcome in outcomes if outcome.status == "failed"]
    _mention_stitching(outcomes)
    report(summary(outcomes))
    if failed and len(outcomes) > 1:
        report("Failed:\n" + "\n".join(f"  {outcome.job.label}" for outcome in failed))
    raise typer.Exit(1 if failed else 0)


def _mention_stitching(outcomes: Sequence[Outcome]) -> None:
    if said := stitching_advice(outcomes):
        report_problem(f"advice   {said} For one picture, add: --stitch")


def _grouping(outcome: Outcome) -> str:
    job = outcome.job
    if outcome.status != "fused":
        return f"{outcome.status:8} {job.label}: {outcome.message}"
    return f"stack    {job.label} ({job.contents}) -> {short_path(job.output)}"


def _run(jobs: Sequence[Job], settings: Settings, **how: Any) -> Iterator[Outcome]:
    """`run_batch`, with a fresh bar for each job so that none is drawn while a line is printed."""

    def report(job: Job, done: int, total: int) -> None:
        show(f"{number}/{len(jobs)} {job.place.name}", done, total)

    outcomes = run_batch(jobs, settings, progress=report, **how)
    for number in range(1, len(jobs) + 1):  # noqa: B007
        with progress_bar() as show:
            outcome = next(outcomes)
        yield outcome


def _report(outcome: Outcome) -> None:
    job = outcome.job
    if outcome.status == "fused":
        report(f"fused    {job.label} -> {short_path(job.output)} ({outcome.seconds:.1f} s)")
    else:
        tell = report_problem if outcome.status == "failed" else report
        tell(f"{outcome.status:8} {job.label}: {outcome.message}")
    _report_notes(outcome)


def _report_notes(outcome: Outcome) -> None:
    job = outcome.job
    for note in outcome.notes:
        report_problem(f"warning  {job.label}: {note}")
    for piece in outcome.advice:
        given = (
            f"--{k.replace('_', '-')}" + f" {v}" * (v is not True)
            for k, v in piece.settings.items()
        )
        mend = f" Add: {' '.join(given)}" if piece.settings else ""
        report_problem(f"advice   {job.label}: {piece.message}{mend}")
