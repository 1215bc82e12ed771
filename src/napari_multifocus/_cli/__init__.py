"""The ``multifocus`` command. It imports neither napari nor Qt."""

import atexit
import gc
import sys
from collections.abc import Sequence
from contextlib import nullcontext

from .._jit.second_process import head_start


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with its status."""
    if own_process := arguments is None:  # imports and numba make many objects, and no garbage
        gc.disable()
    with head_start() if own_process and sys.argv[1:2] == ["fuse"] else nullcontext():
        from .app import run

        if own_process:
            gc.freeze()
            gc.set_threshold(50_000)
            gc.enable()
            atexit.register(gc.freeze)
        run(arguments)
