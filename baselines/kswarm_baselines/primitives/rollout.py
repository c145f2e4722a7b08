"""Flies a fixed set of motion primitives past forecast bodies, all at once, and charges each for its risk.

A primitive has three legs, each in one direction of some frame. Lengths are in sensing ranges, and times are shares
of the look-ahead. It is the planners' rollout for what an observation tells of a vehicle: the same first-order lag and
the same margins, in float32, for all primitives side by side.
"""

from typing import Any, NamedTuple

import numpy as np

from kswarm_baselines.planning.cost import CostParameters, margins
from kswarm_baselines.planning.settings import V2_DEFAULTS, ExpertSettings
from kswarm_env.core.observing.compact import DIRECTIONS
from kswarm_env.core.observing.probes import Triple
from kswarm_env.core.vehicles.inertia import relax
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, subroutine, unsigned
from kswarm_env.machinery.products import aligned

f32 = np.float32

# In a plane, each leg has only the first few of its directions.
WITH_STAIRCASES = DIRECTIONS
AXES = [*DIRECTIONS[:5], *DIRECTIONS[-2:]]
FIRSTS, SECONDS = len(AXES), len(WITH_STAIRCASES)
_ROOM = 560  # primitives in a volume, with each set of 77 openings padded to 80
POSITION, BEFORE, VELOCITY, DEPTH, CLOSENESS, MIDWAY, QUANTITIES = 0, 3, 6, 9, 10, 11, 12

# The expert's cost, in UAV radii. The shipped networks were trained on these values.
_SETTINGS = dict(ExpertSettings(**V2_DEFAULTS))
COSTS: Any = CostParameters._make(f32(_SETTINGS[name]) for name in CostParameters._fields)


class Fan(NamedTuple):
    """Primitive (a, b, c) has the number c · stride + b · firsts + a."""

    firsts: int  # directions of the first leg, and of the last
    seconds: int
    stride: int


@inline
def fan_of(planar: bool) -> Fan:
    return Fan(5, 9, 48) if planar else Fan(FIRSTS, SECONDS, 80)


def _commands(fan: Fan) -> Array:
    last, opening = np.divmod(np.arange(_ROOM), fan.stride)
    second, first = np.divmod(opening, fan.firsts)
    legs = ((AXES, first), (WITH_STAIRCASES, second), (AXES, last))
    return np.array([np.take(directions, leg, axis=0, mode="clip").T for directions, leg in legs], f32)


_COMMANDS = np.array([_commands(fan_of(False)), _commands(fan_of(True))])  # by plane, leg, axis and primitive


class Flyer(NamedTuple):
    """The UAV that would fly the primitives."""

    planar: bool
    reach: Triple  # how far it flies along each axis in the look-ahead
    radius: f32
    velocity: Triple  # now
    lag: f32  # with which the velocity follows a command
    low: Triple  # how far it can fly along each axis before a wall stops it
    high: Triple


def empty_flights() -> Array:
    """Return room for each of the `QUANTITIES` of each primitive. Being flat, it lets the compiler use SIMD."""
    return aligned(QUANTITIES * _ROOM)


@inline
def at(quantity: int, primitive: int) -> np.uint64:
    return np.uint64(quantity * _ROOM + primitive)


@inline
def point_of(flights: Array, quantity: int, primitive: int) -> Triple:
    return flights[at(quantity, primitive)], flights[at(quantity + 1, primitive)], flights[at(quantity + 2, primitive)]


@inline
def take_off(flights: Array, flyer: Flyer, count: int) -> None:
    for quantity in range(QUANTITIES):
        value = flyer.velocity[quantity - VELOCITY] if VELOCITY <= quantity < DEPTH else f32(0)
        for each in range(unsigned(count)):
            flights[at(quantity, each)] = value


@inline
def branch(flights: Array, fan: Fan) -> None:
    """Copy the openings, once for each direction of the last leg."""
    for quantity in range(QUANTITIES):
        for last in range(1, fan.firsts):
            for each in range(unsigned(fan.stride)):
                flights[at(quantity, last * fan.stride + each)] = flights[at(quantity, each)]


@subroutine
def fly(flights: Array, flyer: Flyer, leg: int, time: f32, count: int) -> None:
    """Fly the first `count` primitives on for some time."""
    left, coasting = relax(f32(1), flyer.lag, time)
    for axis in range(3):
        commands, reach = _COMMANDS[unsigned(flyer.planar), leg, axis], flyer.reach[axis]
        low, high = flyer.low[axis], flyer.high[axis]
        for each in range(unsigned(count)):
            command, here = commands[each] * reach, flights[at(POSITION + axis, each)]
            error = flights[at(VELOCITY + axis, each)] - command
            flights[at(BEFORE + axis, each)], flights[at(VELOCITY + axis, each)] = here, command + error * left
            flights[at(POSITION + axis, each)] = min(max(here + command * time + error * coasting, low), high)


@inline
def nearest_squared(x: f32, y: f32, z: f32, way: Triple) -> f32:
    """Return the least squared length of an offset (x, y, z) that changes by `way`."""
    along = -(x * way[0] + y * way[1] + z * way[2]) / (way[0] * way[0] + way[1] * way[1] + way[2] * way[2] + f32(1e-12))
    along = min(max(along, f32(0)), f32(1))
    x, y, z = x + along * way[0], y + along * way[1], z + along * way[2]
    return x * x + y * y + z * z


@inline
def _in_ranges(radius: f32) -> Any:
    """Return the `COSTS` for a UAV of some radius."""
    margin, growth, most, comfort, widening, widest = COSTS[:6]
    lengths = margin * radius, growth, most * radius, comfort * radius, widening, widest * radius
    return CostParameters(*(lengths + COSTS[6:]))


@subroutine
def meet(flights: Array, count: int, own: f32, start: Array, end: Array, size: f32, within: f32, weight: f32) -> None:
    """Charge the last stretch, of a UAV of radius `own` that is `within` some distance, for a body of radius `size`.

    The body goes from `start` to `end`, each x, y, z and an error. DEPTH sums how far, in radii, primitives get inside
    its margin, and CLOSENESS the squared share that they take of the band around that.
    """
    error, x, y, z = f32(0.5) * (start[3] + end[3]), start[0], start[1], start[2]
    way = end[0] - x, end[1] - y, end[2] - z
    margin, band = margins(own + size, error, _in_ranges(own))
    if np.sqrt(nearest_squared(x, y, z, way)) > within + margin + band:
        return
    per_radius, per_band = weight / own, f32(1) / band
    for each in range(unsigned(count)):
        (bx, by, bz), (ax, ay, az) = point_of(flights, BEFORE, each), point_of(flights, POSITION, each)
        relative = ax - bx - way[0], ay - by - way[1], az - bz - way[2]
        depth = margin - np.sqrt(nearest_squared(bx - x, by - y, bz - z, relative))
        closeness = max(f32(1) + depth * per_band, f32(0))
        flights[at(DEPTH, each)] += per_radius * max(depth, f32(0))
        flights[at(CLOSENESS, each)] += weight * closeness * closeness
