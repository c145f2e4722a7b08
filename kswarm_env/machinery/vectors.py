"""Three-vectors as tuples, which compiled code keeps in registers."""

import math

from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline

NOWHERE = (math.nan, math.nan, math.nan)
ZERO = (0.0, 0.0, 0.0)


@inline
def load(row: Array) -> Vector:
    return row[0], row[1], row[2]


@inline
def store(row: Array, value: Vector) -> None:
    row[0], row[1], row[2] = value


@inline
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scale(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inline
def add_scaled(a: Vector, b: Vector, factor: float) -> Vector:
    """Return a + factor · b."""
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def length(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inline
def distance_squared(a: Vector, b: Vector) -> float:
    offset = subtract(a, b)
    return dot(offset, offset)


@inline
def distance(a: Vector, b: Vector) -> float:
    return math.sqrt(distance_squared(a, b))


@inline
def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inline
def closest_approach(before: Vector, after: Vector) -> Vector:
    """Return an offset that moves in a straight line, at the instant when it is shortest."""
    move = subtract(after, before)
    return add_scaled(before, move, clamp(-dot(before, move) / max(dot(move, move), 1e-30), 0.0, 1.0))
