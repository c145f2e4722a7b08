"""Draws an episode's starts, goals and obstacle paths from its seed, with nothing in contact."""

import math
from typing import NamedTuple

import numpy as np

from kswarm_env.core.scene.obstacles import position_at
from kswarm_env.core.search.grid import Grid, empty_grid, insert, within
from kswarm_env.core.state import RECORDED
from kswarm_env.core.vehicles.frames import body_to_world, wrap_angle
from kswarm_env.core.walls.boxes import offset_from_box
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, kernel, subroutine
from kswarm_env.machinery.records import VECTOR, record
from kswarm_env.machinery.streams import uniform
from kswarm_env.machinery.vectors import clamp, distance, length, load, store
from kswarm_env.motions.registry import MOTIONS, MOVES

MAX_TRIES = 2000  # for each thing placed
_BODIES_TRIED = 50_000  # over all of an episode's layouts, which bounds the wait for an error
PLACED, NO_START, NO_OBSTACLE, NO_GOAL, NO_WAY = range(5)

_LEAST_SIZE = 1e-9  # m; a tilted path shrinks to this in a flat area, as one of no size has no position
_HEIGHTS = np.array([motion.height for motion in MOTIONS.values()])
_CURVED = np.array([motion.lap > 0 for motion in MOTIONS.values()])

# In both, NaN stands for "draw it".
UAV_RECIPE = record(start=VECTOR, goal=VECTOR, yaw="f8", goal_distance=("f8", (2,)))
OBSTACLE_RECIPE = record(
    odds=("f8", (len(MOTIONS),)),  # cumulative, of each motion; all 0 for a recorded obstacle
    radius=("f8", (2,)),
    size=("f8", (2,)),
    speed=("f8", (2,)),
    center=VECTOR,
    phase="f8",
    direction="f8",
    heading="f8",
    pitch="f8",
)
ATTEMPT = record(stream="u8", outcome="i8", index="i8")  # `index` is what could not be placed


class Recipe(NamedTuple):
    rules: Array  # (1,) RULES
    samples: Array
    airframes: Array  # (N,) AIRFRAME
    homes: Array  # (M,) HOME
    uavs: Array  # (N,) UAV_RECIPE
    obstacles: Array  # (M,) OBSTACLE_RECIPE


class Layouts(NamedTuple):
    """E episodes. Bodies are numbered as M obstacles, then N UAVs."""

    attempts: Array  # (E,) ATTEMPT
    obstacles: Array  # (E, M) OBSTACLE; the recorded ones come filled in
    radii: Array  # (E, M + N)
    positions: Array  # (E, M + N, 3) at the start
    yaws: Array  # (E, N)
    goals: Array  # (E, M + N, 3); an obstacle's is where it stands for good, else NaN
    walls: Array  # (E, B, 2, 3); they come filled in
    cells: Array  # scratch for one grid of M + N points


class _Crowd(NamedTuple):
    """Spheres placed so far; the others are NaN. The walls were there first."""

    grid: Grid
    radii: Array
    largest: float
    walls: Array


@subroutine
def _clear_of_walls(crowd: _Crowd, point: Vector, reach: float) -> bool:
    clear = True
    for box in crowd.walls:
        clear &= length(offset_from_box(point, load(box[0]), load(box[1]))) >= reach
    return clear


@subroutine
def _is_clear(crowd: _Crowd, point: Vector, reach: float) -> bool:
    for other in within(crowd.grid, point, reach + crowd.largest):
        if distance(point, load(crowd.grid.points[other])) < reach + crowd.radii[other]:
            return False
    return _clear_of_walls(crowd, point, reach)


@inline
def _join(crowd: _Crowd, index: int, point: Vector) -> None:
    store(crowd.grid.points[index], point)
    insert(crowd.grid, index)


@inline
def _or_drawn(value: float, source: Record, low: float, high: float) -> float:
    return uniform(source, low, high) if np.isnan(value) else value


@subroutine
def _draw_near(source: Record, rules: Record, around: Vector, reach: float) -> Vector:
    """Draw a point of the area from the cube of ±reach around another."""
    low, high = rules.area_low, rules.area_high
    return (
        uniform(source, clamp(around[0] - reach, low[0], high[0]), clamp(around[0] + reach, low[0], high[0])),
        uniform(source, clamp(around[1] - reach, low[1], high[1]), clamp(around[1] + reach, low[1], high[1])),
        uniform(source, clamp(around[2] - reach, low[2], high[2]), clamp(around[2] + reach, low[2], high[2])),
    )


@inline
def _extent(obstacle: Record, axis: int) -> float:
    """Return a bound on how far a path of size 1 reaches from its centre along a world axis."""
    if not _CURVED[obstacle.motion]:
        return 0.0
    in_plane = math.hypot(obstacle.axes[0, axis], obstacle.axes[1, axis])
    return min(1.0, in_plane + _HEIGHTS[obstacle.motion] * abs(obstacle.axes[2, axis]))


@inline
def _draw_center(obstacle: Record, source: Record, home: Record) -> None:
    """Put the path anywhere that keeps it inside the area, shrinking it if it is too large for that."""
    extents = _extent(obstacle, 0), _extent(obstacle, 1), _extent(obstacle, 2)
    for axis in range(3):
        room = (home.area_high[axis] - home.area_low[axis]) / 2.0
        if obstacle.size * extents[axis] > room:
            obstacle.size = max(room / extents[axis], _LEAST_SIZE)
    for axis in range(3):
        margin = obstacle.size * extents[axis]
        obstacle.center[axis] = uniform(source, home.area_low[axis] + margin, home.area_high[axis] - margin)


@inline
def _draw_path(obstacle: Record, recipe: Record, source: Record, home: Record) -> None:
    obstacle.size = uniform(source, recipe.size[0], recipe.size[1])
    obstacle.phase = _or_drawn(recipe.phase, source, 0.0, math.tau)
    # A line's way is set by its heading alone.
    direction = _or_drawn(recipe.direction, source, -1.0 if _CURVED[obstacle.motion] else 1.0, 1.0)
    obstacle.speed = math.copysign(uniform(source, recipe.speed[0], recipe.speed[1]), direction)
    heading = _or_drawn(recipe.heading, source, -math.pi, math.pi)
    pitch = math.asin(uniform(source, -1.0, 1.0)) if np.isnan(recipe.pitch) else recipe.pitch
    for axis, vector in enumerate(body_to_world((0.0, -pitch, heading))):
        store(obstacle.axes[axis], vector)
    store(obstacle.center, load(recipe.center))
    if np.isnan(recipe.center[0]):
        _draw_center(obstacle, source, home)


@subroutine
def _place_obstacle(obstacle: Record, index: int, recipe: Recipe, source: Record, crowd: _Crowd) -> bool:
    rules, own, home = recipe.rules[0], recipe.obstacles[index], recipe.homes[index]
    crowd.radii[index] = uniform(source, own.radius[0], own.radius[1])
    if own.odds[-1] == 0.0:
        _join(crowd, index, position_at(obstacle, 0.0, home, recipe.samples))
        return True
    choice, obstacle.motion = uniform(source, 0.0, 1.0), 0
    while choice >= own.odds[obstacle.motion]:
        obstacle.motion += 1
    # One that the user placed may overlap other obstacles, to build a wall, but never a UAV or a box.
    count, pinned = len(recipe.obstacles), not np.isnan(own.center[0])
    for _ in range(MAX_TRIES):
        _draw_path(obstacle, own, source, home)
        point = position_at(obstacle, 0.0, home, recipe.samples)
        if pinned:
            clear = _clear_of_uavs(crowd, count, point, crowd.radii[index])
        else:
            clear = _is_clear(crowd, point, crowd.radii[index] + rules.spawn_gap)
        if clear:
            _join(crowd, index, point)
            return True
    return False


@subroutine
def _clear_of_uavs(crowd: _Crowd, first_uav: int, point: Vector, radius: float) -> bool:
    clear = _clear_of_walls(crowd, point, radius)
    for other in range(first_uav, len(crowd.radii)):
        clear &= not distance(point, load(crowd.grid.points[other])) < radius + crowd.radii[other]
    return clear


@subroutine
def _place_point(uav: int, start: Vector, span: Array, recipe: Recipe, source: Record, crowd: _Crowd) -> bool:
    """Add a point for a UAV, drawn at a distance within `span` from `start`."""
    rules, airframe, index = recipe.rules[0], recipe.airframes[uav], len(recipe.obstacles) + uav
    for _ in range(MAX_TRIES):
        x, y, z = _draw_near(source, rules, start, span[1])
        point = x, y, 0.0 if airframe.ground else z
        if span[0] <= distance(point, start) <= span[1] and _is_clear(crowd, point, airframe.radius + rules.spawn_gap):
            _join(crowd, index, point)
            return True
    return False


@inline
def _empty_crowd(recipe: Recipe, layouts: Layouts, episode: int, points: Array) -> _Crowd:
    largest = 0.0
    for airframe in recipe.airframes:
        largest = max(largest, airframe.radius)
    for obstacle in recipe.obstacles:
        largest = max(largest, obstacle.radius[1])
    points[:] = math.nan
    grid = empty_grid(recipe.rules[0], layouts.cells, points)
    return _Crowd(grid, layouts.radii[episode], largest, layouts.walls[episode])


_ANY_DISTANCE = np.array([0.0, np.inf])


@inline
def _place_bodies(recipe: Recipe, layouts: Layouts, episode: int) -> tuple[int, int]:
    """Place what has no choice first: given starts, then obstacles, then drawn starts."""
    rules, source, count = recipe.rules[0], layouts.attempts[episode], len(recipe.obstacles)
    crowd = _empty_crowd(recipe, layouts, episode, layouts.positions[episode])
    for index, own in enumerate(recipe.uavs):
        crowd.radii[count + index] = recipe.airframes[index].radius
        if not np.isnan(own.start[0]):
            if not _is_clear(crowd, load(own.start), crowd.radii[count + index]):
                return NO_START, index
            _join(crowd, count + index, load(own.start))
    for index in range(count):
        if not _place_obstacle(layouts.obstacles[episode, index], index, recipe, source, crowd):
            return NO_OBSTACLE, index
    for index, own in enumerate(recipe.uavs):
        drawn = np.isnan(own.start[0])
        if drawn and not _place_point(index, load(rules.low), _ANY_DISTANCE, recipe, source, crowd):
            return NO_START, index
    return PLACED, 0


@inline
def _place_goals(recipe: Recipe, layouts: Layouts, episode: int) -> tuple[int, int]:
    """Keep drawn goals clear of each other and of obstacles that never move away."""
    source, count = layouts.attempts[episode], len(recipe.obstacles)
    crowd = _empty_crowd(recipe, layouts, episode, layouts.goals[episode])
    positions = layouts.positions[episode]
    for index, obstacle in enumerate(layouts.obstacles[episode]):
        if obstacle.motion != RECORDED and (obstacle.speed == 0.0 or not MOVES[obstacle.motion]):
            _join(crowd, index, load(positions[index]))
    for index, own in enumerate(recipe.uavs):  # drawn goals keep clear of given ones, also of later UAVs'
        if not np.isnan(own.goal[0]):
            if not _clear_of_walls(crowd, load(own.goal), crowd.radii[count + index]):
                return NO_GOAL, index
            _join(crowd, count + index, load(own.goal))
    for index, own in enumerate(recipe.uavs):
        layouts.yaws[episode, index] = wrap_angle(_or_drawn(own.yaw, source, -math.pi, math.pi))
        start = load(positions[count + index])
        if np.isnan(own.goal[0]) and not _place_point(index, start, own.goal_distance, recipe, source, crowd):
            return NO_GOAL, index
    return PLACED, 0


def layout_tries(bodies: int) -> int:
    """Return how often an episode is laid out afresh when an early draw leaves no room for a later one."""
    return min(max(_BODIES_TRIED // bodies, 3), 100)


@kernel
def lay_out(start: int, stop: int, recipe: Recipe, layouts: Layouts, tries: int) -> None:
    """Fill in episodes `start` to `stop` - 1 from the streams in their attempts, stopping at the first that fails."""
    for episode in range(start, stop):
        attempt = layouts.attempts[episode]
        for _ in range(tries):
            attempt.outcome, attempt.index = _place_bodies(recipe, layouts, episode)
            if attempt.outcome == PLACED:
                attempt.outcome, attempt.index = _place_goals(recipe, layouts, episode)
            if attempt.outcome == PLACED:
                break
        if attempt.outcome != PLACED:
            return
