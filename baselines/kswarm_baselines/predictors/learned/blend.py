"""Mixes `koopman`'s forecast into the learned one, by the share that would have done best lately on that track.

The share is a least-squares fit of the outcomes to the gap between the two forecasts. The sensor's noise has nothing to
do with that gap, so it does not hide which is better.

A radius that leaps means that the track does something new, as a ball does when it is dropped. The learned forecast
then loses its lead, and is shortened.
"""

from typing import NamedTuple

import numpy as np

from kswarm_baselines.predictors.scorecard import KEPT, Scorecard, miss
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.vectors import add_scaled, clamp, dot, load, store, subtract

_MEMORY = 10  # ticks of evidence, besides half the horizon
_DECISIVE = 0.75  # a lead, from 0 to 1, at which the other forecast is left out altogether
_PRESUMED = 0.7  # the evidence that is assumed for the first share
_USUAL_KEPT = 0.95  # of the usual radius, a measurement
_RESTRAINT = 0.5  # a forecast that is as long as its radius loses up to a third of its length


class Blend(NamedTuple):
    """What each track has shown of the two forecasts."""

    since: Array  # (tracks,) its sample count when `koopman` joined in; 0 before that
    gaps: Array  # (tracks, KEPT, horizon + 1, 3) m from the learned forecast to `koopman`'s, for those on the scorecard
    shares: Array  # (tracks, KEPT) that those were mixed with
    sums: Array  # (tracks, 2) fading and weighted: of gap · the learned forecast's error, and of gap²
    usual: Array  # (tracks,) m², the fading mean square of the furthest radius
    novelty: Array  # (tracks,) the share of the newest such square that is beyond twice the usual


def empty_blend(tracks: int, horizon: int) -> Blend:
    """Return a record of nothing."""
    gaps = np.zeros((tracks, KEPT, horizon + 1, 3), np.float32)
    usual, novelty = np.zeros((2, tracks))
    return Blend(np.zeros(tracks, np.int64), gaps, np.zeros((tracks, KEPT)), np.zeros((tracks, 2)), usual, novelty)


@inline
def note_radius(blend: Blend, track: int, radius: float) -> None:
    """Compare the network's furthest radius with its usual one. A radius of 0 forgets that."""
    usual = blend.usual[track] if blend.usual[track] and radius else radius**2
    blend.novelty[track] = max(1.0 - 2.0 * usual / radius**2, 0.0) if radius else 0.0
    blend.usual[track] = _USUAL_KEPT * usual + (1.0 - _USUAL_KEPT) * radius**2


@inline
def hold_back(path: Array, radii: Array, novelty: float) -> None:
    """Pull a forecast towards its start, the more so where its radius is large against its length."""
    for ahead in range(1, len(path) if novelty else 0):
        move = subtract(load(path[ahead]), load(path[0]))
        share = dot(move, move) / (dot(move, move) + _RESTRAINT * novelty * float(radii[ahead]) ** 2 + 1e-300)
        store(path[ahead], add_scaled(load(path[0]), move, share))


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
            # Far look-aheads count most. No one outcome counts for much, or a bad start would never be lived down.
            weight = (ahead / horizon) ** 2 / (dot(gap, gap) + dot(missed, missed) + 1e-60)
            if weight > 0.0:  # not NaN
                sums[0], sums[1] = sums[0] + weight * dot(gap, error), sums[1] + weight * dot(gap, gap)
    lead = clamp((2.0 * sums[0] / (sums[1] + 1e-9) - 1.0) / _DECISIVE, -1.0, 1.0)
    lead = max(lead, lead * (1.0 - blend.novelty[track]))
    return 0.5 + 0.5 * lead * abs(lead)  # a small lead is mostly luck, and an even mix is then the safest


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
