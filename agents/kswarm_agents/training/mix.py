"""Several scenarios as one `VecEnv`."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from kswarm_env.machinery.arrays import Array


class MixedVecEnv(VecEnv):
    """The rows of several `VecEnv`s, one after another."""

    def __init__(self, parts: Sequence[VecEnv]) -> None:
        self.parts = parts
        self._owners = [part for part in parts for _ in range(part.num_envs)]
        self._starts = np.cumsum([0, *(part.num_envs for part in parts)]).tolist()
        super().__init__(len(self._owners), parts[0].observation_space, parts[0].action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        pairs = zip(self.parts, self._starts, strict=False)
        return [each for part, start in pairs for each in part.seed(None if seed is None else seed + start)]

    def reset(self) -> Array:
        return np.concatenate([part.reset() for part in self.parts])

    def step_async(self, actions: Array) -> None:
        for part, share in zip(self.parts, np.split(actions, self._starts[1:-1]), strict=True):
            part.step_async(share)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards, dones, infos = zip(*(part.step_wait() for part in self.parts), strict=True)
        return np.concatenate(observations), np.concatenate(rewards), np.concatenate(dones), list(chain(*infos))

    def close(self) -> None:
        for part in self.parts:
            part.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._owners[row], attr_name) for row in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        for part in self.parts:
            part.set_attr(attr_name, value, indices)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        owners = [self._owners[row] for row in self._get_indices(indices)]
        results = {part: getattr(part, method_name)(*args, **kwargs) for part in dict.fromkeys(owners)}
        return [results[part] for part in owners]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
