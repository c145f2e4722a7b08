"""A circle of radius `size`."""

import math

from kswarm_env.arrays import Record, Vector
from kswarm_env.core.motions.base import Motion, placed
from kswarm_env.jit import inline


@inline
def on_circle(obstacle: Record, metres: float, rules: Record) -> Vector:
    angle = obstacle.phase + metres / obstacle.size
    return placed(obstacle, (math.cos(angle), math.sin(angle), 0.0))


CIRCLE = Motion(on_circle, lap=math.tau)
