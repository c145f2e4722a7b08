"""The switched quadrotor: 13 modes, one Euler step each. The world and the planners all move it by `advance`."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kswarm_env.core.vehicles.inertia import has_inertia, respond
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.trigonometry import sine_cosine
from kswarm_env.machinery.vectors import ZERO, add, add_scaled, clamp, dot, load, scale, store, subtract

NUM_ACTIONS = 13
HOVER = 0
ACTION_NAMES = ("hover", "+u", "+v", "+w", "+p", "+q", "+r", "-u", "-v", "-w", "-p", "-q", "-r")
OUT_OF_PLANE = (3, 4, 5, 9, 10, 11)
ON_WHEELS = (HOVER, 1, 7, 6, 12)  # all that a ground robot can do
_IN_PLANE = np.array([HOVER if action in OUT_OF_PLANE else action for action in range(NUM_ACTIONS)])
_ON_GROUND = np.array([action if action in ON_WHEELS else HOVER for action in range(NUM_ACTIONS)])
_AXIS = np.array([0, *range(6), *range(6)])
_SIGN = np.array([0.0] + 6 * [1.0] + 6 * [-1.0])
_THRUST = (_SIGN[:, None] * (_AXIS[:, None] == np.arange(3))).copy()  # (u, v, w) of each mode

Axes: TypeAlias = tuple[Vector, Vector, Vector]  # the body's x, y and z axis in the world: the columns of R_v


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


def action_mask(planar: bool, ground: bool = False) -> Array:
    """Return 1 for each action that does something of its own, shape (13,)."""
    return np.array([effective_action(each, planar, ground) == each for each in range(NUM_ACTIONS)], np.int8)


@inline
def effective_action(action: int, planar: bool, ground: bool = False) -> int:
    """Return the action that is flown: hover in place of one that leaves the plane, or that wheels cannot do."""
    return _ON_GROUND[action] if ground else _IN_PLANE[action] if planar else action


@inline
def mode_input(action: int) -> tuple[int, float]:
    """Return u(σ) for σ = action + 1, as an axis (0 to 5 for u, v, w, p, q, r) and a sign, which is 0 for hover."""
    return _AXIS[action], _SIGN[action]


@inline
def _tilt_sine_cosine(angle: float) -> tuple[float, float]:
    return (0.0, 1.0) if angle == 0.0 else sine_cosine(angle)  # level flight is the common case


@inline
def body_to_world(attitude: Vector) -> Axes:
    """Return the columns of R_v, the Z-Y-X rotation by (roll φ, pitch θ, yaw ψ)."""
    s_roll, c_roll = _tilt_sine_cosine(attitude[0])
    s_pitch, c_pitch = _tilt_sine_cosine(attitude[1])
    s_yaw, c_yaw = sine_cosine(attitude[2])
    return (
        (c_pitch * c_yaw, c_pitch * s_yaw, -s_pitch),
        (s_roll * s_pitch * c_yaw - c_roll * s_yaw, s_roll * s_pitch * s_yaw + c_roll * c_yaw, s_roll * c_pitch),
        (c_roll * s_pitch * c_yaw + s_roll * s_yaw, c_roll * s_pitch * s_yaw - s_roll * c_yaw, c_roll * c_pitch),
    )


@inline
def in_body_frame(axes: Axes, vector: Vector) -> Vector:
    """Return R_vᵀ · vector."""
    return dot(axes[0], vector), dot(axes[1], vector), dot(axes[2], vector)


@inline
def in_world_frame(axes: Axes, vector: Vector) -> Vector:
    """Return R_v · vector."""
    return add_scaled(add_scaled(scale(axes[0], vector[0]), axes[1], vector[1]), axes[2], vector[2])


@inline
def load_axes(rows: Array) -> Axes:
    return load(rows[0]), load(rows[1]), load(rows[2])


@inline
def store_axes(rows: Array, axes: Axes) -> None:
    store(rows[0], axes[0])
    store(rows[1], axes[1])
    store(rows[2], axes[2])


@inline
def euler_rates(attitude: Vector, axis: int) -> Vector:
    """Return the column of R_w for a unit body rate about axis 3 (p), 4 (q) or 5 (r)."""
    if axis == 3:
        return 1.0, 0.0, 0.0
    s_roll, c_roll = _tilt_sine_cosine(attitude[0])
    s_pitch, c_pitch = _tilt_sine_cosine(attitude[1])
    about_vertical, about_lateral = (s_roll, c_roll) if axis == 4 else (c_roll, -s_roll)
    return about_vertical * s_pitch / c_pitch, about_lateral, about_vertical / c_pitch


@inline
def wrap_angle(angle: float) -> float:
    return angle if abs(angle) <= math.pi else (angle + math.pi) % math.tau - math.pi


@inline
def turned(attitude: Vector, axis: int, angle: float, max_tilt: float) -> Vector:
    """Return the attitude after one Euler step of `angle` about a body axis."""
    roll, pitch, yaw = add_scaled(attitude, euler_rates(attitude, axis), angle)
    return clamp(roll, -max_tilt, max_tilt), clamp(pitch, -max_tilt, max_tilt), wrap_angle(yaw)


@inline
def moved(position: Vector, direction: Vector, metres: float, airframe: Record) -> Vector:
    """Return the position after flying along a direction, held inside the walls."""
    x, y, z = add_scaled(position, direction, metres)
    low, high = airframe.low, airframe.high
    return clamp(x, low[0], high[0]), clamp(y, low[1], high[1]), clamp(z, low[2], high[2])


class Body(NamedTuple):
    """A pose, with its rotation kept so that flying straight needs no trigonometry."""

    position: Vector
    attitude: Vector
    axes: Axes
    velocity: Vector = ZERO  # in the world frame; compiled code must give it, as Numba fills in no defaults


@inline
def body_at(pose: Array, velocity: Vector = ZERO) -> Body:
    attitude = pose[3], pose[4], pose[5]
    return Body(load(pose), attitude, body_to_world(attitude), velocity)


@inline
def _translated(body: Body, direction: Vector, airframe: Record, wind: Vector) -> tuple[Vector, Vector]:
    """Return the position and the velocity after a step in which the mode commands v̄ · direction."""
    if not has_inertia(airframe):
        blown = add_scaled(body.position, wind, airframe.dt) if dot(wind, wind) > 0.0 else body.position
        position = moved(blown, direction, airframe.speed * airframe.dt, airframe)
        return position, scale(subtract(position, body.position), 1.0 / airframe.dt)
    way, (vx, vy, vz) = respond(body.velocity, add_scaled(wind, direction, airframe.speed), airframe)
    free, held = add(body.position, way), moved(body.position, way, 1.0, airframe)
    return held, (vx * (free[0] == held[0]), vy * (free[1] == held[1]), vz * (free[2] == held[2]))  # walls stop it


@inline
def advance(body: Body, action: int, airframe: Record, wind: Vector = ZERO) -> Body:
    """Return x + T · f_σ(x): the body one step later. Turning is instant, and commands no velocity."""
    position, velocity = _translated(body, in_world_frame(body.axes, load(_THRUST[action])), airframe, wind)
    axis, sign = mode_input(action)
    if axis < 3:
        return Body(position, body.attitude, body.axes, velocity)
    attitude = turned(body.attitude, axis, sign * airframe.turn_rate * airframe.dt, airframe.max_tilt)
    return Body(position, attitude, body_to_world(attitude), velocity)
