"""Three-vectors as tuples. Compiled, each fills one SIMD register, and is rounded exactly as three plain floats are."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from kswarm_env.machinery.arrays import Vector
from kswarm_env.machinery.jit import inline, instruction

NOWHERE = (math.nan, math.nan, math.nan)
ZERO = (0.0, 0.0, 0.0)


_REGISTER, _LANE = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)
_VECTOR = types.UniTuple(types.float64, 3)


def _packed(builder: Any, value: Any) -> Any:
    """Put a vector, or a number three times, into one register. LLVM drops this where it undoes `_unpacked`."""
    numbers = [value] * 3 if value.type == ir.DoubleType() else cgutils.unpack_tuple(builder, value)
    register = _REGISTER(ir.Undefined)
    for lane, number in enumerate(numbers):
        register = builder.insert_element(register, number, _LANE(lane))
    return register


def _unpacked(builder: Any, register: Any) -> Any:
    return cgutils.pack_array(builder, [builder.extract_element(register, _LANE(lane)) for lane in range(3)])


def _operation(write: Callable[..., Any], plain: Callable[[Any, Any], Any]) -> Callable[[Vector, Any], Vector]:
    """Return an operation on a vector and another, or a number, that does `plain` to each component."""

    def in_python(a: Vector, b: Any) -> Vector:
        x, y, z = b if isinstance(b, tuple) else (b, b, b)
        return plain(a[0], x), plain(a[1], y), plain(a[2], z)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _unpacked(builder, write(builder, *(_packed(builder, value) for value in values)))

    def typed(typing: Any, a: Any, b: Any) -> Any:
        return _VECTOR(_VECTOR, types.float64 if isinstance(b, types.Number) else _VECTOR), emit

    return instruction(in_python)(typed)


add, subtract = _operation(ir.IRBuilder.fadd, operator.add), _operation(ir.IRBuilder.fsub, operator.sub)
scale, divide = _operation(ir.IRBuilder.fmul, operator.mul), _operation(ir.IRBuilder.fdiv, np.divide)
least = _operation(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a), min)
greatest = _operation(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a), max)


@instruction(lambda row: (row[0], row[1], row[2]))
def load(typing: Any, row: Any) -> Any:
    """Return the start of a row. Of a record's field it reads a fourth number too, which `records.record` allows."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(row)(context, builder, values[0])
        if isinstance(row, types.NestedArray) and row.dtype == types.float64:
            return _unpacked(builder, builder.load(builder.bitcast(array.data, _REGISTER.as_pointer()), align=8))
        entries = (cgutils.get_item_pointer(context, builder, row, array, [cgutils.intp_t(at)]) for at in range(3))
        return cgutils.pack_array(builder, [builder.load(entry) for entry in entries])

    return types.UniTuple(row.dtype, 3)(row), emit


@instruction(lambda row, value: row.__setitem__(slice(3), value))
def store(typing: Any, row: Any, value: Any) -> Any:
    """Overwrite the start of a row; of a `records.PADDED` field, all of it."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        array = context.make_array(row)(context, builder, values[0])
        if isinstance(row, types.NestedArray) and (row.dtype, row.shape) == (types.float64, (4,)):
            builder.store(_packed(builder, values[1]), builder.bitcast(array.data, _REGISTER.as_pointer()), align=8)
            return
        for at, number in enumerate(cgutils.unpack_tuple(builder, values[1])):
            entry = cgutils.get_item_pointer(context, builder, row, array, [cgutils.intp_t(at)])
            builder.store(context.cast(builder, number, types.float64, row.dtype), entry)

    return types.none(row, _VECTOR), emit


@inline
def add_scaled(a: Vector, b: Vector, factor: float) -> Vector:
    """Return a + factor · b."""
    return add(a, scale(b, factor))


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def length(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inline
def distance_squared(a: Vector, b: Vector) -> float:
    offset = subtract(a, b)
    return dot(offset, offset)


@inline
def distance(a: Vector, b: Vector) -> float:
    return math.sqrt(distance_squared(a, b))


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def limited(a: Vector, longest: float) -> Vector:
    """Return a vector, shortened if it is longer than that."""
    size = length(a)
    return scale(a, longest / size) if size > longest else a


@inline
def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inline
def closest_approach(before: Vector, after: Vector) -> Vector:
    """Return an offset that moves in a straight line, at the instant when it is shortest."""
    move = subtract(after, before)
    return add_scaled(before, move, clamp(-dot(before, move) / max(dot(move, move), 1e-30), 0.0, 1.0))


@instruction(lambda row, start, numbers: row.put(range(start, start + len(numbers)), np.clip(numbers, -1.0, 1.0)))
def store_clipped(typing: Any, row: Any, start: Any, numbers: Any) -> Any:
    """Overwrite a float32 row from `start` on with a tuple of floats, held within ±1."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        exact = ir.VectorType(ir.DoubleType(), len(numbers))(None)
        for place, number in enumerate(cgutils.unpack_tuple(builder, values[2])):
            exact = builder.insert_element(exact, number, _LANE(place))
        rounded = builder.fptrunc(exact, ir.VectorType(ir.FloatType(), len(numbers)))
        for beyond, bound in (("<", -1.0), (">", 1.0)):
            bounds = rounded.type([bound] * len(numbers))
            rounded = builder.select(builder.fcmp_ordered(beyond, rounded, bounds), bounds, rounded)
        first = builder.gep(context.make_array(row)(context, builder, values[0]).data, [values[1]])
        builder.store(rounded, builder.bitcast(first, rounded.type.as_pointer()), align=4)

    return (types.none(row, types.intp, numbers), emit) if (row.dtype, row.layout) == (types.float32, "C") else None
