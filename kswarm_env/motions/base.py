"""What a motion is, and helpers for those that follow a closed curve."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, unsigned
from kswarm_env.machinery.records import PADDED, filled, record
from kswarm_env.machinery.vectors import add_scaled, load, scale

_KNOTS = 2048


class Motion(NamedTuple):
    """A way to move. `position(obstacle, metres, home)` is where an obstacle is after going that far.

    `home` has the `area_low` and `area_high` of the box that it keeps to.
    """

    position: Callable[[Record, float, Record], Vector]
    lap: float = 0.0  # the length of a closed curve of size 1
    height: float = 0.0  # how far a curve of size 1 leaves its own plane
    bounces: bool = False  # off the sides of the area
    moves: bool = True


class Curve(NamedTuple):
    """A closed curve of size 1, as points at equal distances along it, so that it can be flown at constant speed."""

    points: Array  # (_KNOTS + 1,) records of a `position`
    lap: float
    height: float


def tabulate(shape: Callable[[Array], tuple[Array, Array, Array]]) -> Curve:
    """Return the curve (x, y, z) = shape(angle) over a full turn, scaled to fit the unit ball."""
    points = np.stack(shape(np.linspace(0, math.tau, 4 * _KNOTS + 1)), axis=1)
    points /= np.linalg.norm(points, axis=1).max()
    gone = np.concatenate([[0.0], np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()])
    even = np.linspace(0, gone[-1], _KNOTS + 1)
    table = np.stack([np.interp(even, gone, axis) for axis in points.T], axis=1)
    knots = filled(record(position=PADDED), len(table), {"position": np.pad(table, [(0, 0), (0, 1)])})
    return Curve(knots, float(gone[-1]), float(np.abs(table[:, 2]).max()))


@inline
def placed(obstacle: Record, point: Vector) -> Vector:
    """Return a point of a curve of size 1, scaled, turned and moved to where the obstacle's curve is."""
    x, y, z = scale(point, obstacle.size)
    level = add_scaled(add_scaled(load(obstacle.center), load(obstacle.axes[0]), x), load(obstacle.axes[1]), y)
    return level if point[2] == 0.0 else add_scaled(level, load(obstacle.axes[2]), z)


@inline
def along(points: Array, lap: float, obstacle: Record, metres: float) -> Vector:
    """Return the obstacle's position on a tabulated curve."""
    laps = obstacle.phase / math.tau + metres / (lap * obstacle.size)
    knots = (laps - np.floor(laps)) * _KNOTS
    knot = min(np.floor(knots), _KNOTS - 1.0)
    index, share = unsigned(knot), knots - knot
    before, after = load(points[index].position), load(points[index + 1].position)
    return placed(obstacle, add_scaled(scale(before, 1.0 - share), after, share))
