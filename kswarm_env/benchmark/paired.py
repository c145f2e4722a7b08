"""Compares two policies on the same episodes: a permutation test, the interval that inverts it, and Holm's method."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kswarm_env.benchmark.statistics import CONFIDENCE, unseen_bound
from kswarm_env.machinery.arrays import Array

LEVEL = round(1 - CONFIDENCE, 12)
_EXACT = 17  # episodes that differ, up to which every way to swap them is tried
_RESAMPLES, _BATCH = 9999, 2048
_BLOCKS = 256  # more episodes than this are swapped in blocks, which keeps the test valid and bounds its cost


class Difference(NamedTuple):
    """One policy less another, for each UAV."""

    mean: float | None  # None if there was no UAV to compare
    interval: list[float] | None  # excludes 0 exactly when p < LEVEL; None where the episodes set no limit
    p: float  # two-sided


def compare(sums: Array, counts: Array, limit: float | None = None) -> Difference:
    """Return the mean difference, given for each episode (E,) its sum over some UAVs, and how many those are.

    Ties are exact where the sums are whole numbers. `limit` is the largest that the mean could be either way.
    """
    sums, counts = sums[counts > 0], counts[counts > 0]
    if not len(sums):
        return Difference(None, None, 1.0)
    mean, tied = float(sums.sum() / counts.sum()), sums == 0
    p, swapped = _swap(np.stack([sums[~tied], counts[~tied]]).astype(float))
    low, high = _invert(swapped, counts[tied])
    alike = np.unique(sums / counts, return_counts=True)[1].max()
    if len(sums) - alike < episodes_needed(1):
        # So few episodes stand out that they do not show the spread. Leave room for episodes of a kind not seen.
        if limit is None and p >= LEVEL:
            return Difference(mean, None, p)
        reach, room = limit or 2 * abs(mean), unseen_bound(len(sums))
        floor, ceiling = 0.0 if low > 0 else -reach, 0.0 if high < 0 else reach
        low, high = min(low, mean + room * (floor - mean)), max(high, mean + room * (ceiling - mean))
    return Difference(mean, [low, high] if limit is None else [max(low, -limit), min(high, limit)], p)


def _swap(episodes: Array) -> tuple[float, Array]:
    """Test the sums and counts (2, E) of untied episodes. Return p, and (R, 2) their totals over those swapped."""
    from scipy import stats  # it takes half a second, which workers need not spend

    size = episodes.shape[1]
    if size < 2:  # scipy needs two
        return 1.0, np.vstack([np.zeros(2), episodes.T])
    if size > _BLOCKS:
        episodes = np.stack([np.bincount(np.arange(size) % _BLOCKS, each) for each in episodes])
    test = stats.permutation_test(
        (episodes,),
        np.sum,
        permutation_type="samples",
        vectorized=True,
        n_resamples=2**size if size <= _EXACT else _RESAMPLES,
        batch=_BATCH,
        axis=-1,
        random_state=np.random.default_rng(0),
    )
    # Resampling cannot give less than 2e-4, too much for Holm's correction of a long table. Hoeffding's bound can.
    bound = 2 * np.exp(-(test.statistic[0] ** 2) / (2 * max((episodes[0] ** 2).sum(), 1)))
    swapped = (test.statistic - test.null_distribution) / 2
    if size > _EXACT:
        swapped = np.vstack([np.zeros(2), swapped])  # scipy counts what was observed among the resamples
    return float(min(test.pvalue[0], bound)), swapped


def _invert(swapped: Array, tied_counts: Array) -> tuple[float, float]:
    """Return the least and the greatest shift of every UAV's difference that the test would not reject.

    A swap gives a total beyond the observed one when the shift is beyond the mean of the swapped episodes, so the
    limits are quantiles of those means. Tied episodes add only to their counts, so they cannot move a limit across 0.
    """
    sums, counts = np.tile(swapped, (-(-_RESAMPLES // len(swapped)), 1)).T
    generator = np.random.default_rng(0)
    for count, episodes in zip(*np.unique(tied_counts, return_counts=True), strict=True):
        counts = counts + count * generator.binomial(episodes, 0.5, len(counts))
    rank = int(np.ceil(round(LEVEL / 2 * len(sums), 6))) - 1
    means = (np.divide(sign * sums, counts, out=np.full(len(sums), -np.inf), where=counts > 0) for sign in (1, -1))
    low, high = (float(np.partition(each, rank)[rank]) for each in means)
    return low + 0.0, 0.0 - high


def episodes_needed(comparisons: int) -> int:
    """Return the fewest episodes that would be called among so many comparisons, if every one went the same way."""
    return math.floor(math.log2(2 * comparisons / LEVEL)) + 1


def holm(p_values: Sequence[float]) -> list[float]:
    """Return Holm's adjusted p-values. The chance that any is below `LEVEL` with no real difference is at most that."""
    order = np.argsort(p_values)
    adjusted = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return [min(float(each), 1.0) for each in adjusted[np.argsort(order)]]
