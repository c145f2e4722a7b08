"""How a command moves a vehicle, and the 13 modes. The world and the planners all move it by `apply_command`."""

import math
from typing import NamedTuple

import numpy as np

from kswarm_env.core.vehicles.body import Body
from kswarm_env.core.vehicles.frames import body_to_euler_rates, body_to_world, in_world_frame, wrap_angle
from kswarm_env.core.vehicles.inertia import has_inertia, respond
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.vectors import ZERO, add, add_scaled, clamp, dot, load, scale, subtract

NUM_ACTIONS = 13
HOVER = 0
COMMANDED = NUM_ACTIONS  # in place of a mode: the step flies the command that is in the UAV's record
ACTION_NAMES = ("hover", "+u", "+v", "+w", "+p", "+q", "+r", "-u", "-v", "-w", "-p", "-q", "-r")
MODES = np.vstack([np.zeros(6), np.eye(6), 0.0 - np.eye(6)])  # u(σ): the command of each action
OUT_OF_PLANE = (3, 4, 5, 9, 10, 11)
ON_WHEELS = (HOVER, 1, 7, 6, 12)  # all that a ground robot can do
_IN_PLANE = np.array([HOVER if action in OUT_OF_PLANE else action for action in range(NUM_ACTIONS)])
_ON_GROUND = np.array([action if action in ON_WHEELS else HOVER for action in range(NUM_ACTIONS)])
_AXIS, _SIGN = np.abs(MODES).argmax(axis=1), MODES.sum(axis=1)


class Airframe(NamedTuple):
    """What the kinematics need to know of one vehicle. An `airframes.AIRFRAME` record serves as well."""

    dt: float  # s
    speed: float  # v̄, m/s
    turn_rate: float  # w̄, rad/s
    max_tilt: float  # rad
    planar: bool  # it keeps to a plane, as a ground robot does in any scenario
    low: Vector  # the walls, m
    high: Vector
    radius: float = 0.0  # m
    ground: bool = False
    response_time: float = 0.0  # τ, s
    max_acceleration: float = math.inf  # m/s²


class Command(NamedTuple):
    """The input u of a vehicle, in its body frame."""

    velocity: Vector  # (u, v, w), as shares of v̄
    rates: Vector  # (p, q, r), as shares of w̄


@inline
def command_in(row: Array) -> Command:
    """Return the command in six numbers, such as a row of `MODES`."""
    return Command(load(row), (row[3], row[4], row[5]))


def action_mask(planar: bool, ground: bool = False) -> Array:
    """Return 1 for each action that does something of its own, shape (13,)."""
    return np.array([effective_action(each, planar, ground) == each for each in range(NUM_ACTIONS)], np.int8)


@inline
def effective_action(action: int, planar: bool, ground: bool = False) -> int:
    """Return the action that is flown: hover in place of one that leaves the plane, or that wheels cannot do."""
    return _ON_GROUND[action] if ground else _IN_PLANE[action] if planar else action


@inline
def mode_input(action: int) -> tuple[int, float]:
    """Return a mode's axis (0 to 5 for u, v, w, p, q, r) and its sign, which is 0 for hover."""
    return _AXIS[action], _SIGN[action]


@inline
def moved(position: Vector, direction: Vector, metres: float, airframe: Record) -> Vector:
    """Return the position after flying along a direction, held inside the walls."""
    x, y, z = add_scaled(position, direction, metres)
    low, high = airframe.low, airframe.high
    return clamp(x, low[0], high[0]), clamp(y, low[1], high[1]), clamp(z, low[2], high[2])


@inline
def _translated(body: Body, direction: Vector, airframe: Record, wind: Vector) -> tuple[Vector, Vector]:
    """Return the position and the velocity after a step in which v̄ · direction is commanded."""
    if not has_inertia(airframe):
        blown = add_scaled(body.position, wind, airframe.dt) if dot(wind, wind) > 0.0 else body.position
        position = moved(blown, direction, airframe.speed * airframe.dt, airframe)
        return position, scale(subtract(position, body.position), 1.0 / airframe.dt)
    way, (vx, vy, vz) = respond(body.velocity, add_scaled(wind, direction, airframe.speed), airframe)
    free, held = add(body.position, way), moved(body.position, way, 1.0, airframe)
    return held, (vx * (free[0] == held[0]), vy * (free[1] == held[1]), vz * (free[2] == held[2]))  # walls stop it


@inline
def _rotated(attitude: Vector, rates: Vector, airframe: Record) -> Vector:
    """Return the attitude after one Euler step."""
    angles, limit = scale(scale(rates, airframe.turn_rate), airframe.dt), airframe.max_tilt
    roll, pitch, yaw = add(attitude, in_world_frame(body_to_euler_rates(attitude), angles))
    return clamp(roll, -limit, limit), clamp(pitch, -limit, limit), wrap_angle(yaw)


@inline
def apply_command(body: Body, command: Command, airframe: Record, wind: Vector = ZERO) -> Body:
    """Return x + T · f(x, u): the body one step later. The rates take effect at once."""
    position, velocity = _translated(body, in_world_frame(body.axes, command.velocity), airframe, wind)
    attitude, axes = body.attitude, body.axes
    if dot(command.rates, command.rates) > 0.0:
        attitude = _rotated(attitude, command.rates, airframe)
        axes = body_to_world(attitude)
    return Body(position, attitude, axes, velocity)


@inline
def advance(body: Body, action: int, airframe: Record, wind: Vector = ZERO) -> Body:
    """Return x + T · f_σ(x): the body after a step in one of the 13 modes."""
    return apply_command(body, command_in(MODES[action]), airframe, wind)
