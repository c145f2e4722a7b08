"""Instructions that Numba has no word for: atomic counters, and a hint to the cache. For compiled code only."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from kswarm_env.machinery.jit import instruction

CACHE_LINE = 64  # bytes


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]])


def _is_counters(row: Any) -> bool:
    return row == types.Array(types.int64, 1, "C")


@instruction
def atomic_add(typing: Any, row: Any, index: Any, amount: Any) -> Any:
    """Add to `row[index]` as one step that no other thread can come between, and return what it held before."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.atomic_rmw("add", _address(context, builder, signature, values), values[2], "acq_rel")

    return (types.int64(row, types.intp, types.int64), emit) if _is_counters(row) else None


@instruction
def atomic_load(typing: Any, row: Any, index: Any) -> Any:
    """Return `row[index]`. All that a thread wrote before its `atomic_add` to that entry can then be read."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, values), "acquire", 8)

    return (types.int64(row, types.intp), emit) if _is_counters(row) else None


@instruction
def prefetch(typing: Any, item: Any, size: Any) -> Any:
    """Start to load `size` bytes, a constant, from the start of a record or an array. Nothing waits for them."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start = (
            values[0] if isinstance(item, types.Record) else context.make_array(item)(context, builder, values[0]).data
        )
        start, int32 = builder.bitcast(start, cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(0, size.literal_value, CACHE_LINE):
            builder.call(hint, [builder.gep(start, [int32(offset)]), int32(0), int32(3), int32(1)])  # read, keep, data

    return (types.none(item, size), emit) if isinstance(size, types.IntegerLiteral) else None
