"""Moving lanes from and to C-contiguous arrays of float32, uint8 or uint16."""

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .arithmetic import (
    FEATURES,
    FLOATS,
    INDEX,
    LANES,
    NARROW,
    PAIRS,
    Build,
    call,
    declared,
    fenced,
    float_lanes,
    int16_lanes,
    items_of,
    narrow_lanes,
    repeated,
    uint16_lanes,
    vector,
)

# If not, what a row's end needs is too long to inline, although a call spills registers.
_MASKS_NATIVELY = "+avx2" in FEATURES


def padded(width: int) -> int:
    """The length of a row from which `width` values can be loaded raw."""
    return -(-width // LANES) * LANES


def _access(build: Build, result: Callable[[Any], Any], extra: int = 0) -> Any:
    """A function of an array, one index for each of its axes, and `extra` more arguments.

    `build` gets the row's start and length, the last index, and the extra values. `result` gives
    the function's type from the array's dtype.
    """

    def typed(_context: Any, array: Any, *kinds: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            # numba's own indexing takes three times the instructions, which are slow to compile.
            model = context.data_model_manager[array]
            rest = items_of(builder, values[1])
            *outer, x = (
                context.cast(builder, rest[axis], kinds[axis], types.intp)
                for axis in range(array.ndim)
            )
            shape, start = (model.get(builder, values[0], part) for part in ("shape", "data"))
            step = length = builder.extract_value(shape, len(outer))
            for axis in reversed(range(len(outer))):
                start = builder.gep(start, [builder.mul(outer[axis], step)])
                step = builder.mul(step, builder.extract_value(shape, axis)) if axis else step
            gives = context.get_value_type(signature.return_type)
            return _built_once(builder, build, gives, start, length, x, *rest[array.ndim :])

        kinds = tuple(map(types.unliteral, kinds))
        fits = array.layout == "C" and len(kinds) == array.ndim + extra
        arguments = array, types.StarArgTuple.from_types(kinds)
        return (result(array.dtype)(*arguments), emit) if fits else None

    return intrinsic(typed)


def _built_once(builder: Any, build: Build, result: Any, *values: Any, inline: bool = True) -> Any:
    """Call `build`'s instructions as a function, since emitting them is slow."""
    form = ir.FunctionType(result, [value.type for value in values])
    name = f"lanes.{id(build)}.{values[0].type.pointee}.{values[-1].type}"
    function = declared(builder, form, name)
    if function.is_declaration:
        function.linkage = "internal"
        function.attributes.add("alwaysinline" if inline else "noinline")
        body = ir.IRBuilder(function.append_basic_block())
        body.ret(build(body, *function.args) or result(None))
    return builder.call(function, values)


def _address(builder: Any, start: Any, x: Any, count: int = LANES) -> Any:
    items = ir.VectorType(start.type.pointee, count)
    return builder.bitcast(builder.gep(start, [x]), items.as_pointer())


def _if_all_in_row(builder: Any, length: Any, x: Any) -> Any:
    room = builder.sub(length, x.type(LANES - 1))
    room = builder.select(builder.icmp_signed(">", room, x.type(0)), room, x.type(0))
    return builder.if_else(builder.icmp_unsigned("<", x, room), likely=True)


def _in_and_before_row(builder: Any, length: Any, x: Any) -> tuple[Any, Any]:
    first, length = (repeated(builder, builder.trunc(value, INDEX)) for value in (x, length))
    places = builder.add(first, vector(INDEX, range(LANES)))
    before = builder.icmp_signed("<", places, places.type(None))
    return builder.icmp_unsigned("<", places, length), before


def _masked(name: str, items: Any) -> str:
    return f"llvm.masked.{name}.v{LANES}{'f32' if items == FLOATS else items.element}.p0"


def _load_end(builder: Any, start: Any, length: Any, x: Any) -> Any:
    mask, before = _in_and_before_row(builder, length, x)
    last = builder.gep(start, [builder.sub(length, x.type(1))])
    ends = builder.select(before, *(repeated(builder, builder.load(end)) for end in (start, last)))
    address = _address(builder, start, x)
    return call(builder, _masked("load", ends.type), ends.type, address, INDEX(1), mask, ends)


def _load(builder: Any, start: Any, length: Any, x: Any) -> Any:
    address = _address(builder, start, x)
    kind = address.type.pointee
    with _if_all_in_row(builder, length, x) as (inside, at_an_end):
        with inside:
            whole = builder.load(address, align=1), builder.block
        with at_an_end:
            items = _built_once(builder, _load_end, kind, start, length, x, inline=_MASKS_NATIVELY)
            part = items, builder.block
    items = builder.phi(kind)
    items.add_incoming(*whole)
    items.add_incoming(*part)
    return items if items.type == FLOATS else builder.uitofp(items, FLOATS)


def _store_end(builder: Any, start: Any, length: Any, x: Any, items: Any) -> None:
    mask, name = _in_and_before_row(builder, length, x)[0], _masked("store", items.type)
    call(builder, name, ir.VoidType(), items, _address(builder, start, x), INDEX(1), mask)


def _narrowed(builder: Any, items: Any, address: Any) -> Any:
    if items.type == address.type.pointee:
        return items
    return (builder.fptoui if items.type == FLOATS else builder.trunc)(items, address.type.pointee)


def _store_raw(builder: Any, start: Any, _length: Any, x: Any, items: Any) -> None:
    address = _address(builder, start, x, items.type.count)
    builder.store(_narrowed(builder, items, address), address, align=1)


def _store(builder: Any, start: Any, length: Any, x: Any, items: Any) -> None:
    for first in range(0, items.type.count, LANES):
        part = builder.shuffle_vector(items, items, vector(INDEX, range(first, first + LANES)))
        _store_lanes(builder, start, length, builder.add(x, x.type(first)), part)


def _store_lanes(builder: Any, start: Any, length: Any, x: Any, items: Any) -> None:
    address = _address(builder, start, x)
    items = _narrowed(builder, items, address)
    with _if_all_in_row(builder, length, x) as (inside, at_an_end):
        with inside:
            builder.store(items, address, align=1)
        with at_an_end:
            _built_once(builder, _store_end, INDEX, start, length, x, items, inline=_MASKS_NATIVELY)


def _load_raw(builder: Any, start: Any, _length: Any, x: Any) -> Any:
    items = builder.load(_address(builder, start, x), align=1)
    if items.type.element == ir.IntType(8):
        return builder.zext(items, ir.VectorType(ir.IntType(16), LANES))
    return items


def _load_as_they_are(count: int, builder: Any, start: Any, _length: Any, x: Any) -> Any:
    return builder.load(_address(builder, start, x, count), align=1)


def _load_every_other(first: int, *, floats: bool, every: int = 1) -> Any:
    def build(builder: Any, start: Any, _length: Any, x: Any) -> Any:
        item = start.type.pointee
        count = 2 * LANES if item == ir.IntType(8) and not floats else LANES
        items = builder.load(_address(builder, start, x, 2 * every * count), align=1)
        if item == ir.FloatType():
            places = range(first, 2 * every * LANES, 2 * every)
            return builder.shuffle_vector(items, items, vector(INDEX, places))
        # Two neighbours are read as one integer and shifted apart, which is quicker than picking.
        bits = item.width
        pairs = builder.bitcast(items, ir.VectorType(ir.IntType(2 * bits), every * count))
        if every > 1:
            pairs = builder.shuffle_vector(
                pairs, pairs, vector(INDEX, range(0, every * count, every))
            )
        if floats and bits == 8:
            wider = builder.zext(pairs, ir.VectorType(INDEX, LANES))
            pairs = builder.bitcast(fenced(builder, builder.bitcast(wider, FLOATS)), wider.type)
        shifted = builder.lshr(pairs, pairs.type([first * bits] * count))
        items = builder.and_(shifted, pairs.type([2**bits - 1] * count)) if not first else shifted
        return builder.sitofp(items, FLOATS) if items.type.element == INDEX else items

    def result(dtype: Any) -> Any:
        return PAIRS[types.int16] if dtype == types.uint8 and not floats else float_lanes

    return _access(build, result)


def _prefetch(builder: Any, start: Any, _length: Any, x: Any, locality: int = 2) -> None:
    address = builder.bitcast(builder.gep(start, [x]), ir.IntType(8).as_pointer())
    reading, level, data = INDEX(0), INDEX(locality), INDEX(1)
    call(builder, "llvm.prefetch.p0", ir.VoidType(), address, reading, level, data)


def _prefetch_pairs(builder: Any, start: Any, length: Any, x: Any, locality: int = 2) -> None:
    for offset in (0, LANES) if start.type.pointee == ir.FloatType() else (0,):
        _prefetch(builder, start, length, builder.add(x, x.type(offset)), locality)


def _scratch(lanes: Any) -> Any:
    def typed(_context: Any, count: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
            items = context.get_value_type(lanes)
            with builder.goto_entry_block():  # or a loop would take more of the stack each time
                room = builder.alloca(ir.ArrayType(items, count.literal_value))
            return builder.bitcast(room, items.as_pointer())

        return (types.CPointer(lanes)(count), emit) if isinstance(count, types.Literal) else None

    return intrinsic(prefer_literal=True)(typed)


_RAW_LANES = {types.uint8: int16_lanes, types.uint16: uint16_lanes, types.float32: float_lanes}

load = _access(_load, lambda _dtype: float_lanes)
"""``load(array, *index)``"""
store = _access(_store, lambda _dtype: types.void, extra=1)
"""``store(array, *index, lanes)``. Integer arrays lose the fractions."""
load_raw = _access(_load_raw, _RAW_LANES.get)
"""A quicker `load` that heeds no row's end, for `padded` rows.

Integers stay integers, which go twice as fast: bytes as int16 under ``+ - * min max``, where they
can overflow, and uint16 under `min` and `max`. Anything else makes them float.
"""
store_raw = _access(_store_raw, lambda _dtype: types.void, extra=1)
"""A quicker `store`, for `padded` rows."""
load_narrow = _access(partial(_load_as_they_are, NARROW), {types.float32: narrow_lanes}.get)
"""`load_raw` of `NARROW` floats, which can be computed with, and go back through `store_raw`."""
load_pairs = _access(partial(_load_as_they_are, 2 * LANES), PAIRS.get)
"""Twice as many values, raw and in their own dtype, for `min`, `max` and `store_raw` alone."""
load_evens, load_odds = (_load_every_other(first, floats=False) for first in (0, 1))
"""Every other one of those. Bytes come as int16, and twice as many, which fill a register as well.

Those can be computed with, and stored, but not mixed with single sets of lanes.
"""
load_even_floats, load_odd_floats = (_load_every_other(first, floats=True) for first in (0, 1))
load_sparse_evens, load_sparse_odds = (_load_every_other(n, floats=True, every=4) for n in (0, 1))
"""The first and the second of every eight values, as floats."""
prefetch = _access(_prefetch, lambda _dtype: types.void)
"""``prefetch(array, *index)`` has that place fetched into the cache. Any index is harmless."""
prefetch_near = _access(partial(_prefetch, locality=3), lambda _dtype: types.void)
"""The same into the nearest cache, for a place that is needed very soon."""
prefetch_pairs = _access(_prefetch_pairs, lambda _dtype: types.void)
"""A `prefetch` of all that `load_pairs` loads."""
prefetch_pairs_near = _access(partial(_prefetch_pairs, locality=3), lambda _dtype: types.void)
scratch_lanes, scratch_narrow = _scratch(float_lanes), _scratch(narrow_lanes)
"""``scratch_lanes(9)`` is room for nine sets of lanes, to be indexed like a list."""
