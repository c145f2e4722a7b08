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


UNSEEN: dict[str, Callable[[Generator], Array]] = {
    "rose": _rose,
    "lissajous": _lissajous,
    "trochoid": _trochoid,
    "superellipse": _superellipse,
    "limacon": _limacon,
}


class UnseenPath:
    """A random path of a family as a function of time, which keeps within `size` metres of its centre.

    Half of the paths are flown at a constant speed. The others follow their formula's parameter, at that mean speed.
    """

    def __init__(self, family: str, random: Generator, size: float, speed: float, centre: complex = 0) -> None:
        if family not in UNSEEN:
            raise unknown("family", family, UNSEEN)
        points = UNSEEN[family](random)[:: random.choice([-1, 1])]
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
        family, size, speed = (
            str(random.choice(families)),
            random.uniform(*_SIZES),
            random.uniform(*_SPEEDS),
        )
        centre = complex(*random.uniform(-1, 1, 2) * (np.array(rush.area[:2]) / 2 - size))
        obstacles.append({"function": UnseenPath(family, random, size, speed, centre)})
    return load_scenario(rush, obstacles=obstacles)
