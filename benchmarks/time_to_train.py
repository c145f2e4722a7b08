"""Seconds from a new process to 90% success, for SB3's stock PPO in kswarm and in VMAS. Needs `train` and `peers`.

Imports count, and the checks of success do not. Kernels must have been compiled before, so a short run goes first.
"""

import statistics
import subprocess
import sys
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from kswarm_cli.printing import print_table

PPO_SETTINGS = tomllib.loads((Path(__file__).parent / "zoo" / "settings.toml").read_text())["learners"]["ppo"]
BUDGETS = {
    "clutter,observation=compact": 1_000_000,
    "rush,observation=predictive": 2_000_000,
    "navigation,n_agents=4": 1_000_000,
    "navigation,n_agents=8": 1_000_000,
    "navigation,n_agents=8,agent_collision_penalty=-5": 1_000_000,
}
SEEDS = 3
TARGET, CHECK_EVERY, CHECK_EPISODES = 0.9, 32_768, 100


def make_task(name: str, seed: int) -> tuple[Any, Callable[[Any], float]]:
    """Return a `VecEnv`, and a function that gives a policy's success on other episodes."""
    if name.startswith("navigation"):
        from vmas_navigation import Navigation

        # `parse_spec` would add the import of kswarm to VMAS's time.
        keys = {key: int(value) for key, value in (pair.split("=") for pair in name.split(",")[1:])}
        env = Navigation(PPO_SETTINGS["rows"] // keys["n_agents"], seed, **keys)
        return env, lambda act: Navigation(CHECK_EPISODES, None, **keys).success(act)
    from kswarm_env import load_scenario, sb3_vec_env
    from kswarm_env.core.seeds import VALIDATION_SEEDS
    from kswarm_env.evaluation.flight import evaluate

    seeds = range(VALIDATION_SEEDS, VALIDATION_SEEDS + CHECK_EPISODES)
    env = sb3_vec_env(name, PPO_SETTINGS["rows"] // load_scenario(name).num_uavs, stagger=True)
    return env, lambda act: statistics.mean(each.uavs.success.mean() for each in evaluate(name, act, seeds))


def train(name: str, seed: int, started: float, budget: int) -> None:
    """Train until the target or the budget is reached, and print the seconds, the steps and the best success."""
    import torch
    from stable_baselines3 import PPO

    torch.set_num_threads(1)
    (env, success), options = make_task(name, seed), PPO_SETTINGS["options"]
    falling = {"learning_rate": lambda left: options["learning_rate"] * max(left, 0)}
    model, checking, score = PPO("MlpPolicy", env, seed=seed, device="cpu", **options | falling), 0.0, 0.0

    def check(*_: object) -> bool:
        nonlocal checking, score
        if model.num_timesteps % CHECK_EVERY == env.num_envs and model.num_timesteps > CHECK_EVERY:  # after an update
            paused = time.time()
            score = max(score, success(lambda observations: model.predict(observations, deterministic=True)[0]))
            checking += time.time() - paused
        return bool(score < TARGET)

    model.learn(budget, check)
    print(time.time() - started - checking, model.num_timesteps, score)


def timed(name: str, seed: int, budget: int) -> list[float]:
    command = [sys.executable, __file__, name, str(seed), str(time.time()), str(budget)]
    return [float(value) for value in subprocess.check_output(command).split()]


def main() -> None:
    rows = []
    for name, budget in BUDGETS.items():
        timed(name, 0, 1)
        seconds, steps, scores = zip(*(timed(name, seed, budget) for seed in range(SEEDS)), strict=True)
        columns = (seconds, ".1f"), (steps, ",.0f"), (scores, ".1%")
        rows.append([name, *(" / ".join(format(value, form) for value in values) for values, form in columns)])
    print_table([f"{SEEDS} training seeds", "seconds", "agent-steps", "best success"], rows)


if __name__ == "__main__":
    train(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4])) if sys.argv[1:] else main()
