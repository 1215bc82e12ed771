"""The one way that hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Nothing here may reorder a sum or approximate a quotient: a pixel must come out the same in the
# vectorised body of a loop and in its scalar tail, or tiled would not equal whole. Kernels never
# see NaN or infinity, because the engine fills missing pixels first.
_FAST_MATH = {"nnan", "ninf", "nsz", "contract"}


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and release the GIL so that dask's threads scale."""
    compile_ = numba.njit(nogil=True, cache=True, error_model="numpy", fastmath=_FAST_MATH)
    return cast(F, compile_(function))
