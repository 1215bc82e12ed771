"""Running several kernels in turn over strips of rows, without going back to Python.

Short strips stay in the cache from one kernel to the next, but Python would take as long over the
calls as that saves. numba compiles a kernel again for each other one that calls it by name, so
these are called by their addresses.
"""

from typing import Any, NamedTuple

from numba import types
from numba._dispatcher import compute_fingerprint
from numba.core import cgutils
from numba.extending import intrinsic

from .decorators import row_kernel


class Step(NamedTuple):
    """A `row_kernel` that returns nothing, and its arguments after a strip's `start` and `stop`."""

    kernel: Any
    arguments: tuple[Any, ...]


_addresses: dict[tuple[Any, bytes], int] = {}


def in_strips(steps: list[Step], rows: int, strip: int) -> None:
    """Strips are all of one height, so the last may reach beyond `rows`."""
    _in_strips(tuple((address_of(*step), step.arguments) for step in steps), rows, strip)


def address_of(kernel: Any, arguments: tuple[Any, ...]) -> int:
    """Of a step's code for arguments of these types."""
    key = kernel, compute_fingerprint(arguments)  # as numba does, since finding types is slow
    if key not in _addresses:
        kinds = (types.intp, types.intp, *map(kernel.typeof_pyval, arguments))
        kernel.compile(kinds)
        compiled = kernel.overloads[kinds]
        _addresses[key] = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return _addresses[key]


def _calls(_context: Any, steps: Any, start: Any, stop: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        calls = context.call_conv
        for step, kind in zip(cgutils.unpack_tuple(builder, values[0]), steps, strict=True):
            address, arguments = cgutils.unpack_tuple(builder, step)
            kinds = start, stop, *kind[1]
            form = calls.get_function_type(types.none, kinds)
            function = builder.inttoptr(address, form.as_pointer())
            given = [*values[1:], *cgutils.unpack_tuple(builder, arguments)]
            status, _ = calls.call_function(builder, function, types.none, kinds, given)
            with cgutils.if_unlikely(builder, status.is_error):
                calls.return_status_propagate(builder, status)

    return types.none(steps, start, stop), emit


_call_each: Any = intrinsic(_calls)


@row_kernel
def _in_strips(steps: tuple[tuple[int, tuple[Any, ...]], ...], rows: int, strip: int) -> None:
    for start in range(0, rows, strip):
        _call_each(steps, start, start + strip)
