"""Swept collisions: the closest approach of two straight segments, so nothing passes through between steps."""

import math

from kswarm_env.core.search.nearby import OBSTACLE_LIST, UAV_LIST, nearby
from kswarm_env.core.state import State
from kswarm_env.machinery.arrays import Record, Vector
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.lanes import load_lanes, norm_squared
from kswarm_env.machinery.vectors import closest_approach, distance, length, load, subtract


@inline
def _approach(uav: Record, before: Vector, after: Vector) -> float:
    """Return how near another body came to a UAV in this step; infinity if it was absent at either end."""
    if math.isnan(before[0] + after[0]):
        return math.inf
    return length(closest_approach(subtract(before, load(uav.previous)), subtract(after, load(uav.pose))))


@inline
def _sweep_obstacles(world: State, index: int, listed: range, reach: float) -> float:
    """Return the least gap to the listed obstacles that came within `reach`, and tally their least distance."""
    uav, gap, limit = world.uavs[index], math.inf, (reach + world.rules.closing[OBSTACLE_LIST]) ** 2
    for entry in listed:
        obstacle = world.obstacles[world.lists[entry]]
        if norm_squared(load_lanes(obstacle.position) - load_lanes(uav.pose)) <= limit:
            approach = _approach(uav, load(obstacle.previous), load(obstacle.position))
            uav.min_obstacle_distance = min(uav.min_obstacle_distance, approach)
            gap = min(gap, approach - (world.airframes[index].radius + obstacle.radius))
    return gap


@inline
def _sweep_uavs(world: State, index: int, listed: range, reach: float) -> float:
    """Do the same for the listed UAVs."""
    uav, gap, limit = world.uavs[index], math.inf, (reach + world.rules.closing[UAV_LIST]) ** 2
    for entry in listed:
        member = world.lists[entry]
        other = world.uavs[member]
        if norm_squared(load_lanes(other.pose) - load_lanes(uav.pose)) <= limit and member != index:
            approach = _approach(uav, load(other.previous), load(other.pose))
            uav.min_uav_distance = min(uav.min_uav_distance, approach)
            gap = min(gap, approach - (world.airframes[index].radius + world.airframes[member].radius))
    return gap


@subroutine
def tally_distances(world: State) -> None:
    """Add to the episode's path lengths, and make its least distances exact.

    A UAV that nothing on its lists has come near looks at everything.
    """
    rules, obstacles, uavs = world.rules, range(len(world.obstacles)), range(len(world.uavs))
    for index, uav in enumerate(world.uavs):
        uav.path_length += distance(load(uav.pose), load(uav.previous))
        _sweep_obstacles(world, index, nearby(uav, OBSTACLE_LIST), uav.min_obstacle_distance)
        if uav.min_obstacle_distance > rules.reach[OBSTACLE_LIST]:
            _sweep_obstacles(world, index, obstacles, uav.min_obstacle_distance)
        _sweep_uavs(world, index, nearby(uav, UAV_LIST), uav.min_uav_distance)
        if uav.min_uav_distance > rules.reach[UAV_LIST]:
            _sweep_uavs(world, index, uavs, uav.min_uav_distance)


@inline
def detect_collisions(world: State, index: int) -> None:
    """Set a UAV's `gap`, which is negative in a collision, and its tallies of hits."""
    rules, uav = world.rules, world.uavs[index]
    to_obstacles = _sweep_obstacles(world, index, nearby(uav, OBSTACLE_LIST), rules.near_miss[OBSTACLE_LIST])
    to_uavs = _sweep_uavs(world, index, nearby(uav, UAV_LIST), rules.near_miss[UAV_LIST])
    uav.gap = min(to_obstacles, to_uavs, world.airframes[index].radius)
    if uav.gap < 0.0:
        uav.hit_obstacle |= to_obstacles < 0.0
        uav.hit_uav |= to_uavs < 0.0
