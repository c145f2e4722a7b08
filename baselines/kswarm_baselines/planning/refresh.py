"""The schedule on which forecasts are refreshed. Most obstacles are far off, and do what was expected of them."""

from typing import NamedTuple

from kswarm_baselines.predictors.history import History, newest_sample
from kswarm_baselines.predictors.scorecard import Scorecard
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import kernel
from kswarm_env.machinery.vectors import distance, load

_SURPRISE = 0.25  # of the leeway, by which a measurement may differ from its forecast ...
_SIGMAS = 2.5  # ... beside the sensor's noise


class RefreshSchedule(NamedTuple):
    """A forecast stands until obstacle and UAV together can have flown `staleness` of the gap between them."""

    staleness: float
    airframes: Array  # (N,)
    period: float  # s
    noise: float  # m
    noise_per_metre: float


@kernel
def list_outdated(
    schedule: RefreshSchedule,
    tracks: Array,
    poses: Array,
    radii: Array,
    ages: Array,
    history: History,
    card: Scorecard,
    paths: Array,
    tick: int,
    outdated: Array,
) -> int:
    """List those of the `tracks` that need a new forecast, and count them. Write the `ages` that all will have."""
    count, slots, horizon = 0, len(radii) // len(poses), paths.shape[1] - 1
    for track in tracks:
        row, length, unread = track // slots, history.length[track], history.seen[track] - card.begins[track]
        stale = not card.filed[track]
        if unread and not stale:
            own, path = schedule.airframes[row % len(schedule.airframes)], paths[track]
            newest = newest_sample(history, track)
            apart = distance(newest, load(poses[row]))
            leeway = schedule.staleness * max(apart - own.radius - radii[track], 0.0)
            closing = own.speed * schedule.period + distance(load(path[0]), load(path[1]))
            noise = schedule.noise + schedule.noise_per_metre * apart
            stale = (
                (tick - card.begins[track]) * closing >= leeway
                or 2 * unread >= horizon
                or 3 * unread >= 2 * length  # its past has tripled
                or distance(newest, load(path[unread])) > _SURPRISE * leeway + _SIGMAS * noise
            )
        outdated[count], ages[track] = track, 0 if stale else ages[track] + 1
        count += stale
    return count
