"""The body frame and the world frame. An attitude is (roll φ, pitch θ, yaw ψ)."""

import math
from typing import TypeAlias

from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.trigonometry import sine_cosine
from kswarm_env.machinery.vectors import add_scaled, load, scale, store

Axes: TypeAlias = tuple[Vector, Vector, Vector]  # the columns of a matrix; of R_v, the body's axes in the world


@inline
def _tilt_sine_cosine(angle: float) -> tuple[float, float]:
    return (0.0, 1.0) if angle == 0.0 else sine_cosine(angle)  # level flight is the common case


@inline
def body_to_world(attitude: Vector) -> Axes:
    """Return R_v, the Z-Y-X rotation."""
    s_roll, c_roll = _tilt_sine_cosine(attitude[0])
    s_pitch, c_pitch = _tilt_sine_cosine(attitude[1])
    s_yaw, c_yaw = sine_cosine(attitude[2])
    return (
        (c_pitch * c_yaw, c_pitch * s_yaw, -s_pitch),
        (s_roll * s_pitch * c_yaw - c_roll * s_yaw, s_roll * s_pitch * s_yaw + c_roll * c_yaw, s_roll * c_pitch),
        (c_roll * s_pitch * c_yaw + s_roll * s_yaw, c_roll * s_pitch * s_yaw - s_roll * c_yaw, c_roll * c_pitch),
    )


@inline
def body_to_euler_rates(attitude: Vector) -> Axes:
    """Return R_w, which turns the body rates (p, q, r) into those of the attitude."""
    s_roll, c_roll = _tilt_sine_cosine(attitude[0])
    s_pitch, c_pitch = _tilt_sine_cosine(attitude[1])
    return (
        (1.0, 0.0, 0.0),
        (s_roll * s_pitch / c_pitch, c_roll, s_roll / c_pitch),
        (c_roll * s_pitch / c_pitch, -s_roll, c_roll / c_pitch),
    )


@inline
def _transposed(axes: Axes) -> Axes:
    x, y, z = axes
    return (x[0], y[0], z[0]), (x[1], y[1], z[1]), (x[2], y[2], z[2])


@inline
def in_world_frame(axes: Axes, vector: Vector) -> Vector:
    """Return R_v · vector."""
    return add_scaled(add_scaled(scale(axes[0], vector[0]), axes[1], vector[1]), axes[2], vector[2])


@inline
def in_body_frame(axes: Axes, vector: Vector) -> Vector:
    """Return R_vᵀ · vector."""
    return in_world_frame(_transposed(axes), vector)


@inline
def load_axes(matrix: Array) -> Axes:
    return _transposed((load(matrix[0]), load(matrix[1]), load(matrix[2])))


@inline
def store_axes(matrix: Array, axes: Axes) -> None:
    for row, values in enumerate(_transposed(axes)):
        store(matrix[row], values)


@inline
def wrap_angle(angle: float) -> float:
    return angle if abs(angle) <= math.pi else (angle + math.pi) % math.tau - math.pi
