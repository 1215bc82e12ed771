"""Starting quickly: on a small file, imports take most of the command's time."""

import atexit
import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# These load much of scipy if they find it, for sparse arrays, FFTs and BLAS, which we never ask of
# them. Our own code imports scipy where it needs it.
_FINE_WITHOUT_SCIPY = ("dask.array", "numba.np.arraymath")


@contextmanager
def quick_imports() -> Iterator[None]:
    """Imports make many objects and no garbage, so none is sought among them, now or at exit."""
    gc.disable()
    try:
        if "scipy" not in sys.modules:
            _import_without_scipy()
        yield
    finally:
        gc.freeze()
        gc.enable()
    gc.set_threshold(50_000)  # numba makes as many again, when it loads or compiles its kernels
    atexit.register(gc.freeze)


def _import_without_scipy() -> None:
    sys.modules["scipy"] = None  # type: ignore[assignment]
    try:
        for name in _FINE_WITHOUT_SCIPY:
            with suppress(ImportError):  # a release that needs scipy is imported later, with it
                importlib.import_module(name)
    finally:
        del sys.modules["scipy"]
