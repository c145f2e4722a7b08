"""Instructions that Numba has no word for: atomic counters, and hints for speed. For compiled code only."""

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


def emit_prefetch(builder: Any, start: Any, size: int) -> None:
    """Write the hint for each cache line of `size` bytes."""
    int32 = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for offset in range(0, size, CACHE_LINE):
        builder.call(hint, [builder.gep(start, [int32(offset)]), int32(0), int32(3), int32(1)])  # read, keep, data


@instruction
def prefetch(typing: Any, item: Any, size: Any) -> Any:
    """Start to load `size` bytes, a constant, from the start of a record or an array. Nothing waits for them."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start = (
            values[0] if isinstance(item, types.Record) else context.make_array(item)(context, builder, values[0]).data
        )
        emit_prefetch(builder, builder.bitcast(start, cgutils.voidptr_t), size.literal_value)

    return (types.none(item, size), emit) if isinstance(size, types.IntegerLiteral) else None


@instruction
def prefetch_ahead(typing: Any, array: Any, index: Any, size: Any) -> Any:
    """Like `prefetch` of `array[index]`, where the index may lie past the end: in what follows the array in memory."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        items = context.make_array(array)(context, builder, values[0])
        offset = builder.mul(values[1], builder.extract_value(items.strides, 0))
        emit_prefetch(
            builder, builder.gep(builder.bitcast(items.data, cgutils.voidptr_t), [offset]), size.literal_value
        )

    return (types.none(array, types.intp, size), emit) if isinstance(size, types.IntegerLiteral) else None


@instruction
def keep_rolled(typing: Any) -> Any:
    """Keep LLVM from unrolling the loop that this stands in. A short loop gains only branches to guess wrongly."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], True)

    return types.none(), emit


@instruction
def opaque(typing: Any, index: Any) -> Any:
    """Return a long loop's index, but hide from LLVM that it counts. It would step dozens of pointers with it."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.asm(ir.FunctionType(values[0].type, [values[0].type]), "", "=r,0", values, False)

    return types.uint32(types.uint32), emit
