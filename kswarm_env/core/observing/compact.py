"""The observation `compact`: for each direction of flight, what it gains and how near it leads to any body.

It is made of the raw observation, the UAV's own velocity and the map. Lengths are in the UAV's own radii and times in
those that it needs to fly one, so that the values mean the same in every scenario.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from kswarm_env.core.briefing import Briefing
from kswarm_env.core.observing.boxes import BEFORE_ALL, NEAREST_BOXES, next_box
from kswarm_env.core.observing.encoder import Encoder
from kswarm_env.core.observing.probes import Triple, dot, f32, probe_table, raise_dangers
from kswarm_env.core.observing.standard import (
    BODY_SIZE,
    GOAL_DIRECTION,
    GOAL_DISTANCE,
    NEIGHBOURS,
    OBSERVATION_SIZE,
    PLANAR,
    TILT,
    WALLS,
)
from kswarm_env.core.perception.view import View
from kswarm_env.core.state import State
from kswarm_env.core.vehicles.body import Body, body_of
from kswarm_env.core.vehicles.frames import in_body_frame
from kswarm_env.core.walls.wall_map import WallMap, boxes_near, map_of
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, kernel
from kswarm_env.machinery.threads import run_split
from kswarm_env.machinery.vectors import length, load, scale, subtract

# Hover, +u, +v, -u, -v, the staircases between those, +w and -w. A plane has only the first nine.
_STAIRCASES = [(0.5, 0.5, 0), (0.5, -0.5, 0), (-0.5, 0.5, 0), (-0.5, -0.5, 0)]
DIRECTIONS = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0), *_STAIRCASES, (0, 0, 1), (0, 0, -1)]
SIDEWAYS = 0.3  # of a ground robot's speed, at which it gets aside by turning
RAMP_LAG = 0.8  # of the time to reach full speed: the lag that stands in for a cap on acceleration
_WINDOWS = [(1 / 3, until, 1.0) for until in (1.0, 3.0, 6.0)]  # in `clutter`, a time of 1 is 0.56 s
_WEIGHTS = np.array([8, 4, 1], f32)  # the progress that touching within each window outweighs
_STRAYING = f32(0.1)  # of a body's speed
_CLEAR = f32(8)  # a gap that counts as no body at all
_BY_VEHICLE = np.array([(1, 1, 1), (1, 1, 0), (1, SIDEWAYS, 0)])  # in a volume, in a plane, on wheels
_PROBES = np.array([probe_table(DIRECTIONS * shares, _WINDOWS) for shares in _BY_VEHICLE])

_NEAR, _FAR = f32(4), f32(24)  # the two goal distances saturate here
_COUNT = len(DIRECTIONS)
_UAVS_PER_THREAD = 1024


class Compact(Encoder):
    """Each direction's progress, and its clearance if all bodies go straight on: the one to start with."""

    name = "compact"
    widths: ClassVar = {
        "goal_direction": 3,
        "goal_distance": 2,
        "tilt": 2,
        "walls": 6,
        "drift": 3,
        "at_goal": 1,
        "lag": 1,
        "ground": 1,
        "planar": 1,
        "progress": _COUNT,
        "clearance": _COUNT * len(_WINDOWS),
        "advantage": _COUNT,
    }

    def __init__(self, briefing: Briefing, state: State, wall_map: WallMap | None) -> None:
        super().__init__(briefing, state, wall_map)
        self._known = (
            state.beliefs,
            state.uavs,
            state.airframes,
            wall_map,
            briefing.sensing.range,
            briefing.goal_tolerance,
        )
        self._grain = -(-_UAVS_PER_THREAD // briefing.num_uavs)

    def write(self, observations: Array, raw: Array, worlds: Array, look: Callable[[], View]) -> None:
        run_split(_write_worlds, len(worlds), self._grain, worlds, raw, *self._known, observations)


_ENDS = np.cumsum([*Compact.widths.values()]).tolist()
_DRIFT, _AT_GOAL, _LAG, _GROUND, _, _PROGRESS, _CLEARANCE, _ADVANTAGE, _SIZE = _ENDS[3:]


@inline
def _triple(row: Array, start: int, factor: f32) -> Triple:
    return row[start] * factor, row[start + 1] * factor, row[start + 2] * factor


@inline
def _rounded(vector: Vector) -> Triple:
    return f32(vector[0]), f32(vector[1]), f32(vector[2])


@inline
def _moved(offset: Triple, velocity: Triple, time: f32) -> Triple:
    return offset[0] + velocity[0] * time, offset[1] + velocity[1] * time, offset[2] + velocity[2] * time


@inline
def _squash(dangers: Array) -> None:
    """Turn dangers into gaps, on a scale within ±1 that is steep about 0, where the difference matters."""
    for each in range(len(dangers)):
        gap = f32(1) - dangers[each]
        dangers[each] = gap / (f32(0.5) + abs(gap))


@inline
def _write_directions(row: Array, probes: Array, goal: Triple) -> None:
    """Write each direction's progress in a time of 1, turn its dangers into clearances, and weigh the two up."""
    distance, best = np.sqrt(dot(goal, goal)), f32(-np.inf)
    for each in range(_COUNT):
        left = _moved(goal, (probes[0, each], probes[1, each], probes[2, each]), f32(-1))
        score = row[_PROGRESS + each] = distance - np.sqrt(dot(left, left))
        for window, weight in enumerate(_WEIGHTS):
            danger = max(row[_CLEARANCE + window * _COUNT + each], f32(0))
            score -= weight * danger * danger
        row[_ADVANTAGE + each] = score
        best = max(best, score)
    for each in range(_ADVANTAGE, _SIZE):
        row[each] = f32(1) - (row[each] - best)
    _squash(row[_CLEARANCE : min(len(row), _SIZE)])
    for each in range(_ADVANTAGE, _SIZE):
        row[each] = f32(1) + f32(2) * row[each]


@inline
def _probe_bodies(
    dangers: Array, probes: Array, raw: Array, radii: f32, per_second: f32, lag: f32, drift: Triple
) -> None:
    """Probe the neighbours and obstacles, from the time when the UAV has drifted and follows its command."""
    for start in range(NEIGHBOURS, OBSERVATION_SIZE, BODY_SIZE):
        if raw[start] > 0:
            late = (f32(1) / raw[start] - f32(1)) * per_second  # presence fades with the message's age
            offset, velocity = _moved(_triple(raw, start + 1, radii), drift, f32(-1)), _triple(raw, start + 6, f32(2))
            touching, straying = f32(1) + raw[start + 5] * radii, _STRAYING * np.sqrt(dot(velocity, velocity))
            raise_dangers(dangers, probes, _moved(offset, velocity, lag + late), velocity, touching, straying)


@inline
def _probe_walls(
    dangers: Array, probes: Array, walls: WallMap, body: Body, unit: float, radii: f32, drift: Triple
) -> None:
    """Probe the nearest walls, each as a ball of the UAV's size behind its nearest point."""
    rank, still = BEFORE_ALL, (f32(0), f32(0), f32(0))
    for _ in range(NEAREST_BOXES):
        rank, way = next_box(walls.boxes, boxes_near(walls, body.position), body.position, unit, rank)
        if rank[0] > 1.0:
            break
        centre = _rounded(scale(in_body_frame(body.axes, way), float(radii) + 1.0 / (length(way) + 1e-9)))
        raise_dangers(dangers, probes, _moved(centre, drift, f32(-1)), still, f32(2), f32(0))


@inline
def _write_own(row: Array, raw: Array, airframe: Record, radii: f32, distance: f32, lag: f32, drift: Triple) -> None:
    for entry in (GOAL_DIRECTION, GOAL_DIRECTION + 1, GOAL_DIRECTION + 2, TILT, TILT + 1, PLANAR):
        row[entry] = raw[entry]
    row[GOAL_DISTANCE], row[GOAL_DISTANCE + 1] = distance / _NEAR, distance / _FAR
    for entry in range(WALLS, WALLS + 6):
        row[entry] = max(f32(1) - raw[entry] * max(radii / _NEAR, f32(1)), f32(0))
    if airframe.planar:
        row[WALLS + 2] = row[WALLS + 5] = 0.0
    row[_DRIFT], row[_DRIFT + 1], row[_DRIFT + 2] = drift[0] / f32(2), drift[1] / f32(2), drift[2] / f32(2)
    row[_LAG], row[_GROUND] = lag / _NEAR, airframe.ground


@kernel
def _write_worlds(
    first: int,
    stop: int,
    worlds: Array,
    raws: Array,
    beliefs: Array,
    uavs: Array,
    airframes: Array,
    wall_map: WallMap | None,
    unit: float,
    tolerance: float,
    observations: Array,
) -> None:
    for world in worlds[first:stop]:
        for index, airframe in enumerate(airframes):
            row, raw, body = observations[world, index], raws[world, index], body_of(beliefs[world, index])
            probes, dangers = _PROBES[int(airframe.planar) + int(airframe.ground)], row[_CLEARANCE:]
            radii, per_second = f32(unit * airframe.per_radius), f32(airframe.speed * airframe.per_radius)
            seconds = max(airframe.response_time, RAMP_LAG * airframe.speed / airframe.max_acceleration)
            drift = _rounded(scale(in_body_frame(body.axes, body.velocity), seconds * airframe.per_radius))
            lag, distance = f32(seconds) * per_second, f32(4) * raw[GOAL_DISTANCE + 1] * radii
            _write_own(row, raw, airframe, radii, distance, lag, drift)
            row[_AT_GOAL] = length(subtract(load(uavs[world, index].goal), body.position)) <= tolerance
            goal = _moved(_triple(raw, GOAL_DIRECTION, distance), drift, f32(-1))
            for each in range(_ADVANTAGE - _CLEARANCE):
                dangers[each] = f32(1) - _CLEAR
            _probe_bodies(dangers, probes, raw, radii, per_second, lag, drift)
            if wall_map is not None:
                _probe_walls(dangers, probes, map_of(wall_map, world), body, unit, radii, drift)
            _write_directions(row, probes, goal)
            for each in range(_CLEARANCE):
                row[each] = min(max(row[each], f32(-1)), f32(1))
