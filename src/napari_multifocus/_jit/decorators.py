"""The one way that hot loops are compiled."""

from collections.abc import Callable
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])
P = ParamSpec("P")

# Nothing here may reorder a sum or approximate a quotient: a pixel must come out the same in the
# vectorised body of a loop and in its scalar tail, or tiled would not equal whole. Kernels never
# see NaN or infinity, because the engine fills missing pixels first.
_FAST_MATH = {"nnan", "ninf", "nsz", "contract"}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": _FAST_MATH,
    "no_cfunc_wrapper": True,
}


def _compiled(function: F, **options: Any) -> F:
    try:
        from . import internals
    except ImportError:  # every process then compiles for itself, and more slowly
        return cast(F, numba.njit(**(options | _OPTIONS))(function))
    return cast(F, internals.compiled(function, options | _OPTIONS, "forceinline" in options))


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and release the GIL so that dask's threads scale."""
    return _compiled(function)


def row_kernel(function: F) -> F:
    """A `kernel` that allocates nothing, and so need not count references.

    Counting costs an atomic operation for every row that is sliced, on memory that threads share.
    """
    return _compiled(function, _nrt=False)


class Step(NamedTuple):
    """For `strips.in_strips`: a kernel, and its arguments after a strip's `start` and `stop`."""

    kernel: Any
    arguments: tuple[Any, ...]


def strip_kernel(function: Callable[Concatenate[int, int, P], None]) -> Callable[P, Step]:
    """A `row_kernel` over the rows from `start` to `stop`. Calling it without those gives a `Step`.

    Its arguments are arrays, Python's own numbers and tuples of those. It has no code to take them
    from Python, and so compiles sooner.
    """
    compiled = _compiled(function, _nrt=False, no_cpython_wrapper=True)
    return cast(Callable[P, Step], lambda *arguments: Step(compiled, arguments))


def row_helper(function: F) -> F:
    """A part of a `row_kernel`. It cannot be called from Python."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)
