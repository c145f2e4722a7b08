"""The switched quadrotor: 13 modes, one Euler step each. The environment and the planners share these functions."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.trigonometry import sine_cosine
from kswarm_env.machinery.vectors import add_scaled, clamp, dot, load, store

NUM_ACTIONS = 13
HOVER = 0
ACTION_NAMES = ("hover", "+u", "+v", "+w", "+p", "+q", "+r", "-u", "-v", "-w", "-p", "-q", "-r")
OUT_OF_PLANE = (3, 4, 5, 9, 10, 11)
_IN_PLANE = np.array([HOVER if action in OUT_OF_PLANE else action for action in range(NUM_ACTIONS)])
_AXIS = np.array([0, *range(6), *range(6)])
_SIGN = np.array([0.0] + 6 * [1.0] + 6 * [-1.0])

Axes: TypeAlias = tuple[Vector, Vector, Vector]  # the body's x, y and z axis in the world: the columns of R_v


class Airframe(NamedTuple):
    """What the kinematics need to know."""

    dt: float  # s
    speed: float  # v̄, m/s
    turn_rate: float  # w̄, rad/s
    max_tilt: float  # rad
    planar: bool
    low: Vector  # the walls, m
    high: Vector


def action_mask(planar: bool) -> Array:
    """Return 1 for each action that does something of its own, shape (13,)."""
    mask = np.ones(NUM_ACTIONS, dtype=np.int8)
    mask[list(OUT_OF_PLANE)] = not planar
    return mask


@inline
def effective_action(action: int, planar: bool) -> int:
    """Return the action that is flown: in a planar scenario, hover in place of one that leaves the plane."""
    return _IN_PLANE[action] if planar else action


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


@inline
def body_at(pose: Array) -> Body:
    attitude = pose[3], pose[4], pose[5]
    return Body(load(pose), attitude, body_to_world(attitude))


@inline
def advance(body: Body, action: int, airframe: Record) -> Body:
    """Return x + T · f_σ(x): the body one step later. `airframe` is anything with the fields of `Airframe`."""
    axis, sign = mode_input(action)
    if axis < 3:
        direction = body.axes[0] if axis == 0 else body.axes[1] if axis == 1 else body.axes[2]
        position = moved(body.position, direction, sign * airframe.speed * airframe.dt, airframe)
        return Body(position, body.attitude, body.axes)
    attitude = turned(body.attitude, axis, sign * airframe.turn_rate * airframe.dt, airframe.max_tilt)
    return Body(body.position, attitude, body_to_world(attitude))
