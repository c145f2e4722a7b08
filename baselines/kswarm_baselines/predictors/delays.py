"""EDMD over delay coordinates, for a few depths at once.

An axis's observables are the means of consecutive blocks of past samples, less the newest sample. Blocks widen with
age, so a few observables reach far back and average the noise away. On the delay line the operator 𝒦 is a shift plus
one row, which gives the next step; only that row is fitted, and all axes share it. Offsets and a shared row make the
forecast independent of the origin and of the directions of the axes.
"""

from typing import NamedTuple

import numpy as np

from kswarm_baselines.predictors.cholesky import factorise, solve_lower, solve_upper
from kswarm_baselines.predictors.filters import NOISE_FLOOR
from kswarm_baselines.predictors.history import WINDOW, History, sample
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, subroutine

# Each model's block widths in samples, newest first.
MODELS = (
    (1, 1, 1, 1, 2, 2, 2, 2),
    (1, 1, 2, 2, 3, 3, 4, 4, 4, 4, 4),
    (1, 1, 2, 3, 4, 5, 6, 6, 8, 8, 8, 8),
    (1, 2, 4) + (7,) * 14,
)
DEPTH = 1 + max(sum(widths) for widths in MODELS)  # samples that the deepest model reads
LEAST_ROWS = 4.5  # ticks of training before a model is used
RIDGE = 100.0  # in units of the variance that the model's own residual would give each observable
_KEPT = 1 - 1 / WINDOW  # of the sums, a sample: as much history as the other predictors have
_JITTER = 1e-11  # of the diagonal: keeps the sums of a noiseless track positive definite
_WIDEST = max(len(widths) for widths in MODELS)


class DelayModels(NamedTuple):
    """The models' shapes, and what each has learnt of each track."""

    sizes: Array  # (models,) observables
    edges: Array  # (models, _WIDEST + 1) block j holds the samples of age edges[j] to edges[j + 1] − 1
    starts: Array  # (models + 1,) where each model's triangle begins in `moments`
    moments: Array  # (tracks, starts[-1]) m²: the packed lower triangle of Σ z zᵀ, z = (observables, next step)
    rows: Array  # (tracks, models) the fading count of the ticks in that sum
    residual: Array  # (tracks, models) m²: the variance of a step that the last fit left unexplained


class DelayScratch(NamedTuple):
    """Working space for one track."""

    totals: Array  # (origin + 1 + steps, 3) m: running totals of the offsets from the newest sample
    origin: int  # the row of `totals` that includes the newest sample; later rows hold a forecast
    factor: Array  # (_WIDEST, _WIDEST)
    vectors: Array  # (3, _WIDEST + 1)


def make_models(tracks: int) -> DelayModels:
    """Return models that have learnt nothing."""
    sizes = np.array([len(widths) for widths in MODELS])
    edges = np.array([np.cumsum([1, *widths] + [0] * (_WIDEST - len(widths))) for widths in MODELS])
    starts = np.cumsum([0, *((sizes + 1) * (sizes + 2) // 2)])
    rows, residual = np.zeros((2, tracks, len(MODELS)))
    return DelayModels(sizes, edges, starts, np.zeros((tracks, starts[-1])), rows, residual)


def make_scratch(steps: int) -> DelayScratch:
    """Return working space for forecasts of up to `steps` ticks."""
    return DelayScratch(
        np.zeros((DEPTH + 2 + steps, 3)), DEPTH + 1, np.zeros((_WIDEST, _WIDEST)), np.zeros((3, _WIDEST + 1))
    )


@inline
def load_totals(history: History, track: int, axes: int, scratch: DelayScratch) -> None:
    """Total the track's past, so that the sum of any block is one subtraction."""
    newest = history.length[track] - 1
    for axis in range(axes):
        here, total = sample(history, track, newest, axis), 0.0
        for age in range(min(newest, DEPTH) + 1):
            total -= sample(history, track, newest - age, axis) - here
            scratch.totals[scratch.origin - 1 - age, axis] = total


@subroutine
def learn_step(models: DelayModels, track: int, model: int, scratch: DelayScratch) -> None:
    """Add the newest step, and the observables g(o) that came before it, to the model's sums."""
    size, edges, totals, z = models.sizes[model], models.edges[model], scratch.totals, scratch.vectors
    before = scratch.origin - 1
    for axis in range(3):
        previous = totals[before, axis] - totals[before - 1, axis]
        for j in range(size):
            block = totals[before - edges[j], axis] - totals[before - edges[j + 1], axis]
            z[axis, j] = block / (edges[j + 1] - edges[j]) - previous
        z[axis, size] = -previous
    at = models.starts[model]
    for i in range(size + 1):
        moments, x, y, height = models.moments[track, at : at + i + 1], z[0, i], z[1, i], z[2, i]
        for j in range(i + 1):
            moments[j] = _KEPT * moments[j] + (x * z[0, j] + y * z[1, j] + height * z[2, j])
        at += i + 1
    models.rows[track, model] = _KEPT * models.rows[track, model] + 1.0


@subroutine
def fit_operator(models: DelayModels, track: int, model: int, axes: int, scratch: DelayScratch) -> None:
    """Solve the ridge regression for the row of 𝒦, into `scratch.vectors[0]`, and renew the residual."""
    size, edges, factor = models.sizes[model], models.edges[model], scratch.factor
    moments = models.moments[track, models.starts[model] : models.starts[model + 1]]
    row, ridge = scratch.vectors[0], scratch.vectors[1]
    equations, unexplained = axes * models.rows[track, model], moments[-1]
    variance = models.residual[track, model] if models.residual[track, model] else unexplained / equations
    for i in range(size):
        for j in range(i + 1):
            factor[i, j] = moments[i * (i + 1) // 2 + j]
        ridge[i] = RIDGE * (variance + NOISE_FLOOR) / (edges[i + 1] - edges[i]) + _JITTER * factor[i, i]
        factor[i, i] += ridge[i]
        row[i] = moments[size * (size + 1) // 2 + i]
    factorise(factor, size)
    solve_lower(factor, row, size)
    for i in range(size):
        unexplained -= row[i] ** 2
    solve_upper(factor, row, size)
    for i in range(size):
        unexplained -= ridge[i] * row[i] ** 2
    models.residual[track, model] = unexplained / max(equations - size, 3.0) if unexplained > 0.0 else NOISE_FLOOR


@subroutine
def roll_out(models: DelayModels, model: int, scratch: DelayScratch, offsets: Array) -> None:
    """Apply 𝒦 again and again: row h ≥ 1 of `offsets` becomes the forecast, less the newest sample."""
    size, edges, totals = models.sizes[model], models.edges[model], scratch.totals
    row, taps = scratch.vectors[0], scratch.vectors[1]
    own = 1.0  # the weight of the newest sample; `taps` are those of the totals at the blocks' edges
    taps[0] = 0.0
    for j in range(size):
        own -= row[j]
        taps[j + 1] = -row[j] / (edges[j + 1] - edges[j])
        taps[j] -= taps[j + 1]
    x, y, z = 0.0, 0.0, 0.0
    for ahead in range(1, len(offsets)):
        now = scratch.origin + ahead - 1
        x, y, z = own * x, own * y, own * z
        for j in range(size + 1):
            past = np.uint64(now - edges[j])  # unsigned, which spares the test for a negative index
            x, y, z = x + taps[j] * totals[past, 0], y + taps[j] * totals[past, 1], z + taps[j] * totals[past, 2]
        for axis, value in enumerate((x, y, z)):
            offsets[ahead, axis] = value
            totals[now + 1, axis] = totals[now, axis] + value
