"""Moves `wide` values to and from rows of arrays. For compiled code only; no bounds are checked."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from kswarm_env.machinery.jit import instruction
from kswarm_env.machinery.processor import emit_prefetch
from kswarm_env.machinery.wide import FLOATS, INT32, INTEGERS, MASK, WIDTH, WideType, emit_shuffle, emit_spread

# For each set of lanes, taken as the bits of a byte: their numbers in order, then those of the others.
_LANES_OF = np.argsort(~np.arange(2**WIDTH)[:, None] >> np.arange(WIDTH) & 1, kind="stable").astype(np.uint8)


def _is_row(row: Any) -> bool:
    return isinstance(row, types.Array) and (row.ndim, row.layout) == (1, "C")


def _address(context: Any, builder: Any, row_type: Any, row: Any, start: Any) -> Any:
    first = builder.gep(context.make_array(row_type)(context, builder, row).data, [start])
    return builder.bitcast(first, ir.VectorType(context.get_data_type(row_type.dtype), WIDTH).as_pointer())


@instruction
def load_wide(typing: Any, row: Any, start: Any) -> Any:
    """Return eight entries of `row.flat`, from `start` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, row, *values), align=4)

    return (WideType(row.dtype)(row, types.intp), emit) if row.layout == "C" else None


@instruction
def store_wide(typing: Any, row: Any, start: Any, value: Any) -> Any:
    """Overwrite eight entries of a row, from `start` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, row, *values[:2]), align=4)

    return (types.none(row, types.intp, WideType(row.dtype)), emit) if _is_row(row) else None


@instruction
def store_across(typing: Any, rows: Any, start: Any, columns: Any) -> Any:
    """Overwrite eight of the float64 `rows` (n, 4) from `start` on, each with a lane of the four `columns`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        a, b, c, d = cgutils.unpack_tuple(builder, values[2])
        first = _address(context, builder, rows, values[0], builder.mul(values[1], values[1].type(4)))
        for half, lanes in enumerate((range(4), range(4, WIDTH))):  # in this order it takes the fewest shuffles
            zipped = [lane + side for lane in lanes for side in (0, WIDTH)]
            left, right = emit_shuffle(builder, a, b, zipped), emit_shuffle(builder, c, d, zipped)
            for part in range(2):
                picked = [4 * part + entry for entry in (0, 1, 8, 9, 2, 3, 10, 11)]
                two_rows = builder.gep(first, [INT32(2 * half + part)])
                builder.store(emit_shuffle(builder, left, right, picked), two_rows, align=8)

    fits = rows == types.Array(types.float64, 2, "C")
    return (types.none(rows, types.intp, types.UniTuple(FLOATS, 4)), emit) if fits else None


@instruction
def append_lanes(typing: Any, row: Any, count: Any, base: Any, mask: Any) -> Any:
    """Append `base` + the number of each lane in `mask` to the first `count` of a uint32 row. Return the new count.

    This is how a choice becomes a list without a branch. It may spoil eight entries, for which the row must have room.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, count, base, mask = values
        bits = builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), count.type)
        table = context.insert_unique_const(builder.module, "lanes_of", cgutils.make_bytearray(_LANES_OF.tobytes()))
        table = builder.bitcast(table, ir.VectorType(ir.IntType(8), WIDTH).as_pointer())
        lanes = builder.zext(builder.load(builder.gep(table, [bits]), align=1), ir.VectorType(INT32, WIDTH))
        end = _address(context, builder, row, array, count)
        builder.store(builder.add(lanes, emit_spread(builder, base)), end, align=4)
        return builder.add(count, builder.ctpop(bits))

    fits = _is_row(row) and row.dtype == types.uint32
    return (types.intp(row, types.intp, types.uint32, MASK), emit) if fits else None


@instruction
def look_up(typing: Any, table: Any, indices: Any, start: Any) -> Any:
    """Return `table[indices[start : start + 8]]`, for uint32 indices."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, found = context.make_array(table)(context, builder, values[0]).data, context.get_value_type(FLOATS)(None)
        first = builder.bitcast(_address(context, builder, indices, *values[1:]), INT32.as_pointer())
        for lane in map(INT32, range(WIDTH)):
            index = builder.zext(builder.load(builder.gep(first, [lane])), ir.IntType(64))
            found = builder.insert_element(found, builder.load(builder.gep(data, [index])), lane)
        return found

    fits = _is_row(table) and _is_row(indices) and (table.dtype, indices.dtype) == (types.float64, types.uint32)
    return (FLOATS(table, indices, types.intp), emit) if fits else None


@instruction
def look_up_two(typing: Any, table: Any, bits: Any) -> Any:
    """Return the entries of a float64 table at each lane's lowest byte, and the entries after them."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Eight plain loads are quicker than a processor's own gather. Their indices come soonest by way of memory,
        # and the empty assembly keeps LLVM from taking another.
        byte, pair = ir.IntType(8), ir.VectorType(ir.DoubleType(), 2).as_pointer()
        room = cgutils.alloca_once(builder, ir.VectorType(byte, WIDTH))
        builder.store(builder.trunc(values[1], ir.VectorType(byte, WIDTH)), room)
        indices = builder.bitcast(room, byte.as_pointer())
        builder.asm(ir.FunctionType(ir.VoidType(), [indices.type]), "", "r,~{memory}", [indices], True)
        data, parts = context.make_array(table)(context, builder, values[0]).data, []
        for lane in map(INT32, range(WIDTH)):
            index = builder.zext(builder.load(builder.gep(indices, [lane])), ir.IntType(64))
            parts.append(builder.load(builder.bitcast(builder.gep(data, [index]), pair), align=8))
        while len(parts) > 2:
            lanes = range(2 * parts[0].type.count)
            parts = [emit_shuffle(builder, a, b, lanes) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        both = [emit_shuffle(builder, parts[0], parts[1], range(first, 2 * WIDTH, 2)) for first in (0, 1)]
        return context.make_tuple(builder, signature.return_type, both)

    return (types.UniTuple(FLOATS, 2)(table, bits), emit) if _is_row(table) and table.dtype == types.float64 else None


@instruction
def prefetch_each(typing: Any, records: Any, indices: Any) -> Any:
    """Start to load `records.flat[indices]`. Nothing waits for them, and an index out of bounds does no harm."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = builder.bitcast(context.make_array(records)(context, builder, values[0]).data, cgutils.voidptr_t)
        offsets = builder.mul(values[1], values[1].type(records.dtype.size))
        for lane in map(INT32, range(WIDTH)):
            emit_prefetch(builder, builder.gep(data, [builder.extract_element(offsets, lane)]), records.dtype.size)

    return (types.none(records, INTEGERS), emit) if records.layout == "C" else None
