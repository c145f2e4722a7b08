"""Straight-line forecasts from a filtered velocity."""

import numpy as np

from kswarm_baselines.predictors.base import Predictor
from kswarm_baselines.predictors.filters import FilterBank, Motion, advance_filters, extrapolate_filters, make_bank
from kswarm_baselines.predictors.history import History
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import kernel
from kswarm_env.machinery.threads import run_split

# From averaging over some eighty samples to repeating the last step.
STRAIGHT = tuple(Motion(noise) for noise in (1e-6, 1e-4, 2e-3, 2e-2, 0.15, 1.0, 10.0, 1e3))


class ConstantVelocity(Predictor):
    """A straight line at the Kalman-filtered velocity; the filter tunes itself to each track's noise."""

    motions = STRAIGHT

    def __init__(self, tracks: int, dt: float, horizon: int, planar: bool = False) -> None:
        super().__init__(tracks, dt, horizon, planar)
        self._bank = make_bank(self.motions, self.tracks, self.axes)

    def predict(self, which: Array) -> None:
        run_split(self._predict_part, len(which), 256, which)

    def _predict_part(self, start: int, stop: int, which: Array) -> None:
        self._filter(which[start:stop])
        self._extrapolate(which[start:stop])

    def _filter(self, which: Array) -> None:
        _advance_all(which, self.history, self._bank)

    def _extrapolate(self, which: Array) -> None:
        _extrapolate_all(which, self._bank, self.paths, np.empty(len(self.motions)))


@kernel
def _advance_all(which: Array, history: History, bank: FilterBank) -> None:
    for track in which:
        advance_filters(bank, history, track)


@kernel
def _extrapolate_all(which: Array, bank: FilterBank, paths: Array, weights: Array) -> None:
    for track in which:
        extrapolate_filters(bank, track, paths[track], weights)
