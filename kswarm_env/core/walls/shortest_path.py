"""The path that every policy is given: the shortest free path from a UAV to its goal."""

import math

from kswarm_env.core.walls.wall_map import GOAL, WAYPOINTS, WallMap, is_free, map_of, tile_of
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, kernel, subroutine
from kswarm_env.machinery.vectors import distance, load, store

_THERE = 1e-6  # m from a corner at which the way leads on to the next


@inline
def _corner(walls: WallMap, uav: int, corner: int) -> Vector:
    points = walls.corners[walls.graphs[uav]]
    return points[corner, 0], points[corner, 1], points[corner, 2]


@inline
def _consider(walls: WallMap, uav: int, here: Vector, radius: float, corner: int, at_least: float) -> None:
    """Make a corner the UAV's next if the way by it is free and shorter. Ways below `at_least` cannot be free."""
    if corner != GOAL:
        path, point = walls.paths[uav], _corner(walls, uav, corner)
        length = distance(here, point) + walls.remaining[uav, corner]
        if at_least <= length < path.length and is_free(walls, here, point, radius):
            path.corner, path.length = corner, length


@inline
def _choose_corner(walls: WallMap, uav: int, here: Vector, radius: float, at_least: float) -> None:
    """Try the last corner and its next, then those nearby and theirs, and only failing those all."""
    path, graph = walls.paths[uav], walls.graphs[uav]
    last, path.length, path.corner = path.corner, math.inf, GOAL
    if last != GOAL:
        _consider(walls, uav, here, radius, walls.onward[uav, last], 0.0)
        _consider(walls, uav, here, radius, last, 0.0)
    nearby = walls.tile_corners[graph, tile_of(walls.tiling, here)]
    has_all = nearby[-1] == GOAL
    for corner in nearby:
        if corner == GOAL:
            break
        _consider(walls, uav, here, radius, corner, at_least)
        if not has_all:
            _consider(walls, uav, here, radius, walls.onward[uav, corner], at_least)
    for corner in range(walls.corners.shape[1] if path.corner == GOAL else 0):
        _consider(walls, uav, here, radius, corner, 0.0)


@subroutine
def find_path(walls: WallMap, uav: int, here: Vector, goal: Vector, radius: float, at_least: float) -> bool:
    """Write a UAV's path, and say whether there is a free path. If there is none, it points straight at the goal."""
    path, direct = walls.paths[uav], is_free(walls, here, goal, radius)
    if not direct:
        _choose_corner(walls, uav, here, radius, at_least)
    found = direct or path.corner != GOAL
    if direct or not found:
        path.corner, path.length = GOAL, distance(here, goal)
    corner = path.corner
    while corner != GOAL and distance(here, _corner(walls, uav, corner)) < _THERE:
        corner = walls.onward[uav, corner]
    for place in range(WAYPOINTS):
        store(path.waypoints[place], goal if corner == GOAL else _corner(walls, uav, corner))
        path.beyond[place] = 0.0 if corner == GOAL else walls.remaining[uav, corner]
        corner = GOAL if corner == GOAL else walls.onward[uav, corner]
    return found


@kernel
def find_paths(wall_map: WallMap, world: int, starts: Array, goals: Array, radii: Array, found: Array) -> None:
    """Write afresh the path of each of a world's UAVs that is not marked in `found` (N,), and mark it if it is free."""
    walls = map_of(wall_map, world)
    for uav in range(len(starts)):
        if not found[uav]:
            walls.paths[uav].corner = GOAL
            found[uav] = find_path(walls, uav, load(starts[uav]), load(goals[uav]), radii[uav], 0.0)
