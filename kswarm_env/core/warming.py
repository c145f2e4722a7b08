"""Asks for the state that a step needs next, a little at a time, while the processor is busy. It changes no result.

A batch outgrows the nearest caches. Worlds lie end to end, so what is past the end of one is the start of the next.
"""

from kswarm_env.core.state import OBSTACLE, SQUAD, UAV, State
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.processor import CACHE_LINE, prefetch_ahead

_UAV_BYTES, _OBSTACLE_BYTES, _TWO_LINES = UAV.itemsize, OBSTACLE.itemsize, 2 * CACHE_LINE
_OBSTACLES_AHEAD = 32


@inline
def warm_next_squad(world: State, index: int) -> None:
    """Ask for the UAV that takes this one's lane next."""
    prefetch_ahead(world.uavs, index + SQUAD, _UAV_BYTES)
    prefetch_ahead(world.contact_steps, index + SQUAD, _TWO_LINES)
    prefetch_ahead(world.neighbours, index + SQUAD, CACHE_LINE)


@inline
def warm_next_obstacle(obstacles: Array, turn: int) -> None:
    prefetch_ahead(obstacles, turn + min(len(obstacles), _OBSTACLES_AHEAD), _OBSTACLE_BYTES)
