"""VMAS's `navigation` as an SB3 `VecEnv` with a row for each agent, as `sb3_vec_env` has."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
import vmas
from gymnasium.spaces import Box, Discrete
from stable_baselines3.common.vec_env import VecEnv

STEPS = 100  # of an episode, as in BenchMARL's task. All worlds are reset together, which VMAS does fastest.


class Navigation(VecEnv):
    """Each agent is rewarded for its own progress, as in kswarm."""

    def __init__(self, worlds: int, seed: int | None, **keys: int) -> None:
        """All VMAS environments share one generator, so a `seed` restarts the episodes of the others too."""
        self._env = vmas.make_env("navigation", worlds, continuous_actions=False, shared_rew=False, seed=seed, **keys)
        observations = Box(-np.inf, np.inf, self._env.observation_space[0].shape)  # VMAS's own spaces are the old Gym's
        super().__init__(worlds * self._env.n_agents, observations, Discrete(self._env.action_space[0].n))

    def reset(self) -> np.ndarray:
        self._steps = 0
        return torch.cat(self._env.reset()).numpy()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = list(torch.as_tensor(actions).view(self._env.n_agents, -1, 1))

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards = (torch.cat(each).numpy() for each in self._env.step(self._actions)[:2])
        self._steps += 1
        if self._steps < STEPS:
            return observations, rewards, np.zeros(self.num_envs, bool), [{}] * self.num_envs
        infos = [{"terminal_observation": row, "TimeLimit.truncated": True} for row in observations]
        return self.reset(), rewards, np.ones(self.num_envs, bool), infos

    def success(self, act: Callable[[np.ndarray], np.ndarray]) -> float:
        """Return the share of agents that come within their radius of the goal in an episode, and never collide."""
        observations, (arrived, collided) = self.reset(), np.zeros((2, self.num_envs), bool)
        for _ in range(STEPS - 1):
            observations, agents = self.step(act(observations))[0], self._env.agents
            arrived |= torch.cat([agent.distance_to_goal < agent.shape.radius for agent in agents]).numpy()
            collided |= torch.cat([agent.agent_collision_rew < 0 for agent in agents]).numpy()
        return float(np.mean(arrived & ~collided))

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [None] * self.num_envs  # SB3 asks only for the render mode

    close = set_attr = env_method = env_is_wrapped = None  # training calls none of these
