"""Fits a few undamped modes to a noisy series: DMD over delay coordinates, by structured total least squares.

On the delay line 𝒦 is a companion matrix. Its characteristic polynomial is a(z) = (z − 1) ∏ (z² − (2 − κ) z + 1): the
eigenvalue 1 for the centre, and a pair on the unit circle for each stiffness κ = 2 − 2 cos(angle a step). Let A apply
a(z) along the series y. Noise in y gives the residuals A y the covariance C = A Aᵀ + slack I. Plain least squares takes
C for the identity, which biases it when a step is small beside the noise; here (A y)ᵀ C⁻¹ (A y) is minimised.
"""

import math
from typing import NamedTuple

import numpy as np

from kswarm_baselines.predictors.cholesky import factorise, solve_lower, solve_upper
from kswarm_baselines.predictors.filters import NOISE_FLOOR
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, subroutine

STIFFEST = 3.9  # just short of half a turn a step
JITTER = 1e-6  # of a diagonal: keeps a system solvable when two modes meet, or the track is noiseless and flat
FLATTENING = 50.0  # noise variances: a direction in which the series scatters less than this is mostly noise


class ModeFit(NamedTuple):
    """Working space for one fit. Series run from old to new, and all three axes share the modes."""

    series: Array  # (length + room for a forecast, 3) m
    polynomials: Array  # (pairs + 1, order + 1): ∂a/∂κ for each pair, then a; highest power first
    whitened: Array  # (pairs + 2, length, 3) m: L⁻¹ times each polynomial applied along the series; last, C⁻¹ A y
    factor: Array  # (length, length) the band of L, where L Lᵀ = C, with 1 / Lᵢᵢ on the diagonal
    matrix: Array  # a small symmetric system ...
    vectors: Array  # ... and room for two vectors


def make_fit(pairs: int, length: int, room: int) -> ModeFit:
    """Return working space for up to so many pairs of modes and values, and a forecast of `room` steps."""
    terms = 2 * pairs + 2
    shapes = (length + room, 3), (pairs + 1, terms), (pairs + 2, length, 3), (length, length), (terms,) * 2, (2, terms)
    return ModeFit(*(np.zeros(shape) for shape in shapes))


@inline
def _expand(fit: ModeFit, stiffness: Array) -> None:
    """Multiply out a(z) and its derivatives, in each of which one pair's factor becomes z."""
    pairs = len(stiffness)
    for row in range(pairs + 1):
        terms, first = fit.polynomials[row], 1 if row < pairs else 0
        terms.fill(0.0)
        terms[first], terms[first + 1] = 1.0, -1.0
        for pair in range(pairs):
            if pair != row:
                for i in range(2 * pairs + 1, 0, -1):
                    terms[i] += (stiffness[pair] - 2.0) * terms[i - 1] + (terms[i - 2] if i > 1 else 0.0)


@inline
def _factorise_covariance(fit: ModeFit, pairs: int, rows: int, slack: float) -> None:
    order, terms, band, factor = 2 * pairs + 1, fit.polynomials[pairs], fit.vectors[0], fit.factor
    for lag in range(order + 1):
        band[lag] = 0.0 if lag else slack
        for i in range(order + 1 - lag):
            band[lag] += terms[i] * terms[i + lag]
    for row in range(rows):
        first = max(row - order, 0)
        for column in range(first, row + 1):
            rest = band[row - column]
            for inner in range(first, column):
                rest -= factor[row, np.uint64(inner)] * factor[column, np.uint64(inner)]
            factor[row, column] = 1.0 / math.sqrt(rest) if row == column else rest * factor[column, column]


@subroutine
def _whiten(fit: ModeFit, polynomial: int, order: int, rows: int) -> None:
    terms, series, out = fit.polynomials[polynomial], fit.series, fit.whitened[polynomial]
    for row in range(rows):
        x, y, z = 0.0, 0.0, 0.0
        for i in range(order + 1):
            term, at = terms[i], np.uint64(row + order - i)  # unsigned, which spares the test for a negative index
            x, y, z = x + term * series[at, 0], y + term * series[at, 1], z + term * series[at, 2]
        for inner in range(max(row - order, 0), row):
            at = np.uint64(inner)
            term = fit.factor[row, at]
            x, y, z = x - term * out[at, 0], y - term * out[at, 1], z - term * out[at, 2]
        scale = fit.factor[row, row]
        out[row, 0], out[row, 1], out[row, 2] = scale * x, scale * y, scale * z


@inline
def _dot(fit: ModeFit, first: int, second: int, rows: int) -> float:
    one, other, total = fit.whitened[first], fit.whitened[second], 0.0
    for row in range(rows):
        total += one[row, 0] * other[row, 0] + one[row, 1] * other[row, 1] + one[row, 2] * other[row, 2]
    return total


@subroutine
def project(fit: ModeFit, stiffness: Array, length: int, slack: float) -> float:
    """Replace the series by y − Aᵀ C⁻¹ A y, its part that the modes explain, and return the variance of its noise."""
    pairs, order = len(stiffness), 2 * len(stiffness) + 1
    rows, solved = length - order, fit.whitened[-1]
    _expand(fit, stiffness)
    _factorise_covariance(fit, pairs, rows, slack)
    _whiten(fit, pairs, order, rows)
    for row in range(rows - 1, -1, -1):
        x, y, z = fit.whitened[pairs, row, 0], fit.whitened[pairs, row, 1], fit.whitened[pairs, row, 2]
        for inner in range(min(row + order, rows - 1), row, -1):
            at = np.uint64(inner)
            term = fit.factor[at, row]
            x, y, z = x - term * solved[at, 0], y - term * solved[at, 1], z - term * solved[at, 2]
        scale = fit.factor[row, row]
        x, y, z = scale * x, scale * y, scale * z
        solved[row, 0], solved[row, 1], solved[row, 2] = x, y, z
        for i in range(order + 1):
            term, at = fit.polynomials[pairs, i], np.uint64(row + order - i)
            fit.series[at, 0] -= term * x
            fit.series[at, 1] -= term * y
            fit.series[at, 2] -= term * z
    return _dot(fit, pairs, pairs, rows) / (3 * rows) + NOISE_FLOOR


@subroutine
def refine(fit: ModeFit, stiffness: Array, length: int, variance: float) -> None:
    """After `project`, take one damped Gauss–Newton step in the stiffnesses."""
    pairs, order, step = len(stiffness), 2 * len(stiffness) + 1, fit.vectors[0]
    for pair in range(pairs):
        _whiten(fit, pair, order, length - order)
        for other in range(pair + 1):
            fit.matrix[pair, other] = _dot(fit, pair, other, length - order)
        fit.matrix[pair, pair] += JITTER * fit.matrix[pair, pair] + variance
        step[pair] = _dot(fit, pair, pairs, length - order)
    factorise(fit.matrix, pairs)
    solve_lower(fit.matrix, step, pairs)
    solve_upper(fit.matrix, step, pairs)
    excess = 1.0
    for pair in range(pairs):
        excess = max(excess, abs(step[pair]) / (0.5 * stiffness[pair] + 0.02))
    for pair in range(pairs):
        stiffness[pair] = min(abs(stiffness[pair] - step[pair] / excess), STIFFEST)


@subroutine
def flatten(fit: ModeFit, length: int, newest: int, variance: float) -> None:
    """Pull the `newest` values onto the plane or the line that the series keeps to, if there is one."""
    series, scatter, mean, offset = fit.series, fit.matrix, fit.vectors[0], fit.vectors[1]
    for i in range(3):
        mean[i] = series[:length, i].sum() / length
        for j in range(i + 1):
            total = 0.0
            for row in range(length):
                total += (series[row, i] - mean[i]) * (series[row, j] - mean[j])
            scatter[i, j] = total
    noise = FLATTENING * variance + JITTER**2 * (scatter[0, 0] + scatter[1, 1] + scatter[2, 2])
    for i in range(3):
        scatter[i, i] += noise
    factorise(scatter, 3)
    for row in range(length - newest, length):
        for i in range(3):
            offset[i] = series[row, i] - mean[i]
        solve_lower(scatter, offset, 3)
        solve_upper(scatter, offset, 3)
        for i in range(3):
            series[row, i] -= noise * offset[i]


@inline
def extend(fit: ModeFit, pairs: int, length: int, steps: int) -> None:
    """Apply the 𝒦 of the last `project` again and again, to continue the series."""
    for row in range(length, length + steps):
        for axis in range(3):
            value = 0.0
            for i in range(1, 2 * pairs + 2):
                value -= fit.polynomials[pairs, i] * fit.series[row - i, axis]
            fit.series[row, axis] = value
