"""Three processor instructions that kernels need and numba does not offer. For kernels only."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .compiled import row_helper

_CACHE_LINE = 64


def _extreme(for_floats: str, for_unsigned: str) -> Any:
    def typed(_context: Any, one: Any, other: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            kind = values[0].type
            form = ir.FunctionType(kind, [kind, kind])
            if isinstance(one, types.Integer):
                function = builder.module.declare_intrinsic(for_unsigned, [kind], form)
                return builder.call(function, values)
            function = builder.module.declare_intrinsic(for_floats, [kind], form)
            return builder.call(function, values, fastmath=("nnan", "nsz"))

        return one(one, one), emit

    return intrinsic(typed)


def _prefetch(_context: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        start = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(start, [values[1]]), ir.IntType(8).as_pointer())
        reading, second_level, data = (ir.IntType(32)(flag) for flag in (0, 2, 1))
        form = ir.FunctionType(ir.VoidType(), [address.type, *[reading.type] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=form)
        builder.call(function, [address, reading, second_level, data])
        return context.get_dummy_value()

    return types.void(array, types.intp), emit


# For a float or an unsigned integer that is updated in place. From `min` and `max` the compiler
# makes a store under a mask, which on AMD processors takes longer than the rest of such a loop.
lesser, greater = _extreme("llvm.minnum", "llvm.umin"), _extreme("llvm.maxnum", "llvm.umax")

_prefetch_line: Any = intrinsic(_prefetch)


@row_helper
def prefetch(flat: np.ndarray, start: int, count: int) -> None:
    """Have items fetched into the cache ahead of their use. Indices past the end do no harm."""
    per_line = _CACHE_LINE // flat.itemsize
    for line in range(count // per_line + 1):
        _prefetch_line(flat, start + line * per_line)
