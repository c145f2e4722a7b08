"""The block `forecast`."""

from typing import Any

import numpy as np
from pydantic import Field

from kswarm_baselines.planning.forecasts import TRUE_FUTURE, Forecasts, TrackForecaster, forecast_at, lag_of
from kswarm_env.core.briefing import Briefing
from kswarm_env.core.observing.block import Block
from kswarm_env.core.perception.view import View
from kswarm_env.core.vehicles.body import body_at
from kswarm_env.core.vehicles.frames import in_body_frame
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.settings import Settings, validate
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, kernel, unsigned
from kswarm_env.machinery.threads import run_split
from kswarm_env.machinery.vectors import distance, greatest, least, scale, store, subtract

HEAD = 2  # values before the first obstacle
POINT_SIZE = 4
_BOUND = 2.0  # sensing ranges
_PERIOD = 0.2  # s between the measurements that are forecast from, unless steps are longer
_GRAIN = 256  # UAVs that repay a thread
_MEMORY = 2.4  # s for which an obstacle that is not measured is still shown


class ForecastSettings(Settings):
    """Those of `Forecast`."""

    predictor: Any = "koopman-learned"
    obstacles: int = Field(8, ge=1, le=64)
    points: int = Field(6, ge=4, le=32)
    look_ahead: float | None = Field(None, gt=0, le=1000)  # s; the time to fly half the range, and 3 response times
    staleness: float = Field(1.0, ge=0, le=100)  # see `RefreshSchedule`


def point_times(points: int) -> Array:
    """Return the time of each point, as a share of the look-ahead. They lie closer where forecasts are better."""
    return np.linspace(0.0, 1.0, points) ** 1.5


class Forecast(Block):
    """Where a predictor expects the nearest obstacles to go, in the body frame and in sensing ranges.

    First come how far the UAV flies in the look-ahead, and its radius. Then, for each obstacle, nearest first: its
    radius, and at each of `point_times` its x, y and z and the radius that should hold 90% of errors. An obstacle that
    is absent is all 0.
    """

    bounds = (-_BOUND, _BOUND)

    def __init__(self, briefing: Briefing, **settings: Any) -> None:
        super().__init__(briefing)
        self.settings = chosen = validate(ForecastSettings, settings, "block forecast")
        if chosen.predictor == TRUE_FUTURE:
            raise KSwarmError("block forecast: no observation may hold the true future")
        airframe, unit = briefing.airframe, briefing.sensing.range
        look_ahead = chosen.look_ahead or unit / (2 * airframe.speed) + 3 * airframe.response_time
        period = min(_PERIOD, look_ahead / 16)
        stride = max(1, round(period / airframe.dt))
        self._forecaster = TrackForecaster(
            briefing, chosen.predictor, look_ahead, stride, True, _MEMORY, chosen.staleness
        )
        self._times = look_ahead * point_times(chosen.points)
        own = briefing.airframes
        self._heads = np.column_stack([own["speed"] * look_ahead, own["radius"]]).clip(max=_BOUND * unit) / unit

    def __call__(self, view: View) -> Array:
        stepped, chosen = view.active.any(axis=1), self.settings
        self._forecaster.update(view, self._forecaster.find_fresh(view))
        values = np.zeros((*view.active.shape, HEAD + chosen.obstacles * (1 + POINT_SIZE * chosen.points)), np.float32)
        values[..., :HEAD] = self._heads
        worlds = np.flatnonzero(stepped | ~stepped.any())
        run_split(self._write_part, len(worlds), -(-_GRAIN // len(self._heads)), worlds, view.poses, values)
        return values

    def _write_part(self, start: int, stop: int, worlds: Array, poses: Array, values: Array) -> None:
        room = np.empty(self.settings.obstacles + 1), np.empty(self.settings.obstacles + 1, np.int64)
        per_range = 1 / self.briefing.sensing.range
        _write(self._forecaster.forecasts, poses, worlds[start:stop], self._times, per_range, *room, values)


@inline
def _rank(forecasts: Forecasts, world: int, sensor: int, here: Vector, gaps: Array, slots: Array) -> int:
    """List the slots of the nearest obstacles, in order, and count them. The lists have one place to spare."""
    count, per_period = 0, 1.0 / forecasts.period
    for slot in range(unsigned(forecasts.live.shape[2])):
        if forecasts.live[world, sensor, slot]:
            lag = lag_of(forecasts, world, sensor, slot) * per_period
            now, _ = forecast_at(forecasts.paths[world, sensor, slot], forecasts.errors[world, sensor, slot], lag)
            gap, place = distance(now, here) - forecasts.radii[world, sensor, slot], count
            while place and gaps[unsigned(place - 1)] > gap:
                gaps[place], slots[place] = gaps[unsigned(place - 1)], slots[unsigned(place - 1)]
                place -= 1
            gaps[place], slots[place], count = gap, slot, min(count + 1, len(slots) - 1)
    return count


@inline
def _put(row: Array, start: int, vector: Vector, error: float, per_range: float) -> None:
    store(row[start:], least(greatest(scale(vector, per_range), -_BOUND), _BOUND))
    row[unsigned(start + 3)] = min(error * per_range, _BOUND)


@kernel
def _write(
    forecasts: Forecasts,
    poses: Array,
    worlds: Array,
    times: Array,
    per_range: float,
    gaps: Array,
    slots: Array,
    values: Array,
) -> None:
    per_period = 1.0 / forecasts.period
    for world in worlds:
        for uav in range(unsigned(poses.shape[1])):
            body, row = body_at(poses[world, uav]), values[world, uav]
            sensor = unsigned(uav if forecasts.live.shape[1] > 1 else 0)
            for place in range(_rank(forecasts, world, sensor, body.position, gaps, slots)):
                start, slot = HEAD + place * (1 + POINT_SIZE * len(times)), unsigned(slots[place])
                path, errors = forecasts.paths[world, sensor, slot], forecasts.errors[world, sensor, slot]
                row[start] = min(forecasts.radii[world, sensor, slot] * per_range, _BOUND)
                lag = lag_of(forecasts, world, sensor, slot)
                for point, time in enumerate(times):
                    there, error = forecast_at(path, errors, (time + lag) * per_period)
                    offset = in_body_frame(body.axes, subtract(there, body.position))
                    _put(row, start + 1 + POINT_SIZE * point, offset, error, per_range)
