"""A circle of radius `size`."""

import math

from kswarm_env.arrays import Record
from kswarm_env.core.lanes import Lanes
from kswarm_env.core.motions.base import Motion, placed
from kswarm_env.core.trigonometry import sine_cosine
from kswarm_env.jit import inline


@inline
def on_circle(obstacle: Record, metres: float, rules: Record) -> Lanes:
    sine, cosine = sine_cosine(obstacle.phase + metres / obstacle.size)
    return placed(obstacle, (cosine, sine, 0.0))


CIRCLE = Motion(on_circle, lap=math.tau)
