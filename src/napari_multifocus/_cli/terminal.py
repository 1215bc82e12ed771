"""Messages and progress bars. Names from files are printed as plain text, never as markup."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def report(text: str) -> None:
    print(_printable(text), flush=True)


def report_problem(text: str) -> None:
    print(_printable(text), file=sys.stderr, flush=True)


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f]", "?", text)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Gives ``show(label, done, total)``. The bar is drawn only on a terminal, and then erased."""
    if not sys.stderr.isatty():
        yield lambda label, done, total: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True) as bars:
        bar = bars.add_task("", total=None)
        yield lambda label, done, total: bars.update(
            bar, description=_printable(label), completed=done, total=total
        )
