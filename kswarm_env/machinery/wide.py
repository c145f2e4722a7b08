"""Wide values: eight numbers of one type that take each operation together (SIMD). For compiled code only.

Operators work as on NumPy arrays, so small functions of numbers take wide values unchanged. LLVM splits them to fit the
processor's registers, and each lane is rounded exactly as a plain number would be. `wide_arrays` moves them to and from
arrays. Only `core.search` and `draws` need them.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from kswarm_env.machinery.jit import instruction

WIDTH = 8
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


def _emit_spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INT32, WIDTH)(None))


def _common(*kinds: Any) -> Any:
    """Return the one wide type among some numbers, or None."""
    others = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return others.pop() if len(others) == 1 and isinstance(next(iter(others)), WideType) else None


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """Return the values, with each plain number cast to the type of the wide ones and put in every lane."""
    dtype = _common(*kinds).dtype
    return [
        value if isinstance(kind, WideType) else _emit_spread(builder, context.cast(builder, value, kind, dtype))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _define(function: Callable[..., Any], of_floats: str, of_signed: str, of_others: str, *comparison: str) -> None:
    """Let an operator take wide values, by the builder's method for their type. Without a method it is refused."""

    def method(*kinds: Any) -> str:
        dtype = _common(*kinds).dtype
        return of_floats if isinstance(dtype, types.Float) else of_signed if dtype in types.signed_domain else of_others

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


@instruction(lambda value: np.full(WIDTH, value))
def spread(typing: Any, value: Any) -> Any:
    """Return a number in every lane."""
    return WideType(value)(types.unliteral(value)), lambda context, builder, _, values: _emit_spread(builder, values[0])


@instruction(lambda: np.arange(WIDTH))
def lane_numbers(typing: Any) -> Any:
    """Return 0 to 7."""
    return INTEGERS(), lambda *_: ir.VectorType(ir.IntType(64), WIDTH)(list(range(WIDTH)))


@instruction(np.where)
def where(typing: Any, mask: Any, then: Any, otherwise: Any) -> Any:
    """Choose lane by lane. One of the two choices may be a plain number."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_operands(context, builder, signature.args[1:], values[1:]))

    return _common(then, otherwise)(MASK, then, otherwise), emit


@instruction(lambda value, to: value.astype(to))
def widened(typing: Any, value: Any, to: Any) -> Any:
    """Return whole numbers that are not negative in a longer type."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(values[0], context.get_value_type(signature.return_type))

    return WideType(to.dtype)(value, to), emit


@instruction(lambda value: value.astype(float))
def as_floats(typing: Any, value: Any) -> Any:
    """Return 64-bit whole numbers from 0 to 2⁵³ as floats. Without AVX-512, LLVM would convert them one by one."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole, floats = values[0].type, context.get_value_type(FLOATS)
        # Each half becomes the lowest bits of a power of two, which is then taken away.
        high = builder.or_(builder.lshr(values[0], whole(32)), builder.bitcast(floats(2.0**84), whole))
        low = builder.or_(builder.and_(values[0], whole(2**32 - 1)), builder.bitcast(floats(2.0**52), whole))
        high, low = builder.bitcast(high, floats), builder.bitcast(low, floats)
        return builder.fadd(builder.fsub(high, floats(2.0**84 + 2.0**52)), low)

    return FLOATS(value), emit


def _emit_call(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(value.type, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [value])


@instruction(np.abs)
def magnitude(typing: Any, value: Any) -> Any:
    return FLOATS(FLOATS), lambda context, builder, _, values: _emit_call(builder, "fabs", values[0])


@instruction(np.sqrt)
def square_root(typing: Any, value: Any) -> Any:
    return FLOATS(FLOATS), lambda context, builder, _, values: _emit_call(builder, "sqrt", values[0])
