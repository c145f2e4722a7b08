"""A noisy lidar that sees the arena's sides, walls, obstacles and other UAVs. It is worked out only when asked for."""

import math
from typing import NamedTuple

import numpy as np

from kswarm_env.core.scene.obstacles import delayed_obstacles
from kswarm_env.core.search.grid import grid_of, within
from kswarm_env.core.state import State, world_of
from kswarm_env.core.vehicles.body import Body, body_at, body_of
from kswarm_env.core.vehicles.frames import in_world_frame
from kswarm_env.core.walls.boxes import HAIR, clearance, passage, reciprocal
from kswarm_env.core.walls.wall_map import WallMap, box_of, boxes_near, map_of
from kswarm_env.inputs.limits import MAX_RAYS, check_whole
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, kernel, subroutine
from kswarm_env.machinery.streams import LIDAR, derive, label_of, normal, scramble, uniform
from kswarm_env.machinery.threads import run_split
from kswarm_env.machinery.vectors import clamp, dot, load, subtract

ELEVATION = math.pi / 6  # of the top ring, and below the level of the bottom one
_RAYS_PER_THREAD = 8192


class _Fan(NamedTuple):
    """One UAV's R rays in the world frame, an axis a row so that loops over them vectorise."""

    directions: Array  # (3, R)
    inverse: Array  # (3, R)
    ranges: Array  # (R,) to the first thing met so far


def _empty_fan(rays: int) -> _Fan:
    return _Fan(np.empty((3, rays)), np.empty((3, rays)), np.empty(rays))


def ray_directions(count: int, rings: int) -> Array:
    """Return unit vectors (rings · count, 3) in the body frame: rings from the lowest up, each from +u to the left."""
    rays = check_whole("count", count, 1, MAX_RAYS) * check_whole("rings", rings, 1, MAX_RAYS)
    check_whole("the number of rays, over all rings,", rays, 1, MAX_RAYS)
    heights = np.linspace(-ELEVATION, ELEVATION, rings) if rings > 1 else np.zeros(1)
    up, around = np.repeat(heights, count), np.tile(np.arange(count) * math.tau / count, rings)
    return np.column_stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])


def scan(state: State, wall_map: WallMap | None, directions: Array) -> Array:
    """Return what each UAV measures along each of the `directions`, (W, N, R) in m; the sensing range for nothing."""
    ranges = np.empty((*state.uavs.shape, len(directions)), np.float32)
    run_split(_scan_part, len(ranges), -(-_RAYS_PER_THREAD // ranges[0].size), state, wall_map, directions, ranges)
    ranges[..., out_of_view(state, directions)] = state.rules["range"][0]
    return ranges


def out_of_view(state: State, directions: Array) -> Array:
    """Say which of the `directions` (R, 3) lie outside the field of view. One on its very edge is inside."""
    return directions[:, 0] < state.rules["view_cosine"][0] - HAIR


def ranges_to_sides(state: State, uav: int, directions: Array) -> Array:
    """Return the exact ranges (R,) of a UAV of the first world, were the arena empty. Outside it, it is on the edge."""
    fan, pose, rules = _empty_fan(len(directions)), state.beliefs["pose"][0, uav].copy(), state.rules[0]
    pose[:3] = pose[:3].clip(rules["low"], rules["high"])
    _aim_from(fan, pose, directions, state.rules)
    return fan.ranges


def _scan_part(start: int, stop: int, state: State, wall_map: WallMap | None, directions: Array, ranges: Array) -> None:
    fan = _empty_fan(len(directions))
    _scan_worlds(start, stop, state, wall_map, directions, fan, np.empty_like(state.cells[0]), ranges)


@inline
def _inverse(fan: _Fan, ray: int) -> Vector:
    return fan.inverse[0, ray], fan.inverse[1, ray], fan.inverse[2, ray]


@inline
def _aim(fan: _Fan, body: Body, directions: Array, rules: Record) -> None:
    """Turn the rays with the UAV, and end them at the sensing range or the arena's sides."""
    for ray in range(len(directions)):
        x, y, z = in_world_frame(body.axes, load(directions[ray]))
        fan.directions[0, ray], fan.directions[1, ray], fan.directions[2, ray] = x, y, z
    for axis in range(3):
        for ray in range(len(directions)):
            fan.inverse[axis, ray] = reciprocal(fan.directions[axis, ray])
    open_air = rules.range if rules.planar else 0.0  # a plane has no floor or ceiling
    low = (rules.low[0], rules.low[1], rules.low[2] - open_air)
    high = (rules.high[0], rules.high[1], rules.high[2] + open_air)
    limit = rules.range
    for ray in range(len(directions)):
        fan.ranges[ray] = min(passage(body.position, _inverse(fan, ray), low, high, HAIR)[1], limit)


@kernel
def _aim_from(fan: _Fan, pose: Array, directions: Array, rules: Array) -> None:
    _aim(fan, body_at(pose), directions, rules[0])


@subroutine
def _meet_sphere(fan: _Fan, offset: Vector, radius: float) -> None:
    outside = dot(offset, offset) - radius * radius
    for ray in range(len(fan.ranges)):
        along = dot(offset, (fan.directions[0, ray], fan.directions[1, ray], fan.directions[2, ray]))
        squared = along * along - outside
        half_chord = math.sqrt(max(squared, 0.0))
        met = (squared > 0.0) & (along + half_chord > 0.0)
        fan.ranges[ray] = min(fan.ranges[ray], max(along - half_chord, 0.0) if met else math.inf)


@subroutine
def _meet_walls(fan: _Fan, walls: WallMap, here: Vector, reach: float) -> None:
    for box in boxes_near(walls, here):
        low, high = box_of(walls, box)
        for ray in range(len(fan.ranges) if clearance(here, low, high) < reach else 0):
            enters, leaves = passage(here, _inverse(fan, ray), low, high, HAIR)
            enters = max(enters, 0.0)
            fan.ranges[ray] = min(fan.ranges[ray], enters if enters < leaves else math.inf)


@inline
def _measure(fan: _Fan, clock: Record, rules: Record, uav: int, ranges: Array) -> None:
    """Add the sensor's noise to each echo. One that drops out reads as nothing."""
    clock.stream = scramble(derive(clock.noise_key, LIDAR) ^ label_of(clock.step, 0, uav))
    for ray, true in enumerate(fan.ranges):
        ranges[ray] = rules.range
        if true < rules.range and not (rules.dropout > 0.0 and uniform(clock, 0.0, 1.0) < rules.dropout):
            ranges[ray] = clamp(true + normal(clock) * (rules.noise + rules.noise_per_metre * true), 0.0, rules.range)


@inline
def _largest(bodies: Array) -> float:
    largest = 0.0
    for body in bodies:
        largest = max(largest, body.radius)
    return largest


@inline
def _scan_world(
    world: State, wall_map: WallMap | None, directions: Array, fan: _Fan, cells: Array, centers: Array, ranges: Array
) -> None:
    """`centers` are the obstacles' as the sensor's delay shows them."""
    rules = world.rules
    uavs = grid_of(world.rules, cells, world.uavs["pose"])
    obstacles = grid_of(world.rules, world.cells, centers)
    uav_reach, obstacle_reach = rules.range + _largest(world.airframes), rules.range + _largest(world.obstacles)
    for index in range(len(world.uavs)):
        body = body_of(world.uavs[index])
        _aim(fan, body, directions, rules)
        for other in within(obstacles, body.position, obstacle_reach):
            _meet_sphere(fan, subtract(load(centers[other]), body.position), world.obstacles[other].radius)
        for other in within(uavs, body.position, uav_reach):
            if other != index:
                _meet_sphere(fan, subtract(load(world.uavs[other].pose), body.position), world.airframes[other].radius)
        if wall_map is not None:
            _meet_walls(fan, map_of(wall_map, world.clock.number), body.position, rules.range)
        _measure(fan, world.clock, rules, index, ranges[index])


@kernel
def _scan_worlds(
    start: int,
    stop: int,
    state: State,
    wall_map: WallMap | None,
    directions: Array,
    fan: _Fan,
    cells: Array,
    ranges: Array,
) -> None:
    for index in range(start, stop):
        world = world_of(state, index, start)
        _scan_world(world, wall_map, directions, fan, cells, delayed_obstacles(world)["position"], ranges[index])
