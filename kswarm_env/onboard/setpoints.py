"""Turns a mode into what an autopilot takes.

No quadrotor holds a roll or a pitch at rest. So the model's are virtual: they turn the velocities of later modes,
while the machine stays level and follows only the model's yaw.
"""

from kswarm_env.core.vehicles.body import body_of
from kswarm_env.core.vehicles.frames import body_to_world, in_body_frame, wrap_angle
from kswarm_env.core.vehicles.inertia import resting_point
from kswarm_env.core.vehicles.kinematics import advance, mode_input
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, kernel
from kswarm_env.machinery.vectors import ZERO, clamp, length, scale, store


@inline
def _fenced(speed: float, rest: Vector, axis: int, airframe: Record) -> float:
    """Return a speed along a world axis, cut so that the UAV can still stop inside the arena, or returns to it."""
    low, high = airframe.low[axis] - rest[axis], airframe.high[axis] - rest[axis]
    return clamp(speed, low / airframe.dt, high / airframe.dt)


@kernel
def write_setpoint(states: Array, mode: int, airframes: Array, velocity: Array) -> float:
    """Write a mode's `velocity` (3,) in the level body frame, and return its yaw rate. The arrays have one UAV."""
    own, airframe = states[0], airframes[0]
    body, (axis, sign) = body_of(own), mode_input(mode)
    x, y, z = scale(body.axes[axis], sign * airframe.speed) if axis < 3 else ZERO
    rest = resting_point(body.position, body.velocity, airframe)  # the simulator's outer walls are not really there
    inside = _fenced(x, rest, 0, airframe), _fenced(y, rest, 1, airframe), _fenced(z, rest, 2, airframe)
    inside = scale(inside, airframe.speed / max(length(inside), airframe.speed))
    store(velocity, in_body_frame(body_to_world((0.0, 0.0, own.pose[5])), inside))
    return wrap_angle(advance(body, mode, airframe, ZERO).attitude[2] - own.pose[5]) / airframe.dt
