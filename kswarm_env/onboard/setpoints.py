"""Turns an action into what an autopilot takes.

No quadrotor holds a roll or a pitch at rest. So the model's are virtual: they turn the velocities of later modes,
while the machine stays level and follows only the model's yaw.
"""

from typing import Any

from kswarm_env.core.vehicles.body import body_of
from kswarm_env.core.vehicles.frames import body_to_world, in_body_frame, in_world_frame, wrap_angle
from kswarm_env.core.vehicles.inertia import resting_point
from kswarm_env.core.vehicles.kinematics import apply_command, command_in
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, kernel
from kswarm_env.machinery.vectors import ZERO, clamp, length, scale, store
from kswarm_env.onboard.radio import command_of


@inline
def _fenced(speed: float, rest: Vector, axis: int, airframe: Record) -> float:
    """Return a speed along a world axis, cut so that the UAV can still stop inside the arena, or returns to it."""
    low, high = airframe.low[axis] - rest[axis], airframe.high[axis] - rest[axis]
    return clamp(speed, low / airframe.dt, high / airframe.dt)


def write_setpoint(states: Array, mode: Any, airframes: Array, velocity: Array) -> float:
    """Write an action's `velocity` (3,) in the level body frame, and return its yaw rate. The arrays have one UAV."""
    return _write_setpoint(states, command_of(mode).copy(), airframes, velocity)


@kernel
def _write_setpoint(states: Array, row: Array, airframes: Array, velocity: Array) -> float:
    own, airframe = states[0], airframes[0]
    body, command = body_of(own), command_in(row)
    x, y, z = scale(in_world_frame(body.axes, command.velocity), airframe.speed)
    rest = resting_point(body.position, body.velocity, airframe)  # the simulator's outer walls are not really there
    inside = _fenced(x, rest, 0, airframe), _fenced(y, rest, 1, airframe), _fenced(z, rest, 2, airframe)
    inside = scale(inside, airframe.speed / max(length(inside), airframe.speed))
    store(velocity, in_body_frame(body_to_world((0.0, 0.0, own.pose[5])), inside))
    return wrap_angle(apply_command(body, command, airframe, ZERO).attitude[2] - own.pose[5]) / airframe.dt
