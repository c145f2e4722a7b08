"""Models fitted online to one track: its newest stretch is an older one again, moved rigidly.

Each is a linear operator on delay coordinates, p(t) = R p(t − lag) + b. It finds the lag, R and b by least squares, and
forecasts by what followed then. A lap repeats with R = I. A petal or a corner repeats with R a turn or a mirror image.
And a path with a mirror line retraces its past backwards.
"""

import math
from typing import NamedTuple

import numpy as np

from kswarm_baselines.predictors.learned.window import LENGTH
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, unsigned
from kswarm_env.machinery.products import NARROW, aligned, sum_rows

LAP, TURNED, RETRACED = range(3)
KINDS = 3
REACH = 32  # samples that are forecast
LEAST_SAMPLES = 18
_LAP_STRETCH, _STRETCH = 6, 24  # samples that are matched; a place that recurs needs less proof than a shape
_LEAST_LAG, _LEAST_LAP = 7, 12  # samples
_LAGS = -(-LENGTH // NARROW) * NARROW
# Rows of `sums`: the older stretch's mean and mean square, and its covariances with the newest.
_X, _Y, _Z, _SQUARE, _XX, _XY, _YX, _YY, _ZZ = range(9)
_PRODUCTS = (3, 0), (3, 1), (3, 2), (3, 3), (0, 0), (0, 1), (1, 0), (1, 1), (2, 2)  # their rows of `factors`, `starts`


class Matching(NamedTuple):
    """Working space for one track, in the frame and unit of its window."""

    starts: Array  # (4, _STRETCH) where in the flat `local` the partner of each matched sample is, at a lag of 0
    factors: Array  # (4, _STRETCH) the samples' weighted x, y and z about their mean, and their weights
    sums: Array  # (9, _LAGS)
    misfits: Array  # (_LAGS,) mean squared distances
    path: Array  # (3, REACH + 1) the forecast, from now on


def make_matching() -> Matching:
    """Return working space for one track."""
    starts = np.zeros((4, _STRETCH), np.int64)
    return Matching(starts, aligned(4, _STRETCH), aligned(9, _LAGS), aligned(_LAGS), aligned(3, REACH + 1))


@inline
def _weigh(room: Matching, local: Array, stretch: int, backwards: bool) -> tuple[Vector, float]:
    """Weight the newest stretch, its newer samples more. Return its mean and its variance."""
    x, y, z, square, share = 0.0, 0.0, 0.0, 0.0, 1.0 / (stretch * (stretch + 0.5))
    for age in range(stretch):
        weight = room.factors[3, age] = (1.5 * stretch - age) * share
        x, y, z = x + weight * local[0, age], y + weight * local[1, age], z + weight * local[2, age]
        square += weight * local[3, age]
        for row in range(4):
            room.starts[row, age] = row * local.shape[1] + (stretch - 1 - age if backwards else age)
    for axis, mean in enumerate((x, y, z)):
        for age in range(stretch):
            room.factors[axis, age] = room.factors[3, age] * (local[axis, age] - mean)
    return (x, y, z), square - (x * x + y * y + z * z)


@inline
def _correlate(room: Matching, local: Array, stretch: int, lags: int, axes: int) -> None:
    for row, (new, old) in enumerate(_PRODUCTS):
        terms = 0 if old == axes == 2 else stretch  # in a plane, every z is 0
        sum_rows(local, room.starts[old], room.factors[new], room.sums[row], terms, lags)


@inline
def _misfits(room: Matching, lags: int, mean: Vector, variance: float, turning: bool) -> None:
    sums, misfits, two = room.sums, room.misfits, np.float32(2.0)
    mean_x, mean_y, mean_z, own = np.float32(mean[0]), np.float32(mean[1]), np.float32(mean[2]), np.float32(variance)
    for lag in range(lags):
        x, y, z = sums[_X, lag], sums[_Y, lag], sums[_Z, lag]
        xx, xy, yx, yy, zz = sums[_XX, lag], sums[_XY, lag], sums[_YX, lag], sums[_YY, lag], sums[_ZZ, lag]
        spread = own + sums[_SQUARE, lag] - (x * x + y * y + z * z)
        if turning:  # the better of the best turn and the best mirror image
            agreement = np.sqrt(xx * xx + xy * xy + yx * yx + yy * yy + two * abs(xx * yy - xy * yx)) + abs(zz)
            misfits[lag] = spread - two * agreement
        else:
            x, y, z = x - mean_x, y - mean_y, z - mean_z
            misfits[lag] = spread - two * (xx + yy + zz) + (x * x + y * y + z * z)


@inline
def _best_lag(misfits: Array, first: int, lags: int) -> tuple[float, float]:
    """Return the lag of the least misfit, between samples by a parabola, and that misfit."""
    best, least = first, misfits[first]
    for lag in range(first + 1, lags):
        if misfits[unsigned(lag)] < least:
            best, least = lag, misfits[unsigned(lag)]
    if best == first or best == lags - 1:
        return float(best), float(least)
    slope, bend = 0.5 * (misfits[best + 1] - misfits[best - 1]), misfits[best + 1] + misfits[best - 1] - 2.0 * least
    shift = -slope / bend if abs(slope) < bend else 0.0  # never NaN, for it becomes an index
    return best + shift, least + 0.5 * slope * shift


@inline
def _between(rows: Array, row: int, place: float) -> float:
    below, above = rows[row, unsigned(place)], rows[row, unsigned(math.ceil(place))]
    return below + np.float32(place - unsigned(place)) * (above - below)


@inline
def _turn(sums: Array, lag: float) -> tuple[float, float, float, float]:
    """Return the cosine and sine of the turn that fits best, and the signs that y and z take before it."""
    xx, xy = _between(sums, _XX, lag), _between(sums, _XY, lag)
    yx, yy = _between(sums, _YX, lag), _between(sums, _YY, lag)
    mirror = 1.0 if xx * yy - xy * yx >= 0.0 else -1.0
    cosine, sine = xx + mirror * yy, yx - mirror * xy
    norm = math.sqrt(cosine * cosine + sine * sine) + 1e-30
    return cosine / norm, sine / norm, mirror, 1.0 if _between(sums, _ZZ, lag) >= 0.0 else -1.0


@inline
def _point(rows: Array, place: float) -> Vector:
    return _between(rows, 0, place), _between(rows, 1, place), _between(rows, 2, place)


@inline
def find_analogue(room: Matching, local: Array, count: int, kind: int, axes: int) -> tuple[float, float, float]:
    """Fit one kind of model to `count` ≥ LEAST_SAMPLES samples, and write its forecast into `room.path`.

    Return its lag, its mean squared misfit, and for how many samples ahead the past has something to say.
    """
    stretch = _LAP_STRETCH if kind == LAP else min(count // 2, _STRETCH)
    first = 0 if kind == RETRACED else _LEAST_LAP if kind == LAP else _LEAST_LAG
    lags = count - stretch + 1 - (_LEAST_LAG if kind == RETRACED else 0)
    mean, variance = _weigh(room, local, stretch, kind == RETRACED)
    _correlate(room, local, stretch, lags, axes)
    _misfits(room, lags, mean, variance, kind != LAP)
    lag, misfit = _best_lag(room.misfits, first, lags)
    cosine, sine, mirror, flip = (1.0, 0.0, 1.0, 1.0) if kind == LAP else _turn(room.sums, lag)
    centre = _point(room.sums, lag)
    for ahead in range(REACH + 1):
        age = min(lag + stretch - 1 + ahead, count - 1.0) if kind == RETRACED else lag - ahead
        x, y, z = _point(local, age) if age >= 0.0 else _point(room.path, -age)  # past the lag, it feeds on itself
        x, y, z = x - centre[0], mirror * (y - centre[1]), flip * (z - centre[2])
        room.path[0, ahead] = mean[0] + cosine * x - sine * y
        room.path[1, ahead] = mean[1] + sine * x + cosine * y
        room.path[2, ahead] = mean[2] + z
    return lag, max(misfit, 0.0), count - stretch - lag if kind == RETRACED else lag
