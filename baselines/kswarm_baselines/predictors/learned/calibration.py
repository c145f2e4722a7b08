"""Adaptive conformal prediction: each track's radii grow when an outcome falls outside, and shrink when it does not.

The steps are in the ratio that balances at the coverage, whatever the errors' distribution. Outcomes are measurements,
so they are held against a radius that has the sensor's own added. What is reported is for the true position, but is
never less than the sensor's own, since nothing finer can be checked.
"""

from typing import NamedTuple

import numpy as np

from kswarm_baselines.predictors.learned.weights import COVERAGE
from kswarm_baselines.predictors.scorecard import KEPT, Scorecard, miss
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, kernel
from kswarm_env.machinery.vectors import clamp, dot

FIRST_FACTORS = (1.1, 1.2)  # real motion holds more surprises than generated motion
_RATE = 0.5  # of a step in the factor, times the horizon: misses come in runs that are about as long as that
_SHORTEST = 8  # ticks: a shorter horizon does not raise the step
_LEAST, _MOST = 0.1, 10.0  # of a factor


class Calibration(NamedTuple):
    """Each track's radii, and what corrects them."""

    radii: Array  # (tracks, horizon + 1) m, as the network gave them at the last measurement
    kept: Array  # (tracks, KEPT, horizon + 1) m, those of the forecasts on the scorecard
    noise: Array  # (tracks,) m, the sensor's own radius
    factors: Array  # (tracks, 2) for the nearest and the furthest look-ahead; others are in between


def empty_calibration(tracks: int, horizon: int) -> Calibration:
    """Return radii that no outcome has corrected."""
    radii, kept = np.zeros((tracks, horizon + 1), np.float32), np.zeros((tracks, KEPT, horizon + 1), np.float32)
    return Calibration(radii, kept, np.zeros(tracks), np.ones((tracks, 2)))


@inline
def _factor(factors: Array, far: float) -> float:
    return factors[0] + far * (factors[1] - factors[0])


@inline
def calibrate(
    state: Calibration, card: Scorecard, track: int, count: int, outcome: Vector, axes: int, noise: float
) -> None:
    """Hold the waiting forecasts against the track's `count`-th sample, from a sensor whose radius is `noise`."""
    horizon, factors, state.noise[track] = state.radii.shape[1] - 1, state.factors[track], noise
    for slot in range(min(card.filed[track], KEPT)):
        ahead = count - card.made_at[track, slot]
        if ahead <= horizon and card.made_at[track, slot] > 1:
            far, error = ahead / horizon, miss(card, track, slot, ahead, outcome, axes)
            # The factor is on the sum: on the radius alone, it would drift freely wherever the noise is the greater.
            missed = dot(error, error) > _factor(factors, far) ** 2 * (state.kept[track, slot, ahead] ** 2 + noise**2)
            step = 2.0 * _RATE / max(horizon, _SHORTEST) * (missed - (1.0 - COVERAGE))
            factors[0] = clamp(factors[0] * (1.0 + (1.0 - far) * step), _LEAST, _MOST)
            factors[1] = clamp(factors[1] * (1.0 + far * step), _LEAST, _MOST)


@inline
def keep_radii(state: Calibration, track: int, slot: int) -> None:
    """Keep the newest radii beside their forecast, if the scorecard has a slot for it."""
    for ahead in range(state.radii.shape[1] if slot >= 0 else 0):
        state.kept[track, slot, ahead] = state.radii[track, ahead]


@kernel
def read_radii(start: int, stop: int, which: Array, state: Calibration, begins: Array, tick: int, out: Array) -> None:
    """Write the corrected radii, shifted by the ticks since they were made. Past the end they grow in proportion."""
    horizon = state.radii.shape[1] - 1
    for row in range(start, stop):
        track, radius = which[row], 0.0
        for column in range(horizon + 1):
            ahead = column + tick - begins[track]
            inside = min(ahead, horizon)
            raw = max(state.radii[track, inside], state.noise[track])
            radius = max(radius, _factor(state.factors[track], inside / horizon) * raw)
            out[row, column] = radius * max(ahead / horizon, 1.0)
