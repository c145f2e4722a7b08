"""The observation: what one UAV knows, in its body frame, with every entry in [-1, 1].

Lengths are in units of the sensing range and velocities in units of the UAV's own 2 v̄, so the layout means the same
everywhere.
"""

import math
from typing import NamedTuple

from kswarm_env.core.search.nearby import batches, uavs_of
from kswarm_env.core.search.ranking import enter, gap_in, live_tracks, sort_entered, track_in
from kswarm_env.core.state import BATCH, RANKED_TRACKS, State
from kswarm_env.core.vehicles.body import body_of
from kswarm_env.core.vehicles.frames import Axes, in_body_frame, load_axes
from kswarm_env.core.walls.boxes import HAIR, passage, reciprocals
from kswarm_env.core.walls.wall_map import WallMap, box_of, boxes_near, map_of
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, subroutine, unsigned
from kswarm_env.machinery.vectors import (
    add_scaled,
    divide,
    greatest,
    least,
    length,
    load,
    scale,
    store_clipped,
    subtract,
)

OBSERVATION_VERSION = 1
OBSERVED_NEIGHBOURS = 4
OBSERVED_OBSTACLES = RANKED_TRACKS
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


@inline
def _write_goal(row: Array, belief: Record, offset: Vector, distance: float, rules: Record) -> None:
    """Write where the goal is, or where it seems to be along a way round walls."""
    direction = scale(in_body_frame(load_axes(belief.rotation), offset), 1.0 / max(distance, 1e-9))
    ranges = distance * rules.per_range
    store_clipped(row, GOAL_DIRECTION, (*direction, ranges, ranges / FAR_RANGES))


@inline
def _write_room(row: Array, own: Record, planar: bool, rules: Record) -> None:
    """Write the share of the sensing range that can be flown along each body axis, each way, inside the arena."""
    ahead = behind = 1.0, 1.0, 0.0 if planar else 1.0  # there is no room up or down in a plane
    for across in range(2 if planar else 3):
        above, below = rules.high[across] - own.pose[across], own.pose[across] - rules.low[across]
        if min(above, below) < rules.range:
            up, down = max(above, 1e-9) * rules.per_range, max(below, 1e-9) * rules.per_range
            closing = load(own.rotation[across])
            to_upper, to_lower = divide((up, up, up), closing), divide((down, down, down), closing)
            ahead = least(ahead, greatest(to_upper, scale(to_lower, -1.0)))
            behind = least(behind, greatest(to_lower, scale(to_upper, -1.0)))
    store_clipped(row, WALLS, (*ahead, *behind))


@subroutine
def _write_walls(row: Array, belief: Record, wall_map: WallMap, world: int, index: int, rules: Record) -> None:
    """Point the goal along the shortest path, and let the room along each axis end at walls."""
    walls, own = map_of(wall_map, world), body_of(belief)
    path = walls.paths[index]
    leg = subtract(load(path.waypoints[0]), own.position)
    to_go = length(leg) + path.beyond[0] if rules.pose_noise else path.length  # the latter is from the true pose
    _write_goal(row, belief, scale(leg, to_go / max(length(leg), 1e-12)), to_go, rules)
    for axis in range(3):
        inverse = reciprocals(scale(own.axes[axis], rules.range))
        for box in boxes_near(walls, own.position):
            low, high = box_of(walls, box)
            enters, leaves = passage(own.position, inverse, low, high, HAIR)
            if enters < leaves and leaves > 0.0:
                row[WALLS + axis] = min(row[WALLS + axis], max(enters, 0.0))
            if enters < leaves and enters < 0.0:
                row[WALLS + 3 + axis] = min(row[WALLS + 3 + axis], max(-leaves, 0.0))


@inline
def _write_own(row: Array, uav: Record, belief: Record, planar: bool, rules: Record) -> None:
    to_goal = subtract(load(uav.goal), load(belief.pose))
    _write_goal(row, belief, to_goal, length(to_goal), rules)
    row[TILT], row[TILT + 1] = belief.pose[3] * rules.per_max_tilt, belief.pose[4] * rules.per_max_tilt
    _write_room(row, belief, planar, rules)
    for axis in range(6):
        row[LAST_INPUT + axis] = uav.command[axis]
    row[PLANAR] = planar


class _Own(NamedTuple):
    """What a UAV needs to put other bodies into its own frame and units."""

    axes: Axes
    radius: float
    per_range: float
    per_velocity: float


@inline
def _write_body(row: Array, start: int, own: _Own, offset: Vector, velocity: Vector, gap: float, radius: float) -> None:
    """Write the `BODY_FEATURES` after the first, of a body whose surface is `gap` from the UAV's centre."""
    nearness = 2.0 * own.radius / (2.0 * own.radius + max(gap - own.radius, 0.0))
    place = scale(in_body_frame(own.axes, offset), own.per_range)
    motion = scale(in_body_frame(own.axes, velocity), own.per_velocity)
    store_clipped(row, start + 1, (*place, nearness, radius * own.per_range, *motion))


@inline
def _write_neighbours(row: Array, world: State, index: int, own: _Own) -> None:
    """Write the nearest of the cluster. The presence of one fades with the age of its last message."""
    for place in range(min(OBSERVED_NEIGHBOURS, world.uavs[index].cluster_size)):
        other, start = unsigned(world.neighbours[index, place]), NEIGHBOURS + place * BODY_SIZE
        known = world.received[index, place] if world.rules.poor_link else world.beliefs[other]
        offset = subtract(load(known.pose), load(world.beliefs[index].pose))
        row[start] = 1.0 / (1.0 + known.age * world.rules.dt)
        radius = world.airframes[other].radius
        _write_body(row, start, own, offset, load(known.velocity), length(offset) - radius, radius)


@inline
def _write_obstacles(row: Array, world: State, index: int, own: _Own) -> None:
    tracks, member = world.tracks[index - index % BATCH :], index % BATCH
    for place in range(OBSERVED_OBSTACLES):
        if gap_in(world, member, place) == math.inf:
            break
        (entry, offset), start = track_in(world, member, place), OBSTACLES + place * BODY_SIZE
        track, row[start] = tracks.flat[entry], 1.0
        _write_body(row, start, own, offset, load(track.velocity), gap_in(world, member, place), track.radius)


@inline
def _rank_tracks(world: State, first: int) -> None:
    """Rank the tracks in range of each UAV of a batch, by the distance to where their surfaces should be now."""
    tracks, steps, beliefs = world.tracks[first:], world.track_steps[first : first + BATCH], world.beliefs[first:]
    shown_at, dt = world.clock.step + world.rules.delay, world.rules.dt
    for entry in live_tracks(world, steps):
        member, track = entry // unsigned(steps.shape[1]), tracks.flat[entry]
        position = add_scaled(load(track.position), load(track.velocity), (shown_at - steps.flat[entry]) * dt)
        enter(world, member, entry, subtract(position, load(beliefs[member].pose)), track.radius)
    sort_entered(world, world.rules.range)


@inline
def _observe(row: Array, world: State, wall_map: WallMap | None, index: int) -> None:
    belief, airframe, rules = world.beliefs[index], world.airframes[index], world.rules
    for entry in range(OBSERVATION_SIZE):
        row[entry] = 0.0
    _write_own(row, world.uavs[index], belief, airframe.planar, rules)
    if wall_map is not None:
        _write_walls(row, belief, wall_map, world.clock.number, index, rules)
    units = _Own(load_axes(belief.rotation), airframe.radius, rules.per_range, 0.5 * airframe.per_speed)
    _write_neighbours(row, world, index, units)
    _write_obstacles(row, world, index, units)


@inline
def observe(world: State, wall_map: WallMap | None, rows: Array) -> None:
    """Write each UAV's raw observation, from its belief, its tracks and its cluster's messages."""
    for batch in batches(world):
        _rank_tracks(world, batch * BATCH)
        for index in uavs_of(world, batch):
            _observe(rows[unsigned(index)], world, wall_map, int(unsigned(index)))
