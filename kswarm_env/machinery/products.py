"""Weighted sums of rows of float32, which is nearly all the work of the learned predictor.

A sum stays in SIMD registers until it is done, which a plain loop does not achieve. Each entry is rounded as in that
loop, so the result depends on neither the processor nor the batch.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, instruction
from kswarm_env.machinery.records import aligned_zeros
from kswarm_env.machinery.wide import WIDTH
from kswarm_env.machinery.wide_arrays import append_lanes, load_wide

NARROW, TILE = 16, 64  # columns that are summed at once, of plain rows and of packed ones; rows go in whole such tiles
_UPPER = 0xFFFF0000  # the bits of a float32 that a bfloat16 keeps
_WORD, _FLOAT = ir.IntType(32), ir.FloatType()


def aligned(*shape: int) -> Array:
    """Return float32 `aligned_zeros`."""
    return aligned_zeros(shape, np.float32)


def to_bfloat16(values: Array) -> Array:
    """Return the nearest bfloat16 values, as float32."""
    return ((values.astype(np.float32).view(np.uint32) + 0x8000) & _UPPER).view(np.float32)


def pack_rows(values: Array) -> Array:
    """Return flat rows as bfloat16, two to a word. Reading weights takes longer than multiplying by them."""
    first, second = to_bfloat16(values).view(np.uint32).reshape(-1, 2, TILE // 2).swapaxes(0, 1)
    packed = aligned(first.size).view(np.uint32)
    packed[:] = (first | second >> 16).ravel()
    return packed


def _load(builder: Any, data: Any, index: Any, kind: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(data, [index]), kind.as_pointer()), align=4)


def _plain_tile(width: int) -> Callable[..., list[Any]]:
    return lambda builder, data, index: [_load(builder, data, index, ir.VectorType(_FLOAT, width))]


def _packed_tile(builder: Any, data: Any, index: Any) -> list[Any]:
    words = _load(builder, data, builder.lshr(index, index.type(1)), ir.VectorType(_WORD, TILE // 2))
    halves = builder.and_(words, words.type([_UPPER] * (TILE // 2))), builder.shl(words, words.type([16] * (TILE // 2)))
    return [builder.bitcast(half, ir.VectorType(_FLOAT, TILE // 2)) for half in halves]


def _summing(read_tile: Callable[..., list[Any]], dtype: Any, parts: int, width: int) -> Any:
    """Return an instruction that sums the tile at column `at`, which `read_tile` gives as `parts` × `width` floats."""
    register = ir.VectorType(_FLOAT, width)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arrays = (context.make_array(signature.args[i])(context, builder, values[i]).data for i in range(4))
        (source, starts, factors, out), (count, at) = arrays, values[4:]
        totals = [cgutils.alloca_once_value(builder, register(None)) for _ in range(parts)]
        with cgutils.for_range(builder, count) as loop:
            start, factor = (builder.load(builder.gep(array, [loop.index])) for array in (starts, factors))
            first = builder.insert_element(register(None), factor, _WORD(0))
            spread = builder.shuffle_vector(first, first, ir.VectorType(_WORD, width)(None))
            for total, part in zip(totals, read_tile(builder, source, builder.add(start, at)), strict=True):
                builder.store(builder.fadd(builder.load(total), builder.fmul(part, spread)), total)
        for part, total in enumerate(totals):
            address = builder.gep(out, [builder.add(at, at.type(part * width))])
            builder.store(builder.load(total), builder.bitcast(address, register.as_pointer()), align=4)

    def sum_tile(typing: Any, source: Any, starts: Any, factors: Any, out: Any, count: Any, at: Any) -> Any:
        wanted = [(each, "C") for each in (dtype, types.int64, types.float32, types.float32)]
        if [(array.dtype, array.layout) for array in (source, starts, factors, out)] != wanted:
            return None
        return types.void(source, starts, factors, out, types.int64, types.int64), emit

    return instruction(partial(_sum_in_python, parts * width))(sum_tile)


def _sum_in_python(width: int, source: Array, starts: Array, factors: Array, out: Array, count: int, at: int) -> None:
    """Do what such an instruction does, for NUMBA_DISABLE_JIT=1."""
    firsts, source = starts[:count, None] + at, source.ravel()
    if source.dtype == np.uint32:
        words = source[firsts // 2 + np.arange(TILE // 2)]
        rows = np.hstack([words & np.uint32(_UPPER), words << 16]).view(np.float32)
    else:
        rows = source[firsts + np.arange(width)]
    out[at : at + width] = (rows * factors[:count, None]).sum(axis=0)


_sum_narrow: Any = _summing(_plain_tile(NARROW), types.float32, 1, NARROW)
_sum_triple: Any = _summing(_plain_tile(3 * NARROW), types.float32, 1, 3 * NARROW)  # three sums wait less than one
_sum_packed: Any = _summing(_packed_tile, types.uint32, 2, TILE // 2)


@inline
def sum_rows(source: Array, starts: Array, factors: Array, out: Array, count: int, columns: int) -> None:
    """Write the sum of `count` rows, each times its factor. Row i begins at entry `starts[i]` of the flat source."""
    tripled = (columns + NARROW - 1) // (3 * NARROW) * (3 * NARROW)
    for at in range(0, tripled, 3 * NARROW):
        _sum_triple(source, starts, factors, out, count, at)
    for at in range(tripled, columns, NARROW):
        _sum_narrow(source, starts, factors, out, count, at)


@inline
def sum_packed_tile(source: Array, starts: Array, factors: Array, out: Array, count: int) -> None:
    """Like `sum_rows`, for rows of TILE columns from `pack_rows`. They begin where they did before packing."""
    _sum_packed(source, starts, factors, out, count, 0)


@inline
def list_positive(values: Array, size: int, found: Array) -> int:
    """List and count those of the first entries that are above 0. A float's bits, as a whole number, have its sign."""
    bits, count = values.view(np.int32), 0
    for first in range(0, size, WIDTH):
        count = append_lanes(found, count, 0 < load_wide(bits, first), first, 0)  # noqa: SIM300
    return count
