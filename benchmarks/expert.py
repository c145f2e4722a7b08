"""The expert's time for a decision beside its predecessors', and 10,000 UAVs in real time."""

import time

import numpy as np
from scaling import fleet_of
from timing import against_first, peak_megabytes

from kswarm_cli.printing import print_table
from kswarm_env import load_scenario, set_threads
from kswarm_env.benchmark.plan import FIRST_SEED
from kswarm_env.evaluation.flight import Flight, evaluate

TURNS, EXPERTS = 5, ("smpc-v2", "smpc-v3", "smpc")
SWARM, SWARM_SENSING = 10_000, {"max_tracked": 10}
SWARM_POLICY = "smpc-v3,staleness=1.5,stages=6,beam=4,narrow_beam=1,keep_stages=3,hedge=false,threat_stages=5"
STRETCH = 50  # steps; the last ones, in which most UAVs are home, flatter the mean


def compare_decisions() -> None:
    """Time each over 64 episodes of clutter, on one thread. The first turn loads the kernels."""
    set_threads(1)
    seeds = range(FIRST_SEED, FIRST_SEED + 64)
    turns = [[evaluate("clutter", policy, seeds)[0].decision_time for policy in EXPERTS] for _ in range(TURNS + 1)]
    print_table(["clutter", "µs a decision", "times as fast"], against_first(EXPERTS, turns[1:], 1e6))


def fly_swarm(policy: str = SWARM_POLICY) -> None:
    set_threads(2)
    evaluate(load_scenario(fleet_of(64), time_limit=1), policy, [0])  # loads the kernels
    scenario, times = load_scenario(fleet_of(SWARM), sensing=SWARM_SENSING), [time.perf_counter()]
    flight = Flight(scenario, policy, [FIRST_SEED])
    while not flight.over:
        flight.step()
        times.append(time.perf_counter())
    pace = scenario.dt / np.diff(times).mean()
    worst = STRETCH * scenario.dt / np.subtract(times[STRETCH:], times[:-STRETCH]).max()
    print(f"{policy}, {SWARM:,} UAVs, two threads: {pace:.2f}x real time, {worst:.2f}x in its slowest", end=" ")
    print(f"{STRETCH} steps, {peak_megabytes():,.0f} MB, success {flight.outcomes()[0].uavs.success.mean():.2%}")


if __name__ == "__main__":
    fly_swarm()
    compare_decisions()
