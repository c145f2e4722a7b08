"""Lists the pairs of a UAV and a body near it, for a batch of eight UAVs at a time.

A stage runs down one such list, since a short loop for each UAV would cost more than the work in it. In a small world,
a batch measures its distances to all bodies together. A large one keeps Verlet lists: every few steps, each UAV lists
the bodies that could matter to it before the next time. Those are generous, so they change no result.
"""

import math

import numpy as np

from kswarm_env.core.search.grid import grid_of, within
from kswarm_env.core.state import BATCH, NOBODY, TRACK, State
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, macro, subroutine, unsigned
from kswarm_env.machinery.processor import keep_rolled, prefetch
from kswarm_env.machinery.streams import LABEL_BITS
from kswarm_env.machinery.vectors import distance_squared, load
from kswarm_env.machinery.wide import lane_numbers, spread, where
from kswarm_env.machinery.wide_arrays import append_lanes, load_wide, store_wide

OBSTACLE_LIST, UAV_LIST = 0, 1
_TRACK_BYTES = TRACK.itemsize
_MASK = 2**LABEL_BITS - 1
_ROOM_PER_UAV = 64  # on average, in both lists together


def list_room(uavs: int, obstacles: int) -> int:
    """Return the size of a world's `lists`. They begin with 0, 1, 2, ..., which serves as the list of everything."""
    return max(uavs, obstacles) + uavs * min(uavs + obstacles, _ROOM_PER_UAV)


@inline
def split(batch: int, pair: int) -> tuple[int, int]:
    """Return the UAV and the body of one of a batch's pairs."""
    return (batch * BATCH + (np.int64(pair) >> LABEL_BITS)) & _MASK, np.int64(pair) & _MASK


@macro
def batches(world: State) -> range:
    """Return the number of each batch."""
    return range((len(world.uavs) + BATCH - 1) // BATCH)


@macro
def uavs_of(world: State, batch: int) -> range:
    return range(batch * BATCH, min((batch + 1) * BATCH, len(world.uavs)))


@inline
def _tabulate(world: State, batch: int) -> None:
    """Write the squared distances from a batch to all bodies; NaN from a UAV to itself, and where there is none."""
    xs = ys = zs = spread(math.nan)
    numbers, tables = lane_numbers() + batch * BATCH, world.separations[batch]
    for index in uavs_of(world, batch):
        keep_rolled()
        own, pose = numbers == index, world.uavs[index].pose
        xs, ys, zs = where(own, pose[0], xs), where(own, pose[1], ys), where(own, pose[2], zs)
    for other, obstacle in enumerate(world.obstacles):
        keep_rolled()
        x, y, z = xs - obstacle.position[0], ys - obstacle.position[1], zs - obstacle.position[2]
        store_wide(tables[OBSTACLE_LIST], other * BATCH, x * x + y * y + z * z)
    for other, uav in enumerate(world.uavs):
        keep_rolled()
        x, y, z = xs - uav.pose[0], ys - uav.pose[1], zs - uav.pose[2]
        store_wide(tables[UAV_LIST], other * BATCH, where(numbers == other, math.nan, x * x + y * y + z * z))


@subroutine
def search_lists(world: State, batch: int, kind: int, positions: Array, radius: float) -> int:
    """List in `world.pairs`, by UAV, the `positions` (n, 3) of a kind within `radius` of a batch. Count them."""
    count = 0
    for index in uavs_of(world, batch):
        here, itself = load(world.uavs[index].pose), index if kind == UAV_LIST else NOBODY
        for other in world.lists[world.list_spans[index, kind, 0] : world.list_spans[index, kind, 1]]:
            world.pairs[unsigned(count)] = index % BATCH << LABEL_BITS | np.int64(other)
            count += (distance_squared(load(positions[other]), here) <= radius * radius) & (other != itself)
    return count


@inline
def _search(world: State, batch: int, kind: int, positions: Array, radius: float) -> int:
    if len(world.separations) == 0:
        return search_lists(world, batch, kind, positions, radius)
    table, count = world.separations[batch, kind], 0
    for other in range(len(positions)):
        keep_rolled()
        near = load_wide(table, other * BATCH) <= radius * radius
        count = append_lanes(world.pairs, count, near, other, LABEL_BITS)
    return count


@macro
def obstacles_near(world: State, batch: int, radius: float) -> Array:
    """Return the pairs of a batch's UAVs and the obstacles within `radius`. The next search overwrites them."""
    return world.pairs[: _search(world, batch, OBSTACLE_LIST, world.obstacles["position"], radius)]


@inline
def search_to_detect(world: State, batch: int, radius: float) -> int:
    """Count `obstacles_near`, and prefetch the tracks that they are about to update."""
    pairs = obstacles_near(world, batch, radius)
    for pair in pairs:
        keep_rolled()
        index, obstacle = split(batch, pair)
        prefetch(world.tracks, (index * len(world.obstacles) + obstacle) * _TRACK_BYTES)
    return len(pairs)


@macro
def uavs_near(world: State, batch: int, radius: float) -> Array:
    """Likewise for the other UAVs."""
    return world.pairs[: _search(world, batch, UAV_LIST, world.uavs["pose"], radius)]


@subroutine
def _make_lists(world: State, kind: int, points: Array, used: int) -> int:
    """Write one list for each UAV from entry `used` on, and return where they end."""
    grid, radius = grid_of(world.rules, world.cells, points), world.rules.list_radii[kind]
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
        world.list_spans[index, kind, 0], world.list_spans[index, kind, 1] = start, stop
    return used


@inline
def index_bodies(world: State) -> None:
    """Prepare this step's searches, once all bodies have moved."""
    clock = world.clock
    for batch in range(len(world.separations)):
        _tabulate(world, batch)
    if clock.step >= clock.lists_due:
        clock.lists_due, used = clock.step + world.rules.list_steps, max(len(world.uavs), len(world.obstacles))
        used = _make_lists(world, OBSTACLE_LIST, world.obstacles["position"], used)
        _make_lists(world, UAV_LIST, world.uavs["pose"], used)
