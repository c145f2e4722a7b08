"""The share of PPO's training time that the environment and its `VecEnv` take. Needs the `train` extra."""

import time
from collections.abc import Callable
from typing import Any

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

from kswarm_agents.training.ppo import make_ppo
from kswarm_cli.printing import print_table
from kswarm_env import sb3_vec_env, set_threads

WORLDS, STEPS = 128, 500_000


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
    rows = []
    for threads in (1, 2):
        set_threads(threads)
        torch.set_num_threads(threads)
        for name, make in (("kswarm train ppo", make_ppo), ("SB3's MlpPolicy", plain_ppo)):
            rows.append([name, str(threads), *share(make)])
    print_table(["clutter, 1,024 rows", "threads", "UAV-steps/s", "in the environment"], rows)


if __name__ == "__main__":
    main()
