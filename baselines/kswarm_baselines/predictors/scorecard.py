"""Keeps some of a predictor's forecasts, and compares them with the measurements that follow."""

import math
from typing import NamedTuple

import numpy as np

from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.vectors import load, subtract

KEPT = 4  # forecasts that wait for their outcome at one time
COLD_ERROR = 0.02  # m: assumed for the present position while there is no record
COLD_SPEED = 0.2  # m/s: the least rate at which that error is assumed to grow
_DECAY = 0.75  # of the record, for each newer forecast scored
_MATURE = 25  # samples; forecasts from fewer say little about later ones, and weigh less


class Scorecard(NamedTuple):
    """Each track's waiting forecasts, and its weighted squared errors by look-ahead."""

    paths: Array  # (tracks, KEPT, horizon + 1, 3) m
    made_at: Array  # (tracks, KEPT) the track's sample count when each was made
    filed: Array  # (tracks,) forecasts kept since the track started
    squares: Array  # (tracks, horizon + 1) m², a weighted sum
    weights: Array  # (tracks, horizon + 1) the sum of its weights
    begins: Array  # (tracks,) the tick of the first point of its newest forecast


def empty_scorecard(tracks: int, horizon: int) -> Scorecard:
    """Return a scorecard with no record."""
    return Scorecard(
        np.zeros((tracks, KEPT, horizon + 1, 3)),
        np.zeros((tracks, KEPT), np.int64),
        np.zeros(tracks, np.int64),
        np.zeros((tracks, horizon + 1)),
        np.zeros((tracks, horizon + 1)),
        np.zeros(tracks, np.int64),
    )


@inline
def clear_record(card: Scorecard, track: int) -> None:
    """Forget a track's forecasts and errors."""
    card.filed[track] = 0
    for ahead in range(card.squares.shape[1]):
        card.squares[track, ahead] = 0.0
        card.weights[track, ahead] = 0.0


@inline
def score_forecasts(card: Scorecard, track: int, count: int, position: Array, axes: int) -> None:
    """Compare the waiting forecasts with the track's `count`-th sample."""
    for slot in range(min(card.filed[track], KEPT)):
        ahead = count - card.made_at[track, slot]
        if ahead >= card.squares.shape[1]:
            continue
        squared = 0.0
        for axis in range(axes):
            squared += (card.paths[track, slot, ahead, axis] - position[axis]) ** 2
        weight = min(card.made_at[track, slot] / _MATURE, 1.0) ** 3
        card.squares[track, ahead] = _DECAY * card.squares[track, ahead] + weight * squared
        card.weights[track, ahead] = _DECAY * card.weights[track, ahead] + weight


@inline
def miss(card: Scorecard, track: int, slot: int, ahead: int, outcome: Vector, axes: int) -> Vector:
    """Return the outcome less a waiting forecast of it."""
    x, y, z = subtract(outcome, load(card.paths[track, slot, ahead]))
    return x, y, z if axes == 3 else 0.0


@inline
def next_slot(card: Scorecard, track: int, count: int) -> int:
    """Return where a forecast made now is kept; -1 if that is too soon for each to be scored over the whole horizon."""
    filed, horizon = card.filed[track], card.squares.shape[1] - 1
    return -1 if filed and (count - card.made_at[track, (filed - 1) % KEPT]) * KEPT < horizon else filed % KEPT


@inline
def file_forecast(card: Scorecard, track: int, count: int, path: Array) -> None:
    """Keep this forecast, if one is due."""
    slot = next_slot(card, track, count)
    if slot < 0:
        return
    for ahead in range(len(path)):
        for axis in range(3):
            card.paths[track, slot, ahead, axis] = path[ahead, axis]
    card.made_at[track, slot] = count
    card.filed[track] += 1


@inline
def read_record(card: Scorecard, track: int, missed: int, cold_step: float, errors: Array) -> None:
    """Fill `errors` (horizon + 1,) for a forecast that is `missed` ticks old.

    The error never falls with the look-ahead. Past the end of the record it grows in proportion to the look-ahead;
    with no record, by `cold_step` metres a tick.
    """
    known, error = 0, 0.0
    for ahead in range(1, len(errors)):
        if card.weights[track, ahead] > 0.0:
            known = ahead
    reached = 0
    for row in range(len(errors)):
        ahead = row + missed
        while reached < min(max(ahead, 1), known):
            reached += 1
            if card.weights[track, reached] > 0.0:
                error = max(error, math.sqrt(card.squares[track, reached] / card.weights[track, reached]))
        errors[row] = error * max(ahead / known, 1.0) if known else COLD_ERROR + cold_step * ahead
