"""Obstacles that replay samples: users' functions of time, tabulated at every step, and recorded tracks."""

import functools
import logging

import numpy as np

from kswarm_env.core.state import RECORDED, SAMPLE
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.files import stamp
from kswarm_env.inputs.limits import MAX_OBSTACLES
from kswarm_env.inputs.plugins import find_code
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario.schema import Obstacles, Scenario, Tracks
from kswarm_env.tracks import Recording, read_recording
from kswarm_env.tracks.options import TrackOptions


class Recordings:
    """The samples of a scenario, and which of them each obstacle replays in an episode.

    The tracks' obstacles come last. There are as many as the busiest window needs, one for each track in it.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._rate = scenario.obstacle_speed_scale
        self._window = scenario.max_steps * scenario.dt * self._rate
        ends = np.cumsum([group.count for group in scenario.obstacles], dtype=int)
        scripted = [(end - 1, group) for end, group in zip(ends, scenario.obstacles, strict=True) if group.function]
        self._function_slots = [slot for slot, _ in scripted]
        functions = [_tabulate(group, scenario) for _, group in scripted]
        tracks = _read(scenario.tracks, scenario) if scenario.tracks else []
        self.samples = np.concatenate([np.zeros(0, SAMPLE), *functions, *tracks], dtype=SAMPLE)
        if scenario.planar:
            self.samples["position"][:, 2] = 0.0
        self.top_speed = self._rate * max(map(_top_speed, functions + tracks), default=0.0)  # m/s
        self._edges = np.cumsum([0] + [len(piece) for piece in functions + tracks])
        self._begins = np.array([track["time"][0] for track in tracks])
        self._ends = np.array([track["time"][-1] for track in tracks])
        self._start = scenario.tracks.start if scenario.tracks else None
        self.num_track_slots = self._busiest_window() if tracks else 0

    def _busiest_window(self) -> int:
        if self._start is not None and self._start >= self._ends.max():
            raise KSwarmError(f"tracks.start is {self._start:g} s, but the recording lasts {self._ends.max():g} s")
        # A window is at its fullest just before a track leaves it.
        starts = self._ends if self._start is None else np.array([self._start])
        begun = np.searchsorted(np.sort(self._begins), starts + self._window, side="right")
        busiest = int((begun - np.searchsorted(np.sort(self._ends), starts, side="left")).max())
        if busiest > MAX_OBSTACLES:
            raise KSwarmError(f"one episode would replay {busiest:,} tracks; the limit is {MAX_OBSTACLES:,}")
        return busiest

    def assign(self, obstacles: Array, shares: Array) -> None:
        """Fill in the recorded ones of `obstacles` (E, M). `shares` (E,) in [0, 1) say where each window lies."""
        for piece, slot in enumerate(self._function_slots):
            self._replay(obstacles[:, slot], np.array(piece), 0.0)
        if not self.num_track_slots:
            return
        slots = obstacles[:, -self.num_track_slots :]
        slots["motion"] = RECORDED
        latest = max(self._ends.max() - self._window, 0.0)
        for row, share in zip(slots, shares, strict=True):
            start = share * latest if self._start is None else self._start
            tracks = np.flatnonzero((self._begins <= start + self._window) & (self._ends >= start))
            self._replay(row[: len(tracks)], len(self._function_slots) + tracks, start)

    def _replay(self, obstacles: Array, pieces: Array, start: float) -> None:
        obstacles["motion"], obstacles["speed"], obstacles["phase"] = RECORDED, self._rate, start
        obstacles["first"], obstacles["stop"] = self._edges[pieces], self._edges[pieces + 1]


def _as_samples(times: Array, positions: Array) -> Array:
    samples = np.zeros(len(times), SAMPLE)
    samples["time"], samples["position"] = times, positions
    return samples


def _top_speed(samples: Array) -> float:
    moves = np.linalg.norm(np.diff(samples["position"], axis=0), axis=1)
    return float((moves / np.maximum(np.diff(samples["time"]), 1e-12)).max(initial=0.0))


def _tabulate(group: Obstacles, scenario: Scenario) -> Array:
    function = find_code(group.function)
    times = scenario.obstacle_speed_scale * (np.arange(scenario.max_steps + 1) * scenario.dt)
    positions = np.zeros((len(times), 3))
    for row, time in zip(positions, times.tolist(), strict=True):
        returned = function(time)
        try:
            point = np.asarray(returned, dtype=float)
        except (TypeError, ValueError):
            point = np.zeros(0)
        if point.shape not in ((2,), (3,)) or not (np.abs(point) <= 1e7).all():
            name = getattr(function, "__name__", "function")
            raise KSwarmError(f"an obstacle's {name}({time:g}) returned {returned!r:.60}, not 2 or 3 finite numbers")
        row[: len(point)] = point
    return _as_samples(times, positions)


@functools.cache
def _tell(file: str, notes: tuple[str, ...]) -> None:
    """Say, once, what was assumed in reading a file."""
    if notes:
        logging.getLogger("kswarm").warning("kswarm: %s: %s", file, "; ".join(notes))


@functools.lru_cache(maxsize=4)
def _parse(file: str, options: TrackOptions, version: object) -> Recording:
    """Every shard and replay builds its worlds anew, and a long file takes longer to parse than to fly."""
    return read_recording(file, options)


def _read(source: Tracks, scenario: Scenario) -> list[Array]:
    options = TrackOptions(**{key: getattr(source, key) for key in TrackOptions.model_fields})
    tracks, notes = _parse(source.file, options, stamp(source.file))
    _tell(source.file, tuple(notes))
    points = np.concatenate([track.positions for track in tracks])
    low, high = points.min(axis=0), points.max(axis=0)
    offset = scenario.box().mean(axis=0) - (low + high) / 2 if source.offset == "center" else np.array(source.offset)
    walls, shifted = scenario.bounds[:, :2], (points + offset)[:, :2]
    if not ((shifted >= walls[0]) & (shifted <= walls[1])).all(axis=1).any():
        raise KSwarmError(
            f"{source.file}: no track is ever inside the walls; they span {low.round(2).tolist()} to "
            f'{high.round(2).tolist()}. Set area and center, or tracks.offset = "center"'
        )
    zero = min(track.times[0] for track in tracks)
    return [_as_samples(track.times - zero, track.positions + offset) for track in tracks]
