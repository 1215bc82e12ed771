"""Three processor instructions that kernels need and numba does not offer. For kernels only."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _extreme(name: str) -> Any:
    def typed(_context: Any, one: Any, other: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            kind = values[0].type
            form = ir.FunctionType(kind, [kind, kind])
            function = builder.module.declare_intrinsic(name, [kind], form)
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


# For a float that is updated in place. From `min` and `max` the compiler makes a store under a
# mask, which on AMD processors takes longer than all the rest of such a loop.
lesser, greater = _extreme("llvm.minnum"), _extreme("llvm.maxnum")

prefetch: Any = intrinsic(_prefetch)
"""``prefetch(flat, index)`` has memory fetched ahead of its use. Any index is safe."""
