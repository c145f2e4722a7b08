"""Scores a policy of your own beside the expert, on the same episodes: python benchmark_own_policy.py [EPISODES]

From this folder, `kswarm bench` takes the same policy as --policy benchmark_own_policy:dodge.
"""

import sys

import numpy as np

from kswarm_env import Layout
from kswarm_env.benchmark import make_plan, run_benchmark, tables

LAYOUT = Layout(observation="compact")
ACTIONS = np.array([0, 1, 2, 7, 8])  # hover, +u, +v, -u, -v: the first five of the observation's directions


def dodge(observations: np.ndarray) -> np.ndarray:
    """Take the direction that gains the most, of those that stay clear in the near future."""
    progress = observations[:, LAYOUT["progress"]]
    clearance = observations[:, LAYOUT["clearance"]].reshape(len(observations), 3, -1)[:, 1]
    return ACTIONS[(progress + 10 * clearance.clip(max=0.5))[:, :5].argmax(axis=1)]


dodge.observation = "compact"

if __name__ == "__main__":
    episodes = int(sys.argv[1]) if len(sys.argv) > 1 else 50
    plan = make_plan(["clutter"], ["smpc", "benchmark_own_policy:dodge"], episodes)
    print(tables.markdown(run_benchmark(plan, "runs/dodge", report=False)))
