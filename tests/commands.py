"""The command, run in this process."""

import contextlib
import io

import pytest

from napari_multifocus._cli import main


def fuse(*words, status=0):
    """Checks the exit status, and gives all that was printed."""
    printed = io.StringIO()
    with (
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(printed),
        pytest.raises(SystemExit) as stopped,
    ):
        main(["fuse", "--method", "max", "--no-advice", *map(str, words)])
    assert stopped.value.code == status, printed.getvalue()
    return printed.getvalue()
