"""The Stable-Baselines3 view. Importing it imports torch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from kswarm_env.core.vehicles.actions import checked_actions
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.views.batch import BatchEnv
from kswarm_env.views.drawing import RENDER_MODES, Drawing


class KSwarmVecEnv(VecEnv):
    """A `VecEnv` with a row per UAV: row w · N + i is UAV i of world w.

    Infos are empty, which is much faster, except for `cost` in a step with a collision, and at the end of an episode.
    That brings `terminal_observation`, `TimeLimit.truncated`, `is_success`, `collided` and `episode` (the return
    `r`, length `l` and summed `cost`), so SB3 logs returns and the success rate without a `VecMonitor`.
    """

    def __init__(self, batch: BatchEnv, stagger: bool = False, render_mode: str | None = None) -> None:
        self.batch, self.worlds, self.scenario = batch, batch.worlds, batch.scenario
        self.render_mode, self._drawing = render_mode, Drawing(batch.worlds, render_mode)
        self._stagger = stagger
        self._seed: int | None = None
        self._actions: Array | None = None
        self._returns, self._costs = np.zeros(self.worlds.shape), np.zeros(self.worlds.shape)
        self._lengths = np.zeros(batch.num_worlds, int)
        super().__init__(self._returns.size, batch.single_observation_space, batch.single_action_space)
        self.metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": self._drawing.frames_per_second}

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Make the next `reset` start episodes `seed`, `seed` + 1, ..., a world each."""
        seeds = self.worlds.seeds_from(seed)
        self._seed = int(seeds[0]) if seed is not None else None
        return [None] * self.num_envs if seed is None else np.repeat(seeds, self.batch.num_uavs).tolist()

    def reset(self) -> Array:
        observations, _ = self.batch.reset(seed=self._seed)
        self._seed = self._actions = None
        self._returns[:] = self._costs[:] = self._lengths[:] = 0
        if self._stagger:
            shares = np.arange(self.batch.num_worlds, 0, -1) / self.batch.num_worlds
            self.worlds.state.clock["limit"] = np.ceil(shares * self.worlds.max_steps)
        return observations.reshape(self.num_envs, -1)

    def step_async(self, actions: Array) -> None:
        self.worlds.require_started("step()")
        self._actions = checked_actions(actions, (self.num_envs,)).reshape(self.worlds.shape)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        if self._actions is None:
            raise KSwarmError("call step_async() before step_wait()")
        observations, rewards, terminated, truncated, info = self.batch.step(self._actions)
        self._actions = None
        self._returns += rewards
        self._costs += info["cost"]
        self._lengths += 1
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for row in np.flatnonzero(info["cost"]).tolist():
            infos[row]["cost"] = 1.0
        for place, world in enumerate(info["ended"].tolist()):
            self._close_episode(infos, world, bool(truncated[world]), info, place)
        dones = np.repeat(terminated | truncated, self.batch.num_uavs)
        return observations.reshape(self.num_envs, -1), rewards.ravel(), dones, infos

    def _close_episode(self, infos: list[dict], world: int, truncated: bool, info: dict, place: int) -> None:
        length, returns, costs = int(self._lengths[world]), self._returns[world].tolist(), self._costs[world].tolist()
        successes, collided = info["is_success"][place].tolist(), info["collided"][place].tolist()
        for uav, last_observation in enumerate(info["final_observation"][place]):
            infos[world * self.batch.num_uavs + uav] |= {
                "terminal_observation": last_observation,
                "TimeLimit.truncated": truncated,
                "is_success": successes[uav],
                "collided": collided[uav],
                "episode": {"r": returns[uav], "l": length, "cost": costs[uav]},
            }
        self._returns[world] = self._costs[world] = self._lengths[world] = 0

    def action_masks(self) -> Array:
        """Return the mask of one row, as `MaskablePPO` asks for it."""
        return self.worlds.action_mask.astype(bool)

    def render(self, mode: str | None = None) -> Array | None:
        """Draw the first world."""
        return self._drawing.render()

    def close(self) -> None:
        self._drawing.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if indices is not None:
            raise KSwarmError("all rows share one batch, so an attribute cannot be set for some of them")
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        result = getattr(self, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
