"""The task's stage of the step: the way to each UAV's goal, arrival, and the end. A `Task` says what the goals are."""

import math

from kswarm_env.core.state import NEVER, State
from kswarm_env.core.walls.boxes import HAIR
from kswarm_env.core.walls.shortest_path import find_path
from kswarm_env.core.walls.wall_map import WallMap, map_of
from kswarm_env.machinery.arrays import Record
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.vectors import distance, load, store

STUCK_AFTER = 10.0  # s without progress


@inline
def _measure_way(world: State, wall_map: WallMap | None, index: int, at_least: float) -> None:
    uav = world.uavs[index]
    uav.to_go = uav.goal_distance = distance(load(uav.pose), load(uav.goal))
    if wall_map is not None:
        walls = map_of(wall_map, world.clock.number)
        find_path(walls, index, load(uav.pose), load(uav.goal), world.airframes[index].radius, at_least)
        uav.to_go = walls.paths[index].length


@subroutine
def start_task(world: State, wall_map: WallMap | None, index: int) -> None:
    """Take up a UAV's first goal. Its shortest path was found when the episode was laid out."""
    uav = world.uavs[index]
    store(uav.pursued, load(uav.goal))
    uav.to_go = uav.goal_distance = distance(load(uav.pose), load(uav.goal))
    if wall_map is not None:
        uav.to_go = wall_map.paths[world.clock.number, index].length
    uav.first_distance, uav.best_distance, uav.arrival_step, uav.clean_arrival = uav.to_go, math.inf, NEVER, False
    check_arrival(uav, 0, world.rules)


@subroutine
def _change_goal(world: State, wall_map: WallMap | None, index: int) -> None:
    uav, before = world.uavs[index], world.uavs[index].to_go
    store(uav.pursued, load(uav.goal))
    _measure_way(world, wall_map, index, 0.0)
    uav.first_distance += uav.to_go - before
    uav.best_distance += uav.to_go - before


@inline
def follow_goals(world: State, wall_map: WallMap | None) -> None:
    """Measure the way anew for each UAV whose goal has changed, so that the change itself earns no progress."""
    for index, uav in enumerate(world.uavs):
        if (uav.goal[0] != uav.pursued[0]) | (uav.goal[1] != uav.pursued[1]) | (uav.goal[2] != uav.pursued[2]):
            _change_goal(world, wall_map, index)


@inline
def measure_progress(world: State, wall_map: WallMap | None, index: int, from_walls: float) -> float:
    """Return the metres by which a UAV's way has shortened in this step, in which it kept `from_walls`."""
    uav, airframe, before = world.uavs[index], world.airframes[index], world.uavs[index].to_go
    if wall_map is None:
        _measure_way(world, wall_map, index, 0.0)
        return before - uav.to_go
    # In free flight in a plane, the way shortens by no more than was flown.
    shortest = before - distance(load(uav.pose), load(uav.previous)) - HAIR
    _measure_way(world, wall_map, index, shortest if airframe.planar and from_walls > 2.0 * airframe.radius else 0.0)
    return before - max(shortest - uav.to_go, 0.0) - uav.to_go  # a short cut through a wall earns nothing


@inline
def _at_last_goal(uav: Record, rules: Record) -> bool:
    return uav.goal_distance <= rules.goal_tolerance and not uav.goes_on


@inline
def check_arrival(uav: Record, step: int, rules: Record) -> None:
    """Note a UAV's arrival, its success so far, and when it last made progress."""
    unharmed = not (uav.hit_obstacle or uav.hit_uav or uav.hit_wall)
    if _at_last_goal(uav, rules) and uav.arrival_step == NEVER:
        uav.arrival_step, uav.clean_arrival = step, unharmed
    if uav.to_go < uav.best_distance - rules.goal_tolerance:
        uav.best_distance, uav.progress_step = uav.to_go, step
    uav.success = uav.arrival_step != NEVER and unharmed


@inline
def end_if_over(world: State) -> None:
    """End the episode when all are at their last goals at once, at the time limit, or perhaps at a collision."""
    clock, all_there, any_touching = world.clock, True, False
    for uav in world.uavs:
        all_there &= _at_last_goal(uav, world.rules)
        any_touching |= uav.touching
    clock.terminated = all_there or (world.rules.end_on_collision and any_touching)
    clock.truncated = clock.step >= clock.limit and not clock.terminated
    clock.ended = clock.terminated or clock.truncated
