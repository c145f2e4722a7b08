"""The observation: what one UAV knows, in its body frame, with every entry in [-1, 1].

Lengths are in units of the sensing range and velocities in units of the UAV's own 2 v̄, so the layout means the same
everywhere.
"""

import math
from typing import NamedTuple

from kswarm_env.core.perception.nearest import rank_contacts
from kswarm_env.core.state import SHORTLISTED, State
from kswarm_env.core.vehicles.kinematics import mode_input
from kswarm_env.core.warming import warm_next_squad
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, unsigned
from kswarm_env.machinery.lanes import (
    Lanes,
    as_vector,
    lanes,
    least,
    load_lanes,
    magnitudes,
    norm_squared,
    store_rounded,
    store_within_one,
    where_less,
)
from kswarm_env.machinery.vectors import load

OBSERVATION_VERSION = 1
OBSERVED_NEIGHBOURS = 4
OBSERVED_OBSTACLES = SHORTLISTED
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

    offset: Vector
    velocity: Vector
    radius: float
    distance: float  # from the UAV's centre to its surface
    presence: float  # 1, or less for old news of a neighbour


class _Observer(NamedTuple):
    """What a UAV needs to put bodies into its own frame and units."""

    rotation: tuple[Lanes, Lanes, Lanes]  # R_v, by rows
    radius: float
    per_range: float
    per_velocity: float


@inline
def _rotation(uav: Record) -> tuple[Lanes, Lanes, Lanes]:
    return load_lanes(uav.rotation[0]), load_lanes(uav.rotation[1]), load_lanes(uav.rotation[2])


@inline
def _as_seen(rotation: tuple[Lanes, Lanes, Lanes], vector: Vector) -> Lanes:
    """Return R_vᵀ · vector."""
    return rotation[0] * vector[0] + rotation[1] * vector[1] + rotation[2] * vector[2]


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
    direction = _as_seen(_rotation(uav), as_vector(offset)) * (1.0 / max(distance, 1e-9))
    ranges = distance * rules.per_range
    store_within_one(row, GOAL_DIRECTION, (direction, ranges, ranges / FAR_RANGES))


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
def _write_body(row: Array, start: int, own: _Observer, body: _Body) -> None:
    """Write the `BODY_FEATURES` of a neighbour or an obstacle."""
    offset = _as_seen(own.rotation, body.offset) * own.per_range
    nearness = 2.0 * own.radius / (2.0 * own.radius + max(body.distance - own.radius, 0.0))
    velocity = _as_seen(own.rotation, body.velocity) * own.per_velocity
    row[start] = body.presence
    store_within_one(row, start + 1, (offset, nearness, body.radius * own.per_range, velocity))


@inline
def _neighbour(uav: Record, known: Record, radius: float, presence: float) -> _Body:
    offset = load_lanes(known.pose) - load_lanes(uav.pose)
    return _Body(as_vector(offset), load(known.velocity), radius, math.sqrt(norm_squared(offset)) - radius, presence)


@inline
def _write_neighbours(row: Array, world: State, index: int, own: _Observer) -> None:
    uav, rules = world.uavs[index], world.rules
    for place in range(min(OBSERVED_NEIGHBOURS, uav.cluster_size)):
        other = unsigned(world.neighbours[index, place])
        if rules.poor_link:
            news = world.news[index, place]
            body = _neighbour(uav, news, world.airframes[other].radius, 1.0 / (1.0 + news.age * rules.dt))
        else:
            body = _neighbour(uav, world.uavs[other], world.airframes[other].radius, 1.0)
        _write_body(row, NEIGHBOURS + place * BODY_SIZE, own, body)


@inline
def _write_obstacles(row: Array, world: State, index: int, lane: int, own: _Observer) -> None:
    for place in range(OBSERVED_OBSTACLES):
        distance, slot = world.shortlist[place].distances[lane], world.shortlist[place].slots[lane]
        if distance == math.inf:
            break
        offset, contact = world.estimates[slot].offsets[lane], world.contacts[index, slot]
        body = _Body(load(offset), load(contact.velocity), contact.radius, distance, 1.0)
        _write_body(row, OBSTACLES + place * BODY_SIZE, own, body)


@inline
def observe(world: State, first: int, stop: int, sensed: bool, rows: Array) -> None:
    """Write the observations of a squad of UAVs into their `rows` (N, size), whether or not it has just `sensed`."""
    rank_contacts(world, first, stop, sensed)
    for index in range(first, stop):
        row, uav, airframe = rows[index], world.uavs[index], world.airframes[index]
        for entry in range(OBSERVATION_SIZE):
            row[entry] = 0.0
        warm_next_squad(world, index)
        _write_own(row, uav, airframe, world.rules)
        own = _Observer(_rotation(uav), airframe.radius, world.rules.per_range, 0.5 * airframe.per_speed)
        _write_neighbours(row, world, index, own)
        _write_obstacles(row, world, index, unsigned(index - first), own)
