"""Shortens forecasts for a moment after a measurement lands far from where it was expected.

Such a miss means that the motion has just changed, so what was learnt no longer holds, and the forecast with the least
expected error lies nearer to the present position.
"""

from typing import NamedTuple

import numpy as np

from kswarm_baselines.predictors.filters import NOISE_FLOOR
from kswarm_baselines.predictors.history import History, sample
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline

THRESHOLD = 8.0  # a squared miss of more than this many times the usual is a surprise; noise alone seldom gives one
HALVING = 80.0  # the level × look-ahead, in ticks, at which the forecast motion is halved
_TRIFLE = 0.1  # of a step: a miss this small changes little, however precise the sensor
_LEVEL_KEPT = 0.75  # a measurement
_USUAL_KEPT = 0.98  # a measurement
_LEAST_MISSES = 8.0  # before the usual miss is known


class Surprise(NamedTuple):
    """Each track's misses, one tick ahead."""

    squares: Array  # (tracks,) m², a fading sum
    misses: Array  # (tracks,) the fading count of its terms
    level: Array  # (tracks,) how far a recent squared miss went beyond the threshold, in usual ones


def empty_surprise(tracks: int) -> Surprise:
    """Return a record of no misses."""
    return Surprise(np.zeros(tracks), np.zeros(tracks), np.zeros(tracks))


@inline
def note_miss(surprise: Surprise, history: History, track: int, axes: int, last_path: Array) -> None:
    """Compare the newest sample with the forecast made one tick before it, if there was one."""
    surprise.level[track] *= _LEVEL_KEPT
    if history.length[track] <= 2 + history.added[track]:  # that forecast had next to nothing to go on
        surprise.squares[track], surprise.misses[track], surprise.level[track] = 0.0, 0.0, 0.0
    elif history.added[track] == 1:
        squared = NOISE_FLOOR
        for axis in range(axes):
            squared += (sample(history, track, history.length[track] - 1, axis) - last_path[1, axis]) ** 2
        if surprise.misses[track] >= _LEAST_MISSES:
            usual = surprise.squares[track] / surprise.misses[track] + (_TRIFLE * history.pace[track]) ** 2
            surprise.level[track] = max(surprise.level[track], squared / usual - THRESHOLD)
        surprise.squares[track] = _USUAL_KEPT * surprise.squares[track] + squared
        surprise.misses[track] = _USUAL_KEPT * surprise.misses[track] + 1.0


@inline
def shorten(surprise: Surprise, track: int, path: Array) -> None:
    """Pull the forecast towards its start, the more so the further ahead. The next tick is left to judge it by."""
    if surprise.level[track] > 0.0:
        for ahead in range(2, len(path)):
            share = 1.0 / (1.0 + min(surprise.level[track], HALVING / 4) * (ahead - 1) / HALVING)
            for axis in range(3):
                path[ahead, axis] = path[0, axis] + share * (path[ahead, axis] - path[0, axis])
