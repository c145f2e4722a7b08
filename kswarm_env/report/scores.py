"""What the charts and the replays need to know of a benchmark."""

from typing import Any, NamedTuple

from kswarm_env.machinery.arrays import Array


class Sweep(NamedTuple):
    """Where a scenario lies on a sweep curve."""

    series: str  # the scenario without the swept setting
    key: str
    value: Any
    breaking_point: float | None = None  # of this policy's curve


class Score(NamedTuple):
    """One policy's E episodes in one scenario."""

    scenario: str  # as `kswarm run` takes it
    policy: str  # likewise
    is_reference: bool
    upper_bound: bool
    sweep: Sweep | None
    num_uavs: int
    uav_radius: float  # m, half the least distance at which two UAVs touch
    contact: tuple[float, float]  # m, the least and the greatest sum of a UAV's radius and an obstacle's
    uav_steps: float  # in an average episode
    decision_time: float  # s for one UAV
    success: tuple[float, float, float]  # the rate, and its interval
    collision: tuple[float, float, float]
    seeds: list[int]  # (E,)
    steps: list[int]  # (E,)
    successes: Array  # (E,) UAVs
    collisions: Array  # (E,) UAVs
    obstacle_distances: Array  # (E,) m, the least in each episode; NaN where there is none
    uav_distances: Array  # (E,) likewise
    uav_contact: tuple[float, float] | None = None  # m, like `contact` for two UAVs; by default twice `uav_radius`
