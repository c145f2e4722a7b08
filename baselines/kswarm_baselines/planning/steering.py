"""Turns a wish in the world frame into a velocity action."""

import math

from kswarm_env.core.vehicles.body import Body
from kswarm_env.core.vehicles.frames import in_body_frame
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.vectors import clamp, length, limited, scale, store


@inline
def velocity_towards(offset: Vector, slack: float, airframe: Record) -> Vector:
    """Return the velocity that comes within `slack` of a point soonest, and does not overshoot in a step."""
    away = length(offset)
    return limited(scale(offset, max(away - slack, 0.0) / (max(away, 1e-12) * airframe.dt)), airframe.speed)


@inline
def swung_right(way: Vector, angle: float) -> Vector:
    (x, y, z), sine, cosine = way, math.sin(angle), math.cos(angle)
    return cosine * x + sine * y, cosine * y - sine * x, z


@inline
def steer(action: Array, body: Body, velocity: Vector, airframe: Record) -> None:
    """Write the `action` (4,) nearest to a velocity. A ground robot turns its front or its back that way."""
    u, v, w = limited(scale(in_body_frame(body.axes, velocity), 1.0 / airframe.speed), 1.0)
    store(action, (u, 0.0 if airframe.ground else v, 0.0 if airframe.planar else w))
    bearing = math.atan2(v if u >= 0.0 else -v, abs(u)) if airframe.ground else 0.0
    action[3] = clamp(bearing / (airframe.turn_rate * airframe.dt), -1.0, 1.0)
