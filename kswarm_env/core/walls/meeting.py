"""What walls add to a step: collisions, the way to go, and their part of the observation."""

import math

from kswarm_env.core.observing.standard import WALLS, write_goal
from kswarm_env.core.state import State
from kswarm_env.core.vehicles.flying import body_of
from kswarm_env.core.walls.atlas import Atlas, box_of, boxes_near, chart_of
from kswarm_env.core.walls.boxes import HAIR, approach_to_box, clearance, passage, reciprocals
from kswarm_env.core.walls.guide import find_way
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.lanes import lanes
from kswarm_env.machinery.vectors import distance, length, load, scale, subtract


@inline
def _sweep(chart: Atlas, uav: Record, box: int, reach: float) -> float:
    """Return how near a UAV's centre came to a box in this step, or infinity if that is surely beyond `reach`."""
    (low, high), before, after = box_of(chart, box), load(uav.previous), load(uav.pose)
    if clearance(after, low, high) > reach + distance(before, after):
        return math.inf
    return length(approach_to_box(before, after, low, high))


@subroutine
def meet_walls(world: State, atlas: Atlas, index: int) -> float:
    """Sweep a UAV's step for walls, after the other bodies. Return the length of its way to the goal."""
    chart, uav, airframe = chart_of(atlas, world.clock.number), world.uavs[index], world.airframes[index]
    here, least = load(uav.pose), math.inf
    for box in boxes_near(chart, here):
        least = min(least, _sweep(chart, uav, box, 2.0 * airframe.radius))
    for box in range(len(chart.boxes) if world.rules.tally_distances else 0):
        uav.min_wall_distance = min(uav.min_wall_distance, _sweep(chart, uav, box, uav.min_wall_distance))
    uav.gap = min(uav.gap, least - airframe.radius)
    uav.hit_wall |= least < airframe.radius
    # In free flight in a plane, the way shortens by no more than was flown.
    shortest = uav.to_go - distance(here, load(uav.previous)) - HAIR
    free = airframe.planar and least > 2.0 * airframe.radius
    find_way(chart, index, here, load(uav.goal), airframe.radius, shortest if free else 0.0)
    way = chart.guides[index].length
    if way < shortest:  # a short cut through a wall earns no progress
        uav.to_go -= shortest - way
    return way


@subroutine
def observe_walls(world: State, atlas: Atlas, index: int, row: Array) -> None:
    """Point a UAV's observation along its guide, and let its six distances end at walls."""
    chart, body = chart_of(atlas, world.clock.number), body_of(world.uavs[index])
    guide = chart.guides[index]
    leg = subtract(load(guide.waypoints[0]), body.position)
    write_goal(
        row, world.uavs[index], lanes(*scale(leg, guide.length / max(length(leg), 1e-12))), guide.length, world.rules
    )
    for axis in range(3):
        inverse = reciprocals(scale(body.axes[axis], world.rules.range))
        for box in boxes_near(chart, body.position):
            low, high = box_of(chart, box)
            enters, leaves = passage(body.position, inverse, low, high, HAIR)
            if enters < leaves and leaves > 0.0:
                row[WALLS + axis] = min(row[WALLS + axis], max(enters, 0.0))
            if enters < leaves and enters < 0.0:
                row[WALLS + 3 + axis] = min(row[WALLS + 3 + axis], max(-leaves, 0.0))
