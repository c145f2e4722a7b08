"""Records: elements of structured arrays, whose fields kernels read as attributes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import COMPILING
from kswarm_env.machinery.processor import CACHE_LINE

VECTOR = ("f8", (3,))
PADDED = ("f8", (4,))  # a vector that is quicker to store; its fourth number means nothing
PAIR = ("f8", (2,))


class _PlainRecord(np.void):  # type: ignore[misc]
    """What Numba makes of a record, for plain Python. Small integers widen, as they do in compiled arithmetic."""

    def __getattribute__(self, name: str) -> Any:
        if name not in (super().__getattribute__("dtype").fields or ()):
            return super().__getattribute__(name)
        value = self[name]
        return value.item() if isinstance(value, np.bool_ | np.signedinteger | np.uint32) else value

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def record(**fields: Any) -> np.dtype[Any]:
    """Return the dtype of a record with these fields. After a last vector there is room for `vectors.load`."""
    last = np.dtype([*fields.values()][-1])
    fields |= {"padding": "f8"} if last.shape[-1:] == (3,) else {}
    dtype = np.dtype(list(fields.items()), align=True)
    return dtype if COMPILING else np.dtype((_PlainRecord, dtype))


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return zeros that begin on a cache line, and have another after them for wide loads to read on into."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + 2 * CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, room, -room.ctypes.data % CACHE_LINE)


def filled(dtype: np.dtype[Any], count: int, values: Mapping[str, Any]) -> Array:
    """Return `count` records with these values; None becomes NaN."""
    records = np.zeros(count, dtype)
    for name, value in values.items():
        records[name] = np.nan if value is None else value
    return records
