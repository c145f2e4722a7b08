"""A circle of radius `size`."""

import math

from kswarm_env.machinery.arrays import Record, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.trigonometry import sine_cosine
from kswarm_env.motions.base import Motion, placed


@inline
def on_circle(obstacle: Record, metres: float, home: Record) -> Vector:
    sine, cosine = sine_cosine(obstacle.phase + metres / obstacle.size)
    return placed(obstacle, (cosine, sine, 0.0))


CIRCLE = Motion(on_circle, lap=math.tau)
