"""95% intervals whose unit is the episode. The UAVs of one episode are not independent: they collide in groups."""

import math

import numpy as np
from scipy import special

from kswarm_env.machinery.arrays import Array

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2
_UNSEEN = 0.5  # the weight of the imagined worst episode; Jeffreys' choice for a binomial


def unseen_bound(episodes: int) -> float:
    """Return the exact one-sided bound on the rate of what never happened, even if it would hit all UAVs at once."""
    return 1 - (1 - CONFIDENCE) ** (1 / episodes)


def rate_interval(shares: Array) -> list[float]:
    """Return the interval of a rate over UAVs, given the share (E,) of them in each episode."""
    return [1 - _upper_limit(1 - shares), _upper_limit(shares)]


def difference_interval(shares: Array, reference: Array) -> list[float]:
    """Return the interval of the difference of two rates, given their shares (E,) in the same episodes.

    It leaves room for unseen events, so it is too wide to call a difference by. `paired.compare` is for that.
    """
    return [2 * limit - 1 for limit in rate_interval((shares - reference + 1) / 2)]


def _upper_limit(shares: Array) -> float:
    """Return the upper limit for the mean of numbers in [0, 1].

    Whatever was seen, episodes at 1 may have been missed at the rate of `unseen_bound`, so it leaves room for those.
    """
    mean = float(shares.mean())
    return max(_bootstrap_limit(shares), mean + unseen_bound(len(shares)) * (1 - mean))


def _bootstrap_limit(shares: Array) -> float:
    """Return the upper limit of the Bayesian bootstrap, with half an episode added at 1.

    The half widens it where bad episodes are few. A beta distribution of the same mean and variance stands in for
    the resampling.
    """
    if (shares == 1).all():
        return 1.0
    total = len(shares) + _UNSEEN
    mean = (shares.sum() + _UNSEEN) / total
    variance = (((shares - mean) ** 2).sum() + _UNSEEN * (1 - mean) ** 2) / total / (total + 1)
    size = mean * (1 - mean) / variance - 1
    return float(special.betaincinv(mean * size, (1 - mean) * size, 1 - _TAIL))


def mean_with_interval(values: Array) -> tuple[float | None, list[float] | None]:
    """Return the mean of values (E, N) that are not NaN, and Student's interval with episodes as clusters."""
    counts, sums = (~np.isnan(values)).sum(axis=1), np.nansum(values, axis=1)
    episodes = np.count_nonzero(counts)
    if not episodes:
        return None, None
    mean = float(sums.sum() / counts.sum())
    if episodes == 1:
        return mean, None
    error = math.sqrt(((sums - mean * counts) ** 2).sum() * episodes / (episodes - 1)) / counts.sum()
    margin = float(special.stdtrit(episodes - 1, 1 - _TAIL) * error)
    return mean, [mean - margin, mean + margin]
