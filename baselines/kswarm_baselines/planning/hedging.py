"""Hedges a predictor's forecasts with a Kalman filter's, as far as those have lately done better for the same sensor.

A young track does not say whether it is a pedestrian's or a tight curve's, but the other tracks in sight do.
"""

from typing import Any, NamedTuple

import numpy as np

from kswarm_baselines.predictors.base import Predictor
from kswarm_baselines.predictors.kalman import Kalman
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, kernel
from kswarm_env.machinery.records import VECTOR, record
from kswarm_env.machinery.vectors import add_scaled, clamp, dot, length, load, store, subtract

_PRIOR = 2.0  # obstacle radii of evidence for the predictor, with which each sensor starts
_KEPT = 0.99  # of the evidence, at each new piece
_ONSET, _RAMP = 0.35, 0.25  # the filter counts once outcomes lie this far towards it, and in full this much later
_OVERSHOOT = 0.5  # an outcome counts as at most this far beyond either forecast, in their distance apart

_TRIAL = record(predicted=VECTOR, filtered=VECTOR, ticks_left="i8")  # two forecasts that wait for their outcome


class _Evidence(NamedTuple):
    """For T tracks, of which each of S sensors has as many."""

    trials: Array  # (T,) _TRIAL
    sums: Array  # (S, 2) m: the distance between the two forecasts, summed with the outcomes' shares and without


class _LazyKalman(Kalman):
    """`update` only filters, and leaves forecasting to `refresh`."""

    def update(self, positions: Any) -> None:
        self._filter(self.record(positions))

    def predict(self, which: Array) -> None:
        self._extrapolate(which)


class Hedge:
    """Follows the tracks of a predictor, which are those of so many `sensors` in turn."""

    def __init__(self, predictor: Predictor, sensors: int) -> None:
        self._filter = _LazyKalman(predictor.tracks, predictor.dt, predictor.horizon, predictor.planar)
        self._evidence = _Evidence(np.zeros(predictor.tracks, _TRIAL), np.zeros((sensors, 2)))

    def forget(self, sensors: Array) -> None:
        self._evidence.sums[sensors] = 0.0

    def update(self, measurements: Array, replaced: Array, held: Array) -> None:
        """Take in a tick's measurements (T, 3). The `replaced` tracks begin anew, and no time passes for the `held`."""
        self._evidence.trials["ticks_left"][replaced] = 0
        self._evidence.trials["ticks_left"][held] += 1
        self._filter.reset(replaced)
        self._filter.hold(held)
        self._filter.update(measurements)
        _judge(self._evidence, measurements)

    def tracks_to_blend(self, tracks: Array) -> Array:
        """Return those of the tracks that may need to be blended, or tried out. Most sensors never have to hedge."""
        sums = self._evidence.sums[_sensor_of(self._evidence, tracks)]
        return tracks[(sums[:, 0] > _ONSET * sums[:, 1]) | (self._evidence.trials["ticks_left"][tracks] <= 0)]

    def blend(self, tracks: Array, radii: Array, paths: Array, errors: Array) -> None:
        """Move some tracks' `paths` (T, H + 1, 3) and `errors` (T, H + 1) towards the filter's."""
        self._filter.refresh(tracks)
        _blend(self._evidence, tracks, self._filter.forecast(tracks), self._filter.radius(tracks), radii, paths, errors)


@inline
def _sensor_of(evidence: _Evidence, track: Any) -> Any:
    return track * len(evidence.sums) // len(evidence.trials)


@kernel
def _judge(evidence: _Evidence, measurements: Array) -> None:
    """Let a tick pass, and note where between its two forecasts each outcome has fallen that is due."""
    for track, trial in enumerate(evidence.trials):
        trial.ticks_left -= 1
        apart, sums = subtract(load(trial.filtered), load(trial.predicted)), evidence.sums[_sensor_of(evidence, track)]
        if trial.ticks_left == 0 and not np.isnan(measurements[track, 0]) and length(apart) > 0.0:
            share = dot(subtract(load(measurements[track]), load(trial.predicted)), apart) / dot(apart, apart)
            sums[0] = _KEPT * sums[0] + length(apart) * clamp(share, -_OVERSHOOT, 1.0 + _OVERSHOOT)
            sums[1] = _KEPT * sums[1] + length(apart)


@kernel
def _blend(
    evidence: _Evidence, tracks: Array, filtered: Array, spreads: Array, radii: Array, paths: Array, errors: Array
) -> None:
    for place, track in enumerate(tracks):
        trial, sums, path = evidence.trials[track], evidence.sums[_sensor_of(evidence, track)], paths[track]
        if trial.ticks_left <= 0:  # try both out halfway along
            trial.ticks_left = len(path) // 2
            store(trial.predicted, load(path[trial.ticks_left]))
            store(trial.filtered, load(filtered[place, trial.ticks_left]))
        share = clamp((sums[0] / (sums[1] + _PRIOR * radii[track]) - _ONSET) / _RAMP, 0.0, 1.0)
        for tick, point in enumerate(path):
            store(point, add_scaled(load(point), subtract(load(filtered[place, tick]), load(point)), share))
            errors[track, tick] += share * (spreads[place, tick] - errors[track, tick])
