"""Instructions that Numba has no word for: atomic counters, and hints for speed. For compiled code only."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import instruction

CACHE_LINE = 64  # bytes


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]])


def _is_counters(row: Any) -> bool:
    return row == types.Array(types.int64, 1, "C")


def _add_in_python(row: Array, index: int, amount: int) -> int:
    row[index] += amount  # without the compiler there is only one thread
    return int(row[index] - amount)


@instruction(_add_in_python)
def atomic_add(typing: Any, row: Any, index: Any, amount: Any) -> Any:
    """Add to `row[index]` as one step that no other thread can come between, and return what it held before."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.atomic_rmw("add", _address(context, builder, signature, values), values[2], "acq_rel")

    return (types.int64(row, types.intp, types.int64), emit) if _is_counters(row) else None


@instruction(operator.getitem)
def atomic_load(typing: Any, row: Any, index: Any) -> Any:
    """Return `row[index]`. All that a thread wrote before its `atomic_add` to that entry can then be read."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, values), "acquire", 8)

    return (types.int64(row, types.intp), emit) if _is_counters(row) else None


@instruction(lambda array, offset: None)
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Start to load the cache line so many bytes into an array, or past its end. Nothing waits for it."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        int32, data = ir.IntType(32), context.make_array(array)(context, builder, values[0]).data
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [values[1]])
        builder.call(hint, [address, int32(0), int32(3), int32(1)])  # to read, to keep, as data

    return types.none(array, types.intp), emit


@instruction(lambda: None)
def keep_rolled(typing: Any) -> Any:
    """Keep LLVM from unrolling the loop that this stands in. A short loop gains only branches to guess wrongly."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], True)

    return types.none(), emit
