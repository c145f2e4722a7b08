"""Families of closed path that `koopman-learned` was not trained on, to try forecasters and policies with."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from kswarm_env.errors import unknown
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import Scenario, load_scenario

_ANGLE = np.linspace(0, 2 * np.pi, 2001)
_SIZES, _SPEEDS = (0.3, 1.0), (0.22, 0.35)  # m and m/s, as in `rush`


def _rose(random: Generator) -> Array:
    order = random.integers(2, 6)
    angle = _ANGLE / (1 + order % 2)  # an odd rose closes in half a turn
    return np.cos(order * angle) * np.exp(1j * angle)


def _lissajous(random: Generator) -> Array:
    across, up = ((1, 3), (2, 3), (3, 4))[random.integers(3)]
    shift = np.pi / 2 * (across % 2 == up % 2) + random.uniform(-0.25, 0.25)
    return np.sin(across * _ANGLE + shift) + 1j * random.uniform(0.6, 1.0) * np.sin(up * _ANGLE)


def _trochoid(random: Generator) -> Array:
    order = (-4, -3, -2, 3, 4)[random.integers(5)]  # hypotrochoids, and epitrochoids
    return np.exp(1j * _ANGLE) + random.uniform(0.4, 1.8) / abs(order) * np.exp(1j * order * _ANGLE)


def _superellipse(random: Generator) -> Array:
    power = random.uniform(2.5, 6.0)
    points = np.exp(1j * _ANGLE) / (abs(np.cos(_ANGLE)) ** power + abs(np.sin(_ANGLE)) ** power) ** (1 / power)
    return points.real + 1j * random.uniform(0.5, 1.0) * points.imag


def _limacon(random: Generator) -> Array:
    return (random.uniform(0.4, 1.6) + np.cos(_ANGLE)) * np.exp(1j * _ANGLE)


def _coil(random: Generator) -> Array:
    """Tight loops along an ellipse, like a telephone cord."""
    loops = random.integers(8, 15) * random.choice([-1, 1])
    ellipse = np.cos(_ANGLE) + 1j * random.uniform(0.5, 1.0) * np.sin(_ANGLE)
    return ellipse + random.uniform(0.2, 0.4) * np.exp(1j * loops * _ANGLE)


def _spiral(random: Generator) -> Array:
    """Winds in to a tight loop, and out again."""
    radius = np.interp(_ANGLE, [0, np.pi, 2 * np.pi], [1, random.uniform(0.05, 0.2), 1])
    return radius * np.exp(1j * random.integers(4, 9) * _ANGLE)


def _polygon(corners: Array) -> Array:
    """Return a closed path whose corners are not rounded. Each side takes the same share of the parameter."""
    return np.interp(_ANGLE, np.linspace(0, 2 * np.pi, len(corners) + 1), np.append(corners, corners[0]))


def _star(random: Generator) -> Array:
    """A star polygon, which turns by 100 to 160 degrees at each tip."""
    tips, stride = ((5, 2), (7, 2), (7, 3), (8, 3), (9, 4))[random.integers(5)]
    return _polygon(np.exp(2j * np.pi * stride * np.arange(tips) / tips))


def _zigzag(random: Generator) -> Array:
    """A ring of uneven teeth."""
    count = 2 * random.integers(6, 13)
    radii = np.where(np.arange(count) % 2, random.uniform(0.4, 0.65, count), random.uniform(0.85, 1.0, count))
    return _polygon(radii * np.exp(2j * np.pi * np.arange(count) / count))


def _lawnmower(random: Generator) -> Array:
    """A survey in parallel rows, and back along their ends."""
    rows = np.linspace(-1, 1, 2 * random.integers(2, 5)) * random.uniform(0.5, 1.0)
    ends = np.resize([-1.0, 1.0, 1.0, -1.0], 2 * len(rows))
    ends[[0, -1]] = -1.3  # the way back clears the turns
    return _polygon(ends + 1j * np.repeat(rows, 2))


Families = dict[str, Callable[[Generator], Array]]

UNSEEN: Families = {  # smooth, and so close to some of the training curves
    "rose": _rose,
    "lissajous": _lissajous,
    "trochoid": _trochoid,
    "superellipse": _superellipse,
    "limacon": _limacon,
}
SHARP: Families = {  # with tight loops and sharp bends
    "coil": _coil,
    "spiral": _spiral,
    "star": _star,
    "zigzag": _zigzag,
    "lawnmower": _lawnmower,
}
HELD_OUT = UNSEEN | SHARP


class UnseenPath:
    """A random path of a family as a function of time, which keeps within `size` metres of its centre.

    Half of the paths are flown at a constant speed. The others follow their formula's parameter, at that mean speed.
    """

    def __init__(self, family: str, random: Generator, size: float, speed: float, centre: complex = 0) -> None:
        if family not in HELD_OUT:
            raise unknown("family", family, HELD_OUT)
        points = HELD_OUT[family](random)[:: random.choice([-1, 1])]
        points = (points - points.mean()) * np.exp(2j * np.pi * random.random())
        self._points = centre + points * size / abs(points).max()
        times = np.append(0, np.cumsum(abs(np.diff(self._points)))) / speed
        self._times = times if random.random() < 0.5 else np.linspace(0, times[-1], len(times))
        self._start = random.uniform(0, times[-1])

    def __call__(self, time: Any) -> tuple[Any, Any]:
        point = np.interp((self._start + time) % self._times[-1], self._times, self._points)
        return point.real, point.imag


def unseen_rush(seed: int, families: Sequence[str] = tuple(UNSEEN)) -> Scenario:
    """Return `rush` with its obstacles on paths of these families. The seed draws them, for all its episodes."""
    random, obstacles = np.random.default_rng(seed), []
    rush = load_scenario("rush")
    for _ in range(rush.obstacles[0].count):
        family = str(random.choice(families))
        size = random.uniform(*_SIZES)
        speed = random.uniform(*_SPEEDS)
        centre = complex(*random.uniform(-1, 1, 2) * (np.array(rush.area[:2]) / 2 - size))
        obstacles.append({"function": UnseenPath(family, random, size, speed, centre)})
    return load_scenario(rush, obstacles=obstacles)
