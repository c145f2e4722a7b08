"""Feeds each UAV's measurements to a predictor, and keeps the forecasts where kernels can read them."""

import math
from typing import Any, NamedTuple

import numpy as np

from kswarm_baselines.predictors import make_predictor
from kswarm_env.core.perception.view import Briefing, View
from kswarm_env.core.rules import CONTACT_MEMORY
from kswarm_env.inputs.limits import check_memory
from kswarm_env.machinery.arrays import Array

TRUE_FUTURE = "true-future"
_LOST = 2**30
_TRACK_BYTES, _POINT_BYTES = 10_000, 200  # about what a Koopman predictor holds for a track, and for a point ahead


class Forecasts(NamedTuple):
    """Forecasts by world, sensor and slot. Each UAV is a sensor, except that all share the cameras' one."""

    live: Array  # (W, sensors, K) bool
    paths: Array  # (W, sensors, K, H + 1, 3) m, a point each period
    errors: Array  # (W, sensors, K, H + 1) m, the predictor's recent error or 90% radius at each look-ahead
    radii: Array  # (W, sensors, K) m
    lags: Array  # (W,) s from a path's first point to now
    period: float  # s


class Tracker:
    """Forecasts `look_ahead` seconds on, from the measurements of every `stride`-th step of an episode."""

    def __init__(
        self,
        briefing: Briefing,
        predictor: Any,
        look_ahead: float,
        stride: int,
        calibrated: bool = False,
        memory: float = CONTACT_MEMORY,
    ) -> None:
        self._dt, self._stride, self._sees_truth = briefing.airframe.dt, stride, predictor == TRUE_FUTURE
        self._delay = 0.0 if self._sees_truth else briefing.sensing.delay
        period, worlds = stride * self._dt, briefing.num_worlds
        horizon = math.ceil((look_ahead + self._delay + (stride - 1) * self._dt) / period - 1e-9)
        shape = (worlds, 1 if briefing.sensing.kind == "cameras" else briefing.num_uavs, briefing.num_slots)
        check_memory("the obstacle forecasts", math.prod(shape) * (_TRACK_BYTES + (horizon + 1) * _POINT_BYTES))
        paths, errors = np.zeros((*shape, horizon + 1, 3)), np.zeros((*shape, horizon + 1))
        self.forecasts = Forecasts(np.zeros(shape, bool), paths, errors, np.zeros(shape), np.zeros(worlds), period)
        self._ids, self._missed = np.full(shape, -1), np.full(shape, _LOST)  # `missed` counts periods
        self._patience = max(1, round(memory / period))
        self._calibrated = calibrated
        # A predictor's tracks all tick together. With a stride, worlds tick at different steps, so each has its own.
        self._share = worlds if stride == 1 else 1
        tracks = self._share * shape[1] * shape[2]
        self._predictors = [
            make_predictor(predictor, tracks, period, horizon, briefing.airframe.planar)
            for _ in range(0 if self._sees_truth else worlds // self._share)
        ]

    def update(self, view: View, fresh: Array) -> Array:
        """Take in a step, forgetting the `fresh` (W,) worlds' past. Return which worlds (W,) have new forecasts."""
        phases = view.steps % self._stride
        due = (phases == 0) & view.active.any(axis=1)
        self.forecasts.lags[:] = phases * self._dt + self._delay
        if fresh.any():
            self._ids[fresh], self._missed[fresh], self.forecasts.live[fresh] = -1, _LOST, False
        for first in np.flatnonzero(due) if self._share == 1 else [0]:
            self._tick(view, slice(first, first + self._share))
        return due

    def _tick(self, view: View, worlds: slice) -> None:
        own = (worlds, slice(self._ids.shape[1]))
        active = view.active[worlds]
        wanted = active.reshape(len(active), self._ids.shape[1], -1).max(axis=2, keepdims=True)  # by sensor
        ids, missed = view.obstacle_ids[own], self._missed[worlds]
        replaced = ids != self._ids[worlds]
        measured = (view.obstacle_ages[own] == 0) & wanted
        missed[:] = np.where(measured, 0, np.where(replaced, _LOST, missed + 1))
        self._ids[worlds], self.forecasts.radii[worlds] = ids, view.obstacle_radii[own]
        live = self.forecasts.live[worlds] = (missed <= self._patience) & wanted
        if view.true_future is not None:
            ahead = self.forecasts.period * np.arange(self.forecasts.paths.shape[3])
            self.forecasts.paths[worlds][live] = view.true_future(worlds.start + live.nonzero()[0], ids[live], ahead)
            return
        predictor, which = self._predictors[worlds.start], np.flatnonzero(live)
        if replaced.any():
            predictor.reset(np.flatnonzero(replaced))
        measurements = view.measurements[own]
        predictor.update(
            (measurements if wanted.all() else np.where(wanted[..., None], measurements, np.nan)).reshape(-1, 3)
        )
        self.forecasts.paths[worlds][live] = predictor.forecast(which)
        self.forecasts.errors[worlds][live] = (
            predictor.radius(which) if self._calibrated else predictor.recent_error(which)
        )
