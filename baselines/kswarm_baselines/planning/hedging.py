"""Hedges a predictor's forecasts with straight lines, as far as those have lately done better for the same sensor.

A young track does not say whether it is a pedestrian's or a tight curve's, but the other tracks in sight do.
"""

from typing import NamedTuple

import numpy as np

from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import kernel
from kswarm_env.machinery.records import VECTOR, record
from kswarm_env.machinery.vectors import add_scaled, clamp, dot, length, load, store, subtract

_PRIOR = 2.0  # obstacle radii of evidence for the predictor, with which each sensor starts
_KEPT = 0.99  # of the evidence, at each new piece
_RAMP = 0.2  # the line counts once outcomes lie nearer to it than to the forecast, and in full this much later
_OVERSHOOT = 0.5  # an outcome counts as at most this far beyond either forecast, in their distance apart

TRIAL = record(predicted=VECTOR, straight=VECTOR, ticks_left="i8")  # two forecasts that wait for their outcome


class Hedge(NamedTuple):
    """For T tracks, of which each of S sensors has as many."""

    trials: Array  # (T,) TRIAL
    evidence: Array  # (S, 2) m: the distance between the two forecasts, summed with the outcomes' shares and without

    def forget(self, sensors: Array) -> None:
        self.evidence[sensors] = 0.0


def empty_hedge(sensors: int, slots: int) -> Hedge:
    return Hedge(np.zeros(sensors * slots, TRIAL), np.zeros((sensors, 2)))


@kernel
def judge_trials(hedge: Hedge, tracks: Array, replaced: Array, measurements: Array) -> None:
    """Let a tick pass for some tracks. Note where between its two forecasts each outcome has fallen that is due."""
    for track in tracks:
        trial, evidence = hedge.trials[track], hedge.evidence[track * len(hedge.evidence) // len(hedge.trials)]
        trial.ticks_left = -1 if replaced[track] else trial.ticks_left - 1
        apart = subtract(load(trial.straight), load(trial.predicted))
        if trial.ticks_left == 0 and not np.isnan(measurements[track, 0]) and length(apart) > 0.0:
            share = dot(subtract(load(measurements[track]), load(trial.predicted)), apart) / dot(apart, apart)
            evidence[0] = _KEPT * evidence[0] + length(apart) * clamp(share, -_OVERSHOOT, 1.0 + _OVERSHOOT)
            evidence[1] = _KEPT * evidence[1] + length(apart)


@kernel
def blend(hedge: Hedge, tracks: Array, starts: Array, moves: Array, radii: Array, paths: Array) -> None:
    """Move new `paths` towards the lines that go `moves` a tick from `starts`. Try both out halfway along."""
    for track in tracks:
        start, move, path = load(starts[track]), load(moves[track]), paths[track]
        if np.isnan(start[0]):
            continue
        trial, evidence = hedge.trials[track], hedge.evidence[track * len(hedge.evidence) // len(hedge.trials)]
        if trial.ticks_left <= 0:
            trial.ticks_left = len(path) // 2
            store(trial.predicted, load(path[trial.ticks_left]))
            store(trial.straight, add_scaled(start, move, trial.ticks_left))
        towards_straight = evidence[0] / (evidence[1] + _PRIOR * radii[track])
        share = clamp((towards_straight - 0.5) / _RAMP, 0.0, 1.0)
        for tick, point in enumerate(path):
            store(point, add_scaled(load(point), subtract(add_scaled(start, move, tick), load(point)), share))
