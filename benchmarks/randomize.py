"""What domain randomisation is worth to stock PPO: `python benchmarks/randomize.py`. Needs the extra `train`.

It trains on `clutter` with and without `randomize`, and scores both on other vehicles and sensors.
"""

import tomllib
from pathlib import Path

import numpy as np
import torch
from stable_baselines3 import PPO

import kswarm_env
from kswarm_agents.adapter import as_policy
from kswarm_cli.printing import print_table
from kswarm_env.benchmark.plan import FIRST_SEED
from kswarm_env.core.seeds import training_seed
from kswarm_env.evaluation.flight import evaluate

RANGES = {
    "speed": [0.14, 0.3],
    "noise_scale": [1.0, 8.0],
    "sensing.dropout": [0.0, 0.6],
    "vehicle.response_time": [0.0, 1.0],
    "vehicle.gusts": [0.0, 0.05],
}
# Fixed in this way, a value is flown but is not told to the policy.
TESTS = {
    "nominal": {},
    "slow": {"speed": 0.15},
    "sluggish": {"vehicle.response_time": 0.8},
    "windy": {"vehicle.gusts": 0.04},
    "poor sensor": {"noise_scale": 6.0, "sensing.dropout": 0.5},
    "drawn from the ranges": RANGES,
    "beyond them": {"vehicle.response_time": 1.3, "noise_scale": 10.0, "sensing.dropout": 0.7},
}
SEEDS, EPISODES = 3, 100


def scores(ranges: dict, seed: int) -> list[float]:
    settings = tomllib.loads((Path(__file__).parent / "zoo" / "settings.toml").read_text())["learners"]["ppo"]
    env = kswarm_env.sb3_vec_env("clutter", settings["worlds"], stagger=True, observation="compact", randomize=ranges)
    rate = settings["options"].pop("learning_rate")
    model = PPO("MlpPolicy", env, lambda left: rate * max(left, 0), seed=seed, device="cpu", **settings["options"])
    env.seed(training_seed(seed, 0))
    policy, seeds = as_policy(model.learn(settings["budget"])), range(FIRST_SEED, FIRST_SEED + EPISODES)
    flown = (evaluate(kswarm_env.load_scenario("clutter", randomize=test), policy, seeds) for test in TESTS.values())
    return [100 * np.mean([outcome.uavs.success for outcome in outcomes]) for outcomes in flown]


if __name__ == "__main__":
    torch.set_num_threads(1)
    kswarm_env.set_threads(1)
    plain, randomised = (np.transpose([scores(ranges, seed) for seed in range(SEEDS)]) for ranges in ({}, RANGES))
    cells = [
        [f"{each.mean():.1f} ({each.min():.0f}–{each.max():.0f})" for each in pair]
        for pair in zip(plain, randomised, strict=True)
    ]
    print_table(
        ["success, %", "trained without", "with randomize"],
        [[name, *row] for name, row in zip(TESTS, cells, strict=True)],
    )
