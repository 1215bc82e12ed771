"""``multifocus fuse``"""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from .._batch.job import Job, Outcome, is_movie, short_path
from .._batch.outputs import FORMATS, plan
from .._batch.run import run_batch, stitching_advice, summary
from .._engine.settings import RUN_ARGUMENTS, Settings
from .._io.settings import made_from, read_settings
from .._model import FusionError
from . import flags
from .cluster import scheduler_at
from .flags import Text, switch, text_flag
from .terminal import progress_bar, report, report_problem


@flags.with_method_flags
def command(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT")],
    output: Annotated[
        str,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            help="A folder; a plate's .ome.zarr; or for one input, a .ome.tif, .ome.zarr, .png or "
            ".mp4 file.",
        ),
    ],
    format: Annotated[
        Text, text_flag("--format", "NAME", f"In a folder: {', '.join(FORMATS)}.")
    ] = None,
    split_channels: Annotated[
        bool, switch("--split-channels", "Save a file for each channel.")
    ] = False,
    no_maps: Annotated[bool, switch("--no-maps", "Save the image alone.")] = False,
    with_report: Annotated[
        bool | None, switch("--report/--no-report", "By default, for all but one named file.")
    ] = None,
    method: Annotated[
        Text,
        text_flag(
            "--method",
            "NAME[,NAME]",
            "One, or one for each channel. The default is auto. With any other, the corrections "
            "are off unless you ask. For the methods and their own flags: multifocus methods",
        ),
    ] = None,
    align: flags.Align = None,
    match_brightness: flags.MatchBrightness = None,
    reference_channel: flags.ReferenceChannel = None,
    planes: flags.Planes = None,
    settings: Annotated[
        Path | None, text_flag("--settings", "PATH", "Those of a settings file or a result.")
    ] = None,
    axes: flags.Axes = None,
    scene: flags.Scene = None,
    names: Annotated[
        Text, text_flag("--names", "RULE", "Of planes, such as '{well}_s{field}_z{Z}.tif'.")
    ] = None,
    pixel_size: Annotated[Text, text_flag("--pixel-size", "LENGTH", "In micrometres.")] = None,
    z_step: Annotated[Text, text_flag("--z-step", "LENGTH", "In micrometres.")] = None,
    stitch: Annotated[
        bool | None,
        switch(
            "--stitch/--no-stitch",
            "Make one picture of each folder, well or file of positions. By default, only of a "
            "mosaic file.",
        ),
    ] = None,
    grid: Annotated[
        Text, text_flag("--grid", "ROWSxCOLUMNS", "For tiles with no positions, such as 3x4.")
    ] = None,
    overlap: Annotated[
        Text, text_flag("--overlap", "SHARE", "Such as 0.1. By default it is found.")
    ] = None,
    flat_field: Annotated[
        str, text_flag("--flat-field", "KIND", "auto, estimate, none, or a picture of no specimen.")
    ] = "auto",
    figure: Annotated[bool, switch("--figure", "Also save each result as a colour PNG.")] = False,
    scale_bar: Annotated[bool, switch("--scale-bar", "That, with a scale bar.")] = False,
    depth_colours: Annotated[bool, switch("--depth-colours", "That, coloured by height.")] = False,
    overwrite: Annotated[bool, switch("--overwrite", "Fuse everything anew.")] = False,
    dry_run: Annotated[bool, switch("--dry-run", "Only group and check the files.")] = False,
    advice: Annotated[
        bool, switch("--advice/--no-advice", "Say what was chosen and found. On by default.")
    ] = True,
    tile: flags.Tile = None,
    scheduler: flags.Scheduler = None,
    **options: Any,
) -> None:
    """Fuse z-stacks, each into one image that is sharp everywhere.

    An input is a file, a folder, a plate, or a pattern such as 'night/**/*.nd2'. A batch goes past
    a bad file, and when it is run again it skips what was done.

    \b
    multifocus fuse embryo.ome.tif -o embryo_fused.ome.tif
    multifocus fuse plate/ -o fused/ --split-channels --no-maps
    multifocus fuse tiles/ -o section.ome.tif --stitch
    """
    given = flags.fuse_arguments(
        method=method,
        axes=axes,
        reference_channel=reference_channel,
        planes=planes,
        align=align,
        match_brightness=match_brightness,
        tile=tile,
    )
    chosen = {} if settings is None else read_settings(settings)
    if method is not None and given["method"] != chosen.get("method"):
        kept = set(RUN_ARGUMENTS) - ({"align", "match_brightness"} if method == "auto" else set())
        chosen = {name: chosen[name] for name in kept if name in chosen}
    chosen |= given
    asked = Settings.of(chosen | flags.method_arguments(chosen.get("method", "auto"), options))
    tiles = flags.stitch_options(stitch, grid, overlap, flat_field)
    origin, was_stitched = ([], False) if settings is None else made_from(settings)
    if was_stitched and tiles.wanted is None and flat_field == "auto":
        report_problem(
            f"warning  '{settings}' was stitched, which --settings does not repeat. Give --stitch, "
            "--grid, --overlap or --flat-field again if that run had them."
        )
    how: dict[str, Any] = {
        "axes": axes,
        "made_from": origin,
        "overwrite": overwrite,
        "advice": advice,
        "report": with_report,
        "split_channels": split_channels,
        "maps": not no_maps,
        "pixel_size": flags.micrometres("--pixel-size", pixel_size),
        "z_step": flags.micrometres("--z-step", z_step),
    }
    jobs = plan(
        inputs, output, format=format, scene=scene, axes=asked.axes, names=names, stitch=tiles
    )
    if figure and any(is_movie(job.output) for job in jobs):
        raise FusionError("A figure is drawn from a saved result, not a movie. Leave out --figure.")
    if figure or scale_bar or depth_colours:
        how["figure"] = {"scale_bar": scale_bar, "depth": depth_colours}
    outcomes: list[Outcome] = []
    try:
        with scheduler_at(scheduler) if dry_run else nullcontext():
            pass  # it has to answer, but gets no work
        with scheduler_at(None if dry_run else scheduler):
            for outcome in _run(jobs, asked, dry_run=dry_run, **how):
                outcomes.append(outcome)
                _report(outcome, dry_run)
    except KeyboardInterrupt:
        report_problem(f"Stopped: {summary(outcomes)} Run the same command again to go on.")
        raise typer.Exit(130) from None
    failed = [outcome for outcome in outcomes if outcome.status == "failed"]
    if said := stitching_advice(outcomes):
        report_problem(f"advice   {said} For one picture, add: --stitch")
    if dry_run:
        raise typer.Exit(int(bool(failed)))
    end = outcomes[-1].ending
    for note in end.notes:
        report_problem(f"warning  {note}")
    report(summary(outcomes))
    if failed and len(outcomes) > 1:
        report("Failed:\n" + "\n".join(f"  {outcome.job.label}" for outcome in failed))
    if end.summary:
        report(end.summary)
    raise typer.Exit(1 if failed or end.error else 0)


def _run(jobs: Sequence[Job], settings: Settings, **how: Any) -> Iterator[Outcome]:
    """`run_batch`, with a fresh bar for each job so that none is drawn while a line is printed."""

    def report(job: Job, done: int, total: int) -> None:
        show(f"{number}/{len(jobs)} {job.place.name}", done, total)

    outcomes = run_batch(jobs, settings, progress=report, **how)
    for number in range(1, len(jobs) + 1):  # noqa: B007
        with progress_bar() as show:
            outcome = next(outcomes)
        yield outcome


def _report(outcome: Outcome, dry_run: bool) -> None:
    job = outcome.job
    files = ", ".join(f.name if n else short_path(f) for n, f in enumerate(outcome.files))
    if outcome.status != "fused":
        tell = report_problem if outcome.status == "failed" and not dry_run else report
        tell(f"{outcome.status:8} {job.label}: {outcome.message}")
    elif dry_run:
        report(f"stack    {job.label} ({job.contents}) -> {files}")
    else:
        report(f"fused    {job.label} -> {files} ({outcome.seconds:.1f} s)")
    for note in outcome.notes:
        report_problem(f"warning  {job.label}: {note}")
    for piece in outcome.advice:
        if piece.kind == "chosen":
            report(f"chosen   For stacks like {job.label}: {piece.message}")
        elif piece.kind == "layers":
            report_problem(f"advice   {job.label}: {piece.message} Add: --method surface")
        else:
            report_problem(f"flagged  {job.label}: {piece.message}")
