"""Swept collisions: the closest approach of two straight segments, so nothing passes through between steps."""

import math

from kswarm_env.core.search.nearby import OBSTACLE_LIST, UAV_LIST
from kswarm_env.core.search.pairs import Squad, find_pairs, pair_at
from kswarm_env.core.state import NOBODY, State
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.processor import keep_rolled
from kswarm_env.machinery.vectors import closest_approach, distance, distance_squared, length, load, subtract


@inline
def _approach(uav: Record, before: Vector, after: Vector) -> float:
    """Return how near another body came to a UAV in this step; infinity if it was absent at either end."""
    if math.isnan(before[0] + after[0]):
        return math.inf
    return length(closest_approach(subtract(before, load(uav.previous)), subtract(after, load(uav.pose))))


@inline
def _sweep(uav: Record, before: Vector, after: Vector, radii: float) -> bool:
    """Take another body into a UAV's `gap`, and say whether they touched."""
    gap = _approach(uav, before, after) - radii
    uav.gap = min(uav.gap, gap)
    return gap < 0.0


@inline
def detect_collisions(world: State, squad: Squad) -> None:
    """Set each UAV's `gap`, which is negative in a collision, and its tallies of hits."""
    rules, uavs, airframes = world.rules, world.uavs, world.airframes
    for index in range(squad.first, squad.stop):
        keep_rolled()
        uavs[index].gap = airframes[index].radius
    limit = (rules.near_miss[OBSTACLE_LIST] + rules.closing[OBSTACLE_LIST]) ** 2
    for row in range(find_pairs(world, squad, OBSTACLE_LIST, world.obstacles["position"], limit)):
        own, other = pair_at(world.pairs, row, squad.first)
        obstacle = world.obstacles[other]
        radii = airframes[own].radius + obstacle.radius
        uavs[own].hit_obstacle |= _sweep(uavs[own], load(obstacle.previous), load(obstacle.position), radii)
    limit = (rules.near_miss[UAV_LIST] + rules.closing[UAV_LIST]) ** 2
    for row in range(find_pairs(world, squad, UAV_LIST, uavs["pose"], limit)):
        own, other = pair_at(world.pairs, row, squad.first)
        radii = airframes[own].radius + airframes[other].radius
        uavs[own].hit_uav |= _sweep(uavs[own], load(uavs[other].previous), load(uavs[other].pose), radii)


@subroutine
def _least_distance(
    uav: Record, kind: int, itself: int, ways: tuple[Array, Array], least: float, lists: Array, rules: Record
) -> float:
    """Take this step into a UAV's `least` distance to the bodies of a kind, whose `ways` are where from and to.

    If nothing on its list has come near, it looks at everything.
    """
    (before, after), start, stop = ways, int(uav.lists[kind, 0]), int(uav.lists[kind, 1])
    for _ in range(2):
        limit = (least + rules.closing[kind]) ** 2
        for other in lists[start:stop]:
            if distance_squared(load(after[other]), load(uav.pose)) <= limit and other != itself:
                least = min(least, _approach(uav, load(before[other]), load(after[other])))
        if least <= rules.reach[kind] or stop - start == len(after):
            break
        start, stop = 0, len(after)
    return least


@inline
def tally_distances(world: State) -> None:
    """Add to the episode's path lengths and least distances."""
    rules, lists = world.rules, world.lists
    obstacles = world.obstacles["previous"], world.obstacles["position"]
    uavs = world.uavs["previous"], world.uavs["pose"]
    for index, uav in enumerate(world.uavs):
        uav.path_length += distance(load(uav.pose), load(uav.previous))
        to_obstacles, to_uavs = uav.min_obstacle_distance, uav.min_uav_distance
        uav.min_obstacle_distance = _least_distance(uav, OBSTACLE_LIST, NOBODY, obstacles, to_obstacles, lists, rules)
        uav.min_uav_distance = _least_distance(uav, UAV_LIST, index, uavs, to_uavs, lists, rules)
