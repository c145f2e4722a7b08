"""The guide that every policy is given: the shortest free path from a UAV to its goal."""

import math

from kswarm_env.core.walls.atlas import GOAL, WAYPOINTS, Atlas, chart_of, is_free, tile_of
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, kernel, subroutine
from kswarm_env.machinery.vectors import distance, load, store

_THERE = 1e-6  # m from a corner at which the way leads on to the next


@inline
def _corner(chart: Atlas, uav: int, corner: int) -> Vector:
    points = chart.corners[chart.graphs[uav]]
    return points[corner, 0], points[corner, 1], points[corner, 2]


@inline
def _consider(chart: Atlas, uav: int, here: Vector, radius: float, corner: int, at_least: float) -> None:
    """Make a corner the UAV's next if the way by it is free and shorter. Ways below `at_least` cannot be free."""
    if corner != GOAL:
        guide, point = chart.guides[uav], _corner(chart, uav, corner)
        length = distance(here, point) + chart.remaining[uav, corner]
        if at_least <= length < guide.length and is_free(chart, here, point, radius):
            guide.corner, guide.length = corner, length


@inline
def _choose_corner(chart: Atlas, uav: int, here: Vector, radius: float, at_least: float) -> None:
    """Try the last corner and its next, then those nearby and theirs, and only failing those all."""
    guide, graph = chart.guides[uav], chart.graphs[uav]
    last, guide.length, guide.corner = guide.corner, math.inf, GOAL
    if last != GOAL:
        _consider(chart, uav, here, radius, chart.onward[uav, last], 0.0)
        _consider(chart, uav, here, radius, last, 0.0)
    nearby = chart.tile_corners[graph, tile_of(chart.tiling, here)]
    has_all = nearby[-1] == GOAL
    for corner in nearby:
        if corner == GOAL:
            break
        _consider(chart, uav, here, radius, corner, at_least)
        if not has_all:
            _consider(chart, uav, here, radius, chart.onward[uav, corner], at_least)
    for corner in range(chart.corners.shape[1] if guide.corner == GOAL else 0):
        _consider(chart, uav, here, radius, corner, 0.0)


@subroutine
def find_way(chart: Atlas, uav: int, here: Vector, goal: Vector, radius: float, at_least: float) -> bool:
    """Write a UAV's guide, and say whether there is a free path. If there is none, it points straight at the goal."""
    guide, direct = chart.guides[uav], is_free(chart, here, goal, radius)
    if not direct:
        _choose_corner(chart, uav, here, radius, at_least)
    found = direct or guide.corner != GOAL
    if direct or not found:
        guide.corner, guide.length = GOAL, distance(here, goal)
    corner = guide.corner
    while corner != GOAL and distance(here, _corner(chart, uav, corner)) < _THERE:
        corner = chart.onward[uav, corner]
    for place in range(WAYPOINTS):
        store(guide.waypoints[place], goal if corner == GOAL else _corner(chart, uav, corner))
        guide.beyond[place] = 0.0 if corner == GOAL else chart.remaining[uav, corner]
        corner = GOAL if corner == GOAL else chart.onward[uav, corner]
    return found


@kernel
def find_ways(atlas: Atlas, world: int, starts: Array, goals: Array, radii: Array, found: Array) -> None:
    """Write the guides of a world's UAVs afresh, and into `found` (N,) which of them have a free path."""
    chart = chart_of(atlas, world)
    for uav in range(len(starts)):
        chart.guides[uav].corner = GOAL
        found[uav] = find_way(chart, uav, load(starts[uav]), load(goals[uav]), radii[uav], 0.0)
