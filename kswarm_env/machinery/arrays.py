"""Names for the array types in annotations."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any  # one element of a structured array; inside a kernel its fields are attributes
Vector: TypeAlias = tuple[float, float, float]
