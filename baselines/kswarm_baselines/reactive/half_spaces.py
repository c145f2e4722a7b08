"""The velocities that each method allows beside one other body: a normal n and a bound b, for n · v ≥ b."""

import math
from typing import NamedTuple

from kswarm_env.machinery.arrays import Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.vectors import add_scaled, closest_approach, dot, length, scale, subtract


class Encounter(NamedTuple):
    """A UAV and another body."""

    offset: Vector  # from the UAV to the body
    own_velocity: Vector
    velocity: Vector
    reach: float  # the distance to keep
    share: float  # of the avoiding that falls to the UAV


@inline
def _unit(vector: Vector, axis: Vector) -> Vector:
    """Return a vector's direction; for one that has none, that to the right of an axis."""
    if length(vector) > 1e-12:
        return scale(vector, 1.0 / length(vector))
    level = math.hypot(axis[0], axis[1])
    return (axis[1] / level, -axis[0] / level, 0.0) if level > 1e-12 else (1.0, 0.0, 0.0)


@inline
def orca_half_space(meeting: Encounter, horizon: float, recovery: float) -> tuple[Vector, float]:
    """Return ORCA^τ of van den Berg, Guy, Lin and Manocha (2011), with τ the `horizon`, or `recovery` when too near.

    The velocity obstacle is a cone that a sphere cuts off. The UAV takes its share of u, the least change of the
    relative velocity that leads to its boundary.
    """
    offset, relative = meeting.offset, subtract(meeting.own_velocity, meeting.velocity)
    apart = length(offset)
    time = horizon if apart > meeting.reach else recovery
    from_centre = add_scaled(relative, offset, -1.0 / time)
    if apart <= meeting.reach or -dot(from_centre, offset) > meeting.reach * length(from_centre):
        normal, change = _unit(from_centre, offset), meeting.reach / time - length(from_centre)
    else:
        axis, sine = scale(offset, 1.0 / apart), meeting.reach / apart
        side = _unit(add_scaled(relative, axis, -dot(relative, axis)), axis)
        normal = add_scaled(scale(side, math.sqrt(1.0 - sine * sine)), axis, -sine)
        change = -dot(relative, normal)
    return normal, dot(normal, meeting.own_velocity) + meeting.share * change


@inline
def barrier_half_space(meeting: Encounter, horizon: float, recovery: float, preview: float) -> tuple[Vector, float]:
    """Return dh/dt ≥ −h / `horizon` (or `recovery`, where h < 0) for the barrier h = distance − reach.

    The distance is to the nearest point of the body's way in the next `preview` seconds, so a UAV steps out of it.
    Two UAVs that each take half of h, and of their joint motion, keep the whole condition between them.
    """
    nearest = closest_approach(meeting.offset, add_scaled(meeting.offset, meeting.velocity, preview))
    normal, barrier = _unit(scale(nearest, -1.0), meeting.velocity), length(nearest) - meeting.reach
    joint = add_scaled(meeting.own_velocity, subtract(meeting.velocity, meeting.own_velocity), meeting.share)
    return normal, dot(normal, joint) - meeting.share * barrier / (horizon if barrier > 0.0 else recovery)
