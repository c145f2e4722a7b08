"""Wide values: eight numbers of one type that take each operation together. For compiled code only.

Where `lanes` holds x, y and z of one thing, a wide value holds the x of eight things. Operators work as on NumPy
arrays, so most small functions of numbers take wide values unchanged. LLVM splits them to fit the processor's
registers, and each lane is rounded exactly as a plain number would be. `wide_arrays` moves them to and from arrays.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from kswarm_env.machinery import plain
from kswarm_env.machinery.jit import instruction

WIDTH = plain.WIDTH
Wide: TypeAlias = Any
INT32 = ir.IntType(32)


class WideType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = types.unliteral(dtype)
        super().__init__(name=f"wide({self.dtype})")


@register_model(WideType)
class _WideModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(manager.lookup(numba_type.dtype).get_value_type(), WIDTH))


MASK, FLOATS, INTEGERS = WideType(types.boolean), WideType(types.float64), WideType(types.int64)


def emit_shuffle(builder: Any, a: Any, b: Any, lanes: Any) -> Any:
    """Write the instruction that picks `lanes` from two registers laid end to end."""
    return builder.shuffle_vector(a, b, ir.VectorType(INT32, len(lanes))(list(lanes)))


def emit_spread(builder: Any, value: Any) -> Any:
    """Write the instructions that put a value in every lane."""
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, INT32(0))
    return emit_shuffle(builder, first, first, [0] * WIDTH)


def _common(*kinds: Any) -> Any:
    """Return the one wide type among some numbers, or None."""
    others = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return others.pop() if len(others) == 1 and isinstance(next(iter(others)), WideType) else None


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """Return the values, with each plain number cast to the type of the wide ones and put in every lane."""
    dtype = _common(*kinds).dtype
    return [
        value if isinstance(kind, WideType) else emit_spread(builder, context.cast(builder, value, kind, dtype))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _define(function: Callable[..., Any], of_floats: str, of_signed: str, of_others: str, *comparison: str) -> None:
    """Let an operator take wide values, by the builder's method for their type. Without a method it is refused."""

    def method(*kinds: Any) -> str:
        dtype = _common(*kinds).dtype
        return of_floats if dtype == types.float64 else of_signed if dtype in types.signed_domain else of_others

    @type_callable(function)
    def result_type(context: Any) -> Any:
        return lambda a, b: (MASK if comparison else _common(a, b)) if _common(a, b) and method(a, b) else None

    @lower_builtin(function, WideType, WideType)
    @lower_builtin(function, WideType, types.Number)
    @lower_builtin(function, types.Number, WideType)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit = getattr(builder, method(*signature.args))
        return emit(*comparison, *_operands(context, builder, signature.args, values))


_define(operator.add, "fadd", "add", "add")
_define(operator.sub, "fsub", "sub", "sub")
_define(operator.mul, "fmul", "mul", "mul")
_define(operator.and_, "", "and_", "and_")
_define(operator.or_, "", "or_", "or_")
_define(operator.xor, "", "xor", "xor")
_define(operator.lshift, "", "shl", "shl")
_define(operator.rshift, "", "ashr", "lshr")
_define(operator.lt, "fcmp_ordered", "icmp_signed", "icmp_unsigned", "<")
_define(operator.le, "fcmp_ordered", "icmp_signed", "icmp_unsigned", "<=")
_define(operator.eq, "fcmp_ordered", "icmp_signed", "icmp_unsigned", "==")
_define(operator.ne, "fcmp_unordered", "icmp_signed", "icmp_unsigned", "!=")


@type_callable(operator.getitem)
def _lane_type(context: Any) -> Any:
    return lambda a, lane: a.dtype if isinstance(a, WideType) and isinstance(lane, types.Integer) else None


@lower_builtin(operator.getitem, WideType, types.Integer)
def _lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_element(*values)


@instruction
def spread(typing: Any, value: Any) -> Any:
    """Return a number in every lane."""
    return WideType(value)(types.unliteral(value)), lambda context, builder, _, values: emit_spread(builder, values[0])


@instruction
def lane_numbers(typing: Any) -> Any:
    """Return 0 to 7."""
    return INTEGERS(), lambda *_: ir.VectorType(ir.IntType(64), WIDTH)(list(range(WIDTH)))


@instruction
def where(typing: Any, mask: Any, then: Any, otherwise: Any) -> Any:
    """Choose lane by lane. One of the two choices may be a plain number."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_operands(context, builder, signature.args[1:], values[1:]))

    return _common(then, otherwise)(MASK, then, otherwise), emit


@instruction
def any_lane(typing: Any, mask: Any) -> Any:
    """Say whether a mask holds in any lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(MASK), emit


@instruction
def converted(typing: Any, value: Any, to: Any) -> Any:
    """Return whole numbers that are not negative as `np.float64`, `np.int64` or `np.uint64`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convert = builder.uitofp if to.dtype == types.float64 else builder.zext
        return convert(values[0], context.get_value_type(signature.return_type))

    return (WideType(to.dtype)(value, to), emit) if isinstance(value.dtype, types.Integer) else None


def _emit_call(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(value.type, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [value])


@type_callable(abs)
def _magnitude_type(context: Any) -> Any:
    return lambda value: FLOATS if value == FLOATS else None


@lower_builtin(abs, WideType)
def _magnitude(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _emit_call(builder, "fabs", values[0])


@instruction
def square_root(typing: Any, value: Any) -> Any:
    return FLOATS(FLOATS), lambda context, builder, _, values: _emit_call(builder, "sqrt", values[0])
