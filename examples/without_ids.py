"""Scores a policy in the batch, and through an `Onboard` for each UAV whose detections have no ids.

python examples/without_ids.py [EPISODES [SCENARIO [POLICY]]]
"""

import sys

import numpy as np

from kswarm_env.core.worlds import Worlds
from kswarm_env.evaluation.flight import evaluate
from kswarm_env.onboard.fleet import Fleet


def main(episodes=40, scenario="clutter", policy="smpc"):
    seeds = range(1_000_000, 1_000_000 + int(episodes))
    batched = np.array([outcome.uavs.success for outcome in evaluate(scenario, policy, seeds)])
    worlds = Worlds(scenario, len(seeds))
    worlds.reset(worlds.seeds_from(seeds))
    fleet = Fleet(policy, worlds, ids=False)
    while not worlds.state.clock["ended"].all():
        actions = np.zeros(worlds.shape, np.int64)
        for own, command in fleet.tick().items():
            actions[own] = command.mode
        worlds.step(actions)
    nameless = worlds.state.uavs["success"]
    print(f"success in {batched.size} flights: {batched.mean():.1%} in the batch, {nameless.mean():.1%} without ids")


if __name__ == "__main__":
    main(*sys.argv[1:])
