"""The observation: what one UAV knows, in its body frame, with every entry in [-1, 1].

Lengths are in units of the sensing range and velocities in units of the UAV's own 2 v̄, so the layout means the same
everywhere.
"""

import math
from typing import NamedTuple

from kswarm_env.core.perception.nearest import rank_contacts
from kswarm_env.core.state import State
from kswarm_env.core.vehicles.kinematics import mode_input
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline, unsigned
from kswarm_env.machinery.lanes import (
    Lanes,
    greatest,
    lanes,
    least,
    load_lanes,
    magnitudes,
    norm_squared,
    store_rounded,
    where_less,
)

OBSERVATION_VERSION = 1
OBSERVED_NEIGHBOURS = 4
OBSERVED_OBSTACLES = 6
BODY_FEATURES = ("present", "x", "y", "z", "nearness", "radius", "vx", "vy", "vz")
BODY_SIZE = len(BODY_FEATURES)

GOAL_DIRECTION, GOAL_DISTANCE, TILT, WALLS, LAST_INPUT, PLANAR, NEIGHBOURS = 0, 3, 5, 7, 13, 19, 20
OBSTACLES = NEIGHBOURS + OBSERVED_NEIGHBOURS * BODY_SIZE
OBSERVATION_SIZE = OBSTACLES + OBSERVED_OBSTACLES * BODY_SIZE
FAR_RANGES = 4.0  # the second goal distance saturates at this many sensing ranges

OBSERVATION_LAYOUT = {
    "goal_direction": slice(GOAL_DIRECTION, GOAL_DISTANCE),
    "goal_distance": slice(GOAL_DISTANCE, TILT),
    "tilt": slice(TILT, WALLS),
    "walls": slice(WALLS, LAST_INPUT),
    "last_input": slice(LAST_INPUT, PLANAR),
    "planar": slice(PLANAR, NEIGHBOURS),
    "neighbours": slice(NEIGHBOURS, OBSTACLES),
    "obstacles": slice(OBSTACLES, OBSERVATION_SIZE),
}


class _Body(NamedTuple):
    """A neighbour or an obstacle as a UAV knows it, in the world frame."""

    offset: Lanes
    velocity: Lanes
    radius: float
    distance: float  # from the UAV's centre to its surface
    presence: float  # 1, or less for old news of a neighbour


@inline
def _write_vector(row: Array, start: int, uav: Record, vector: Lanes, factor: float) -> None:
    """Write factor · R_vᵀ · vector."""
    x, y, z = load_lanes(uav.rotation[0]), load_lanes(uav.rotation[1]), load_lanes(uav.rotation[2])
    in_body_frame = x * vector[0] + y * vector[1] + z * vector[2]
    store_rounded(row, start, least(greatest(in_body_frame * factor, -1.0), 1.0))


@inline
def _write_walls(row: Array, uav: Record, airframe: Record, rules: Record) -> None:
    """Write the share of the sensing range that can be flown along each body axis, each way."""
    here = load_lanes(uav.pose)
    above, below = load_lanes(rules.high) - here, here - load_lanes(rules.low)
    ahead = behind = lanes(1.0, 1.0, 0.0 if airframe.planar else 1.0)  # there is no room up or down in a plane
    for across in range(3):
        if (across < 2 or not airframe.planar) and min(above[across], below[across]) < rules.range:
            closing = load_lanes(uav.rotation[across])
            up, down = max(above[across], 1e-9) * rules.per_range, max(below[across], 1e-9) * rules.per_range
            ahead = least(ahead, where_less(closing, 0.0, down, up) / magnitudes(closing))
            behind = least(behind, where_less(closing, 0.0, up, down) / magnitudes(closing))
    store_rounded(row, WALLS, ahead)
    store_rounded(row, WALLS + 3, behind)


@inline
def write_goal(row: Array, uav: Record, offset: Lanes, distance: float, rules: Record) -> None:
    """Write where the goal is, or where it seems to be along a way round walls."""
    _write_vector(row, GOAL_DIRECTION, uav, offset, 1.0 / max(distance, 1e-9))
    row[GOAL_DISTANCE] = min(distance * rules.per_range, 1.0)
    row[GOAL_DISTANCE + 1] = min(distance * rules.per_range / FAR_RANGES, 1.0)


@inline
def _write_own(row: Array, uav: Record, airframe: Record, rules: Record) -> None:
    pose = uav.pose
    write_goal(row, uav, load_lanes(uav.goal) - load_lanes(pose), uav.goal_distance, rules)
    row[TILT], row[TILT + 1] = pose[3] * rules.per_max_tilt, pose[4] * rules.per_max_tilt
    _write_walls(row, uav, airframe, rules)
    axis, sign = mode_input(uav.action)
    row[unsigned(LAST_INPUT + axis)] = sign
    row[PLANAR] = airframe.planar


@inline
def _write_body(row: Array, start: int, uav: Record, airframe: Record, body: _Body, rules: Record) -> None:
    """Write the `BODY_FEATURES` of a neighbour or an obstacle."""
    diameter = 2.0 * airframe.radius
    row[start] = body.presence
    _write_vector(row, start + 1, uav, body.offset, rules.per_range)
    row[start + 4] = diameter / (diameter + max(body.distance - airframe.radius, 0.0))
    row[start + 5] = min(body.radius * rules.per_range, 1.0)
    _write_vector(row, start + 6, uav, body.velocity, 0.5 * airframe.per_speed)


@inline
def _neighbour(uav: Record, known: Record, radius: float, presence: float) -> _Body:
    offset = load_lanes(known.pose) - load_lanes(uav.pose)
    return _Body(offset, load_lanes(known.velocity), radius, math.sqrt(norm_squared(offset)) - radius, presence)


@inline
def _write_neighbours(row: Array, world: State, index: int) -> None:
    uav, rules = world.uavs[index], world.rules
    for place in range(min(OBSERVED_NEIGHBOURS, uav.cluster_size)):
        other = unsigned(world.neighbours[index, place])
        if rules.poor_link:
            news = world.news[index, place]
            body = _neighbour(uav, news, world.airframes[other].radius, 1.0 / (1.0 + news.age * rules.dt))
        else:
            body = _neighbour(uav, world.uavs[other], world.airframes[other].radius, 1.0)
        _write_body(row, NEIGHBOURS + place * BODY_SIZE, uav, world.airframes[index], body, rules)


@inline
def _write_obstacle(rows: Array, world: State, estimate: Record) -> None:
    uav, contact = world.uavs[estimate.uav], world.contacts[estimate.uav, estimate.slot]
    body = _Body(load_lanes(estimate.offset), load_lanes(contact.velocity), contact.radius, estimate.distance, 1.0)
    start = OBSTACLES + estimate.place * BODY_SIZE
    _write_body(rows[estimate.uav], start, uav, world.airframes[estimate.uav], body, world.rules)


@inline
def observe(world: State, first: int, stop: int, rows: Array) -> None:
    """Write the observations of a squad of UAVs into their `rows` (N, size)."""
    count = rank_contacts(world, first, stop, OBSERVED_OBSTACLES)
    for index in range(first, stop):
        row = rows[index]
        for entry in range(OBSERVATION_SIZE):
            row[entry] = 0.0
        _write_own(row, world.uavs[index], world.airframes[index], world.rules)
        _write_neighbours(row, world, index)
    for number in range(count):
        if world.estimates[number].place < OBSERVED_OBSTACLES:
            _write_obstacle(rows, world, world.estimates[number])
