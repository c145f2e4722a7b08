"""Verlet lists: every few steps, each UAV lists the bodies that could matter to it before the next such survey.

Collisions, sensing and clusters then look only at those. The lists are generous, so they change no result. In a
small world each is the list of everything, which a squad goes through together (`pairs`).
"""

import math

import numpy as np

from kswarm_env.core.search.grid import grid_of, within
from kswarm_env.core.state import State
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline, macro
from kswarm_env.machinery.vectors import load

OBSTACLE_LIST, UAV_LIST = 0, 1
_ROOM_PER_UAV = 64  # on average, in both lists together


def list_room(uavs: int, obstacles: int) -> int:
    """Return the size of a world's `lists`. They begin with 0, 1, 2, ..., which serves as the list of everything."""
    return max(uavs, obstacles) + uavs * min(uavs + obstacles, _ROOM_PER_UAV)


@macro
def nearby(uav: Record, kind: int) -> range:
    """Return the entries of `State.lists` that make one of a UAV's two lists. That of UAVs may include itself."""
    return range(uav.lists[kind, 0], uav.lists[kind, 1])


@inline
def _make_lists(world: State, kind: int, points: Array, radius: float, used: int) -> int:
    """Write one list for each UAV from entry `used` on, and return where they end."""
    grid = grid_of(world.rules, world.cells, points)
    for index, uav in enumerate(world.uavs):
        start, stop = 0, len(points)
        if radius < math.inf:
            found = within(grid, load(uav.pose), radius)
            if used + len(found) <= len(world.lists):  # else it makes do with everything
                start = used
                for other in found:
                    world.lists[used] = other
                    used += kind == OBSTACLE_LIST or np.int64(other) != index
                stop = used
        uav.lists[kind, 0], uav.lists[kind, 1] = start, stop
    return used


@inline
def survey(world: State) -> None:
    """Renew the lists, if they are due."""
    rules, clock = world.rules, world.clock
    if clock.step >= clock.next_survey:
        clock.next_survey = clock.step + rules.survey_steps
        used = max(len(world.uavs), len(world.obstacles))
        used = _make_lists(world, OBSTACLE_LIST, world.obstacles["position"], rules.list_radii[OBSTACLE_LIST], used)
        _make_lists(world, UAV_LIST, world.uavs["pose"], rules.list_radii[UAV_LIST], used)
