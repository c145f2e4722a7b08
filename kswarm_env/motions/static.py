"""An obstacle that stands still."""

from kswarm_env.machinery.arrays import Record, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.vectors import load
from kswarm_env.motions.base import Motion


@inline
def standing(obstacle: Record, metres: float, home: Record) -> Vector:
    return load(obstacle.center)


STATIC = Motion(standing, moves=False)
