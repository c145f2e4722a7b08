"""Trains with an observation block and a reward term of your own, and scores that beside the expert on two workers.

It needs the extra `train`: python own_ideas.py [STEPS EPISODES]
"""

import sys

import numpy as np

from kswarm_agents.training import train_ppo
from kswarm_cli.main import main
from kswarm_env import KSwarmError, Step, View

SCENARIO = "clutter,observation=compact,observe=own_ideas:clearance,extra_rewards=own_ideas:personal_space"


def clearance(view: View) -> np.ndarray:
    """(W, N, 3) the gap to the nearest obstacle in 0, 1 and 2 s, up to 1 m, if all keep their velocities."""
    offsets = view.obstacle_estimates - view.poses[:, :, None, :3]
    closing = view.obstacle_velocities - view.velocities[:, :, None]
    gaps = [np.linalg.norm(offsets + time * closing, axis=-1) - view.obstacle_radii for time in (0, 1, 2)]
    return np.nan_to_num(np.stack(gaps, axis=-1), nan=1.0).min(axis=2, initial=1.0)


def personal_space(step: Step) -> np.ndarray:
    """(W, N) a small cost for each other UAV within 0.35 m."""
    apart = np.linalg.norm(step.poses[:, :, None, :3] - step.poses[:, None, :, :3], axis=-1)
    return -0.05 * ((apart < 0.35).sum(axis=-1) - 1)


if __name__ == "__main__":
    steps, episodes = sys.argv[1:] or (1_000_000, 100)
    try:
        best = train_ppo(SCENARIO, "runs/ideas", steps=int(steps), validations=2, validation_flights=256)
    except KSwarmError as error:
        sys.exit(str(error))
    # The checkpoint brings its block along, so it can meet any other policy in the plain scenario.
    command = f"bench --scenario clutter --policy smpc --policy {best} --episodes {episodes} --workers 2"
    sys.exit(main([*command.split(), "--out", "runs/ideas/bench"]))
