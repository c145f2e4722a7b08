"""The default predictor: delay models of two kinds and a Kalman fallback, weighted by their recent errors."""

import math
from typing import NamedTuple

import numpy as np

from kswarm_baselines.predictors.base import Predictor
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
    advance_filters,
    extrapolate_filters,
    make_bank,
)
from kswarm_baselines.predictors.history import History, sample
from kswarm_baselines.predictors.kalman import FALLBACK
from kswarm_baselines.predictors.mode_fit import ModeFit
from kswarm_baselines.predictors.modes import (
    SPECTRA,
    ModeModels,
    advance_modes,
    make_mode_scratch,
    make_modes,
    read_modes,
)
from kswarm_baselines.predictors.surprise import Surprise, empty_surprise, note_miss, shorten
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, kernel
from kswarm_env.machinery.threads import run_split

FIRST_MODAL = 1 + len(MODELS)  # the fallback comes first, then the regressions from shallow to deep
CANDIDATES = FIRST_MODAL + len(SPECTRA)
TRIAL_TICKS = 8  # the look-ahead at which the candidates are compared
FORGETTING = 0.9  # of a candidate's loss, at each trial
SHARPNESS = 2  # a candidate's weight is its loss to the power of minus this
NEWCOMER_PENALTY = 1.5  # a model starts with this many times the least loss of the shallower candidates
WORST_LOSS = 100.0  # times the least: a model that began badly is not held to that for long
NOISE_DISCOUNT = 0.9  # the share of the sensor's noise that is taken off the losses, where it hides their differences
STRAY = 0.3  # of the loss due to noise: a modal fit with a greater squared miss of the newest sample is out of date ...
STRAY_PENALTY = 30.0  # ... and is charged this many times the excess at once, ahead of its trials
SANE_PACES = 1.5  # a sane forecast is at most this many times as fast as the longest recent step ...
PROVEN_PACES = 3.0  # ... or this many, from a model ...
PROVEN_LEAD = 30.0  # ... whose loss is so many times less than the fallback's


class _Trials(NamedTuple):
    """The candidates' forecasts that wait for their outcome, and how the earlier ones turned out."""

    guesses: Array  # (tracks, TRIAL_TICKS, CANDIDATES, 3) m from the sample then newest; NaN where there was none
    due: Array  # (tracks, TRIAL_TICKS) the sample count that each set of guesses is for
    losses: Array  # (tracks, CANDIDATES) m²: a fading sum of squared errors; infinite before the first trial
    noise: Array  # (tracks,) m²: the loss that the sensor's noise alone would give
    surprise: Surprise  # how the blend of them has fared one tick ahead


class _Scratch(NamedTuple):
    offsets: Array  # (CANDIDATES, steps + 1, 3) m: each candidate's forecast, less the newest sample
    weights: Array  # (CANDIDATES,)
    filter_weights: Array  # (len(FALLBACK),)
    delays: DelayScratch
    modes: ModeFit


class DelayKoopman(Predictor):
    """EDMD over delay coordinates, which picks its depth, or falls back to a filter, by its recent error."""

    memory = DEPTH + 1

    def __init__(self, tracks: int, dt: float, horizon: int, planar: bool = False) -> None:
        super().__init__(tracks, dt, horizon, planar)
        self._bank = make_bank(FALLBACK, self.tracks, self.axes)
        self._models = make_models(self.tracks)
        self._modes = make_modes(self.tracks, max(self.horizon, TRIAL_TICKS))
        self._trials = _Trials(
            np.zeros((self.tracks, TRIAL_TICKS, CANDIDATES, 3), np.float32),
            np.zeros((self.tracks, TRIAL_TICKS), np.int64),
            np.zeros((self.tracks, CANDIDATES)),
            np.zeros(self.tracks),
            empty_surprise(self.tracks),
        )

    def predict(self, which: Array) -> None:
        run_split(self._predict_part, len(which), 48, which)

    def take_over(self, which: Array) -> None:
        """Start on tracks that are under way. The history, shared with another predictor, must hold all their past."""
        if len(which):
            _take_over(which, self.history, self._models, self._modes, self._trials)

    def _predict_part(self, start: int, stop: int, which: Array) -> None:
        steps = max(self.horizon, TRIAL_TICKS)
        offsets = np.zeros((CANDIDATES, steps + 1, 3))
        scratch = _Scratch(
            offsets, np.empty(CANDIDATES), np.empty(len(FALLBACK)), make_scratch(steps), make_mode_scratch(self._modes)
        )
        _predict(
            which[start:stop], self.history, self._bank, self._models, self._modes, self._trials, scratch, self.paths
        )


@inline
def _forget(models: DelayModels, modes: ModeModels, trials: _Trials, track: int) -> None:
    models.moments[track].fill(0.0)
    models.rows[track].fill(0.0)
    models.residual[track].fill(0.0)
    modes.fits[track].fill(0)
    trials.noise[track] = 0.0
    trials.due[track].fill(0)
    trials.losses[track].fill(math.inf)
    trials.losses[track, 0] = 0.0


@kernel
def _take_over(which: Array, history: History, models: DelayModels, modes: ModeModels, trials: _Trials) -> None:
    """Forget what the tracks' slots held, and have their whole past count as new."""
    for track in which:
        _forget(models, modes, trials, track)
        history.added[track] = history.length[track]


@inline
def _squared_noise(history: History, track: int, axes: int) -> float:
    """Estimate a sample's squared noise from the third difference, which has 20 times its variance."""
    newest, squared = history.length[track] - 1, 0.0
    for axis in range(axes):
        outer = sample(history, track, newest, axis) - sample(history, track, newest - 3, axis)
        inner = sample(history, track, newest - 1, axis) - sample(history, track, newest - 2, axis)
        squared += (outer - 3.0 * inner) ** 2 / 20.0
    return squared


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
            moved = sample(history, track, count - 1, axis) - sample(history, track, count - 1 - TRIAL_TICKS, axis)
            squared += (trials.guesses[track, count % TRIAL_TICKS, candidate, axis] - moved) ** 2
        if squared < math.inf:
            earlier = FORGETTING * losses[candidate] if losses[candidate] < math.inf else NEWCOMER_PENALTY * least
            losses[candidate] = earlier + squared
        least = min(least, losses[candidate])
    for candidate in range(CANDIDATES):
        if losses[candidate] < math.inf:
            losses[candidate] = min(losses[candidate], WORST_LOSS * (least + NOISE_FLOOR))
    trials.noise[track] = FORGETTING * trials.noise[track] + _squared_noise(history, track, axes)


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
    for model in range(FIRST_MODAL - 1):
        if history.length[track] > models.edges[model, -1]:
            learn_step(models, track, model, scratch.delays)
        if models.rows[track, model] >= LEAST_ROWS:
            fit_operator(models, track, model, axes, scratch.delays)
            roll_out(models, model, scratch.delays, scratch.offsets[model + 1])
        else:
            scratch.offsets[model + 1, TRIAL_TICKS, 0] = math.nan


@inline
def _run_modes(history: History, modes: ModeModels, track: int, axes: int, scratch: _Scratch) -> None:
    advance_modes(modes, history, track, axes, scratch.modes)
    for model in range(CANDIDATES - FIRST_MODAL):
        if modes.fits[track, model]:
            read_modes(modes, history, track, model, axes, scratch.offsets[FIRST_MODAL + model])
        else:
            scratch.offsets[FIRST_MODAL + model, TRIAL_TICKS, 0] = math.nan


@inline
def _enter_trial(history: History, trials: _Trials, track: int, offsets: Array) -> None:
    count = history.length[track]
    trials.due[track, count % TRIAL_TICKS] = count + TRIAL_TICKS if count > 2 else 0
    for axis in range(3):
        for candidate in range(CANDIDATES):
            trials.guesses[track, count % TRIAL_TICKS, candidate, axis] = offsets[candidate, TRIAL_TICKS, axis]


@inline
def _weigh(losses: Array, noise: float, pace: float, scratch: _Scratch) -> None:
    """Weight the candidates by their losses. One that is untried, or that ends implausibly far away, gets nothing."""
    steps, total = scratch.offsets.shape[1] - 1, 0.0
    for loss in losses:
        noise = min(noise, loss)
    for candidate in range(CANDIDATES):
        now, end = scratch.offsets[candidate, 0], scratch.offsets[candidate, steps]
        loss = losses[candidate] - NOISE_DISCOUNT * noise + NOISE_FLOOR
        if candidate >= FIRST_MODAL:
            loss += STRAY_PENALTY * max(0.0, now[0] ** 2 + now[1] ** 2 + now[2] ** 2 - STRAY * noise)
        paces = PROVEN_PACES if PROVEN_LEAD * losses[candidate] < losses[0] else SANE_PACES
        sane = candidate == 0 or end[0] ** 2 + end[1] ** 2 + end[2] ** 2 <= (paces * pace * steps) ** 2
        scratch.weights[candidate] = (1.0 / loss) ** SHARPNESS if sane else 0.0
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
    modes: ModeModels,
    trials: _Trials,
    scratch: _Scratch,
    paths: Array,
) -> None:
    axes = bank.states.shape[1]
    for track in which:
        if history.length[track] == 1:
            _forget(models, modes, trials, track)
        _judge(history, trials, track, axes)
        note_miss(trials.surprise, history, track, axes, paths[track])
        _run_fallback(history, bank, track, axes, scratch)
        _run_models(history, models, track, axes, scratch)
        _run_modes(history, modes, track, axes, scratch)
        _enter_trial(history, trials, track, scratch.offsets)
        _weigh(trials.losses[track], trials.noise[track], history.pace[track], scratch)
        _blend(history, track, scratch, paths[track])
        shorten(trials.surprise, track, paths[track])
