"""How quickly the policies decide on two threads, forecasts included."""

import time
from typing import NamedTuple

from scaling import fleet_of
from timing import peak_megabytes

from kswarm_cli.printing import print_table
from kswarm_env import load_scenario, set_threads
from kswarm_env.evaluation.flight import evaluate
from kswarm_env.policies.registry import registered_policies
from kswarm_env.scenario import ScenarioLike


class Pace(NamedTuple):
    decision: float  # s
    real_time: float  # seconds flown in a second, the environment's work included


def pace(scenario: ScenarioLike, policy: str, episodes: int, alone: bool = False) -> Pace:
    """Fly the episodes side by side, or each `alone`."""
    scenario = load_scenario(scenario)
    evaluate(load_scenario(scenario, time_limit=2 * scenario.dt), policy, [0])  # loads the kernels
    started = time.perf_counter()
    batches = [[seed] for seed in range(episodes)] if alone else [list(range(episodes))]
    outcomes = [outcome for seeds in batches for outcome in evaluate(scenario, policy, seeds)]
    seconds, steps = time.perf_counter() - started, sum(outcome.steps for outcome in outcomes)
    return Pace(
        sum(outcome.decision_time * outcome.steps for outcome in outcomes) / steps, steps * scenario.dt / seconds
    )


def main() -> None:
    set_threads(2)
    fleet = pace("fleet", "smpc", 1)
    print(f"smpc on fleet: {fleet.real_time:.1f}x real time, peak memory {peak_megabytes():.0f} MB")
    small = pace(fleet_of(64), "smpc", 4, alone=True)
    times = f"{fleet.decision * 1e6:.0f} µs at 1,024 UAVs, {small.decision * 1e6:.0f} µs at 64"
    print(f"smpc's time per decision in one world: {times}, ratio {fleet.decision / small.decision:.2f}")
    published = pace("paper", "smpc-paper", 3, alone=True)
    print(f"smpc-paper on paper, one episode at a time: {published.real_time:.0f}x real time")
    decisions = {policy: pace("clutter", policy, 64).decision for policy in registered_policies()}
    rows = [
        [policy, f"{seconds * 1e6:.2f}", f"{1 / seconds:,.0f}", f"{decisions['smpc'] / seconds:.1f}"]
        for policy, seconds in sorted(decisions.items(), key=lambda item: -item[1])
    ]
    print_table(["64 episodes of clutter", "µs a decision", "decisions/s", "times cheaper than smpc"], rows)


if __name__ == "__main__":
    main()
