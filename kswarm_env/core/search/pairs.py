"""Lists the pairs of a UAV and a body near it, for a squad of UAVs at once.

Later passes then run down one flat list. Loops and tests for each UAV would keep the processor guessing wrongly.
A pair is one number: the body's · SQUAD + the UAV's lane. Its squared distance is at that place in `State.separations`.
"""

import math
from typing import NamedTuple

from kswarm_env.core.search.nearby import UAV_LIST, nearby
from kswarm_env.core.state import SQUAD, State
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, unsigned
from kswarm_env.machinery.processor import keep_rolled
from kswarm_env.machinery.vectors import distance_squared, load
from kswarm_env.machinery.wide import Wide, lane_numbers, spread, where
from kswarm_env.machinery.wide_arrays import append_lanes, load_wide, store_wide

LANE_BITS = SQUAD.bit_length() - 1


class Squad(NamedTuple):
    """The UAVs from `first` to `stop` - 1, each in a lane."""

    first: int
    stop: int
    positions: Vector  # of wide values; NaN in a lane without a UAV


@inline
def squad_of(uavs: Array, first: int, stop: int) -> Squad:
    x = y = z = spread(math.nan)
    for index in range(first, stop):
        keep_rolled()
        own, pose = lane_numbers() == index - first, uavs[index].pose
        x, y, z = where(own, pose[0], x), where(own, pose[1], y), where(own, pose[2], z)
    return Squad(first, stop, (x, y, z))


@inline
def pair_at(pairs: Array, row: int, first: int) -> tuple[int, int]:
    """Return the UAV and the body of a listed pair."""
    return unsigned(first + (pairs[row] & (SQUAD - 1))), unsigned(pairs[row] >> LANE_BITS)


@inline
def take_stock(separations: Array, squad: Squad, kind: int, points: Array, list_radii: Array) -> None:
    """Prepare `find_pairs` for the `points` of the obstacles or of the UAVs, by `kind`.

    Where every UAV lists all of them, as in a small world, the squad measures its distances to each together.
    """
    for other in range(len(points) if list_radii[kind] == math.inf else 0):
        keep_rolled()
        apart: Wide = distance_squared(load(points[other]), squad.positions)
        if kind == UAV_LIST:
            apart = where(lane_numbers() + squad.first == other, math.nan, apart)
        store_wide(separations[kind], other * SQUAD, apart)


@inline
def find_pairs(world: State, squad: Squad, kind: int, points: Array, limit: float) -> int:
    """List in `world.pairs` the `points` at a squared distance of at most `limit` from each UAV. Return the count.

    They must be those last given to `take_stock`. One UAV's pairs are in the order of its own list.
    """
    separations, count = world.separations[kind], 0
    if world.rules.list_radii[kind] == math.inf:
        for start in range(0, len(points) * SQUAD, SQUAD):
            keep_rolled()
            count = append_lanes(world.pairs, count, start, load_wide(separations, start) <= limit)
        return count
    for index in range(squad.first, squad.stop):
        here = load(world.uavs[index].pose)
        for entry in nearby(world.uavs[index], kind):
            keep_rolled()
            other = world.lists[entry]
            pair = world.pairs[unsigned(count)] = unsigned(other * SQUAD + (index - squad.first))
            apart = separations[pair] = distance_squared(load(points[other]), here)
            count += (apart <= limit) & ((kind != UAV_LIST) | (other != index))  # or else the next overwrites it
    return count


@inline
def any_has_more(pairs: Array, count: int, most: int) -> bool:
    """Say whether a UAV is in more than `most` of the first `count` pairs. It spoils the entries that follow them."""
    tallies = spread(0)
    for row in range(count):
        keep_rolled()
        tallies = where(lane_numbers() == (pairs[row] & (SQUAD - 1)), tallies + 1, tallies)
    return append_lanes(pairs, count, 0, most < tallies) > count
