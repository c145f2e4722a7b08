"""A hypothesis that some detections without ids are of one obstacle: a Kalman filter, and a score.

The score is the log of how much better it explains them than their being false or new does.
"""

import math

from kswarm_env.core.state import NOBODY, State
from kswarm_env.machinery.arrays import Record, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.vectors import ZERO, add_scaled, distance, distance_squared, load, store, subtract

CONFIRMED, DROPPED = 1.0, -2.0  # scores; in fog, a late track costs more than a false one
_CERTAIN = 7.0  # the highest
_NEW_OBSTACLES = 0.02  # in a UAV's range at a step
# Standard deviations of a velocity, in the UAVs' speed: at first; of its drift in a second; and of a sharp turn.
_UNKNOWN, _DRIFT, _SWERVE = 0.55, 0.27, 1.5
_SWERVE_CHANCE = 0.02
_GATE = 5.5  # standard deviations
_LEAST_NOISE = 0.01  # s of flight
_CAUTION = 1.5  # how much the odds that a detection is of something else cut the filter's gains


@inline
def expected_position(world: State, hypothesis: Record) -> Vector:
    elapsed = (world.clock.step - hypothesis.step) * world.rules.dt
    return add_scaled(load(hypothesis.position), load(hypothesis.velocity), elapsed)


@inline
def _bell(square: float, variance: float, axes: int) -> float:
    return math.exp(-0.5 * square / variance) / (math.tau * variance) ** (0.5 * axes)


@inline
def _noise(world: State, position: Vector, here: Vector) -> float:
    """Return the variance of a detection on each axis."""
    sigma = world.rules.told_noise + world.rules.told_noise_per_metre * distance(position, here)
    return float(sigma**2 + (_LEAST_NOISE * world.rules.told_speed) ** 2)


@inline
def _covariance_now(world: State, hypothesis: Record, swerved: float) -> Vector:
    """Return the covariance after white-noise acceleration since the last detection, and a chance of a sharp turn."""
    elapsed, speed = (world.clock.step - hypothesis.step) * world.rules.dt, world.rules.told_speed
    (position, both, velocity), drift = load(hypothesis.covariance), (_DRIFT * speed) ** 2 * elapsed
    velocity += swerved * (_SWERVE * speed) ** 2
    position += elapsed * (2.0 * both + elapsed * (velocity + drift / 3.0))
    return position, both + elapsed * (velocity + drift / 2.0), velocity + drift


@inline
def odds_of(world: State, hypothesis: Record, detection: Record, here: Vector) -> tuple[float, float]:
    """Return how much better than chance a hypothesis explains a detection: by flying on, and by a sharp turn."""
    rules, expected = world.rules, expected_position(world, hypothesis)
    square, noise = distance_squared(load(detection.position), expected), _noise(world, expected, here)
    steady, swerving = _covariance_now(world, hypothesis, 0.0)[0], _covariance_now(world, hypothesis, 1.0)[0]
    if square > _GATE**2 * (swerving + noise):
        return 0.0, 0.0
    axes, volume = (2, math.pi * rules.range**2) if rules.planar else (3, 4.0 / 3.0 * math.pi * rules.range**3)
    chance = (rules.false_detections + _NEW_OBSTACLES) / volume
    flying_on = (1.0 - _SWERVE_CHANCE) * _bell(square, steady + noise, axes)
    return flying_on / chance, _SWERVE_CHANCE * _bell(square, swerving + noise, axes) / chance


@inline
def take_in(world: State, hypothesis: Record, detection: Record, here: Vector, odds_against: float) -> None:
    """Update the score and the filter. A doubtful detection counts less, so crossing tracks keep their courses."""
    flying_on, swerving = odds_of(world, hypothesis, detection, here)
    position, both, velocity = _covariance_now(world, hypothesis, swerving / (flying_on + swerving))
    expected = expected_position(world, hypothesis)
    variance = (position + _noise(world, expected, here)) * (1.0 + _CAUTION * odds_against)
    innovation, alpha, beta = subtract(load(detection.position), expected), position / variance, both / variance
    store(hypothesis.position, add_scaled(expected, innovation, alpha))
    store(hypothesis.velocity, add_scaled(load(hypothesis.velocity), innovation, beta))
    store(hypothesis.covariance, ((1.0 - alpha) * position, (1.0 - alpha) * both, velocity - beta * both))
    hypothesis.score = min(hypothesis.score + math.log(flying_on + swerving), _CERTAIN)
    hypothesis.samples += 1


@inline
def begin_with(world: State, hypothesis: Record, detection: Record, here: Vector) -> None:
    """Start a hypothesis afresh. A sensor that makes no false detections is believed at once."""
    unknown = (_UNKNOWN * world.rules.told_speed) ** 2
    store(hypothesis.position, load(detection.position))
    store(hypothesis.velocity, ZERO)
    store(hypothesis.covariance, (_noise(world, load(detection.position), here), 0.0, unknown))
    hypothesis.samples, hypothesis.slot = 1, NOBODY
    hypothesis.score = 0.0 if world.rules.false_detections else _CERTAIN
