"""Released functions that kswarm itself no longer calls. `moved.py` leads here from their old places."""

from kswarm_env.core.perception.tracking import filter_fading
from kswarm_env.core.vehicles.frames import body_to_euler_rates, wrap_angle
from kswarm_env.machinery.arrays import Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.vectors import add_scaled, clamp


@inline
def lanes(x: float, y: float, z: float) -> Vector:
    return x, y, z


@inline
def euler_rates(attitude: Vector, axis: int) -> Vector:
    return body_to_euler_rates(attitude)[axis - 3]


@inline
def turned(attitude: Vector, axis: int, angle: float, max_tilt: float) -> Vector:
    roll, pitch, yaw = add_scaled(attitude, euler_rates(attitude, axis), angle)
    return clamp(roll, -max_tilt, max_tilt), clamp(pitch, -max_tilt, max_tilt), wrap_angle(yaw)


def filter_rules(dt: float) -> dict[str, float]:
    return {"fading": filter_fading(dt)}
