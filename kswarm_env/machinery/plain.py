"""The instructions of `lanes` and `processor` in plain Python, for NUMBA_DISABLE_JIT=1. Lanes are arrays of four."""

import threading
from typing import Any

import numpy as np

from kswarm_env.machinery.arrays import Array

_counting = threading.Lock()


def lanes(x: float, y: float, z: float) -> Array:
    return np.array([x, y, z, 0.0])


def load_lanes(row: Array) -> Array:
    return row[:4].copy()


def store_lanes(row: Array, value: Array) -> None:
    row[:4] = value


def store_rounded(row: Array, start: int, value: Array) -> None:
    row[start : start + 3] = value[:3]


def where_less(a: Any, b: Any, then: Any, otherwise: Any) -> Array:
    return np.where(a < b, then, otherwise)


def magnitudes(a: Array) -> Array:
    return np.abs(a)


def atomic_add(row: Array, index: int, amount: int) -> int:
    with _counting:
        row[index] += amount
        return int(row[index] - amount)


def atomic_load(row: Array, index: int) -> int:
    return int(row[index])


def prefetch(item: Any, size: int) -> None:
    """Do nothing: it is only a hint."""
