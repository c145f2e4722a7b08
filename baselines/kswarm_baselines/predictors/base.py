"""What all predictors share: the interface, the handling of dropouts, the guard and the record of errors."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kswarm_baselines.predictors.guard import extend_line, stays_within
from kswarm_baselines.predictors.history import (
    MAX_COORDINATE,
    History,
    append,
    empty_history,
    find_measured,
    sample,
)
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
from kswarm_env.machinery.jit import kernel, unsigned
from kswarm_env.machinery.threads import run_split
from kswarm_env.machinery.vectors import add_scaled, load, store, subtract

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

    Attributes:
        on_demand: Whether it can leave out forecasts and make them later: `record` and `refresh` then replace `update`.
        keeps_errors: Whether forecasts are scored, for `recent_error`.
    """

    memory = 8
    on_demand = False
    keeps_errors = True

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
        self.paths = np.zeros((self.tracks, self.horizon + 1, 3))  # m: each track's newest forecast
        self.card = empty_scorecard(self.tracks, self.horizon)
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
        self._renew(self.predict, self.record(positions))

    def refresh(self, which: Array) -> None:
        """Forecast these tracks from what has been recorded. The others keep their forecasts, which grow older."""
        self._renew(self.predict, which)

    def hold(self, which: Array) -> None:
        """Leave these tracks out of the next tick: for them no time passes."""
        self.history.seen[which] += 1
        self.card.begins[which] += 1

    @property
    def tick(self) -> int:
        """How many ticks it has taken in."""
        return self._clock.tick

    def _renew(self, predict: Callable[[Array], None], which: Array) -> None:
        if len(which):
            predict(which)
            run_split(_guard_and_file, len(which), _GRAIN, which, self.paths, self.history, self.card, self._clock)

    def catch_up(self, positions: Any) -> None:
        """Like `update`, for a tick whose forecast and errors nobody will read. It may skip the work for them."""
        self.update(positions)

    def forecast(self, which: Any) -> Array:
        """Return positions (len(which), horizon + 1, 3): row h is h ticks from now. Tracks must have been measured."""
        which = self._started(which)
        paths = np.empty((len(which), self.horizon + 1, 3))
        run_split(_read_paths, len(which), _GRAIN, which, self.paths, self.card.begins, self._clock, paths)
        return paths

    def recent_error(self, which: Any) -> Array:
        """Return the RMS distance (len(which), horizon + 1), in metres, from recent forecasts to what was measured."""
        which = self._started(which)
        errors = np.empty((len(which), self.horizon + 1))
        run_split(_read_errors, len(which), _GRAIN, which, self.card, self.history, self._clock, errors)
        return errors

    def radius(self, which: Any) -> Array:
        """Return the distance (len(which), horizon + 1), in metres, within which 90% of forecasts should come true."""
        return RADIUS_PER_RMS * self.recent_error(which)

    def record(self, positions: Any) -> Array:
        """Add a tick to the history, and return the tracks measured in it."""
        positions = as_positions("positions", positions)
        if len(positions) != self.tracks:
            raise KSwarmError(f"positions must have shape ({self.tracks}, 3), not {positions.shape}")
        count = find_measured(positions, self._found)
        if count < 0:
            raise KSwarmError(f"a position must be within {MAX_COORDINATE:g} m, or NaN, not {positions[-1 - count]}")
        which = self._found[:count]
        self._clock = Clock(self._clock.tick + 1, self.dt, self.axes, self.longest_gap)
        state = self.history, self.card, self._clock, self.keeps_errors
        run_split(_append_and_score, count, _GRAIN, which, positions, *state)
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

    on_demand = True

    def catch_up(self, positions: Any) -> None:
        self.record(positions)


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
    start: int,
    stop: int,
    which: Array,
    positions: Array,
    history: History,
    card: Scorecard,
    clock: Clock,
    scoring: bool,
) -> None:
    for place in range(start, stop):
        track = which[place]
        append(history, track, positions[track], clock.tick, clock.longest_gap)
        if history.length[track] == 1:
            clear_record(card, track)
        if scoring:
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
        card.begins[track] = history.seen[track]


@kernel
def _read_paths(start: int, stop: int, which: Array, paths: Array, begins: Array, clock: Clock, out: Array) -> None:
    """Shift each forecast by the ticks since it was made, and continue its last step to fill the horizon.

    A track that has been missing for too long to be resumed is not moved on any further.
    """
    horizon = paths.shape[1] - 1
    for row in range(start, stop):
        path = paths[which[row]]
        missed = min(clock.tick - begins[which[row]], clock.longest_gap + horizon)
        last_step = subtract(load(path[horizon]), load(path[horizon - 1]))
        for ahead in range(horizon + 1):
            inside = unsigned(min(ahead + missed, horizon))
            store(out[row, ahead], add_scaled(load(path[inside]), last_step, float(ahead + missed - inside)))


@kernel
def _read_errors(
    start: int, stop: int, which: Array, card: Scorecard, history: History, clock: Clock, out: Array
) -> None:
    for row in range(start, stop):
        track = which[row]
        cold_step = math.hypot(history.pace[track], COLD_SPEED * clock.dt)
        read_record(card, track, clock.tick - card.begins[track], cold_step, out[row])
