"""What keeps a UAV from seeing an obstacle in its range: its field of view, walls, and nearer obstacles."""

import math

from kswarm_env.core.state import State
from kswarm_env.core.walls.atlas import Atlas, box_of, boxes_near, chart_of
from kswarm_env.core.walls.boxes import HAIR, crosses, reciprocals
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.vectors import closest_approach, dot, length, load, subtract


@inline
def _behind_an_obstacle(world: State, here: Vector, target: Record, sightings: Array) -> bool:
    for other in sightings:
        if other.distance_squared < target.distance_squared:
            center = load(other.position)
            miss = closest_approach(subtract(here, center), subtract(load(target.position), center))
            if length(miss) < world.obstacles[other.obstacle].radius:
                return True
    return False


@inline
def _behind_a_wall(chart: Atlas, here: Vector, there: Vector) -> bool:
    inverse = reciprocals(subtract(there, here))
    for box in boxes_near(chart, here):
        low, high = box_of(chart, box)
        if crosses(here, inverse, low, high, HAIR):
            return True
    return False


@subroutine
def mark_visible(world: State, atlas: Atlas | None, uav: Record, sightings: Array) -> None:
    """Set `received` for those of a UAV's sightings whose centres it can see."""
    here, heading = load(uav.pose), (uav.rotation[0, 0], uav.rotation[1, 0], uav.rotation[2, 0])
    for target in sightings:
        ahead = dot(subtract(load(target.position), here), heading)
        target.received = ahead >= world.rules.view_cosine * math.sqrt(target.distance_squared)
        if target.received and world.rules.occlusion:
            target.received = not _behind_an_obstacle(world, here, target, sightings)
            if atlas is not None:
                target.received &= not _behind_a_wall(chart_of(atlas, world.clock.number), here, load(target.position))
