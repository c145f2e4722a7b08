"""Weighted sums of rows of float32, which is nearly all the work of the learned predictor. For compiled code only.

A sum stays in SIMD registers until it is done, which a plain loop does not achieve. Each entry is rounded as in that
loop, so the result depends on neither the processor nor the batch.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, instruction

TILE = 64  # columns that are summed at once; rows are read and written in whole tiles
_CACHE_LINE = 64  # bytes


def aligned(*shape: int) -> Array:
    """Return float32 zeros that begin on a cache line, where wide loads are quickest."""
    room = np.zeros(math.prod(shape) + _CACHE_LINE // 4, np.float32)
    return room[-room.ctypes.data % _CACHE_LINE // 4 :][: math.prod(shape)].reshape(shape)


def _summing(width: int) -> Any:
    """Return an instruction that sets out[at : at + width] = Σᵢ factors[i] × source[starts[i] + at :][:width]."""
    register = ir.VectorType(ir.FloatType(), width)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source, starts, factors, out = (
            context.make_array(signature.args[i])(context, builder, values[i]).data for i in range(4)
        )
        count, at = values[4:]
        total = cgutils.alloca_once_value(builder, ir.Constant(register, None))
        with cgutils.for_range(builder, count) as loop:
            start = builder.add(builder.load(builder.gep(starts, [loop.index])), at)
            row = builder.load(builder.bitcast(builder.gep(source, [start]), register.as_pointer()), align=4)
            factor = builder.load(builder.gep(factors, [loop.index]))
            first = builder.insert_element(ir.Constant(register, None), factor, ir.IntType(32)(0))
            spread = builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), width), None))
            builder.store(builder.fadd(builder.load(total), builder.fmul(row, spread)), total)
        builder.store(builder.load(total), builder.bitcast(builder.gep(out, [at]), register.as_pointer()), align=4)

    def sum_tile(typing: Any, source: Any, starts: Any, factors: Any, out: Any, count: Any, at: Any) -> Any:
        kinds = [(array.dtype, array.layout) for array in (source, factors, out, starts)]
        if kinds != [(types.float32, "C")] * 3 + [(types.int64, "C")]:
            return None
        return types.void(source, starts, factors, out, types.int64, types.int64), emit

    return instruction(sum_tile)


_sum_tile = _summing(TILE)
sum_16 = _summing(16)


@inline
def sum_rows(source: Array, starts: Array, factors: Array, out: Array, count: int, columns: int) -> None:
    """Write the sum of `count` rows, each times its factor. Row i begins at entry `starts[i]` of the flat source."""
    for at in range(0, columns, TILE):
        _sum_tile(source, starts, factors, out, count, at)
