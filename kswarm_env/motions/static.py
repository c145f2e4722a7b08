"""An obstacle that stands still."""

from kswarm_env.machinery.arrays import Record
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.lanes import Lanes, load_lanes
from kswarm_env.motions.base import Motion


@inline
def standing(obstacle: Record, metres: float, home: Record) -> Lanes:
    return load_lanes(obstacle.center)


STATIC = Motion(standing, moves=False)
