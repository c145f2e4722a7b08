"""The velocity nearest to a target, within half-spaces and a top speed.

Half-spaces are taken one by one. If the best so far breaks one, the new best lies on its boundary, which leaves the
same problem in one dimension fewer (Seidel's method).
"""

import math
from typing import NamedTuple

from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.records import VECTOR, record
from kswarm_env.machinery.vectors import ZERO, add, add_scaled, clamp, cross, dot, limited, load, scale

# normal · v ≥ bound, with a normal of length 1. One that is `firm` never gives way, and must hold for v = 0.
HALF_SPACE = record(normal=VECTOR, bound="f8", firm="?")
UP = (0.0, 0.0, 1.0)
_TINY = 1e-12
_HALVINGS = 40


class Problem(NamedTuple):
    """Of 3 `dimensions`; or of 2, in the plane across `axis`; or of 1, along it."""

    target: Vector
    speed: float
    dimensions: int
    axis: Vector


@inline
def _shortfall(space: Record, slack: float, velocity: Vector) -> float:
    return space.bound - (0.0 if space.firm else slack) - dot(load(space.normal), velocity)


@subroutine
def _on_line(spaces: Array, slack: float, problem: Problem, middle: Vector, direction: Vector) -> tuple[bool, Vector]:
    """Solve it on a line, given by its point nearest to 0."""
    room = problem.speed**2 - dot(middle, middle)
    high = math.sqrt(max(room, 0.0))
    low = -high
    for space in spaces:
        slope, shortfall = dot(load(space.normal), direction), _shortfall(space, slack, middle)
        if slope > _TINY:
            low = max(low, shortfall / slope)
        elif slope < -_TINY:
            high = min(high, shortfall / slope)
        elif shortfall > _TINY:
            return False, ZERO
    best = add_scaled(middle, direction, clamp(dot(problem.target, direction), low, high))
    return room >= 0.0 and low <= high + _TINY, best


@subroutine
def _in_plane(spaces: Array, slack: float, problem: Problem, normal: Vector, offset: float) -> tuple[bool, Vector]:
    middle, room = scale(normal, offset), problem.speed**2 - offset**2
    flat = add_scaled(problem.target, normal, -dot(problem.target, normal))
    found, best = room >= 0.0, add(middle, limited(flat, math.sqrt(max(room, 0.0))))
    for index, space in enumerate(spaces):
        if found and _shortfall(space, slack, best) > _TINY:
            across = add_scaled(load(space.normal), normal, -dot(load(space.normal), normal))
            square = dot(across, across)
            if square < _TINY**2:
                return False, ZERO
            point = add_scaled(middle, across, _shortfall(space, slack, middle) / square)
            direction = scale(cross(normal, across), 1.0 / math.sqrt(square))
            found, best = _on_line(spaces[:index], slack, problem, point, direction)
    return found, best


@subroutine
def _solve(spaces: Array, slack: float, problem: Problem) -> tuple[bool, Vector]:
    if problem.dimensions == 1:
        return _on_line(spaces, slack, problem, ZERO, problem.axis)
    if problem.dimensions == 2:
        return _in_plane(spaces, slack, problem, problem.axis, 0.0)
    found, best = True, limited(problem.target, problem.speed)
    for index, space in enumerate(spaces):
        if found and _shortfall(space, slack, best) > _TINY:
            found, best = _in_plane(spaces[:index], slack, problem, load(space.normal), _shortfall(space, slack, ZERO))
    return found, best


@subroutine
def nearest_velocity(spaces: Array, problem: Problem) -> tuple[bool, Vector]:
    """Return whether all `spaces` can hold, and the solution; or else the one whose worst violation is least."""
    found, best = _solve(spaces, 0.0, problem)
    if found:
        return True, best
    too_little, enough, best = 0.0, 0.0, ZERO
    for space in spaces:
        enough = max(enough, space.bound)
    for _ in range(_HALVINGS):
        slack = 0.5 * (too_little + enough)
        found, velocity = _solve(spaces, slack, problem)
        too_little, enough, best = (too_little, slack, velocity) if found else (slack, enough, best)
    return False, best
