"""The ``multifocus`` command. It imports neither napari nor Qt."""

import atexit
import gc

# Imports make many objects and no garbage. Searching them for it, as they load and again at exit,
# would take a third of a small file's run.
gc.disable()
try:
    from .app import main
finally:
    gc.freeze()
    gc.enable()
gc.set_threshold(50_000)  # numba makes as many again, when it loads or compiles its kernels
atexit.register(gc.freeze)

__all__ = ["main"]
