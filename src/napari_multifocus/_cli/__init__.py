"""The ``multifocus`` command. It imports neither napari nor Qt."""

import atexit
import ctypes
import gc
from collections.abc import Sequence
from contextlib import suppress
from functools import partial


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with its status. With `arguments`, it is a guest in the process."""
    if own_process := arguments is None:  # imports and numba make many objects, and no garbage
        gc.disable()
    from .app import run

    if own_process:
        _tune_process()
    run(arguments)


def _tune_process() -> None:
    from .._jit.buffers import WHEN_SHORT

    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()
    atexit.register(gc.freeze)
    # glibc keeps twice the largest block that it has seen freed, if that was under 32 MB, which
    # spares clearing small arrays anew. But it also keeps all in which a stack was decoded.
    bytes(16 * 2**20)
    with suppress(AttributeError, OSError, TypeError):
        WHEN_SHORT.append(partial(ctypes.CDLL(None).malloc_trim, 0))
