"""Runs predictors over a case, and sums up their errors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kswarm_baselines.forecasting.cases import Case, Protocol
from kswarm_baselines.predictors import PredictorSpec, make_predictor
from kswarm_env.machinery.arrays import Array

LINE_WINDOWS = (*range(2, 13), 15, 20, 30, 50)  # samples
SHOWN = 8  # forecasts kept for the plot
_BATCH = 256  # tracks


class Score(NamedTuple):
    """Distances from the true position, in metres. All but `ade` are at the full look-ahead."""

    rmse: float
    mae: float  # the FDE of the pedestrian literature
    max_error: float
    ade: float  # the mean over every step up to the look-ahead
    errors: Array  # (forecasts,)
    shown: list[tuple[int, Array]]  # a few forecasts (steps + 1, 3), each with the index of its track
    coverage: float | None = None  # the share of `errors` within the predictor's 90% radius


def score_predictor(spec: PredictorSpec, case: Case, protocol: Protocol) -> Score:
    """Feed every track to the predictor, sample by sample, and score each forecast after the warm-up."""
    chosen, shown, ends, means, held = _choose_shown(case, protocol), [], [], [], []
    for tracks, tick, paths, radii in _forecasts(spec, case, protocol):
        future = np.array([case.truths[track][tick + 1 : tick + 1 + protocol.steps] for track in tracks])
        distances = np.linalg.norm(paths[:, 1:] - future, axis=2)
        ends.append(distances[:, -1].copy())
        means.append(distances.mean(axis=1))
        held.append(distances[:, -1] <= radii[:, -1])
        shown += [(int(track), path) for track, path in zip(tracks, paths, strict=True) if (track, tick) in chosen]
    return _summarise(ends, means, shown)._replace(coverage=float(np.concatenate(held).mean()))


def score_line_fit(window: int, case: Case, protocol: Protocol) -> Score:
    """Score the least-squares line through the last `window` samples. Two samples repeat the last step."""
    ends, means = [], []
    for track, (truth, measured) in enumerate(zip(case.truths, case.measurements, strict=True)):
        ticks = np.flatnonzero(case.scored(track, protocol))
        position, velocity = _fit_lines(measured, ticks, window)
        ahead = np.arange(1, protocol.steps + 1)[:, None]
        distances = np.linalg.norm(position + ahead[..., None] * velocity - truth[ticks + ahead], axis=2)
        ends.append(distances[-1])
        means.append(distances.mean(axis=0))
    return _summarise(ends, means, [])


def best_line_fit(case: Case, protocol: Protocol) -> tuple[int, Score]:
    """Return the window whose line has the least RMSE on this very case, and its score."""
    windows = [window for window in LINE_WINDOWS if window <= max(protocol.observed or window, 2)]
    return min(((window, score_line_fit(window, case, protocol)) for window in windows), key=lambda fit: fit[1].rmse)


def _fit_lines(measured: Array, ticks: Array, window: int) -> tuple[Array, Array]:
    """Return the fitted position and velocity (len(ticks), 3) at each tick, from fewer samples near the start."""
    ages = np.arange(window)
    sizes = np.minimum(ticks + 1, window)[:, None]
    offsets = (measured[np.maximum(ticks[:, None] - ages, 0)] - measured[ticks, None]) * (ages < sizes)[..., None]
    middle = (sizes - 1) / 2
    velocity = np.einsum("tw,twa->ta", middle - ages, offsets) * 12 / np.maximum(sizes * (sizes**2 - 1), 1)
    return measured[ticks] + offsets.sum(axis=1) / sizes + middle * velocity, velocity


def _forecasts(spec: PredictorSpec, case: Case, protocol: Protocol) -> Iterator[tuple[Array, int, Array, Array]]:
    """Yield the tracks scored at a tick, the tick, and their forecasts and radii."""
    for first in range(0, len(case.measurements), _BATCH):
        batch = case.measurements[first : first + _BATCH]
        stops = np.array([len(measured) - protocol.steps for measured in batch])
        counting = [case.scored(first + track, protocol) for track in range(len(batch))]
        predictor = make_predictor(spec, len(batch), 1 / protocol.rate, protocol.steps, case.planar)
        for tick in range(stops.max()):
            live = np.flatnonzero(tick < stops)
            positions = np.full((len(batch), 3), np.nan)
            positions[live] = [batch[track][tick] for track in live]
            if tick < protocol.lead - 1:
                predictor.catch_up(positions)
            else:
                predictor.update(positions)
                if len(scored := live[[counting[track][tick] for track in live]]):
                    yield first + scored, tick, predictor.forecast(scored), predictor.radius(scored)


def _choose_shown(case: Case, protocol: Protocol) -> set[tuple[int, int]]:
    """Return the (track, tick) of a few forecasts: spread over the longest track, or over the windows."""
    if protocol.observed:
        return {(int(track), protocol.lead - 1) for track in np.linspace(0, len(case.truths) - 1, SHOWN)}
    longest = max(range(len(case.truths)), key=lambda track: case.scored(track, protocol).sum())
    ticks = np.flatnonzero(case.scored(longest, protocol))
    return {(longest, int(ticks[int(place)])) for place in np.linspace(0, len(ticks) - 1, SHOWN)}


def _summarise(ends: list[Array], means: list[Array], shown: list[tuple[int, Array]]) -> Score:
    errors = np.concatenate(ends)
    rmse, ade = np.sqrt(np.mean(errors**2)), np.concatenate(means).mean()
    return Score(float(rmse), float(errors.mean()), float(errors.max()), float(ade), errors, shown)
