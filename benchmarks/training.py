"""The time of `kswarm train ppo` beside the release's, and the environment's share of PPO's time.

It needs the `train` extra, and git's history.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from history import RELEASE, ROOT, searching, unpack
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv
from timing import against_first

from kswarm_agents.training.ppo import make_ppo
from kswarm_cli.printing import print_table
from kswarm_env import sb3_vec_env, set_threads
from kswarm_env.benchmark.plan import FIRST_SEED
from kswarm_env.evaluation.flight import evaluate

WORLDS, STEPS = 128, 500_000
TRAIN = [
    sys.executable,
    "-c",
    "from kswarm_cli.main import main; main()",
    "train",
    "ppo",
    "--scenario",
    "rush",
    "--observe",
    "forecast",
]
SEEDS = 3


def train(tree: Path, out: Path, *options: str) -> float:
    """Return the seconds from the command's start to its end."""
    started = time.perf_counter()
    subprocess.run([*TRAIN, "--out", out, *options], cwd=tree, env=searching(tree), check=True, capture_output=True)
    return time.perf_counter() - started


def success(run: Path) -> str:
    outcomes = evaluate("rush", run / "best.npz", range(FIRST_SEED, FIRST_SEED + 200))
    return f"{np.mean([outcome.uavs.success for outcome in outcomes]):.1%}"


def compare_commands(folder: Path) -> None:
    unpack(RELEASE, str(folder))
    cases = {
        RELEASE: (folder,),
        "this tree": (ROOT.resolve(),),
        "this tree, one thread": (ROOT.resolve(), "--threads=1"),
    }
    for tree in (folder, ROOT.resolve()):
        train(tree, folder / f"compiling {tree.name}", "--steps=1", "--validation-flights=8")
    turns = [
        [
            train(tree, folder / f"{name} {seed}", "--steps=1000000", f"--seed={seed}", *more)
            for name, (tree, *more) in cases.items()
        ]
        for seed in range(SEEDS)
    ]
    rows = [
        [*row, " / ".join(success(folder / f"{row[0]} {seed}") for seed in range(SEEDS))]
        for row in against_first(cases, turns)
    ]
    print_table(["1 M steps of rush with forecast", "seconds", "times as fast", "success by seed"], rows)


def plain_ppo(env: VecEnv) -> PPO:
    """Return SB3's own MLP and ten epochs, with a rollout and batches that suit this many rows."""
    return PPO("MlpPolicy", env, n_steps=32, batch_size=4096, device="cpu")


def share(make: Callable[[VecEnv], PPO]) -> list[str]:
    env, spent = sb3_vec_env("clutter", WORLDS, stagger=True), []
    step = env.step

    def timed_step(actions: Any) -> Any:
        started = time.perf_counter()
        result = step(actions)
        spent.append(time.perf_counter() - started)
        return result

    env.step = timed_step
    model = make(env).learn(1)  # loads the kernels
    spent.clear()
    started = time.perf_counter()
    model.learn(STEPS, reset_num_timesteps=False)
    seconds = time.perf_counter() - started
    return [f"{len(spent) * env.num_envs / seconds:,.0f}", f"{sum(spent) / seconds:.1%}"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        compare_commands(Path(folder))
    rows = []
    for threads in (1, 2):
        set_threads(threads)
        torch.set_num_threads(threads)
        for name, make in (("SwarmPolicy", make_ppo), ("SB3's MlpPolicy", plain_ppo)):
            rows.append([name, str(threads), *share(make)])
    print_table(["clutter, 1,024 rows", "threads", "UAV-steps/s", "in the environment"], rows)


if __name__ == "__main__":
    main()
