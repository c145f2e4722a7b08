"""Feeds each UAV's measurements to a predictor, and keeps the forecasts where kernels can read them."""

import math
from typing import Any, NamedTuple

import numpy as np

from kswarm_baselines.planning.hedging import Hedge
from kswarm_baselines.planning.refresh import RefreshSchedule, list_outdated
from kswarm_baselines.predictors import Predictor, make_predictor
from kswarm_env.core.briefing import Briefing
from kswarm_env.core.perception.view import View
from kswarm_env.core.rules import TRACK_MEMORY
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.limits import check_memory
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, kernel, unsigned
from kswarm_env.machinery.vectors import add_scaled, load, subtract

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
    ages: Array  # (W, sensors, K) periods that a path which was not made anew is older than that


class _Slots(NamedTuple):
    """Each is (W, sensors, K)."""

    ids: Array
    missed: Array  # periods since the last measurement
    replaced: Array  # bool: the last tick gave it to another obstacle


class TrackForecaster:
    """Forecasts `look_ahead` seconds on, from the measurements of every `stride`-th step of an episode.

    With a `staleness` above 0, forecasts of obstacles that are far off are made less often; see `RefreshSchedule`.
    With a `lead`, "now" is that many seconds after the step: when its commands take effect.
    """

    def __init__(
        self,
        briefing: Briefing,
        predictor: Any,
        look_ahead: float,
        stride: int,
        calibrated: bool = False,
        memory: float = TRACK_MEMORY,
        staleness: float = 0.0,
        hedge: bool = False,
        lead: float = 0.0,
    ) -> None:
        self._dt, self._stride, self._sees_truth = briefing.airframe.dt, stride, predictor == TRUE_FUTURE
        if self._sees_truth and not briefing.sensing.ids:
            raise KSwarmError("true-future needs sensing.ids: without them, a track is of no known obstacle")
        self._delay = lead if self._sees_truth else briefing.sensing.delay + lead
        period, worlds = stride * self._dt, briefing.num_worlds
        horizon = math.ceil((look_ahead + self._delay + (stride - 1) * self._dt) / period - 1e-9)
        shape = (worlds, 1 if briefing.sensing.kind == "cameras" else briefing.num_uavs, briefing.num_slots)
        each_track = (_TRACK_BYTES + (horizon + 1) * _POINT_BYTES) * (4 if hedge else 3) // 3  # a filter adds a third
        check_memory("the obstacle forecasts", math.prod(shape) * each_track)
        paths, errors = np.zeros((*shape, horizon + 1, 3)), np.zeros((*shape, horizon + 1))
        radii, ages = np.zeros(shape), np.zeros(shape, np.int32)
        self.forecasts = Forecasts(np.zeros(shape, bool), paths, errors, radii, np.zeros(worlds), period, ages)
        self._slots = _Slots(np.full(shape, -1, np.int32), np.full(shape, _LOST, np.int32), np.zeros(shape, bool))
        self.steps = np.full(worlds, -2)  # the last of each world that it was shown
        self._patience = max(1, round(memory / period))
        self._calibrated, sensing = calibrated, briefing.sensing
        # The cameras' forecasts serve all UAVs at once, so no one's distance can decide when they are made.
        staleness *= sensing.kind != "cameras"
        self._schedule = RefreshSchedule(
            float(staleness), briefing.airframes, period, sensing.noise, sensing.noise_per_metre
        )
        # A predictor's tracks all tick together. With a stride, worlds tick at different steps, so each has its own.
        self._share = worlds if stride == 1 else 1
        tracks = self._share * shape[1] * shape[2]
        self._predictors = [
            make_predictor(predictor, tracks, period, horizon, briefing.airframe.planar)
            for _ in range(0 if self._sees_truth else worlds // self._share)
        ]
        self._hedges = [Hedge(each, self._share * shape[1]) for each in self._predictors if hedge]
        for each in self._predictors:
            each.keeps_errors = not calibrated or type(each).radius is Predictor.radius

    def find_fresh(self, view: View) -> Array:
        """Return the worlds (W,) that have no past: they start, or a step of theirs was not shown. Ask once a step."""
        stepped = view.active.any(axis=1)
        fresh = stepped & ((view.steps == 0) | (view.steps != self.steps + 1))
        self.steps = np.where(stepped, view.steps, self.steps)
        return fresh

    def update(self, view: View, fresh: Array) -> Array:
        """Take in a step, forgetting the `fresh` (W,) worlds' past. Return which worlds (W,) have new forecasts.

        For a world in which no UAV is active, no time passes.
        """
        phases = view.steps % self._stride
        due = (phases == 0) & view.active.any(axis=1)
        self.forecasts.lags[:] = phases * self._dt + self._delay
        if fresh.any():
            self._slots.ids[fresh], self._slots.missed[fresh], self.forecasts.live[fresh] = -1, _LOST, False
            for hedge, worlds in zip(self._hedges, fresh.reshape(-1, self._share), strict=False):
                hedge.forget(worlds.repeat(self._slots.ids.shape[1]))
        for first in np.flatnonzero(due) if self._share == 1 else [0]:
            self._tick(view, slice(first, first + self._share))
        return due

    def _tick(self, view: View, worlds: slice) -> None:
        own, active = (worlds, slice(self._slots.ids.shape[1])), view.active[worlds]
        wanted = active.reshape(len(active), self._slots.ids.shape[1], -1).max(axis=2)  # by sensor
        slots, forecasts = _Slots(*(each[worlds] for each in self._slots)), self.forecasts
        ids, live = np.ascontiguousarray(view.obstacle_ids[own]), forecasts.live[worlds]
        _sort_slots(slots, ids, np.ascontiguousarray(view.obstacle_ages[own]), wanted, self._patience, live)
        forecasts.radii[worlds], live = view.obstacle_radii[own], live & wanted[..., None]
        if self._sees_truth and view.true_future is not None:
            ahead = forecasts.period * np.arange(forecasts.paths.shape[3])
            forecasts.paths[worlds][live] = view.true_future(worlds.start + live.nonzero()[0], ids[live], ahead)
            return
        measurements, held = view.measurements[own], np.zeros(0, int)
        if not wanted.all():
            measurements = np.where(wanted[..., None, None], measurements, np.nan)
            held = np.flatnonzero((ids >= 0) & ~wanted[..., None])
        self._forecast(view, worlds, np.flatnonzero(live), measurements.reshape(-1, 3), held)

    def _forecast(self, view: View, worlds: slice, live: Array, measurements: Array, held: Array) -> None:
        predictor, replaced = self._predictors[worlds.start], np.flatnonzero(self._slots.replaced[worlds])
        predictor.reset(replaced)
        predictor.hold(held)
        if self._schedule.staleness and predictor.on_demand:
            predictor.record(measurements)
            renewed = self._outdated(predictor, live, view, worlds)
            predictor.refresh(renewed)
        else:
            predictor.update(measurements)
            renewed = live
        self._read(predictor, renewed, worlds)
        if self._hedges:
            hedge = self._hedges[worlds.start]
            hedge.update(measurements, replaced, held)
            hedged = hedge.tracks_to_blend(live)  # the filter's forecasts are new, so these are moved on to now
            hedge.blend(hedged, self.forecasts.radii[worlds].ravel(), *self._read(predictor, hedged, worlds))

    def _read(self, predictor: Predictor, which: Array, worlds: slice) -> tuple[Array, Array]:
        """Bring some tracks' forecasts up to date, and return the paths and errors of all."""
        paths, errors = (each[worlds].reshape(predictor.tracks, *each.shape[3:]) for each in self.forecasts[1:3])
        paths[which], self.forecasts.ages[worlds].flat[which] = predictor.forecast(which), 0
        errors[which] = predictor.radius(which) if self._calibrated else predictor.recent_error(which)
        return paths, errors

    def _outdated(self, predictor: Predictor, tracks: Array, view: View, worlds: slice) -> Array:
        poses, found = view.poses[worlds].reshape(-1, 6), np.empty(len(tracks), np.int64)
        radii, ages = self.forecasts.radii[worlds].ravel(), self.forecasts.ages[worlds].ravel()
        known = predictor.history, predictor.card, predictor.paths, predictor.tick
        return found[: list_outdated(self._schedule, tracks, poses, radii, ages, *known, found)]


@inline
def lag_of(forecasts: Forecasts, world: int, sensor: int, slot: int) -> float:
    """Return the seconds from a path's first point to now."""
    return forecasts.lags[world] + forecasts.ages[world, sensor, slot] * forecasts.period


@inline
def forecast_at(path: Array, errors: Array, ticks: float) -> tuple[Vector, float]:
    """Return the point and its error some periods along a path, which goes on straight past its end."""
    before = unsigned(min(int(ticks), len(path) - 2))
    after, share = unsigned(before + 1), ticks - before
    point = add_scaled(load(path[before]), subtract(load(path[after]), load(path[before])), share)
    return point, errors[before] + share * (errors[after] - errors[before])


@kernel
def _sort_slots(slots: _Slots, ids: Array, ages: Array, wanted: Array, patience: int, live: Array) -> None:
    """Note which slots follow another obstacle than before, and which have been measured lately."""
    for world in range(ids.shape[0]):
        for sensor in range(ids.shape[1]):
            for slot in range(ids.shape[2]):
                place, own = (world, sensor, slot), wanted[world, sensor]
                slots.replaced[place], slots.ids[place] = ids[place] != slots.ids[place], ids[place]
                unseen = _LOST if slots.replaced[place] else slots.missed[place] + own
                slots.missed[place] = 0 if own and ages[place] == 0 else unseen
                live[place] = slots.missed[place] <= patience
