"""What the forecast and the shield are worth to PPO from scratch: `python benchmarks/learning.py FOLDER [ARM ...]`.

It takes about 20 minutes on one core, and resumes.
"""

import sys
from pathlib import Path

import numpy as np

from kswarm_agents.files.checkpoints import read_checkpoint
from kswarm_agents.training import train_ppo
from kswarm_agents.training.prepared_env import TALLIES
from kswarm_cli.printing import print_table
from kswarm_env.benchmark.plan import FIRST_SEED
from kswarm_env.evaluation.flight import evaluate

SCENARIO, STEPS, EPISODES = "rush", 2_000_000, 100
ARMS = {  # settings, and how many seeds
    "plain": ({}, 3),
    "forecast": ({"observe": "forecast"}, 3),
    "straight": ({"observe": "forecast,predictor=constant-velocity"}, 3),
    "override": ({"shield": "override"}, 1),
    "mask": ({"shield": "mask"}, 1),
}


def success(policy: str) -> str:
    outcomes = evaluate(SCENARIO, policy, range(FIRST_SEED, FIRST_SEED + EPISODES))
    return f"{np.mean([outcome.uavs.success for outcome in outcomes]):.1%}"


def run(out: Path, seed: int, settings: dict[str, str]) -> list[str]:
    """Return the last checkpoint's success, alone and shielded, and what collided while it was trained."""
    train_ppo(SCENARIO, out, seed=seed, steps=STEPS, validations=1, validation_flights=8, **settings)
    last = out / "last.npz"
    tally = dict(zip(TALLIES, read_checkpoint(last).optimizer["tally"], strict=True))
    scores = [success(str(last)), success(f"shield,policy={last}") if "shield" in settings else "-"]
    return [*scores, f"{tally['collided'] / tally['flights']:.1%}", f"{tally['cost']:,.0f}"]


def main(folder: str, *arms: str) -> None:
    rows = [
        [arm, str(seed), *run(Path(folder) / f"{arm}-{seed}", seed, ARMS[arm][0])]
        for arm in arms or ARMS
        for seed in range(ARMS[arm][1])
    ]
    print_table(["PPO", "seed", "success", "shielded", "training flights that collided", "steps in collision"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
