"""Three-vectors that fill one SIMD register, so that x, y and z take one instruction. For compiled code only.

Numba has no such type, so this file maps a few operations onto LLVM's, which exist for every processor. Each lane is
rounded exactly as a plain float would be. The fourth lane is a passenger: it holds any number, and is never read.
"""

import operator
from collections.abc import Callable
from typing import Any, Protocol

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from kswarm_env.machinery.arrays import Vector
from kswarm_env.machinery.jit import inline, instruction

LANES = ("f8", (4,))  # a field of a record that `load_lanes` and `store_lanes` may use
THREE_LANES = ("f8", (3, 4))

_REGISTER = ir.VectorType(ir.DoubleType(), 4)
_INDEX = ir.IntType(32)


class Lanes(Protocol):
    """What compiled code can do with one. A float on the right of an operator applies to every lane."""

    def __add__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __sub__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __mul__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __truediv__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __getitem__(self, lane: int, /) -> float: ...


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _REGISTER)


_TYPE = _LanesType()


def _filled(builder: Any, values: Any) -> Any:
    register = ir.Constant(_REGISTER, None)
    for lane, value in enumerate(values):
        register = builder.insert_element(register, value, _INDEX(lane))
    return register


def _widened(builder: Any, value: Any) -> Any:
    return value if value.type == _REGISTER else _filled(builder, [value] * 4)


def _define(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Let `function` take lanes, and lanes or a float. `emit(builder, a, b)` writes its instructions."""

    @type_callable(function)
    def result_type(context: Any) -> Any:
        return lambda a, b: _TYPE if a == _TYPE and b in (_TYPE, types.float64) else None

    @lower_builtin(function, _LanesType, _LanesType)
    @lower_builtin(function, _LanesType, types.float64)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, values[0], _widened(builder, values[1]))


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)


@type_callable(operator.getitem)
def _lane_type(context: Any) -> Any:
    return lambda a, lane: types.float64 if a == _TYPE and isinstance(lane, types.Integer) else None


@lower_builtin(operator.getitem, _LanesType, types.Integer)
def _lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_element(*values)


@instruction
def lanes(typing: Any, x: Any, y: Any, z: Any) -> Any:
    """Return the lanes of three floats."""
    return _TYPE(*[types.float64] * 3), lambda context, builder, signature, values: _filled(builder, values)


def _address(context: Any, builder: Any, row_type: Any, row: Any, pointee: Any) -> Any:
    return builder.bitcast(context.make_array(row_type)(context, builder, row).data, pointee.as_pointer())


def _is_row(row: Any, dtype: Any) -> bool:
    return isinstance(row, types.Array) and (row.dtype, row.ndim, row.layout) == (dtype, 1, "C")


@instruction
def load_lanes(typing: Any, row: Any) -> Any:
    """Return the start of a float64 row, which must have four entries or more."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, row, values[0], _REGISTER), align=8)

    return (_TYPE(row), emit) if _is_row(row, types.float64) else None


@instruction
def load_row(typing: Any, rows: Any, index: Any) -> Any:
    """Return the start of `rows[index]`. The rows may lie apart, as a field's do, but not the entries of one."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(rows)(context, builder, values[0])
        offset = builder.mul(values[1], builder.extract_value(array.strides, 0))
        first = builder.gep(builder.bitcast(array.data, cgutils.voidptr_t), [offset])
        return builder.load(builder.bitcast(first, _REGISTER.as_pointer()), align=8)

    return (_TYPE(rows, types.intp), emit) if (rows.dtype, rows.ndim) == (types.float64, 2) else None


@instruction
def store_lanes(typing: Any, row: Any, value: Any) -> Any:
    """Overwrite the first four entries of a float64 row."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[1], _address(context, builder, row, values[0], _REGISTER), align=8)

    return (types.none(row, _TYPE), emit) if _is_row(row, types.float64) else None


@instruction
def store_rounded(typing: Any, row: Any, start: Any, value: Any) -> Any:
    """Overwrite three entries of a float32 row, from `start` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rounded = builder.fptrunc(values[2], ir.VectorType(ir.FloatType(), 4))
        three = builder.shuffle_vector(rounded, rounded, ir.VectorType(_INDEX, 3)([0, 1, 2]))
        first = builder.gep(_address(context, builder, row, values[0], ir.FloatType()), [values[1]])
        builder.store(three, builder.bitcast(first, three.type.as_pointer()), align=4)

    return (types.none(row, types.intp, _TYPE), emit) if _is_row(row, types.float32) else None


@instruction
def store_within_one(typing: Any, row: Any, start: Any, items: Any) -> Any:
    """Overwrite a float32 row from `start` on with a tuple of lanes (three entries each) and floats, held within ±1."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        entries = []
        for item in cgutils.unpack_tuple(builder, values[2]):
            if item.type == _REGISTER:
                four = builder.fptrunc(item, ir.VectorType(ir.FloatType(), 4))
                entries += [builder.extract_element(four, _INDEX(lane)) for lane in range(3)]
            else:
                entries.append(builder.fptrunc(item, ir.FloatType()))
        rounded = ir.VectorType(ir.FloatType(), len(entries))(None)
        for lane, entry in enumerate(entries):
            rounded = builder.insert_element(rounded, entry, _INDEX(lane))
        for beyond, bound in (("<", -1.0), (">", 1.0)):
            bounds = rounded.type([bound] * len(entries))
            rounded = builder.select(builder.fcmp_ordered(beyond, rounded, bounds), bounds, rounded)
        first = builder.gep(_address(context, builder, row, values[0], ir.FloatType()), [values[1]])
        builder.store(rounded, builder.bitcast(first, rounded.type.as_pointer()), align=4)

    return (types.none(row, types.intp, items), emit) if _is_row(row, types.float32) else None


@instruction
def where_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Return, lane by lane, `then` if a < b, else `otherwise`. Each is lanes or a float."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right, *choices = (_widened(builder, value) for value in values)
        return builder.select(builder.fcmp_ordered("<", left, right), *choices)

    return _TYPE(*(_TYPE if given == _TYPE else types.float64 for given in (a, b, then, otherwise))), emit


@inline
def as_vector(a: Lanes) -> Vector:
    return a[0], a[1], a[2]


@inline
def least(a: Lanes, b: Lanes | float) -> Lanes:
    return where_less(b, a, b, a)


@inline
def greatest(a: Lanes, b: Lanes | float) -> Lanes:
    return where_less(a, b, b, a)


def _calling(name: str) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_REGISTER, [_REGISTER])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return emit


@instruction
def magnitudes(typing: Any, a: Any) -> Any:
    """Return each lane's absolute value."""
    return _TYPE(_TYPE), _calling("llvm.fabs.v4f64")


@instruction
def floors(typing: Any, a: Any) -> Any:
    """Return each lane rounded down to a whole number."""
    return _TYPE(_TYPE), _calling("llvm.floor.v4f64")


@inline
def norm_squared(a: Lanes) -> float:
    squares = a * a
    return squares[0] + squares[1] + squares[2]
