"""The tracks that predictors are tried on: the paper's three paths, or a recording."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kswarm_baselines.predictors.base import MAX_HORIZON
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.limits import check_whole
from kswarm_env.machinery.arrays import Array
from kswarm_env.tracks import Track, resample

MAX_SAMPLES = 2_000_000
RATE_TOLERANCE = 1.05  # a recorder that is set to 10 Hz may give a little less
SCORED_SECONDS = 20.0  # of each synthetic path, after the warm-up
WATCHERS = np.array([[1.5, 0.0, 1.0], [-1.0, 1.7, 1.0], [-1.25, -2.2, 1.0]])  # in units of the path's size


@dataclass(frozen=True)
class Protocol:
    """How tracks are sampled, and which forecasts count."""

    rate: float = 10.0  # Hz
    noise: float = 0.005  # m: the standard deviation added to each axis
    ahead: float = 2.0  # s
    warm_up: float = 15.0  # s of history before the first scored forecast
    observed: int | None = None  # if set, each forecast starts cold and sees just this many samples
    seed: int = 0

    def __post_init__(self) -> None:
        _check_range("the rate (Hz)", self.rate, 1e-3, 1e4)
        _check_range("the noise (m)", self.noise, 0.0, 1e3)
        _check_range("the look-ahead (s)", self.ahead, 1 / self.rate, MAX_HORIZON / self.rate)
        _check_range("the warm-up (s)", self.warm_up, 0.0, MAX_SAMPLES / self.rate)
        check_whole("the seed", self.seed, 0, 2**63 - 1)
        if self.observed is not None:
            check_whole("the number of observed samples", self.observed, 1, MAX_SAMPLES)

    @property
    def steps(self) -> int:
        """The look-ahead in samples."""
        return round(self.ahead * self.rate)

    @property
    def lead(self) -> int:
        """The samples seen before the first scored forecast."""
        return self.observed or max(round(self.warm_up * self.rate), 1)


class Case(NamedTuple):
    """Tracks that are scored together."""

    name: str
    truths: list[Array]  # (n, 3) m each
    measurements: list[Array]  # the same, with noise
    planar: bool
    known: list[Array]  # (n,) bool each: the ticks that are not in a gap of the recording

    def scored(self, track: int, protocol: Protocol) -> Array:
        """Return which of a track's ticks (n,) have a forecast that counts."""
        known, first, steps = self.known[track], protocol.lead - 1, protocol.steps
        scored = np.zeros_like(known)
        scored[first:-steps] = known[first:-steps] & known[first + steps :]
        return scored


def _butterfly(angle: Array) -> tuple[Array, Array, Array]:
    radius = (np.exp(np.cos(angle)) - 2 * np.cos(4 * angle)) / 3
    return radius * np.sin(angle), radius * np.cos(angle), np.sin(2 * angle) / 3


PATHS: dict[str, Callable[[Array], tuple[Array, Array, Array]]] = {
    "circle": lambda angle: (np.cos(angle), np.sin(angle), 0 * angle),
    "figure-eight": lambda angle: (np.sin(angle), np.sin(2 * angle) / 2, 0 * angle),
    "butterfly": _butterfly,
}


def watched_paths(protocol: Protocol, size: float = 1.0, lap: float = 20.0) -> list[Case]:
    """Return the paper's first experiment: three hovering UAVs each measure an obstacle that laps a path.

    The noise is proportional to the distance from the UAV, and its RMS is the protocol's.
    """
    _check_range("the size (m)", size, 1e-3, 1e4)
    _check_range("the lap time (s)", lap, 1e-2, 1e6)
    generator = np.random.default_rng(protocol.seed)
    times = np.arange(protocol.lead + round(SCORED_SECONDS * protocol.rate) + protocol.steps) / protocol.rate
    known = [np.ones(len(times), bool)] * len(WATCHERS)
    cases = []
    for name, shape in PATHS.items():
        truth = size * np.column_stack(shape(2 * math.pi * (times / lap + generator.random())))
        distances = np.linalg.norm(truth - size * WATCHERS[:, None], axis=2, keepdims=True)
        deviations = protocol.noise * distances / np.sqrt(np.mean(distances**2))
        measured = truth + deviations * generator.standard_normal((len(WATCHERS), *truth.shape))
        cases.append(_case(name, [truth] * len(WATCHERS), list(measured), known, protocol, planar=False))
    return cases


def recorded_rate(tracks: Sequence[Track]) -> float:
    """Return a recording's own rate in Hz. Steps count by their length, so that bursts of stamps do not raise it."""
    steps = np.sort(np.concatenate([np.diff(track.times) for track in tracks]))
    if not len(steps):
        return math.inf
    elapsed = np.cumsum(steps)
    return float(f"{1 / steps[np.searchsorted(elapsed, elapsed[-1] / 2)]:.6g}")


def recorded_case(name: str, tracks: Sequence[Track], protocol: Protocol) -> Case:
    """Return a recording, resampled and with noise added. One whose heights never change is planar."""
    if protocol.rate > RATE_TOLERANCE * (own := recorded_rate(tracks)):
        raise KSwarmError(
            f"{name} is recorded at {own:g} Hz; at {protocol.rate:g} Hz the samples in between would give away the "
            f"next recorded one, so set --rate to {own:g} or less"
        )
    if sum(track.times[-1] - track.times[0] for track in tracks) * protocol.rate > MAX_SAMPLES:
        raise KSwarmError(f"{name} has more than {MAX_SAMPLES:,} samples at {protocol.rate:g} Hz; lower --rate")
    generator = np.random.default_rng(protocol.seed)
    truths = [resample(track, 1 / protocol.rate).positions for track in tracks]
    planar = all(np.ptp(truth[:, 2]) == 0 for truth in truths)
    deviations = protocol.noise * np.array([1.0, 1.0, 0.0 if planar else 1.0])
    measured = [truth + deviations * generator.standard_normal(truth.shape) for truth in truths]
    known = [_outside_gaps(track, len(truth), protocol.rate) for track, truth in zip(tracks, truths, strict=True)]
    return _case(name, truths, measured, known, protocol, planar)


def _outside_gaps(track: Track, ticks: int, rate: float) -> Array:
    """Return which ticks were recorded. In a gap a position is no truth, and gives away where the gap ends."""
    stamps, slack = (track.times - track.times[0]) * rate, 0.25  # in ticks
    grid = np.arange(ticks)
    after = np.minimum(np.searchsorted(stamps, grid), len(stamps) - 1)
    since, until = grid - stamps[np.maximum(after - 1, 0)], stamps[after] - grid
    return (since + until <= 1.5) | (np.minimum(since, until) <= slack)


def _case(
    name: str, truths: list[Array], measured: list[Array], known: list[Array], protocol: Protocol, planar: bool
) -> Case:
    """Keep the tracks that are long enough to score; with `observed`, cut them into every full window."""
    needed, longest = protocol.lead + protocol.steps, max(map(len, truths))
    if longest < needed:
        raise KSwarmError(
            f"{name}: the longest track has {longest} samples at {protocol.rate:g} Hz, and a score needs {needed}; "
            f"shorten --ahead or {'--observed' if protocol.observed else '--warm-up'}"
        )
    if protocol.observed:
        cuts = [(i, slice(at, at + needed)) for i, truth in enumerate(truths) for at in range(len(truth) - needed + 1)]
    else:
        cuts = [(i, slice(None)) for i, truth in enumerate(truths) if len(truth) >= needed]
    truths, measured, known = ([each[i][cut] for i, cut in cuts] for each in (truths, measured, known))
    case = Case(name, truths, measured, planar, known)
    if not any(case.scored(track, protocol).any() for track in range(len(cuts))):
        raise KSwarmError(f"{name}: every forecast would begin or end in a gap of the recording; lower --rate")
    return case


def _check_range(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise KSwarmError(f"{name} must be from {least:g} to {most:g}, not {value!r}")
