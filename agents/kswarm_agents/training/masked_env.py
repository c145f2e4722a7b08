"""Brings action masks to `SwarmPolicy` through SB3's PPO, which passes nothing but observations."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from kswarm_env.machinery.arrays import Array


class WithMasks(VecEnvWrapper):
    """Appends each row's mask, one of `masks` (rows, 13), to its observation."""

    def __init__(self, env: VecEnv, masks: Array) -> None:
        inner: Any = env.observation_space
        low, high = np.pad(inner.low, (0, masks.shape[1])), np.pad(inner.high, (0, masks.shape[1]), constant_values=1)
        space = Box(low, high, dtype=np.float32)
        vars(space).update(kswarm_blocks=inner.kswarm_blocks, kswarm_masks=True)
        super().__init__(env, space)
        self._masks = masks.astype(np.float32)

    def reset(self) -> Array:
        return np.hstack([np.asarray(self.venv.reset()), self._masks])

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards, dones, infos = self.venv.step_wait()
        for row in np.flatnonzero(dones):
            infos[row]["terminal_observation"] = np.append(infos[row]["terminal_observation"], self._masks[row])
        return np.hstack([np.asarray(observations), self._masks]), rewards, dones, infos
