"""The instructions of `lanes`, `wide`, `wide_arrays` and `processor` on small arrays, for NUMBA_DISABLE_JIT=1."""

import threading
from typing import Any

import numpy as np

from kswarm_env.machinery.arrays import Array

WIDTH = 8  # lanes of a wide value

_counting = threading.Lock()


def lanes(x: float, y: float, z: float) -> Array:
    return np.array([x, y, z, 0.0])


def load_lanes(row: Array) -> Array:
    return row[:4].copy()


def load_row(rows: Array, index: int) -> Array:
    return rows[index, :4].copy()


def store_lanes(row: Array, value: Array) -> None:
    row[:4] = value


def store_rounded(row: Array, start: int, value: Array) -> None:
    row[start : start + 3] = value[:3]


def store_within_one(row: Array, start: int, items: tuple[Any, ...]) -> None:
    values = np.concatenate([np.atleast_1d(item)[:3] for item in items])
    row[start : start + len(values)] = values.clip(-1.0, 1.0)


def where_less(a: Any, b: Any, then: Any, otherwise: Any) -> Array:
    return np.where(a < b, then, otherwise)


def magnitudes(a: Array) -> Array:
    return np.abs(a)


def floors(a: Array) -> Array:
    return np.floor(a)


def spread(value: float) -> Array:
    return np.full(WIDTH, value)


def lane_numbers() -> Array:
    return np.arange(WIDTH)


def where(mask: Array, then: Any, otherwise: Any) -> Array:
    return np.where(mask, then, otherwise)


def any_lane(mask: Array) -> bool:
    return bool(mask.any())


def converted(value: Array, to: type) -> Array:
    return value.astype(to)


def square_root(value: Array) -> Array:
    return np.sqrt(value)


def load_wide(row: Array, start: int) -> Array:
    return row.flat[start + np.arange(WIDTH)]


def store_wide(row: Array, start: int, value: Array) -> None:
    row[start + np.arange(WIDTH)] = value


def look_up(table: Array, indices: Array, start: int) -> Array:
    return table[load_wide(indices, start)]


def look_up_two(table: Array, bits: Array) -> tuple[Array, Array]:
    return table[bits % 256], table[bits % 256 + 1]


def store_across(rows: Array, start: int, columns: tuple[Array, ...]) -> None:
    rows[start + np.arange(WIDTH)] = np.column_stack(columns)


def append_lanes(row: Array, count: int, base: int, mask: Array) -> int:
    row[count + np.arange(WIDTH)] = base + np.argsort(~mask, kind="stable")
    return count + int(mask.sum())


def atomic_add(row: Array, index: int, amount: int) -> int:
    with _counting:
        row[index] += amount
        return int(row[index] - amount)


def atomic_load(row: Array, index: int) -> int:
    return int(row[index])


def prefetch(item: Any, size: int) -> None:
    """Do nothing: it is only a hint."""


def prefetch_each(records: Array, indices: Array) -> None:
    """Likewise."""


def prefetch_ahead(array: Array, index: int, size: int) -> None:
    """Likewise."""


def keep_rolled() -> None:
    """Likewise."""


def opaque(index: int) -> int:
    return index
