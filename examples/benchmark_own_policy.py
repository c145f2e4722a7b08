"""Scores a policy of your own beside the expert, on the same episodes: python benchmark_own_policy.py [EPISODES]

From this folder, `kswarm bench` takes the same policy as --policy benchmark_own_policy:dodge.
"""

import sys

import numpy as np

from kswarm_env import OBSERVATION_LAYOUT
from kswarm_env.benchmark import make_plan, run_benchmark, tables

ACTIONS = np.array([0, 1, 2, 7, 8])  # hover, and a step along ±u and ±v
DIRECTIONS = np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])


def dodge(observations: np.ndarray) -> np.ndarray:
    """Follow a potential field: the goal pulls, and whatever is near pushes."""
    parts = {name: observations[:, where] for name, where in OBSERVATION_LAYOUT.items()}
    bodies = np.hstack([parts["neighbours"], parts["obstacles"]]).reshape(len(observations), -1, 9)
    offsets, nearness = bodies[..., 1:3], bodies[..., 4:5]
    push = (5 * nearness**4 * offsets / np.linalg.norm(offsets, axis=-1, keepdims=True).clip(1e-6)).sum(axis=1)
    pull = parts["goal_direction"][:, :2] * (parts["goal_distance"][:, :1] > 0.05)
    return ACTIONS[((pull - push) @ DIRECTIONS.T).argmax(axis=1)]


if __name__ == "__main__":
    episodes = int(sys.argv[1]) if len(sys.argv) > 1 else 50
    plan = make_plan(["clutter"], ["smpc", "benchmark_own_policy:dodge"], episodes)
    print(tables.markdown(run_benchmark(plan, "runs/dodge", report=False)))
