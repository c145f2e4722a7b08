"""Mixes `koopman`'s forecast into the learned one, by the share that would have done best lately on that track.

The share is a least-squares fit of the outcomes to the gap between the two forecasts. The sensor's noise has nothing to
do with that gap, so it does not hide which is better.
"""

from typing import NamedTuple

import numpy as np

from kswarm_baselines.predictors.scorecard import KEPT, Scorecard, miss
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.vectors import add_scaled, clamp, dot, load, store, subtract

_MEMORY = 10  # ticks of evidence, besides half the horizon
_DECISIVE = 1.25  # stretches the share about a half, so that a much worse forecast is left out altogether
_PRESUMED = 2.0  # the evidence that is assumed for the first share


class Blend(NamedTuple):
    """What each track has shown of the two forecasts."""

    since: Array  # (tracks,) its sample count when `koopman` joined in; 0 before that
    gaps: Array  # (tracks, KEPT, horizon + 1, 3) m from the learned forecast to `koopman`'s, for those on the scorecard
    shares: Array  # (tracks, KEPT) that those were mixed with
    sums: Array  # (tracks, 2) fading and weighted: of gap · the learned forecast's error, and of gap²


def empty_blend(tracks: int, horizon: int) -> Blend:
    """Return a record of nothing."""
    gaps = np.zeros((tracks, KEPT, horizon + 1, 3), np.float32)
    return Blend(np.zeros(tracks, np.int64), gaps, np.zeros((tracks, KEPT)), np.zeros((tracks, 2)))


@inline
def join(blend: Blend, track: int, count: int, share: float) -> None:
    """Let `koopman` join in on a track of `count` samples, with this share at first."""
    blend.since[track], blend.sums[track, 0], blend.sums[track, 1] = count, share * _PRESUMED, _PRESUMED


@inline
def judge(blend: Blend, card: Scorecard, track: int, count: int, outcome: Vector, axes: int) -> float:
    """Weigh the track's `count`-th sample, and return `koopman`'s share."""
    horizon, sums = blend.gaps.shape[2] - 1, blend.sums[track]
    kept = 1.0 - 1.0 / (_MEMORY + 0.5 * horizon)
    sums[0], sums[1] = kept * sums[0], kept * sums[1]
    for slot in range(min(card.filed[track], KEPT)):
        ahead = count - card.made_at[track, slot]
        if ahead <= horizon and card.made_at[track, slot] >= blend.since[track]:
            gap = load(blend.gaps[track, slot, ahead])
            missed = miss(card, track, slot, ahead, outcome, axes)
            error = add_scaled(missed, gap, blend.shares[track, slot])  # the learned forecast's own
            # No one outcome may count for much, or a bad start would never be lived down.
            weight = 1.0 / (dot(gap, gap) + dot(missed, missed) + 1e-60)
            if weight > 0.0:  # not NaN
                sums[0], sums[1] = sums[0] + weight * dot(gap, error), sums[1] + weight * dot(gap, gap)
    return clamp(0.5 + _DECISIVE * (sums[0] / (sums[1] + 1e-9) - 0.5), 0.0, 1.0)


@inline
def mix(blend: Blend, track: int, slot: int, share: float, online: Array, path: Array) -> None:
    """Move the path towards the online one. A `slot` of 0 or more is where the scorecard will keep it."""
    for ahead in range(len(path)):
        gap = subtract(load(online[ahead]), load(path[ahead]))
        store(path[ahead], add_scaled(load(path[ahead]), gap, share))
        if slot >= 0:
            store(blend.gaps[track, slot, ahead], gap)
    if slot >= 0:
        blend.shares[track, slot] = share
