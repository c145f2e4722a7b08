"""The default predictor: delay models of several depths and a Kalman fallback, weighted by their recent errors."""

import math
from typing import NamedTuple

import numpy as np

from kswarm_baselines.predictors.base import Predictor
from kswarm_baselines.predictors.constant_velocity import STRAIGHT
from kswarm_baselines.predictors.delays import (
    DEPTH,
    LEAST_ROWS,
    MODELS,
    DelayModels,
    DelayScratch,
    fit_operator,
    learn_step,
    load_totals,
    make_models,
    make_scratch,
    roll_out,
)
from kswarm_baselines.predictors.filters import (
    NOISE_FLOOR,
    FilterBank,
    Motion,
    advance_filters,
    extrapolate_filters,
    make_bank,
)
from kswarm_baselines.predictors.history import History, sample
from kswarm_baselines.predictors.surprise import Surprise, empty_surprise, note_miss, shorten
from kswarm_env.arrays import Array
from kswarm_env.jit import inline, kernel
from kswarm_env.threads import run_split

FALLBACK = STRAIGHT + tuple(
    Motion(0.0, variance, 0.85) for variance in (3e-5, 1e-4, 4e-4, 1e-3, 4e-3, 0.015, 0.05, 0.15)
)
CANDIDATES = 1 + len(MODELS)  # the fallback, then the delay models from shallow to deep
TRIAL_TICKS = 8  # the look-ahead at which the candidates are compared
FORGETTING = 0.9  # of a candidate's loss, at each trial
SHARPNESS = 3  # a candidate's weight is its loss to the power of minus this
NEWCOMER_PENALTY = 1.5  # a model starts with this many times the least loss of the shallower candidates
SANE_PACES = 1.5  # a sane forecast is at most this many times as fast as the longest recent step


class _Trials(NamedTuple):
    """The candidates' forecasts that wait for their outcome, and how the earlier ones turned out."""

    guesses: Array  # (tracks, TRIAL_TICKS, CANDIDATES, 3) m; NaN where a model made none
    due: Array  # (tracks, TRIAL_TICKS) the sample count that each set of guesses is for
    losses: Array  # (tracks, CANDIDATES) m²: a fading sum of squared errors; infinite before the first trial
    surprise: Surprise  # how the blend of them has fared one tick ahead


class _Scratch(NamedTuple):
    offsets: Array  # (CANDIDATES, steps + 1, 3) m: each candidate's forecast, less the newest sample
    weights: Array  # (CANDIDATES,)
    filter_weights: Array  # (len(FALLBACK),)
    delays: DelayScratch


class DelayKoopman(Predictor):
    """EDMD over delay coordinates, which picks its depth, or falls back to a filter, by its recent error."""

    memory = DEPTH + 1

    def __init__(self, tracks: int, dt: float, horizon: int, planar: bool = False) -> None:
        super().__init__(tracks, dt, horizon, planar)
        self._bank = make_bank(FALLBACK, self.tracks, self.axes)
        self._models = make_models(self.tracks)
        self._trials = _Trials(
            np.zeros((self.tracks, TRIAL_TICKS, CANDIDATES, 3)),
            np.zeros((self.tracks, TRIAL_TICKS), np.int64),
            np.zeros((self.tracks, CANDIDATES)),
            empty_surprise(self.tracks),
        )

    def predict(self, which: Array) -> None:
        run_split(self._predict_part, len(which), 48, which)

    def _predict_part(self, start: int, stop: int, which: Array) -> None:
        steps = max(self.horizon, TRIAL_TICKS)
        offsets = np.zeros((CANDIDATES, steps + 1, 3))
        scratch = _Scratch(offsets, np.empty(CANDIDATES), np.empty(len(FALLBACK)), make_scratch(steps))
        _predict(which[start:stop], self.history, self._bank, self._models, self._trials, scratch, self.paths)


@inline
def _forget(models: DelayModels, trials: _Trials, track: int) -> None:
    models.moments[track].fill(0.0)
    models.rows[track].fill(0.0)
    models.residual[track].fill(0.0)
    trials.due[track].fill(0)
    trials.losses[track].fill(math.inf)
    trials.losses[track, 0] = 0.0


@inline
def _judge(history: History, trials: _Trials, track: int, axes: int) -> None:
    """Charge each candidate for its forecast of the newest sample."""
    count, losses = history.length[track], trials.losses[track]
    if trials.due[track, count % TRIAL_TICKS] != count:
        return
    least = math.inf
    for candidate in range(CANDIDATES):
        squared = 0.0
        for axis in range(axes):
            guess = trials.guesses[track, count % TRIAL_TICKS, candidate, axis]
            squared += (guess - sample(history, track, count - 1, axis)) ** 2
        if squared < math.inf:
            earlier = FORGETTING * losses[candidate] if losses[candidate] < math.inf else NEWCOMER_PENALTY * least
            losses[candidate] = earlier + squared
        least = min(least, losses[candidate])


@inline
def _run_fallback(history: History, bank: FilterBank, track: int, axes: int, scratch: _Scratch) -> None:
    advance_filters(bank, history, track)
    extrapolate_filters(bank, track, scratch.offsets[0], scratch.filter_weights)
    for axis in range(axes):
        newest = sample(history, track, history.length[track] - 1, axis)
        for ahead in range(scratch.offsets.shape[1]):
            scratch.offsets[0, ahead, axis] -= newest


@inline
def _run_models(history: History, models: DelayModels, track: int, axes: int, scratch: _Scratch) -> None:
    load_totals(history, track, axes, scratch.delays)
    for model in range(CANDIDATES - 1):
        if history.length[track] > models.edges[model, -1]:
            learn_step(models, track, model, scratch.delays)
        if models.rows[track, model] >= LEAST_ROWS:
            fit_operator(models, track, model, axes, scratch.delays)
            roll_out(models, model, scratch.delays, scratch.offsets[model + 1])
        else:
            scratch.offsets[model + 1, TRIAL_TICKS, 0] = math.nan


@inline
def _enter_trial(history: History, trials: _Trials, track: int, offsets: Array) -> None:
    count = history.length[track]
    trials.due[track, count % TRIAL_TICKS] = count + TRIAL_TICKS if count > 2 else 0
    for axis in range(3):
        newest = sample(history, track, count - 1, axis)
        for candidate in range(CANDIDATES):
            trials.guesses[track, count % TRIAL_TICKS, candidate, axis] = newest + offsets[candidate, TRIAL_TICKS, axis]


@inline
def _weigh(losses: Array, pace: float, scratch: _Scratch) -> None:
    """Weight the candidates by their losses. One that is untried, or that ends implausibly far away, gets nothing."""
    steps, total = scratch.offsets.shape[1] - 1, 0.0
    for candidate in range(CANDIDATES):
        end = scratch.offsets[candidate, steps]
        sane = candidate == 0 or end[0] ** 2 + end[1] ** 2 + end[2] ** 2 <= (SANE_PACES * pace * steps) ** 2
        scratch.weights[candidate] = (1.0 / (losses[candidate] + NOISE_FLOOR)) ** SHARPNESS if sane else 0.0
        total += scratch.weights[candidate]
    for candidate in range(CANDIDATES):
        scratch.weights[candidate] /= total


@inline
def _blend(history: History, track: int, scratch: _Scratch, path: Array) -> None:
    """Write the weighted forecast. The estimate of the present is the filter's."""
    for axis in range(3):
        newest = sample(history, track, history.length[track] - 1, axis)
        path[0, axis] = newest + scratch.offsets[0, 0, axis]
        for ahead in range(1, len(path)):
            offset = 0.0
            for candidate in range(CANDIDATES):
                if scratch.weights[candidate] > 0.0:
                    offset += scratch.weights[candidate] * scratch.offsets[candidate, ahead, axis]
            path[ahead, axis] = newest + offset


@kernel
def _predict(
    which: Array,
    history: History,
    bank: FilterBank,
    models: DelayModels,
    trials: _Trials,
    scratch: _Scratch,
    paths: Array,
) -> None:
    axes = bank.states.shape[1]
    for track in which:
        if history.length[track] == 1:
            _forget(models, trials, track)
        _judge(history, trials, track, axes)
        note_miss(trials.surprise, history, track, axes, paths[track])
        _run_fallback(history, bank, track, axes, scratch)
        _run_models(history, models, track, axes, scratch)
        _enter_trial(history, trials, track, scratch.offsets)
        _weigh(trials.losses[track], history.pace[track], scratch)
        _blend(history, track, scratch, paths[track])
        shorten(trials.surprise, track, paths[track])
