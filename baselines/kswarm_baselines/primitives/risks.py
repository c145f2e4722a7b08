"""The risk of each first leg of the motion primitives, pooled over the ways to go on.

It is a function of a raw observation with the block `forecast`, and with `motion` and `boxes` if they are there. Our
network takes it in the goal frame, and the observation `predictive` in the body frame.
"""

import functools
import threading
from typing import NamedTuple

import numpy as np

from kswarm_baselines.forecast_block import HEAD, POINT_SIZE, ForecastSettings, point_times
from kswarm_baselines.primitives.rollout import (
    CLOSENESS,
    COSTS,
    DEPTH,
    FIRSTS,
    MIDWAY,
    POSITION,
    SECONDS,
    Fan,
    Flyer,
    at,
    branch,
    empty_flights,
    fan_of,
    fly,
    meet,
    point_of,
    take_off,
)
from kswarm_baselines.primitives.symmetry import Frame, Triple, in_frame
from kswarm_env.core.observing.boxes import BOX_SIZE
from kswarm_env.core.observing.compact import RAMP_LAG, SIDEWAYS
from kswarm_env.core.observing.layout import Layout, Part
from kswarm_env.core.observing.standard import BODY_SIZE, GOAL_DISTANCE, NEIGHBOURS, OBSERVED_NEIGHBOURS, PLANAR, WALLS
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.settings import parse_spec, validate
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, subroutine, unsigned

f32 = np.float32

_BY_FIRST, _BY_SECOND = 7, 2  # features for each direction of a leg
RISK_WIDTHS = {"first_move": _BY_FIRST * FIRSTS, "second_move": _BY_SECOND * SECONDS, "best_plan": 2}
_SECOND, _BEST, _OWN = np.cumsum([*RISK_WIDTHS.values()]).tolist()
RISK_FEATURES = _OWN + 17

_SECONDS, _FADE = f32(3.75), COSTS.risk_fade  # the look-ahead at the default scale, and the weight of a risk at its end
_WARY, _BOLD = (
    (COSTS.violation_cost, COSTS.comfort_cost),
    (f32(40), f32(1.5)),
)  # seconds that a unit of depth, and of closeness, is worth
_STRAYING = f32(0.25)  # of a UAV's speed, at which a neighbour leaves its straight line
_VELOCITY, _PER_SECOND, _RESPONSE, _RAMP, _GROUND = 0, 3, 7, 8, 9  # in the block `motion`
_FAR = f32(1e9)


class Sight(NamedTuple):
    """Where an observation keeps the blocks that are read here, as first and last + 1; and room to work in."""

    forecast: tuple[int, int]
    motion: tuple[int, int]
    boxes: tuple[int, int]
    times: Array  # (points,) of the forecast, as shares of the look-ahead
    paths: Array  # (bodies, points, 4) x, y, z and error, in the goal frame
    sizes: Array  # (bodies,) radii
    flights: Array


def block_named(layout: Layout, kind: str) -> str | None:
    """Return the name, settings included, of the layout's first block of some kind."""
    return next((name for name in layout.blocks if name.partition(",")[0] == kind), None)


def sight_of(layout: Layout) -> Sight:
    """Return this thread's sight of a raw layout. A block that it lacks is empty."""
    return _sight_of(layout.parts, threading.get_ident())


@functools.lru_cache(maxsize=256)
def _sight_of(parts: tuple[Part, ...], thread: int) -> Sight:
    layout = Layout(parts)
    names = [block_named(layout, kind) for kind in ("forecast", "motion", "boxes")]
    forecast, motion, boxes = ((layout[name].start, layout[name].stop) if name else (0, 0) for name in names)
    chosen = validate(ForecastSettings, parse_spec(names[0] or "")[1], "block forecast")
    width = HEAD + chosen.obstacles * (1 + POINT_SIZE * chosen.points)
    if forecast[1] - forecast[0] not in (0, width) or motion[1] - motion[0] not in (0, _GROUND + 1):
        raise KSwarmError(f"the blocks of {layout} do not have the widths that their names say")
    bodies = chosen.obstacles + OBSERVED_NEIGHBOURS + (boxes[1] - boxes[0]) // BOX_SIZE
    room = np.zeros((bodies, chosen.points, POINT_SIZE), f32), np.zeros(bodies, f32), empty_flights()
    return Sight(forecast, motion, boxes, point_times(chosen.points).astype(f32), *room)


@inline
def _length(vector: Triple) -> f32:
    return np.sqrt(vector[0] * vector[0] + vector[1] * vector[1] + vector[2] * vector[2])


@inline
def _put(row: Array, vector: Triple, factor: f32) -> None:
    row[0], row[1], row[2] = vector[0] * factor, vector[1] * factor, vector[2] * factor


@inline
def _read(frame: Frame, row: Array) -> Triple:
    return in_frame(frame, row[0], row[1], row[2])


@inline
def _per_look_ahead(seen: Array, sight: Sight) -> f32:
    """Return 1 / the look-ahead in seconds. Only `motion` tells it."""
    reach = max(seen[sight.forecast[0]], f32(1e-6))
    return seen[sight.motion[0] + _PER_SECOND] / reach if sight.motion[1] else f32(1) / _SECONDS


@inline
def _flyer(seen: Array, sight: Sight, frame: Frame) -> Flyer:
    reach, radius = max(seen[sight.forecast[0]], f32(1e-6)), max(seen[sight.forecast[0] + 1], f32(1e-6))
    velocity, lag, sideways = (f32(0), f32(0), f32(0)), f32(0), f32(1)
    if sight.motion[1]:
        motion = seen[sight.motion[0] :]
        x, y, z = _read(frame, motion[_VELOCITY:])
        velocity = f32(2) * reach * x, f32(2) * reach * y, f32(2) * reach * z
        lag = max(motion[_RESPONSE], f32(RAMP_LAG) * motion[_RAMP]) * _per_look_ahead(seen, sight)
        sideways = f32(SIDEWAYS) if motion[_GROUND] > 0 else sideways
    x, y, z = in_frame(frame, reach, sideways * reach, reach)
    ahead, behind = _read(frame, seen[WALLS:]), in_frame(frame, -seen[WALLS + 3], -seen[WALLS + 4], -seen[WALLS + 5])
    low = min(ahead[0], behind[0]), min(ahead[1], behind[1]), min(ahead[2], behind[2])
    high = max(ahead[0], behind[0]), max(ahead[1], behind[1]), max(ahead[2], behind[2])
    return Flyer(seen[PLANAR] > 0, (abs(x), abs(y), abs(z)), radius, velocity, max(lag, f32(1e-3)), low, high)


@inline
def _add_line(sight: Sight, body: int, start: Triple, way: Triple, late: f32, straying: f32, size: f32) -> None:
    sight.sizes[body] = size
    for point, time in enumerate(sight.times):
        for axis in range(3):
            sight.paths[body, point, axis] = start[axis] + way[axis] * (time + late)
        sight.paths[body, point, 3] = straying * (time + f32(4) * late)


@inline
def _list_bodies(seen: Array, sight: Sight, frame: Frame, radius: f32) -> int:
    """Write the paths of the obstacles, the neighbours, and a ball behind each box's nearest point. Count them."""
    count, reach, still = 0, seen[sight.forecast[0]], (f32(0), f32(0), f32(0))
    for start in range(sight.forecast[0] + HEAD, sight.forecast[1], 1 + POINT_SIZE * len(sight.times)):
        if seen[start] > 0:
            for point in range(len(sight.times)):
                given, kept = seen[start + 1 + POINT_SIZE * point :], sight.paths[count, point]
                kept[0], kept[1], kept[2] = _read(frame, given)
                kept[3] = given[3]
            sight.sizes[count], count = seen[start], count + 1
    for start in range(NEIGHBOURS, NEIGHBOURS + OBSERVED_NEIGHBOURS * BODY_SIZE, BODY_SIZE):
        if seen[start] > 0:
            (x, y, z), far = _read(frame, seen[start + 6 :]), f32(2) * reach
            late = (f32(1) / seen[start] - f32(1)) * _per_look_ahead(
                seen, sight
            )  # presence fades with the message's age
            here, way = _read(frame, seen[start + 1 :]), (far * x, far * y, far * z)
            _add_line(sight, count, here, way, late, _STRAYING * reach, seen[start + 5])
            count += 1
    for start in range(sight.boxes[0], sight.boxes[1] - BOX_SIZE + 1, BOX_SIZE):
        if seen[start] > 0:
            x, y, z = _read(frame, seen[start + 1 :])
            further = f32(1) + radius / (_length((x, y, z)) + f32(1e-6))
            _add_line(sight, count, (further * x, further * y, further * z), still, f32(0), f32(0), radius)
            count += 1
    return count


@inline
def _squeezed(seconds: f32) -> f32:
    """Return a cost on a scale from 0 to 2, on which a few tenths of a second still show."""
    return seconds / (seconds + f32(0.4)) + seconds / (seconds + f32(6))


@inline
def _note_distances(flights: Array, goal: Triple, weight: f32, count: int) -> None:
    for each in range(unsigned(count)):
        x, y, z = point_of(flights, POSITION, each)
        flights[at(MIDWAY, each)] += weight * _length((goal[0] - x, goal[1] - y, goal[2] - z))


@inline
def _fly_all(row: Array, sight: Sight, flyer: Flyer, fan: Fan, goal: Triple, bodies: int) -> None:
    """Fly the primitives, and write the risk of each first leg. MIDWAY ends as the seconds that are left to go."""
    flights, times, count = sight.flights, sight.times, fan.stride
    reach, last_leg = max(flyer.reach[0], flyer.reach[1]), len(sight.times) // 2
    take_off(flights, flyer, count)
    for point in range(len(times) - 1):
        if point == last_leg:
            _note_distances(flights, goal, f32(0.3) * _SECONDS / reach, count)
            branch(flights, fan)
            count *= fan.firsts
        start, end = times[point], times[point + 1]
        fly(flights, flyer, (point > 0) + (point >= last_leg), end - start, count)
        weight = _SECONDS * (end - start) * _FADE ** (f32(0.5) * (start + end))
        for body in range(bodies):
            path = sight.paths[body]
            meet(flights, count, flyer.radius, path[point], path[point + 1], sight.sizes[body], reach * end, weight)
        for first in range(0 if point else fan.firsts):
            row[_BY_FIRST * first] = _squeezed(_WARY[0] * flights[at(DEPTH, first)])
            row[_BY_FIRST * first + 1] = _squeezed(_WARY[1] * flights[at(CLOSENESS, first)])
    _note_distances(flights, goal, f32(0.7) * _SECONDS / reach, count)


@inline
def _pool_last_legs(flights: Array, fan: Fan) -> None:
    """Leave with each opening, in the first five quantities: its least depth, closeness, wary cost and bold cost, and
    the share of its last legs that are risky."""
    for last in range(fan.firsts):
        for each in range(unsigned(fan.stride)):
            leaf, share = last * fan.stride + each, f32(1) / f32(fan.firsts)
            depth, closeness, to_go = flights[at(DEPTH, leaf)], flights[at(CLOSENESS, leaf)], flights[at(MIDWAY, leaf)]
            wary, bold = _WARY[0] * depth + _WARY[1] * closeness, _BOLD[0] * depth + _BOLD[1] * closeness
            flights[at(0, each)] = min(flights[at(0, each)] if last else _FAR, _WARY[0] * depth)
            flights[at(1, each)] = min(flights[at(1, each)] if last else _FAR, _WARY[1] * closeness)
            flights[at(2, each)] = min(flights[at(2, each)] if last else _FAR, wary + to_go)
            flights[at(3, each)] = min(flights[at(3, each)] if last else _FAR, bold + to_go)
            flights[at(4, each)] = (flights[at(4, each)] if last else f32(0)) + share * wary / (wary + f32(1))


@inline
def _least(flights: Array, quantity: int, first: int, count: int, step: int) -> f32:
    least = _FAR
    for number in range(count):
        least = min(least, flights[at(quantity, first + number * step)])
    return least


@inline
def _write_pools(row: Array, flights: Array, fan: Fan, to_go: f32) -> None:
    openings = fan.firsts * fan.seconds
    wary, bold = _least(flights, 2, 0, openings, 1), _least(flights, 3, 0, openings, 1)
    for first in range(fan.firsts):
        own = row[_BY_FIRST * first + 2 :]
        for quantity, best in enumerate((f32(0), f32(0), wary, bold)):
            own[quantity] = _squeezed(_least(flights, quantity, first, fan.seconds, fan.firsts) - best)
        for second in range(fan.seconds):
            own[4] += flights[at(4, second * fan.firsts + first)] / f32(fan.seconds)
    for second in range(fan.seconds):
        row[_SECOND + _BY_SECOND * second] = _squeezed(_least(flights, 1, second * fan.firsts, fan.firsts, 1))
        row[_SECOND + _BY_SECOND * second + 1] = _squeezed(
            _least(flights, 2, second * fan.firsts, fan.firsts, 1) - wary
        )
    unhindered = max(to_go - _SECONDS, f32(0))
    row[_BEST], row[_BEST + 1] = _squeezed(max(wary - unhindered, f32(0))), _squeezed(max(bold - unhindered, f32(0)))


@inline
def _write_own(row: Array, seen: Array, sight: Sight, frame: Frame, flyer: Flyer) -> None:
    """Write the velocity, a ground robot's blind side, and the walls from close up."""
    reach = max(flyer.reach[0], flyer.reach[1])
    _put(row, flyer.velocity, f32(1) / reach)
    row[3], row[4] = f32(1) - flyer.reach[0] / reach, f32(1) - flyer.reach[1] / reach
    for axis in range(3):
        row[5 + axis] = max(f32(1) - flyer.high[axis] / (f32(2.5) * flyer.radius), f32(0))
        row[8 + axis] = max(f32(1) + flyer.low[axis] / (f32(2.5) * flyer.radius), f32(0))
    for box in range(min((sight.boxes[1] - sight.boxes[0]) // BOX_SIZE, 2)):
        offset = _read(frame, seen[sight.boxes[0] + BOX_SIZE * box + 1 :])
        apart = _length(offset) + f32(1e-6)
        _put(row[11 + 3 * box :], offset, max(f32(2) - apart / (f32(2) * flyer.radius), f32(0)) / apart)


@subroutine
def write_risks(row: Array, seen: Array, sight: Sight, frame: Frame, heading: Triple) -> None:
    """Write the `RISK_FEATURES` of an observation. `heading` is the direction of the goal, in the goal frame."""
    for entry in range(RISK_FEATURES):
        row[entry] = 0.0
    flyer, distance = _flyer(seen, sight, frame), seen[GOAL_DISTANCE]
    fan, goal = fan_of(flyer.planar), (heading[0] * distance, heading[1] * distance, heading[2] * distance)
    _fly_all(row, sight, flyer, fan, goal, _list_bodies(seen, sight, frame, flyer.radius))
    _pool_last_legs(sight.flights, fan)
    _write_pools(row, sight.flights, fan, _SECONDS * distance / max(flyer.reach[0], flyer.reach[1]))
    _write_own(row[_OWN:], seen, sight, frame, flyer)
