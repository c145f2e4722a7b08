"""`koopman-learned`: the learned model on every track, joined by `koopman`'s online models where they can add to it."""

import functools
import math
import threading
from pathlib import Path

import numpy as np

from kswarm_baselines.predictors.base import RADIUS_PER_RMS, Clock, Predictor, check_horizon
from kswarm_baselines.predictors.history import History, newest_sample
from kswarm_baselines.predictors.koopman import DelayKoopman
from kswarm_baselines.predictors.learned.analogues import LEAST_SAMPLES, REACH
from kswarm_baselines.predictors.learned.blend import Blend, empty_blend, hold_back, join, judge, mix, note_radius
from kswarm_baselines.predictors.learned.calibration import (
    FIRST_FACTORS,
    Calibration,
    calibrate,
    empty_calibration,
    keep_radii,
    read_radii,
)
from kswarm_baselines.predictors.learned.features import describe
from kswarm_baselines.predictors.learned.lifting import (
    Model,
    Workspace,
    compile_model,
    evolve,
    lift,
    make_workspace,
    read_radius,
    write_forecast,
)
from kswarm_baselines.predictors.learned.weights import NOISE, SHIPPED, read_weights
from kswarm_baselines.predictors.learned.window import LENGTH, load_window
from kswarm_baselines.predictors.scorecard import COLD_ERROR, COLD_SPEED, Scorecard, next_slot
from kswarm_env.inputs.files import stamp
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, kernel
from kswarm_env.machinery.threads import run_split
from kswarm_env.machinery.vectors import store

STRETCH = REACH + 8  # the longest horizon that is forecast from single samples
MAX_STRIDE = 32  # ticks that are averaged into one sample, for longer horizons
_LEAST_STRIDES = 6  # samples that a young track is cut into
# `koopman` costs more than all the rest, and adds to it only after this many samples, or with a sensor this precise.
MATURE = 80
PRECISE = 0.15  # the sensor's radius, in steps
_LEAST_PRECISE = 6  # samples before the sensor is judged

_local = threading.local()


class LearnedKoopman(Predictor):
    """A Koopman model whose lifting was learned beforehand, and which goes on adapting to each track."""

    on_demand = True

    def __init__(self, tracks: int, dt: float, horizon: int, planar: bool = False, weights: Path = SHIPPED) -> None:
        self._stride = min(math.ceil(check_horizon(horizon) / STRETCH), MAX_STRIDE)
        self.memory = max(LENGTH * self._stride, DelayKoopman.memory)
        super().__init__(tracks, dt, horizon, planar)
        self._model = _load_model(weights, stamp(weights))
        self._calibration = empty_calibration(self.tracks, self.horizon)
        self._blend = empty_blend(self.tracks, self.horizon)
        self._online = DelayKoopman(tracks, dt, horizon, planar)  # its arrays take no memory until they are written
        self._online.history = self.history

    def predict(self, which: Array) -> None:
        self._lift(which)
        since = self._blend.since[which]
        if since.any():
            joined, joining = which[since > 0], which[since == self.history.length[which]]
            self._online.take_over(joining)
            self._online.predict(joined)
            radii, online = self._calibration.radii, self._online.paths
            _blend(joined, self.history, self.card, self._blend, self.axes, radii, online, self.paths)

    def refresh(self, which: Array) -> None:
        """Forecast by the learned model alone: the online ones must see every sample as it comes."""
        self._renew(self._lift, which)

    def _lift(self, which: Array) -> None:
        run_split(self._predict_part, len(which), 48, which)

    def _predict_part(self, start: int, stop: int, which: Array) -> None:
        width = int(self._model.widths.max())
        if not hasattr(_local, "room") or len(_local.room.outputs) < width:
            _local.room = make_workspace(width)
        state = self.history, self.card, self._calibration, self._blend
        _predict(which[start:stop], self._model, _local.room, *state, self._clock, self._stride, self.paths)

    def radius(self, which: object) -> Array:
        which = self._started(which)
        radii = np.empty((len(which), self.horizon + 1))
        read_radii(0, len(which), which, self._calibration, self.card.begins, self.tick, radii)
        return radii


@functools.lru_cache(maxsize=8)
def _load_model(path: Path, version: object) -> Model:
    """All predictors share one copy of the weights, which then stays in the processor's cache."""
    return compile_model(read_weights(path))


@inline
def _stand_still(position: Vector, count: int, dt: float, path: Array, radii: Array) -> None:
    """Forecast a track that has shown no motion, and so no scale. The longer it has stood, the likelier it stays."""
    for ahead in range(len(path)):
        store(path[ahead], position)
        radii[ahead] = RADIUS_PER_RMS * (COLD_ERROR + COLD_SPEED * dt * ahead) / count


@kernel
def _predict(
    which: Array,
    model: Model,
    room: Workspace,
    history: History,
    card: Scorecard,
    calibration: Calibration,
    blend: Blend,
    clock: Clock,
    longest_stride: int,
    paths: Array,
) -> None:
    for track in which:
        length, newest = history.length[track], newest_sample(history, track)
        radii, noise = calibration.radii[track], 0.0
        if not card.filed[track]:
            calibration.factors[track, 0], calibration.factors[track, 1] = FIRST_FACTORS
            blend.since[track] = 0
        stride = max(min(longest_stride, length // _LEAST_STRIDES), 1)
        count, blocks, unit = load_window(room.about.window, history, track, clock.axes, stride)
        if unit:
            describe(room.about, model.encoder, count, blocks, unit, clock.axes)
            lift(model, room)
            evolve(model, room, count)
            write_forecast(room, unit, stride, paths[track], radii)
            noise = read_radius(room, NOISE)
        else:
            _stand_still(newest, length, clock.dt, paths[track], radii)
        note_radius(blend, track, float(radii[-1]) if unit else 0.0)
        precise = length >= _LEAST_PRECISE and 0.0 < noise < PRECISE
        if not blend.since[track] and (precise or length >= MATURE):
            # On an older track, `koopman` starts far behind.
            join(blend, track, length, 0.5 if length < LEAST_SAMPLES else 0.0)
        calibrate(calibration, card, track, length, newest, clock.axes, noise * unit * math.sqrt(stride))
        keep_radii(calibration, track, next_slot(card, track, length))


@kernel
def _blend(
    which: Array, history: History, card: Scorecard, blend: Blend, axes: int, radii: Array, online: Array, paths: Array
) -> None:
    for track in which:
        length = history.length[track]
        share = judge(blend, card, track, length, newest_sample(history, track), axes)
        hold_back(paths[track], radii[track], blend.novelty[track])
        mix(blend, track, next_slot(card, track, length), share, online[track], paths[track])
