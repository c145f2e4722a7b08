"""What keeps a UAV from seeing an obstacle in its range: its field of view, walls, nearer obstacles, a crush."""

import math

from kswarm_env.core.scene.obstacles import delayed_obstacles
from kswarm_env.core.search.nearby import OBSTACLE_LIST, search_lists, search_to_detect, split
from kswarm_env.core.state import Adverse, State
from kswarm_env.core.vehicles.body import body_of
from kswarm_env.core.walls.boxes import HAIR, crosses, reciprocals
from kswarm_env.core.walls.wall_map import WallMap, box_of, boxes_near, map_of
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.vectors import closest_approach, distance_squared, dot, length, load, subtract


@inline
def _behind_an_obstacle(
    world: State, batch: int, here: Vector, there: Vector, in_range: Array, positions: Array
) -> bool:
    apart = distance_squared(there, here)
    for pair in in_range:
        other = split(batch, pair)[1]
        center = load(positions[other])
        if distance_squared(center, here) < apart:
            miss = closest_approach(subtract(here, center), subtract(there, center))
            if length(miss) < world.obstacles[other].radius:
                return True
    return False


@inline
def _behind_a_wall(walls: WallMap, here: Vector, there: Vector) -> bool:
    inverse = reciprocals(subtract(there, here))
    for box in boxes_near(walls, here):
        low, high = box_of(walls, box)
        if crosses(here, inverse, low, high, HAIR):
            return True
    return False


@inline
def _visible_first(world: State, wall_map: WallMap | None, batch: int, pairs: Array, positions: Array) -> int:
    """Move one UAV's pairs with an obstacle whose centre it can see to the front, and return how many they are."""
    body, count = body_of(world.uavs[split(batch, pairs[0])[0]]), 0
    for row, pair in enumerate(pairs):
        there = load(positions[split(batch, pair)[1]])
        offset = subtract(there, body.position)
        visible = dot(offset, body.axes[0]) >= world.rules.view_cosine * math.sqrt(dot(offset, offset))
        if visible and world.rules.occlusion:
            visible = not _behind_an_obstacle(world, batch, body.position, there, pairs, positions)
            if wall_map is not None:
                visible &= not _behind_a_wall(map_of(wall_map, world.clock.number), body.position, there)
        if visible:  # the hidden ones stay in the list, as they still hide others
            pairs[row], pairs[count] = pairs[count], pair
            count += 1
    return count


@inline
def _rank_of(world: State, batch: int, pair: int, positions: Array) -> tuple[float, int]:
    index, obstacle = split(batch, pair)
    return distance_squared(load(positions[obstacle]), load(world.uavs[index].pose)), obstacle


@inline
def _nearest_first(world: State, batch: int, pairs: Array, positions: Array, count: int) -> None:
    for place in range(count):
        for row in range(place + 1, len(pairs)):
            if _rank_of(world, batch, pairs[row], positions) < _rank_of(world, batch, pairs[place], positions):
                pairs[place], pairs[row] = pairs[row], pairs[place]


@subroutine
def _keep_seen(
    world: State, wall_map: WallMap | None, adverse: Adverse, batch: int, pairs: Array, positions: Array
) -> int:
    """Keep the pairs in which the UAV sees the obstacle, the nearest if it has too few slots, and count them."""
    kept, start, slots = 0, 0, world.tracks.shape[1]
    for stop in range(1, len(pairs) + 1):
        if stop == len(pairs) or split(batch, pairs[stop])[0] != split(batch, pairs[start])[0]:
            own, start = pairs[start:stop], stop
            if adverse is not None and world.rules.limited_sight:
                own = own[: _visible_first(world, wall_map, batch, own, positions)]
            if len(own) > slots:
                _nearest_first(world, batch, own, positions, slots)
            for pair in own[:slots]:
                pairs[kept], kept = pair, kept + 1
    return kept


@inline
def list_seen(world: State, wall_map: WallMap | None, adverse: Adverse, batch: int) -> int:
    """List in `world.pairs` the obstacles that each UAV of a batch detects, and return how many pairs that makes."""
    rules, reach = world.rules, math.inf if world.rules.cameras else world.rules.range
    if not (rules.delay or rules.limited_sight or world.tracks.shape[1] < len(world.obstacles)):
        return search_to_detect(world, batch, reach)
    positions = delayed_obstacles(world)["position"]
    in_range = world.pairs[: search_lists(world, batch, OBSTACLE_LIST, positions, reach)]
    return _keep_seen(world, wall_map, adverse, batch, in_range, positions)
