"""Moves `wide` values to and from rows of arrays. For compiled code only; no bounds are checked."""

import itertools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, instruction
from kswarm_env.machinery.wide import FLOATS, INT32, MASK, WIDTH, Wide, WideType, widened

# For each set of lanes, taken as the bits of a byte: their numbers in order, then those of the others.
_LANES_OF = np.argsort(~np.arange(2**WIDTH)[:, None] >> np.arange(WIDTH) & 1, kind="stable").astype(np.uint8)


def _is_row(row: Any) -> bool:
    return isinstance(row, types.Array) and (row.ndim, row.layout) == (1, "C")


def _address(context: Any, builder: Any, row_type: Any, row: Any, start: Any) -> Any:
    first = builder.gep(context.make_array(row_type)(context, builder, row).data, [start])
    return builder.bitcast(first, ir.VectorType(context.get_data_type(row_type.dtype), WIDTH).as_pointer())


@instruction(lambda row, start: row.take(range(start, start + WIDTH), mode="clip"))
def load_wide(typing: Any, row: Any, start: Any) -> Any:
    """Return eight entries of `row.flat`, from `start` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, row, *values), align=1)

    return (WideType(row.dtype)(row, types.intp), emit) if row.layout == "C" else None


@instruction(lambda row, start, value: row.put(range(start, start + WIDTH), value))
def store_wide(typing: Any, row: Any, start: Any, value: Any) -> Any:
    """Overwrite eight entries of `row.flat`, from `start` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, row, *values[:2]), align=4)

    return (types.none(row, types.intp, WideType(row.dtype)), emit) if row.layout == "C" else None


@instruction(
    lambda rows, start, columns: rows.view("f8").put(range(4 * start, 4 * (start + WIDTH)), np.column_stack(columns))
)
def store_across(typing: Any, rows: Any, start: Any, columns: Any) -> Any:
    """Overwrite eight records of four floats from `start` on, each with a lane of the four `columns`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def picked(a: Any, b: Any, lanes: list[int]) -> Any:
            return builder.shuffle_vector(a, b, ir.VectorType(INT32, len(lanes))(lanes))

        a, b, c, d = cgutils.unpack_tuple(builder, values[2])
        first = builder.gep(context.make_array(rows)(context, builder, values[0]).data, [values[1]])
        for lane in range(WIDTH):
            row = picked(picked(a, b, [lane, lane + WIDTH]), picked(c, d, [lane, lane + WIDTH]), [0, 1, 2, 3])
            builder.store(row, builder.bitcast(builder.gep(first, [INT32(lane)]), row.type.as_pointer()), align=8)

    return types.none(rows, types.intp, types.UniTuple(FLOATS, 4)), emit


@instruction(lambda mask: int(np.packbits(mask, bitorder="little")[0]))
def _as_bits(typing: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), cgutils.intp_t)

    return types.intp(MASK), emit


@instruction(int.bit_count)
def _count_bits(typing: Any, bits: Any) -> Any:
    return types.intp(types.intp), lambda context, builder, signature, values: builder.ctpop(values[0])


@inline
def append_lanes(row: Array, count: int, mask: Wide, base: int, shift: int) -> int:
    """Append `base` + (lane << `shift`) for each lane in `mask` to the first `count` of a uint32 row. Return the count.

    This is how a choice becomes a list without a branch. It may spoil eight entries, for which the row must have room.
    """
    bits = _as_bits(mask)
    store_wide(row, count, (widened(load_wide(_LANES_OF, bits * WIDTH), np.uint32) << shift) + base)
    return count + _count_bits(bits)


@instruction(lambda table, bits: (table[bits % 256], table[bits % 256 + 1]))
def look_up_two(typing: Any, table: Any, bits: Any) -> Any:
    """Return the entries of a float64 table at each lane's lowest byte, and the entries after them."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(table)(context, builder, values[0]).data
        indices = builder.and_(values[1], values[1].type(255))
        both = [context.get_value_type(FLOATS)(None)] * 2
        for lane, later in itertools.product(map(INT32, range(WIDTH)), range(2)):
            entry = builder.gep(builder.gep(data, [builder.extract_element(indices, lane)]), [INT32(later)])
            both[later] = builder.insert_element(both[later], builder.load(entry), lane)
        return context.make_tuple(builder, signature.return_type, both)

    return (types.UniTuple(FLOATS, 2)(table, bits), emit) if _is_row(table) and table.dtype == types.float64 else None
