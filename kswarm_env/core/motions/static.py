"""An obstacle that stands still."""

from kswarm_env.arrays import Record
from kswarm_env.core.lanes import Lanes, load_lanes
from kswarm_env.core.motions.base import Motion
from kswarm_env.jit import inline


@inline
def standing(obstacle: Record, metres: float, rules: Record) -> Lanes:
    return load_lanes(obstacle.center)


STATIC = Motion(standing, moves=False)
