"""Swept collisions: the closest approach of two straight segments, so nothing passes through between steps."""

import math

from kswarm_env.core.search.nearby import OBSTACLE_LIST, UAV_LIST, batches, obstacles_near, split, uavs_near
from kswarm_env.core.state import NEVER, NOBODY, State
from kswarm_env.core.walls.boxes import approach_to_box, clearance
from kswarm_env.core.walls.wall_map import WallMap, box_of, boxes_near, map_of
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.vectors import closest_approach, distance, distance_squared, length, load, store, subtract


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
def detect_collisions(world: State) -> None:
    """Set each UAV's `gap`, which is negative in a collision, and its tallies of hits."""
    uavs, airframes, near, closing = world.uavs, world.airframes, world.rules.near_miss, world.rules.closing
    for index, uav in enumerate(uavs):
        uav.gap = airframes[index].radius
    for batch in batches(world):
        for pair in obstacles_near(world, batch, near[OBSTACLE_LIST] + closing[OBSTACLE_LIST]):
            own, other = split(batch, pair)
            obstacle = world.obstacles[other]
            radii = airframes[own].radius + obstacle.radius
            uavs[own].hit_obstacle |= _sweep(uavs[own], load(obstacle.previous), load(obstacle.position), radii)
        for pair in uavs_near(world, batch, near[UAV_LIST] + closing[UAV_LIST]):
            own, other = split(batch, pair)
            radii = airframes[own].radius + airframes[other].radius
            uavs[own].hit_uav |= _sweep(uavs[own], load(uavs[other].previous), load(uavs[other].pose), radii)


@inline
def _approach_to_wall(walls: WallMap, uav: Record, box: int, reach: float) -> float:
    """Return how near a UAV's centre came to a box in this step, or infinity if that is surely beyond `reach`."""
    (low, high), before, after = box_of(walls, box), load(uav.previous), load(uav.pose)
    if clearance(after, low, high) > reach + distance(before, after):
        return math.inf
    return length(approach_to_box(before, after, low, high))


@inline
def _tally_walls(walls: WallMap, uav: Record) -> None:
    """Until a UAV has been within the tiles' reach of a wall, the nearest may be any."""
    least, near = uav.min_wall_distance, boxes_near(walls, load(uav.pose))
    everywhere = least + distance(load(uav.pose), load(uav.previous)) > walls.tiling.reach
    for row in range(len(walls.boxes) if everywhere else len(near)):
        least = min(least, _approach_to_wall(walls, uav, row if everywhere else int(near[row]), least))
    uav.min_wall_distance = least


@subroutine
def detect_wall_collisions(world: State, wall_map: WallMap, index: int) -> float:
    """Do the same for the walls. Return how near its centre came to one, or anything over two radii if none did."""
    walls, uav, radius = map_of(wall_map, world.clock.number), world.uavs[index], world.airframes[index].radius
    least = math.inf
    for box in boxes_near(walls, load(uav.pose)):
        least = min(least, _approach_to_wall(walls, uav, box, 2.0 * radius))
    if world.rules.tally_distances:
        _tally_walls(walls, uav)
    uav.gap = min(uav.gap, least - radius)
    uav.hit_wall |= least < radius
    return least


@subroutine
def _least_distance(world: State, index: int, kind: int, before: Array, after: Array, least: float) -> float:
    """Take this step into a UAV's `least` distance to the bodies of a kind, which went from `before` to `after`.

    If nothing on its list has come near, it looks at everything.
    """
    uav, itself = world.uavs[index], index if kind == UAV_LIST else NOBODY
    start, stop = int(world.list_spans[index, kind, 0]), int(world.list_spans[index, kind, 1])
    for _ in range(2):
        limit = (least + world.rules.closing[kind]) ** 2
        for other in world.lists[start:stop]:
            if distance_squared(load(after[other]), load(uav.pose)) <= limit and other != itself:
                least = min(least, _approach(uav, load(before[other]), load(after[other])))
        if least <= world.rules.reach[kind] or stop - start == len(after):
            break
        start, stop = 0, len(after)
    return least


@subroutine
def tally_distances(world: State, index: int) -> None:
    """Add to a UAV's path and least distances."""
    uav, uavs, obstacles = world.uavs[index], world.uavs, world.obstacles
    move = subtract(load(uav.pose), load(uav.previous))
    uav.path_length += length(move)
    if uav.arrival_step == NEVER or uav.arrival_step == world.clock.step:
        uav.way_flown, uav.way_gained = uav.path_length, uav.first_distance - uav.to_go
        uav.move_changes += distance(move, load(uav.last_move))
    store(uav.last_move, move)
    uav.min_obstacle_distance = _least_distance(
        world, index, OBSTACLE_LIST, obstacles["previous"], obstacles["position"], uav.min_obstacle_distance
    )
    uav.min_uav_distance = _least_distance(world, index, UAV_LIST, uavs["previous"], uavs["pose"], uav.min_uav_distance)
