"""Lanes as a numba type: each operation is one LLVM vector instruction, for any processor."""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_CHOSEN = vars(config)["CPU_FEATURES"]  # NUMBA_CPU_NAME=generic sets none
_HOST = binding.get_host_cpu_features().flatten() * bool(vars(config)["ENABLE_AVX"])
FEATURES = (_HOST if _CHOSEN is None else _CHOSEN).split(",")
"""Of the processor that kernels are compiled for, as LLVM names them."""
LANES = 16
NARROW = LANES if "+avx512f" in FEATURES else LANES // 2
"""The lanes for a loop that holds so many sets that full ones would not fit the registers."""
Lanes: TypeAlias = Any
Build: TypeAlias = Callable[..., Any]
"""Takes an LLVM builder and values, emits instructions, and gives their result."""

INDEX = ir.IntType(32)
FLOATS = ir.VectorType(ir.FloatType(), LANES)
_FAST_MATH = ("nnan", "nsz", "contract")


class _LanesType(types.Type):
    def __init__(self, item: Any, count: int = LANES) -> None:
        self.item, self.count = item, count
        super().__init__(f"lanes({item}, {count})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        vector = ir.VectorType(manager.lookup(kind.item).get_value_type(), kind.count)
        super().__init__(manager, kind, vector)


float_lanes, int16_lanes, uint16_lanes = map(_LanesType, (types.float32, types.int16, types.uint16))
narrow_lanes = _LanesType(types.float32, NARROW)

PAIRS = {
    item: _LanesType(item, 2 * LANES)
    for item in (types.uint8, types.int16, types.uint16, types.float32)
}


def vector(kind: Any, values: Iterable[float]) -> Any:
    items = np.asarray(values).tolist()
    return ir.Constant(ir.VectorType(kind, len(items)), items)


def repeated(builder: Any, value: Any, count: int = LANES) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, 1)(None), value, INDEX(0))
    return builder.shuffle_vector(one, one, ir.VectorType(INDEX, count)(None))


def call(builder: Any, name: str, result: Any, *values: Any, **flags: Any) -> Any:
    form = ir.FunctionType(result, [value.type for value in values])
    return builder.call(declared(builder, form, name), values, **flags)


def declared(builder: Any, form: Any, name: str) -> Any:
    return builder.module.globals.get(name) or ir.Function(builder.module, form, name)


def items_of(builder: Any, values: Any) -> list[Any]:
    """Of a tuple."""
    return [builder.extract_value(values, at) for at in range(len(values.type))]


def _converted(context: Any, builder: Any, kinds: Any, values: Any, to: Any) -> list[Any]:
    def convert(kind: Any, value: Any) -> Any:
        if not isinstance(kind, _LanesType):
            return repeated(builder, context.cast(builder, value, kind, to.item), to.count)
        to_float = builder.sitofp if kind.item == types.int16 else builder.uitofp
        return value if kind == to else to_float(value, context.get_value_type(to))

    return list(map(convert, kinds, values))


def _llvm(name: str) -> Build:
    """One of LLVM's functions, for vectors of any kind."""

    def build(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        if kind.element != ir.FloatType():
            return call(builder, f"llvm.{name}.v{kind.count}{kind.element}", kind, *values)
        return call(builder, f"llvm.{name}.v{kind.count}f32", kind, *values, fastmath=_FAST_MATH)

    return build


def _instruction(name: str, flags: tuple[str, ...] = _FAST_MATH) -> Build:
    return lambda builder, *values: getattr(builder, name)(*values, flags=flags)


def _comparison(sign: str) -> Build:
    return lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(sign, a, b), a.type)


def _with_sign(builder: Any, size: Any, sign: Any) -> Any:
    return builder.select(builder.icmp_signed("<", sign, sign.type(None)), builder.neg(size), size)


def _define(
    operation: Any, floats: Build, int16: Build | None = None, unsigned: Build | None = None
) -> None:
    """Integer lanes stay integers where an operation has a form for them, and else turn float."""
    builds: dict[Any, Any] = {
        types.float32: floats,
        types.int16: int16,
        types.uint8: unsigned,
        types.uint16: unsigned,
    }

    def result(one: Any, other: Any = None) -> Any:
        kinds = {kind for kind in (one, other) if kind and not isinstance(kind, types.Integer)}
        lanes = [kind for kind in kinds if isinstance(kind, _LanesType)]
        if len({kind.count for kind in lanes}) != 1:
            return None
        stays = len(kinds) == 1 and builds[lanes[0].item]
        return lanes[0] if stays else _LanesType(types.float32, lanes[0].count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        to = signature.return_type
        return builds[to.item](builder, *_converted(context, builder, signature.args, values, to))

    type_callable(operation)(lambda _context: result)
    lanes, number = _LanesType, types.Number
    for kinds in ((lanes,), (lanes, lanes), (lanes, number), (number, lanes)):
        lower_builtin(operation, *kinds)(emit)


for _name in ("add", "sub", "mul"):
    for _form in (_name, f"i{_name}"):
        _define(getattr(operator, _form), _instruction(f"f{_name}"), _instruction(_name, ()))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), _comparison(_sign))
_define(operator.truediv, _instruction("fdiv"))
_define(min, _llvm("minnum"), _llvm("smin"), _llvm("umin"))
_define(max, _llvm("maxnum"), _llvm("smax"), _llvm("umax"))
_define(math.copysign, _llvm("copysign"), _with_sign)
_define(abs, _llvm("fabs"))
_define(math.sqrt, _llvm("sqrt"))


def _function(build: Build, count: int = LANES) -> Any:
    """A function of lanes or numbers. It gives as many float lanes as it gets, or else `count`."""

    def typed(_context: Any, *kinds: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            values = items_of(builder, values[0])
            return build(builder, *_converted(context, builder, kinds, values, to))

        kinds = tuple(map(types.unliteral, kinds))
        counts = (kind.count for kind in kinds if isinstance(kind, _LanesType))
        to = _LanesType(types.float32, next(counts, count))
        return to(types.StarArgTuple.from_types(kinds)), emit

    return intrinsic(typed)


fenced = _llvm("arithmetic.fence")
"""Keeps the compiler from moving work across, as by shuffling each term of a sum."""


def shuffle(places: Callable[[np.ndarray], np.ndarray]) -> Any:
    """A function that picks out of one set of lanes, or out of two end to end.

    `places` gets the lanes' numbers, and gives the place that each is taken from.
    """

    def build(builder: Any, *sets: Any) -> Any:
        one, other = fenced(builder, sets[0]), fenced(builder, sets[-1])
        order = vector(INDEX, places(np.arange(one.type.count)))
        return fenced(builder, builder.shuffle_vector(one, other, order))

    return _function(build)


def _mixed_words(builder: Any, sets: Any, factors: tuple[int, int]) -> Any:
    count = sets[0].type.count
    pairs = builder.shuffle_vector(*sets, vector(INDEX, _in_turns(np.arange(2 * count), count)))
    floats = builder.bitcast(pairs, ir.VectorType(ir.FloatType(), count))
    pairs = builder.bitcast(fenced(builder, floats), pairs.type)
    weights = vector(INDEX, factors * count)
    terms = builder.mul(builder.sext(pairs, weights.type), weights)
    orders = (vector(INDEX, range(first, 2 * count, 2)) for first in (0, 1))
    total = builder.add(*(builder.shuffle_vector(terms, terms, order) for order in orders))
    return builder.sitofp(total, floats.type)


def mixture(one: int, other: int, divisor: int) -> Any:
    """A function of two sets of lanes that gives ``(one * a + other * b) / divisor`` as floats.

    int16 lanes are mixed in one instruction, and then only the sum needs converting.
    """

    def typed(_context: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def share(lanes: Any, factor: int) -> Any:
                return builder.fmul(
                    lanes, lanes.type([factor / divisor] * a.count), flags=_FAST_MATH
                )

            if a.item == types.int16:
                return share(_mixed_words(builder, values, (one, other)), 1)
            return builder.fadd(*map(share, values, (one, other)), flags=_FAST_MATH)

        return _LanesType(types.float32, a.count)(a, b), emit

    return intrinsic(typed)


def _in_turns(places: np.ndarray, count: int) -> np.ndarray:
    """Where these places come from if two sets of `count` lanes take turns."""
    return places // 2 + places % 2 * count


def constant(values: Iterable[float]) -> Any:
    """A function that gives lanes with these values."""
    lanes = vector(ir.FloatType(), values)
    return _function(lambda _builder: lanes, lanes.type.count)


def _where(builder: Any, condition: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered("!=", condition, one.type(None)), one, other)


def _least_size(builder: Any, *sizes: Any) -> Any:
    bits = (builder.bitcast(size, ir.VectorType(INDEX, size.type.count)) for size in sizes)
    return builder.bitcast(_llvm("smin")(builder, *bits), sizes[0].type)


def _everywhere(_context: Any, condition: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        flags = builder.fcmp_ordered("!=", values[0], values[0].type(None))
        return call(builder, f"llvm.vector.reduce.and.v{condition.count}i1", ir.IntType(1), flags)

    return types.boolean(condition), emit


broadcast, broadcast_narrow = (_function(lambda _, value: value, n) for n in (LANES, NARROW))
"""A number in every lane."""
where = _function(_where)
everywhere: Any = intrinsic(_everywhere)
"""Whether a condition holds in all lanes."""
multiply_add = _function(_llvm("fmuladd"))
"""``a * b + c`` in one instruction, even where the product is used twice."""
least_size = _function(_least_size)
"""`min` of what is not negative. It compares integers, which leaves the multipliers free."""
rint = _function(_llvm("rint"))
evens, odds = shuffle(lambda i: 2 * i), shuffle(lambda i: 2 * i + 1)
first_pairs = shuffle(lambda i: _in_turns(i, len(i)))
last_pairs = shuffle(lambda i: _in_turns(i + len(i), len(i)))
"""They undo `evens` and `odds`."""
one_left, two_left = shuffle(lambda i: len(i) + i - 1), shuffle(lambda i: len(i) + i - 2)
"""``one_left(before, lanes)`` gives each lane's left neighbour."""
