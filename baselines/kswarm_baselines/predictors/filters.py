"""A bank of Kalman filters, averaged by how well each has lately explained the measurements.

Time is counted in ticks and variances in units of the measurement noise. The gains then depend on nothing but the
number of samples seen, so one table serves all tracks, and the noise level never has to be known.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from kswarm_baselines.predictors.history import History, sample
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, subroutine

NOISE_FLOOR = 1e-12  # m²: keeps logarithms and ratios finite on noiseless tracks
FORGETTING = 0.93  # of the evidence, a sample
ACCELERATION_DOUBT = 4.0  # a fading handicap, in log variances: a few samples are too little to trust a curve
_SCHEDULE = 256  # samples, after which the gains are held
_DIFFUSE = 1e9  # the prior variance of the velocity


class Motion(NamedTuple):
    """One filter's model: white noise on the velocity, and an acceleration that drifts and fades."""

    velocity_noise: float  # variance added a tick
    acceleration: float = 0.0  # its variance
    persistence: float = 0.0  # the share of the acceleration that is left after a tick


class FilterBank(NamedTuple):
    """The filters' tables, and their states for each track."""

    gains: Array  # (_SCHEDULE, 3, filters) for position, velocity and acceleration
    precision: Array  # (_SCHEDULE, filters) 1 / the variance of the innovation
    persistence: Array  # (filters,)
    log_variance: Array  # (_SCHEDULE, filters)
    states: Array  # (tracks, axes, 3, filters) m, m a tick, m a tick²
    misfit: Array  # (tracks, 2, filters) fading sums: squared innovations × precision, and log variances
    evidence: Array  # (tracks,) the fading count of the innovations in those sums


def make_bank(motions: tuple[Motion, ...], tracks: int, axes: int) -> FilterBank:
    """Return a bank with a filter for each motion."""
    gains, variances = _gain_schedule(motions)
    return FilterBank(
        gains,
        1 / variances,
        np.array([motion.persistence for motion in motions]),
        np.log(variances),
        np.zeros((tracks, axes, 3, len(motions))),
        np.zeros((tracks, 2, len(motions))),
        np.zeros(tracks),
    )


@functools.lru_cache(maxsize=16)
def _gain_schedule(motions: tuple[Motion, ...]) -> tuple[Array, Array]:
    """Run the Riccati recursion; row n is for sample number n."""
    transition = np.array([[[1, 1, 0.5], [0, 1, 1], [0, 0, motion.persistence]] for motion in motions])
    noise = np.array([np.diag([0, q, a * (1 - kept**2)]) for q, a, kept in motions])
    covariance = np.array([np.diag([1, _DIFFUSE, motion.acceleration]) for motion in motions])
    gains, variances = np.zeros((_SCHEDULE, 3, len(motions))), np.ones((_SCHEDULE, len(motions)))
    for index in range(1, _SCHEDULE):
        covariance = transition @ covariance @ transition.transpose(0, 2, 1) + noise
        variances[index] = covariance[:, 0, 0] + 1
        gain = covariance[:, :, 0] / variances[index, :, None]
        covariance = covariance - gain[:, :, None] * covariance[:, None, 0]
        gains[index] = gain.T
    return gains, variances


@inline
def _start(bank: FilterBank, history: History, track: int) -> None:
    bank.states[track].fill(0.0)
    bank.misfit[track].fill(0.0)
    for k in range(len(bank.persistence)):
        bank.misfit[track, 1, k] = ACCELERATION_DOUBT if bank.persistence[k] else 0.0
    bank.evidence[track] = 0.0
    for axis in range(bank.states.shape[1]):
        bank.states[track, axis, 0].fill(sample(history, track, 0, axis))


@inline
def _correct(bank: FilterBank, history: History, track: int, index: int) -> None:
    row = min(index, _SCHEDULE - 1)
    gains, misfit = bank.gains[row], bank.misfit[track]
    # The second sample only fixes the velocity, and a bridged one is no evidence.
    counts = 1.0 if index > 1 and history.measured[track, index & (history.measured.shape[1] - 1)] else 0.0
    kept = FORGETTING if counts else 1.0
    bank.evidence[track] = kept * bank.evidence[track] + counts
    for k in range(len(bank.persistence)):
        misfit[0, k] *= kept
        misfit[1, k] = kept * misfit[1, k] + counts * bank.log_variance[row, k]
    for axis in range(bank.states.shape[1]):
        state, measured = bank.states[track, axis], sample(history, track, index, axis)
        for k in range(len(bank.persistence)):
            expected = state[0, k] + state[1, k] + 0.5 * state[2, k]
            innovation = measured - expected
            state[0, k] = expected + gains[0, k] * innovation
            state[1, k] += state[2, k] + gains[1, k] * innovation
            state[2, k] = bank.persistence[k] * state[2, k] + gains[2, k] * innovation
            misfit[0, k] += counts * (innovation * innovation + NOISE_FLOOR) * bank.precision[row, k]


@subroutine
def advance_filters(bank: FilterBank, history: History, track: int) -> None:
    """Feed the track's new samples to its filters."""
    for index in range(history.length[track] - history.added[track], history.length[track]):
        if index == 0:
            _start(bank, history, track)
        else:
            _correct(bank, history, track, index)


@inline
def _weigh(bank: FilterBank, track: int, weights: Array) -> None:
    """Write each filter's posterior probability, with the noise level set to its most likely value."""
    evidence, misfit, axes = bank.evidence[track], bank.misfit[track], bank.states.shape[1]
    best, total = -math.inf, 0.0
    for k in range(len(weights)):
        weights[k] = -0.5 * axes * (evidence * math.log(misfit[0, k]) + misfit[1, k]) if evidence else 0.0
        best = max(best, weights[k])
    for k in range(len(weights)):
        weights[k] = math.exp(weights[k] - best)
        total += weights[k]
    for k in range(len(weights)):
        weights[k] /= total


@subroutine
def extrapolate_filters(bank: FilterBank, track: int, path: Array, weights: Array) -> None:
    """Fill the path with the filters' weighted forecast. `weights` (filters,) is scratch."""
    _weigh(bank, track, weights)
    persistence = bank.persistence[-1]  # the filters that have an acceleration come last, and share this
    for axis in range(bank.states.shape[1]):
        state = bank.states[track, axis]
        position, velocity, acceleration = state[0, 0], 0.0, 0.0
        for k in range(len(weights)):
            position += weights[k] * (state[0, k] - state[0, 0])
            velocity += weights[k] * state[1, k]
            acceleration += weights[k] * state[2, k]
        for ahead in range(len(path)):
            path[ahead, axis] = position
            position += velocity + 0.5 * acceleration
            velocity += acceleration
            acceleration *= persistence
