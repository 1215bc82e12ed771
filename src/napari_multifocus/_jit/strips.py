"""Running several kernels in turn over strips of rows, without going back to Python.

Short strips stay in the cache from one kernel to the next, but Python would take as long over the
calls as that saves. Two things keep this quick to compile. The kernels are called by their
addresses, since numba compiles one again for each other one that calls it by name. And their
arguments come as one array of numbers, since code that takes an array from Python is long.
"""

from collections.abc import Iterator
from itertools import count
from operator import index
from typing import Any, cast

import numpy as np
from numba import typeof, types
from numba.extending import intrinsic

from .decorators import Step, row_kernel


class _Typed:
    """An argument that is there for its type alone, which numba would be slow to work out."""

    def __init__(self, kind: Any) -> None:
        self._numba_type_ = kind


_prepared: dict[Any, tuple[Any, tuple[int, ...]]] = {}
"""The layout of some steps' arguments, and the steps' addresses."""


def in_strips(steps: list[Step], rows: int, strip: int) -> None:
    """Strips are all of one height, so the last may reach beyond `rows`."""
    kernels, arguments = zip(*steps, strict=True)
    key = kernels, _outline(arguments)
    if key not in _prepared:
        kinds = [tuple(map(typeof, each)) for each in arguments]
        layout = types.TypeRef(types.Tuple([types.Tuple(each) for each in kinds]))
        signatures = ((types.intp, types.intp, *each) for each in kinds)
        _prepared[key] = _Typed(layout), tuple(map(_address_of, kernels, signatures))
    layout, addresses = _prepared[key]
    _in_strips(layout, np.array(_packed((addresses, arguments), []), np.int64), rows, strip)


def _outline(value: Any) -> Any:
    """All that its numba type depends on. `typeof` is too slow to ask for every tile."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.c_contiguous, flags.f_contiguous, flags.writeable
    return (type(value), *map(_outline, value)) if isinstance(value, tuple) else type(value)


def _address_of(kernel: Any, kinds: tuple[Any, ...]) -> int:
    """Of a step's code for arguments of these types."""
    kernel.compile(kinds)
    compiled = kernel.overloads[kinds]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _packed(values: tuple[Any, ...], words: list[int]) -> list[int]:
    for value in values:
        if isinstance(value, np.ndarray):
            words += value.ctypes.data, *value.shape, *value.strides
        elif isinstance(value, tuple):
            _packed(value, words)
        elif isinstance(value, float):
            words.append(np.float64(value).view(np.int64).item())
        else:
            words.append(index(value))
    return words


def _unpacked(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        parts = [_unpacked(context, builder, part, words) for part in cast(Any, kind)]
        return context.make_tuple(builder, kind, parts)
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder)
        start = builder.inttoptr(next(words), array.data.type)
        shape, strides = ([next(words) for _ in range(kind.ndim)] for _ in range(2))
        size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
        context.populate_array(
            array, data=start, shape=shape, strides=strides, itemsize=size, meminfo=None
        )
        return array._getvalue()
    if kind == types.float64:
        return builder.bitcast(next(words), context.get_value_type(kind))
    return context.cast(builder, next(words), types.int64, kind)


def _calls(_context: Any, layout: Any, packed: Any, start: Any, stop: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        calls, steps = context.call_conv, layout.instance_type
        first = context.data_model_manager[packed].get(builder, values[1], "data")
        words = (builder.load(builder.gep(first, [values[2].type(at)])) for at in count())
        for address, step in zip([next(words) for _ in steps], steps, strict=True):
            kinds = start, stop, *step
            form = calls.get_function_type(types.none, kinds)
            function = builder.inttoptr(address, form.as_pointer())
            given = [*values[2:], *(_unpacked(context, builder, kind, words) for kind in step)]
            status, _ = calls.call_function(builder, function, types.none, kinds, given)
            with builder.if_then(status.is_error, likely=False):
                calls.return_status_propagate(builder, status)

    return types.none(layout, packed, start, stop), emit


_call_each: Any = intrinsic(_calls)


@row_kernel
def _in_strips(layout: Any, words: np.ndarray, rows: int, strip: int) -> None:
    for start in range(0, rows, strip):
        _call_each(layout, words, start, start + strip)
