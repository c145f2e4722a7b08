"""Swept collisions: the closest approach of two straight segments, so nothing passes through between steps."""

import math
from typing import NamedTuple

from kswarm_env.arrays import Array
from kswarm_env.core.grid import Grid, gather, grid_of
from kswarm_env.core.state import NOBODY, State, obstacle_positions
from kswarm_env.core.vectors import closest_approach, distance_squared, dot, load, subtract
from kswarm_env.jit import inline


class Movers(NamedTuple):
    """Spheres that each moved in a straight line during the step. One that is NaN at either end is not there."""

    before: Array  # (n, 3 or more)
    after: Array
    radii: Array  # (n,)
    grid: Grid  # of `after`
    largest: float  # radius
    longest_move: float


@inline
def _movers(world: State, before: Array, after: Array, radii: Array) -> Movers:
    grid = grid_of(world.rules, world.cells, after)
    largest, longest = 0.0, 0.0
    if len(grid.heads):
        for index in range(len(radii)):
            move = distance_squared(load(after[index]), load(before[index]))
            largest, longest = max(largest, radii[index]), move if move > longest else longest
    return Movers(before, after, radii, grid, largest, math.sqrt(longest))


@inline
def _sweep_within(world: State, uav: int, movers: Movers, itself: int, reach: float) -> tuple[float, float]:
    """Return the least distance and gap to the movers, counting at least all that came within `reach`."""
    radius, start, end = world.rules.uav_radius, load(world.previous[uav]), load(world.poses[uav])
    slack = movers.longest_move + world.rules.speed * world.rules.dt
    least, gap = math.inf, radius
    for other in gather(movers.grid, end, reach + slack, len(movers.radii)):
        if other != itself:
            before, after = subtract(load(movers.before[other]), start), subtract(load(movers.after[other]), end)
            nearest = closest_approach(before, after)
            approach = dot(nearest, nearest)
            if not math.isnan(before[0] + after[0]):
                least = min(least, approach)
                touch = radius + movers.radii[other]
                if approach < (touch + radius) ** 2:
                    gap = min(gap, math.sqrt(approach) - touch)
    return math.sqrt(least), gap


@inline
def _sweep(world: State, uav: int, movers: Movers, itself: int, least_so_far: float) -> tuple[float, float]:
    """Return the episode's least distance to the movers, and this step's gap. The search widens until it is exact."""
    rules = world.rules
    reach = max(2.0 * rules.uav_radius + movers.largest, min(least_so_far, rules.cell_size))
    everywhere = rules.cell_size * max(rules.columns, rules.rows) if len(movers.radii) else 0.0
    while True:
        least, gap = _sweep_within(world, uav, movers, itself, reach)
        least_so_far = min(least_so_far, least)
        if reach >= min(least_so_far, everywhere):
            return least_so_far, gap
        reach *= 2.0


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
