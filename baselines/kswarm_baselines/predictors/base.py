"""What all predictors share: the interface, the handling of dropouts, the guard and the record of errors."""

import math
from typing import Any, NamedTuple

import numpy as np

from kswarm_baselines.predictors.guard import extend_line, stays_within
from kswarm_baselines.predictors.history import MAX_COORDINATE, History, append, empty_history, find_measured, sample
from kswarm_baselines.predictors.scorecard import (
    COLD_SPEED,
    Scorecard,
    clear_record,
    empty_scorecard,
    file_forecast,
    read_record,
    score_forecasts,
)
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.limits import check_whole
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import kernel
from kswarm_env.machinery.threads import run_split

MAX_HORIZON = 10_000  # ticks
MAX_TRACKS = 2**24
RADIUS_PER_RMS = 1.5  # holds 90% of normal errors, in one to three dimensions, to within 4 points
_GRAIN = 1024  # tracks whose bookkeeping repays a thread
_RUNAWAY_PACES = 4.0  # a forecast has run away if it is faster than this many times the longest recent step ...
_RUNAWAY_SPEED = 1.0  # ... plus this, in m/s


class Clock(NamedTuple):
    """The settings that kernels need, and the present tick."""

    tick: int
    dt: float  # s
    axes: int  # 2 if planar
    longest_gap: int  # ticks without a measurement that a track survives


class Predictor:
    """Forecasts many tracks at once, from one measurement a tick.

    A subclass writes `predict`, and sets `memory` to the number of samples that it reads from `self.history`.
    In a planar predictor, z is held at its last measurement.
    """

    memory = 8

    def __init__(self, tracks: int, dt: float, horizon: int, planar: bool = False) -> None:
        self.tracks = check_whole("the number of tracks", tracks, 0, MAX_TRACKS)
        self.horizon = check_horizon(horizon)
        if not (isinstance(dt, int | float | np.integer | np.floating) and 1e-6 <= dt <= 1e6):
            raise KSwarmError(f"dt must be a number of seconds from 1e-6 to 1e6, not {dt!r}")
        self.dt = float(dt)
        self.planar = bool(planar)
        self.axes = 2 if planar else 3
        self.longest_gap = min(max(round(1.0 / self.dt), 8), 50)
        self.history = empty_history(self.tracks, self.memory + self.longest_gap + 1)
        self.paths = np.zeros((self.tracks, self.horizon + 1, 3))  # m: as forecast at each track's last measurement
        self._card = empty_scorecard(self.tracks, self.horizon)
        self._found = np.zeros(self.tracks, np.int64)
        self._clock = Clock(0, self.dt, self.axes, self.longest_gap)

    def predict(self, which: Array) -> None:
        """Write `self.paths[which]` for the tracks that were just measured.

        Each has `history.added` new samples; one whose `history.length` equals that has just started.
        """
        raise NotImplementedError

    def reset(self, which: Any) -> None:
        """Forget these tracks."""
        self.history.length[self._indices(which)] = 0

    def update(self, positions: Any) -> None:
        """Advance all tracks by one tick. `positions` is (tracks, 3) in metres; a row with NaN was not measured."""
        which = self._record(positions)
        if len(which):
            self.predict(which)
            run_split(_guard_and_file, len(which), _GRAIN, which, self.paths, self.history, self._card, self._clock)

    def catch_up(self, positions: Any) -> None:
        """Like `update`, for a tick whose forecast and errors nobody will read. It may skip the work for them."""
        self.update(positions)

    def forecast(self, which: Any) -> Array:
        """Return positions (len(which), horizon + 1, 3): row h is h ticks from now. Tracks must have been measured."""
        which = self._started(which)
        paths = np.empty((len(which), self.horizon + 1, 3))
        run_split(_read_paths, len(which), _GRAIN, which, self.paths, self.history, self._clock, paths)
        return paths

    def recent_error(self, which: Any) -> Array:
        """Return the RMS distance (len(which), horizon + 1), in metres, from recent forecasts to what was measured."""
        which = self._started(which)
        errors = np.empty((len(which), self.horizon + 1))
        run_split(_read_errors, len(which), _GRAIN, which, self._card, self.history, self._clock, errors)
        return errors

    def radius(self, which: Any) -> Array:
        """Return the distance (len(which), horizon + 1), in metres, within which 90% of forecasts should come true."""
        return RADIUS_PER_RMS * self.recent_error(which)

    def _record(self, positions: Any) -> Array:
        """Add a tick to the history, and return the tracks measured in it."""
        positions = as_positions("positions", positions)
        if len(positions) != self.tracks:
            raise KSwarmError(f"positions must have shape ({self.tracks}, 3), not {positions.shape}")
        count = find_measured(positions, self._found)
        if count < 0:
            raise KSwarmError(f"a position must be within {MAX_COORDINATE:g} m, or NaN, not {positions[-1 - count]}")
        which = self._found[:count]
        self._clock = Clock(self._clock.tick + 1, self.dt, self.axes, self.longest_gap)
        run_split(_append_and_score, count, _GRAIN, which, positions, self.history, self._card, self._clock)
        return which

    def _indices(self, which: Any) -> Array:
        indices = np.asarray(which)
        if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
            raise KSwarmError(f"tracks are chosen by a list of indices, not by {indices.dtype} {indices.shape}")
        indices = indices.astype(np.int64)
        if indices.size and indices.view(np.uint64).max() >= self.tracks:  # as unsigned, negative indices are huge
            stray = indices[(indices < 0) | (indices >= self.tracks)][0]
            raise KSwarmError(f"there is no track {stray}; this predictor has {self.tracks}")
        return indices

    def _started(self, which: Any) -> Array:
        indices = self._indices(which)
        counts = self.history.length[indices]
        if not counts.all():
            raise KSwarmError(f"track {indices[counts.argmin()]} has no measurement yet")
        return indices


class WindowPredictor(Predictor):
    """A predictor whose forecast depends only on the samples in its history."""

    def catch_up(self, positions: Any) -> None:
        self._record(positions)


def check_horizon(horizon: int) -> int:
    """Return the number of ticks to look ahead, or refuse it."""
    return check_whole("the number of steps ahead", horizon, 1, MAX_HORIZON)


def as_positions(name: str, value: Any) -> Array:
    """Return the value as an (n, 3) array of the one type that the kernels are compiled for."""
    try:
        positions = np.ascontiguousarray(value, np.float64)
    except (TypeError, ValueError):
        raise KSwarmError(f"{name} must be an array of numbers with shape (n, 3)") from None
    if positions.ndim != 2 or positions.shape[1] != 3:
        raise KSwarmError(f"{name} must have shape (n, 3), not {positions.shape}")
    return positions if positions.flags.writeable else positions.copy()


@kernel
def _append_and_score(
    start: int, stop: int, which: Array, positions: Array, history: History, card: Scorecard, clock: Clock
) -> None:
    for track in which[start:stop]:
        append(history, track, positions[track], clock.tick, clock.longest_gap)
        if history.length[track] == 1:
            clear_record(card, track)
        score_forecasts(card, track, history.length[track], positions[track], clock.axes)


@kernel
def _guard_and_file(
    start: int, stop: int, which: Array, paths: Array, history: History, card: Scorecard, clock: Clock
) -> None:
    for track in which[start:stop]:
        path, count = paths[track], history.length[track]
        reach = _RUNAWAY_PACES * history.pace[track] + _RUNAWAY_SPEED * clock.dt
        if not stays_within(path, history, track, clock.axes, reach):
            extend_line(path, history, track)
        if clock.axes == 2:
            for ahead in range(len(path)):
                path[ahead, 2] = sample(history, track, count - 1, 2)
        file_forecast(card, track, count, path)


@kernel
def _read_paths(start: int, stop: int, which: Array, paths: Array, history: History, clock: Clock, out: Array) -> None:
    """Shift each forecast by the ticks since it was made, and continue its last step to fill the horizon.

    A track that has been missing for too long to be resumed is not moved on any further.
    """
    horizon = paths.shape[1] - 1
    for row in range(start, stop):
        path = paths[which[row]]
        missed = min(clock.tick - history.seen[which[row]], clock.longest_gap + horizon)
        for ahead in range(horizon + 1):
            inside = min(ahead + missed, horizon)
            for axis in range(3):
                last_step = path[horizon, axis] - path[horizon - 1, axis]
                out[row, ahead, axis] = path[inside, axis] + (ahead + missed - inside) * last_step


@kernel
def _read_errors(
    start: int, stop: int, which: Array, card: Scorecard, history: History, clock: Clock, out: Array
) -> None:
    for row in range(start, stop):
        track = which[row]
        cold_step = math.hypot(history.pace[track], COLD_SPEED * clock.dt)
        read_record(card, track, clock.tick - history.seen[track], cold_step, out[row])
