"""The command's entry point."""

import io
import logging
import signal
import sys
from collections.abc import Sequence
from functools import cache
from typing import Annotated

import typer

from .._engine.spill import clear_temporary_folder
from .._io.record import SOFTWARE
from .._jit.cache import ON_A_MISS
from .._model import FusionError
from . import compare, flags, fuse, methods
from .terminal import report_problem

REFUSED = 2  # the status of a command that could not start; 1 is for a batch with failures
_COMPILING = "Compiling for this computer. Only the first run is this slow."
_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command("fuse", cls=flags.Command, no_args_is_help=True)(fuse.command)
app.command("compare", cls=flags.Command, no_args_is_help=True)(compare.command)
app.command("methods")(methods.command)


def _show_version(asked: bool) -> None:
    if asked:
        print(SOFTWARE)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the release."),
    ] = False,
) -> None:
    """Turn microscope z-stacks into images that are sharp everywhere.

    \b
    multifocus fuse embryo.ome.tif -o embryo_fused.ome.tif
    multifocus fuse --help
    """


def run(arguments: Sequence[str] | None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a file's name must not crash the report
            stream.reconfigure(errors="backslashreplace")
    logging.getLogger("tifffile").addHandler(logging.NullHandler())  # the readers say it better
    clear_temporary_folder()
    # A job scheduler ends a run with SIGTERM, and a closed terminal with SIGHUP, unless nohup has
    # turned that off. Taken as Ctrl+C, they leave no scratch files.
    before = {
        number: signal.signal(number, _interrupt)
        for number in _ENDINGS
        if signal.getsignal(number) is not signal.SIG_IGN
    }
    said = cache(lambda: report_problem(_COMPILING))
    ON_A_MISS.append(said)
    try:
        app(arguments, prog_name="multifocus")
    except FusionError as error:
        report_problem(f"Error: {error}")
        sys.exit(REFUSED)
    finally:
        ON_A_MISS.remove(said)
        for number, handler in before.items():
            signal.signal(number, handler)


def _interrupt(_number: int, _frame: object) -> None:
    for number in _ENDINGS:  # a terminal sends a second one, which would cut the clearing short
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt
