"""EDMD with the lifting of the paper's Section 4.1."""

import math
from typing import NamedTuple

import numpy as np

from kswarm_baselines.predictors.base import Predictor
from kswarm_baselines.predictors.cholesky import factorise, solve_lower, solve_upper
from kswarm_baselines.predictors.guard import extend_line, stays_within
from kswarm_baselines.predictors.history import WINDOW, History, sample
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, kernel, subroutine
from kswarm_env.machinery.threads import run_split

PER_AXIS = 6  # observables
RIDGE = 1e-7  # as a share of each observable's own sum of squares
RIDGE_FLOOR = 1e-9  # for an observable that is always zero
SANE_PACES = 1.5  # a sane forecast is at most this many times as fast as the longest recent step


class _Sums(NamedTuple):
    """Sums over the pairs of consecutive samples in each track's buffer."""

    gram: Array  # (tracks, size, size) Σ gₖ gₖᵀ, lower triangle
    change: Array  # (tracks, size, size) Σ gₖ (gₖ₊₁ − gₖ)ᵀ


class PaperKoopman(Predictor):
    """EDMD with the published lifting of the position; it depends on the origin, and is fragile.

    The operator is fitted to the last `WINDOW` samples, with a ridge that pulls it towards the identity. A straight
    line stands in until there are two samples for each observable, and whenever the forecast is not sane.
    """

    memory = WINDOW + 1

    def __init__(self, tracks: int, dt: float, horizon: int, planar: bool = False) -> None:
        super().__init__(tracks, dt, horizon, planar)
        size = PER_AXIS * self.axes
        self._sums = _Sums(np.zeros((self.tracks, size, size)), np.zeros((self.tracks, size, size)))

    def predict(self, which: Array) -> None:
        run_split(self._predict_part, len(which), 64, which)

    def _predict_part(self, start: int, stop: int, which: Array) -> None:
        size = PER_AXIS * self.axes
        _predict(which[start:stop], self.history, self._sums, self.paths, np.empty((size, size)), np.empty((2, size)))


@subroutine
def lift(history: History, track: int, index: int, lifted: Array) -> None:
    """Write g(o): for each axis ζ, [ζ, ζ², sin ζ, cos ζ, ζ² sin ζ, ζ² cos ζ]."""
    for axis in range(len(lifted) // PER_AXIS):
        value, first = sample(history, track, index, axis), PER_AXIS * axis
        square, sine, cosine = value * value, math.sin(value), math.cos(value)
        lifted[first], lifted[first + 1], lifted[first + 2] = value, square, sine
        lifted[first + 3], lifted[first + 4], lifted[first + 5] = cosine, square * sine, square * cosine


@subroutine
def _add_pair(history: History, sums: _Sums, track: int, index: int, sign: float, vectors: Array) -> None:
    """Add the pair of samples that ends at `index` to the sums, or with sign -1 take it out."""
    before, after = vectors[0], vectors[1]
    lift(history, track, index - 1, before)
    lift(history, track, index, after)
    gram, change = sums.gram[track], sums.change[track]
    for row in range(len(before)):
        scale = sign * before[row]
        for column in range(row + 1):
            gram[row, column] += scale * before[column]
        for column in range(len(before)):
            change[row, column] += scale * (after[column] - before[column])


@inline
def _slide_buffer(history: History, sums: _Sums, track: int, vectors: Array) -> None:
    count = history.length[track]
    first_new = count - history.added[track]
    # Summing afresh now and then keeps the rounding errors of taking pairs out from piling up.
    afresh = first_new == 0 or first_new // (4 * WINDOW) != count // (4 * WINDOW)
    if afresh:
        sums.gram[track].fill(0.0)
        sums.change[track].fill(0.0)
        first_new = max(count - WINDOW, 0) + 1
    for index in range(first_new, count):
        _add_pair(history, sums, track, index, 1.0, vectors)
        if index >= WINDOW and not afresh:
            _add_pair(history, sums, track, index - WINDOW + 1, -1.0, vectors)


@inline
def _apply_operator(factor: Array, change: Array, lifted: Array, solved: Array) -> None:
    """Replace g by 𝒦 g, where 𝒦 = I + changeᵀ (gram + ridge)⁻¹ is never formed."""
    size = len(lifted)
    for row in range(size):
        solved[row] = lifted[row]
    solve_lower(factor, solved, size)
    solve_upper(factor, solved, size)
    for row in range(size):
        scale = solved[row]
        for column in range(size):
            lifted[column] += scale * change[row, column]


@inline
def _roll_out(history: History, sums: _Sums, track: int, path: Array, factor: Array, vectors: Array) -> None:
    size = len(factor)
    for row in range(size):
        for column in range(row + 1):
            factor[row, column] = sums.gram[track, row, column]
        factor[row, row] += RIDGE * factor[row, row] + RIDGE_FLOOR
    factorise(factor, size)
    lift(history, track, history.length[track] - 1, vectors[0])
    for ahead in range(len(path)):
        if ahead:
            _apply_operator(factor, sums.change[track], vectors[0], vectors[1])
        for axis in range(size // PER_AXIS):
            path[ahead, axis] = vectors[0, PER_AXIS * axis]


@kernel
def _predict(which: Array, history: History, sums: _Sums, paths: Array, factor: Array, vectors: Array) -> None:
    size = len(factor)
    for track in which:
        _slide_buffer(history, sums, track, vectors)
        usable = history.length[track] >= 2 * size
        if usable:
            _roll_out(history, sums, track, paths[track], factor, vectors)
            usable = stays_within(paths[track], history, track, size // PER_AXIS, SANE_PACES * history.pace[track])
        if not usable:
            extend_line(paths[track], history, track)
