"""An obstacle that stands still."""

from kswarm_env.arrays import Record, Vector
from kswarm_env.core.motions.base import Motion
from kswarm_env.core.vectors import load
from kswarm_env.jit import inline


@inline
def standing(obstacle: Record, metres: float, rules: Record) -> Vector:
    return load(obstacle.center)


STATIC = Motion(standing, moves=False)
