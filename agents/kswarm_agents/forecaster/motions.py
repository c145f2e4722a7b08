"""The generated motion that the forecaster learns from: tracks (SAMPLES, 3) in metres, a row for each sample."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.interpolate import CubicHermiteSpline
from scipy.signal import lfilter

from kswarm_agents.forecaster import curves
from kswarm_env.machinery.arrays import Array

SAMPLES = 224
_TICKS = np.arange(SAMPLES, dtype=float)
_BUILT_IN = (curves.circle, curves.figure_eight, curves.butterfly)


def _between(random: Generator, low: float, high: float) -> float:
    """Draw evenly on a logarithmic scale."""
    return low * (high / low) ** random.random()


def _step(random: Generator) -> float:
    """Draw the metres that a small obstacle covers in a sample."""
    choice = random.random()
    if choice < 0.55:
        return random.uniform(0.04, 0.075)
    return random.uniform(0.01, 0.04) if choice < 0.85 else _between(random, 0.003, 0.25)


def _lagged(values: Array, samples: float, times: int = 1) -> Array:
    """Pass values through a first-order lag, along their first axis."""
    kept = np.exp(-1 / samples)
    for _ in range(times):
        values = values[0] + lfilter([1 - kept], [1, -kept], values - values[0], axis=0)
    return values


def _wander(random: Generator, samples: float, order: int, axes: int) -> Array:
    """Return smooth noise (SAMPLES, axes) of about unit variance, which changes over so many samples."""
    lead = int(3 * samples) + 1
    noise = random.standard_normal((lead + SAMPLES, axes))
    noise[0] = 0.0
    return _lagged(noise, samples, order)[lead:] * np.sqrt(2 * order * samples)


def _jumps(random: Generator, samples: float, axes: int) -> Array:
    """Return standard normal values (SAMPLES, axes) that are drawn anew about every so many samples."""
    return random.standard_normal((SAMPLES + 1, axes))[np.cumsum(random.random(SAMPLES) < 1 / samples)]


def _in_space(points: Array, heights: Array | float = 0.0) -> Array:
    track = np.empty((len(points), 3))
    track[:, 0], track[:, 1], track[:, 2] = points.real, points.imag, heights
    return track


def _resampled(points: Array, places: Array, wanted: Array) -> Array:
    return np.column_stack([np.interp(wanted, places, axis) for axis in points.T])


def _lap(curve: curves.Curve, random: Generator, planar: bool) -> Array:
    """Fly a closed curve at constant speed, at the pace of its own parameter, or faster in some parts than others."""
    points, heights = curve(random), 0 * curves.ANGLE
    if curve not in _BUILT_IN:
        points = points - points.mean()
        if random.random() < 0.2:
            points = points.real + 1j * random.uniform(0.5, 1.0) * points.imag
    if not planar and curve is curves.butterfly:
        heights = np.sin(2 * curves.ANGLE)
    elif not planar and random.random() < 0.35:
        heights = np.sin(random.integers(1, 4) * curves.ANGLE + random.uniform(0, 7))
        heights *= random.uniform(0, 0.5) * abs(points).max()
    loop = _in_space(points, heights)[np.arange(curves.POINTS + 1) % curves.POINTS] / abs(points).max()
    loop *= random.uniform(0.3, 1.0) if random.random() < 0.85 else _between(random, 0.2, 3.0)
    lengths = np.linalg.norm(np.diff(loop, axis=0), axis=1) + 1e-9
    choice = random.random() - 0.3 * (curve in _BUILT_IN)
    durations = lengths ** (1.0 if choice < 0.55 else 0.0 if choice < 0.88 else random.random())
    if random.random() < 0.12:
        durations /= 1 + random.uniform(0.1, 0.6) * np.sin(random.integers(1, 4) * curves.ANGLE + random.uniform(0, 7))
    clock, laps = np.append(0, np.cumsum(durations)), min(_step(random) / lengths.sum(), 1 / 10)
    return _resampled(loop, clock / clock[-1], (random.random() + (2 * random.integers(2) - 1) * laps * _TICKS) % 1)


def bouncing_line(random: Generator, planar: bool) -> Array:
    side = random.uniform(3.5, 6.0) if random.random() < 0.8 else _between(random, 1.5, 30.0)
    box = np.array([side, side, random.uniform(1, 3)])
    direction = random.standard_normal(3) * [1, 1, 0.5 * (1 - planar)]
    free = box * random.random(3) + np.outer(_step(random) * _TICKS, direction / np.linalg.norm(direction))
    return abs(free % (2 * box) - box)


def steering(random: Generator, planar: bool) -> Array:
    """A vehicle at a steady speed, whose rate of turn drifts or switches."""
    samples = _between(random, 4, 50)
    turning = _wander(random, samples, 2, 1) if random.random() < 0.5 else _jumps(random, 2 * samples, 1)
    steps = _step(random) * np.exp(1j * np.cumsum(_between(random, 0.01, 0.2) * turning))
    return _in_space(np.cumsum(steps))


def drift(random: Generator, planar: bool) -> Array:
    """Random smooth accelerations, on top of a steady velocity or none."""
    velocity = _wander(random, _between(random, 2, 40), int(random.integers(1, 4)), 3) * [1, 1, random.random()]
    velocity[:, 0] += max(random.normal(0, 2), 0)
    return np.cumsum(velocity, axis=0) * _step(random) / np.sqrt((velocity**2).sum(axis=1).mean())


def walk(random: Generator, planar: bool) -> Array:
    """A pedestrian, who sways, veers, turns and stops. Some are joined up from sparse fixes, as annotations are."""
    dt = (0.1, 0.1, 0.1, 0.2, 0.4, 0.4, 0.4, 0.5)[random.integers(8)]
    haste = random.uniform(0.25, 1.7)  # m/s; those who stroll also stray more
    straying = max(1.0, 1.0 / haste) ** 0.7
    veering = straying * _between(random, 0.04, 0.35) * _wander(random, random.uniform(0.7, 4) / dt, 1, 2)
    turns = straying * _between(random, 0.06, 0.8) * _jumps(random, random.uniform(3, 15) / dt, 1)[:, 0]
    walking = _jumps(random, random.uniform(3, 12) / dt, 1)[:, 0] > random.normal(-1.6, 1.0)
    speed = haste * np.exp(0.6 * veering[:, 0]) * np.where(walking, 1.0, 0.1 * random.random() ** 2)
    velocity = _lagged(speed * np.exp(1j * (veering[:, 1] + turns)), random.uniform(0.2, 1.0) / dt)
    sway = 0.03 * random.random() ** 3 * np.sin(2 * np.pi * random.uniform(0.7, 1.1) * dt * _TICKS)
    track = _in_space(np.cumsum(velocity * dt) + 1j * velocity * sway)
    if random.random() < 0.3:
        return track
    even = random.random() < 0.2
    gaps = np.full(SAMPLES, 0.4) if even else _between(random, 0.6, 3.5) * random.gamma(3, 1 / 3, SAMPLES)
    fixes = np.append(0, np.cumsum(gaps / dt))
    fixes = fixes[: np.searchsorted(fixes, SAMPLES) + 1]
    marks = _resampled(track, _TICKS, fixes) + random.normal(
        0, 0.08 * random.random() ** 2 * (not even), (len(fixes), 3)
    )
    marks[:, 2] = 0.0
    if even or random.random() < 0.5:
        return _resampled(marks, fixes, _TICKS)
    return CubicHermiteSpline(fixes, marks, np.gradient(marks, fixes, axis=0))(_TICKS)


def flight(random: Generator, planar: bool) -> Array:
    """A drone that hovers and flies from waypoint to waypoint, each leg with the least jerk."""
    track, start, usual = np.zeros((SAMPLES, 3)), random.uniform(-30, 60), _between(random, 10, 70)
    overlap, leg = random.uniform(0.5, 1.4), np.array([0.0, 0.0, random.uniform(0.5, 1.5)])
    while start < SAMPLES:
        samples = usual * random.uniform(0.6, 1.5)
        done = np.clip((_TICKS - start) / samples, 0, 1)
        track += np.outer(done**3 * (10 - 15 * done + 6 * done**2), leg)
        start, leg = start + overlap * samples, random.normal(0, usual / 40, 3) * [1, 1, 0.25]
    return track


def ballistic(random: Generator, planar: bool) -> Array:
    """A ball that bounces ever lower, and is thrown up again."""
    first, kept = _between(random, 5, 50), min(random.uniform(0.6, 1.15), 1.0)
    hops = first * kept ** (np.arange(SAMPLES) % random.integers(2, 8))
    landings = np.cumsum(hops) - hops[0] * random.random()
    hop = np.searchsorted(landings, _TICKS).clip(max=SAMPLES - 1)
    left = landings[hop] - _TICKS
    heights = 4 * random.uniform(0.3, 2.0) * left * (hops[hop] - left) / first**2
    sideways = random.normal(0, 1 / first, 2) + random.normal(0, 0.5 * random.random() / first, (SAMPLES, 2))[hop]
    return np.column_stack([heights, np.cumsum(sideways, axis=0)])


def still(random: Generator, planar: bool) -> Array:
    return _wander(random, _between(random, 3, 30), 2, 3) * (_between(random, 1e-4, 0.03) * (random.random() < 0.5))


class Family(NamedTuple):
    """A kind of motion, and how it is drawn."""

    draw: Callable[[Generator, bool], Array]
    share: float  # of the tracks, relative to the others
    planar: float = 0.8  # the chance that a track is
    exact: float = 0.02  # the chance that it is seen without noise, as recordings are


FAMILIES = {
    "circle": Family(partial(_lap, curves.circle), 6),
    "figure-eight": Family(partial(_lap, curves.figure_eight), 10),
    "butterfly": Family(partial(_lap, curves.butterfly), 2.5, planar=0.15),
    "ellipse": Family(partial(_lap, curves.ellipse), 4),
    "fourier": Family(partial(_lap, curves.fourier), 15),
    "oscillations": Family(partial(_lap, curves.oscillations), 8),
    "blob": Family(partial(_lap, curves.blob), 4),
    "spline": Family(partial(_lap, curves.spline), 4),
    "rounded polygon": Family(partial(_lap, curves.rounded_polygon), 4),
    "bouncing line": Family(bouncing_line, 9),
    "steering": Family(steering, 1.5),
    "drift": Family(drift, 4, planar=0.4, exact=0.2),
    "walk": Family(walk, 26, planar=0.95, exact=0.3),
    "flight": Family(flight, 5, planar=0.15, exact=0.2),
    "ballistic": Family(ballistic, 3, planar=0.15, exact=0.3),
    "still": Family(still, 1.5, planar=0.6, exact=0.2),
}


def _disturb(track: Array, random: Generator) -> Array:
    """Sometimes add what no formula has: changes of pace, stops, a sudden turn, and a vehicle's straying."""
    if random.random() < 0.1:
        pace = np.exp(random.uniform(0, 0.3) * _wander(random, _between(random, 5, 40), 2, 1)[:, 0])
        if random.random() < 0.6:
            pace *= _lagged(1.0 * (_jumps(random, 50, 1)[:, 0] > -0.6), _between(random, 0.3, 8), 2)
        clock = np.cumsum(pace)
        track = _resampled(track, _TICKS, clock * min(1, _TICKS[-1] / (clock[-1] + 1e-9)))
    if random.random() < 0.05:
        tick, flat = random.integers(SAMPLES), track[:, 0] + 1j * track[:, 1]
        flat[tick:] = flat[tick] + (flat[tick:] - flat[tick]) * np.exp(2j * np.pi * random.random())
        track = _in_space(flat, track[:, 2])
    if random.random() < 0.13:
        samples, step = _between(random, 2, 20), np.linalg.norm(np.diff(track, axis=0), axis=1).mean()
        track = track + step * samples * _between(random, 0.01, 0.2) * _wander(random, samples, 3, 3)
    return track


def draw_track(family: str, random: Generator) -> Array:
    """Return a track of that family. A planar one has all its heights 0."""
    planar = random.random() < FAMILIES[family].planar
    track = _disturb(FAMILIES[family].draw(random, planar), random)
    track[:, 2] = 0.0 if planar else track[:, 2] + 1.0
    return track
