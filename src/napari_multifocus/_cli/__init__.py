"""The ``multifocus`` command. It imports neither napari nor Qt."""

import atexit
import gc
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with its status."""
    if own_process := arguments is None:  # imports and numba make many objects, and no garbage
        gc.disable()
    from .app import run

    if own_process:
        gc.freeze()
        gc.set_threshold(50_000)
        gc.enable()
        atexit.register(gc.freeze)
    run(arguments)
