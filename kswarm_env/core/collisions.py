"""Swept collisions: the closest approach of two straight segments, so nothing passes through between steps."""

import math
from typing import NamedTuple

from kswarm_env.arrays import Array
from kswarm_env.core.grid import Grid, grid_of, within
from kswarm_env.core.state import NOBODY, State, obstacle_positions
from kswarm_env.core.vectors import closest_approach, distance_squared, length, load, subtract
from kswarm_env.jit import inline

_ROUNDING = 1e-9  # m


class Movers(NamedTuple):
    """Spheres that each moved in a straight line during the step. One that is NaN at either end is not there."""

    before: Array  # (n, 3)
    after: Grid
    radii: Array  # (n,)
    largest: float  # radius
    longest_move: float


@inline
def _movers(world: State, before: Array, after: Array, radii: Array) -> Movers:
    largest, longest = 0.0, 0.0
    for index in range(len(radii)):
        move = distance_squared(load(after[index]), load(before[index]))
        largest, longest = max(largest, radii[index]), move if move > longest else longest
    return Movers(before, grid_of(world.rules, world.cells, after), radii, largest, math.sqrt(longest))


@inline
def _sweep_within(world: State, uav: int, movers: Movers, itself: int, reach: float) -> tuple[float, float]:
    """Return the least distance and gap to the movers, counting at least all that came within `reach`."""
    radius, start, end = world.rules.uav_radius, load(world.previous[uav]), load(world.poses[uav])
    least, gap = math.inf, radius
    for other in within(movers.after, end, reach + movers.longest_move + world.uavs[uav].move + _ROUNDING):
        if other != itself and not math.isnan(movers.before[other, 0]):
            before, after = subtract(load(movers.before[other]), start), subtract(load(movers.after.points[other]), end)
            approach = length(closest_approach(before, after))
            least, gap = min(least, approach), min(gap, approach - (radius + movers.radii[other]))
    return least, gap


@inline
def _sweep(world: State, uav: int, movers: Movers, itself: int, least_so_far: float) -> tuple[float, float]:
    """Return the episode's least distance to the movers, and this step's gap. The search widens until it is exact."""
    rules = world.rules
    if len(movers.radii) == 0:
        return least_so_far, rules.uav_radius
    first_look = rules.cell_size if rules.columns else math.inf
    reach = max(2.0 * rules.uav_radius + movers.largest, min(least_so_far, first_look))
    while True:
        least, gap = _sweep_within(world, uav, movers, itself, reach)
        least_so_far = min(least_so_far, least)
        if reach >= least_so_far:
            return least_so_far, gap
        reach = 2.0 * reach if reach < rules.cell_size * max(rules.columns, rules.rows) else math.inf


@inline
def detect_collisions(world: State) -> None:
    """Set each UAV's `gap`, which is negative in a collision, and its tallies of distances and hits."""
    count = len(world.obstacles)
    obstacles = _movers(world, obstacle_positions(world, 1), obstacle_positions(world, 0), world.radii[:count])
    for index in range(len(world.uavs)):
        uav = world.uavs[index]
        uav.min_obstacle_distance, uav.gap = _sweep(world, index, obstacles, NOBODY, uav.min_obstacle_distance)
        uav.hit_obstacle |= uav.gap < 0.0
    uavs = _movers(world, world.previous, world.poses, world.radii[count:])
    for index in range(len(world.uavs)):
        uav = world.uavs[index]
        uav.min_uav_distance, gap = _sweep(world, index, uavs, index, uav.min_uav_distance)
        uav.hit_uav |= gap < 0.0
        uav.gap = min(uav.gap, gap)
