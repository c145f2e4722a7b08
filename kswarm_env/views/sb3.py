"""The Stable-Baselines3 view. Importing it imports torch."""

import difflib
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from kswarm_env.core.guard import Ruling
from kswarm_env.core.vehicles.actions import ACTION_SHAPES, OtherControl, checked_actions, control_of
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import Scenario
from kswarm_env.views.base import SETTABLE, cannot_set
from kswarm_env.views.batch import BatchEnv
from kswarm_env.views.drawing import DrawnView
from kswarm_env.views.rows import CutInfo, checked_options, listed_rows, require_all


class KSwarmVecEnv(DrawnView, VecEnv):
    """A `VecEnv` with a row per UAV: row w · N + i is UAV i of world w.

    Infos are empty, which is much faster, except for `cost` in a step with a collision, and at the end of an episode.
    That brings `terminal_observation`, `TimeLimit.truncated`, `cut`, and unless it was cut, `is_success`,
    `clean_arrival`, `collided` and `episode` (the return `r`, length `l` and summed `cost`). It is its own `Monitor`.
    Under a shield, every info has the fields of the `Ruling`.
    """

    def __init__(self, batch: BatchEnv, stagger: bool = False, render_mode: str | None = None) -> None:
        self.batch, self.worlds = batch, batch.worlds
        self._draw_in(render_mode)
        self._stagger, self._settable = stagger, set(SETTABLE)
        self._seed: list[int] | None = None
        self._actions: Array | None = None
        self._returns, self._costs = np.zeros(self.worlds.shape), np.zeros(self.worlds.shape)
        self._lengths = np.zeros(batch.num_worlds, int)
        super().__init__(self._returns.size, batch.single_observation_space, batch.single_action_space)
        self._follow_frame_rate()

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Make the next `reset` start episodes `seed`, `seed` + 1, ..., a world each."""
        self._seed = None if seed is None else self.worlds.seeds_from(seed).tolist()
        return [None] * self.num_envs if self._seed is None else np.repeat(self._seed, self.batch.num_uavs).tolist()

    def set_options(self, options: list[dict] | dict | None = None) -> None:
        """Give the next `reset` its options. The only one is `scenario`."""
        self._options = [checked_options(options, self.num_envs)] * self.num_envs

    def reset(self) -> Array:
        options = self._options[0]
        self._reset_options()
        self._reset_worlds(self._seed, options)
        self._seed = self._actions = None
        self._returns[:] = self._costs[:] = self._lengths[:] = 0
        self._start_afresh(np.arange(self.batch.num_worlds))
        return self._observed()

    def _observed(self) -> Array:
        return self.worlds.observations_to_hand_out().reshape(self.num_envs, -1)

    def _start_afresh(self, together: Array) -> None:
        """Follow the scenario, and stagger the worlds that begin `together`."""
        self._follow_frame_rate()
        if self._stagger:
            self.worlds.stagger(together)

    def step_async(self, actions: Array) -> None:
        """Take an action for each row, or the (W, N) of a `Pilot`."""
        self.worlds.require_started("step()")
        each = ACTION_SHAPES[control_of(actions, self.control)]
        shape = self.worlds.shape if getattr(actions, "ndim", 1) == 2 + len(each) else (self.num_envs,)
        checked = checked_actions(actions, shape, self.control).reshape(*self.worlds.shape, *each)
        self._actions = checked.view(OtherControl) if type(actions) is OtherControl else checked

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        if self._actions is None:
            raise KSwarmError("call step_async() before step_wait()")
        briefing = self.worlds.briefing
        observations, rewards, terminated, truncated, info = self.batch.step(self._actions)
        self._actions = None
        self._returns += rewards
        self._costs += info["cost"]
        self._lengths += 1
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for row in np.flatnonzero(info["cost"]).tolist():
            infos[row]["cost"] = 1.0
        for name in Ruling._fields if self.worlds.guard else ():
            for own, value in zip(infos, info[name].ravel().tolist(), strict=True):
                own[name] = value
        if len(ended := info["ended"]):
            overdue = self._lengths[ended] > self.worlds.max_steps  # max_cycles was lowered
            if len(together := ended[overdue | (self.worlds.briefing is not briefing)]):
                self._start_afresh(together)
            for place, world in enumerate(ended.tolist()):
                self._close_episode(infos, world, bool(truncated[world]), info, place)
        dones = np.repeat(terminated | truncated, self.batch.num_uavs)
        return observations.reshape(self.num_envs, -1), rewards.ravel(), dones, infos

    def _close_episode(self, infos: list[dict], world: int, truncated: bool, info: dict, place: int) -> None:
        length, returns, costs = int(self._lengths[world]), self._returns[world].tolist(), self._costs[world].tolist()
        verdicts = {key: info[key][place].tolist() for key in ("is_success", "clean_arrival", "collided")}
        cut = bool(info["cut"][place])
        for uav, last_observation in enumerate(info["final_observation"][place]):
            row = world * self.batch.num_uavs + uav
            infos[row] |= {"terminal_observation": last_observation, "TimeLimit.truncated": truncated, "cut": cut}
            if cut:
                infos[row] = CutInfo(infos[row])
            else:
                infos[row] |= {key: values[uav] for key, values in verdicts.items()}
                infos[row]["episode"] = {"r": returns[uav], "l": length, "cost": costs[uav]}
        self._returns[world] = self._costs[world] = self._lengths[world] = 0

    def action_masks(self) -> Array:
        """Return the bool mask (13,) that all rows share, or (rows, 13) if they differ."""
        if (masks := self.worlds.open_actions()).ndim == 3:
            return masks.reshape(self.num_envs, -1).astype(bool)
        mask = self.worlds.briefing.shared_mask.astype(bool)
        return mask if mask.ndim == 1 else np.tile(mask, (self.batch.num_worlds, 1))

    def reward_terms(self) -> dict[str, Array]:
        """Return the last step's weighted reward terms, each (rows,)."""
        return {name: values.ravel() for name, values in self.worlds.reward_terms().items()}

    def state(self) -> Array:
        """Return the true state of each row's world, (rows, size), for centralised critics."""
        return np.repeat(self.batch.state(), self.batch.num_uavs, axis=0)

    def render(self, mode: str | None = None) -> Array | None:
        """Draw the first world."""
        if mode not in (None, self.render_mode):
            warnings.warn(f"render() keeps to render_mode={self.render_mode!r}, and ignores {mode!r}", stacklevel=2)
        return self._drawing.render()

    def get_images(self) -> Sequence[Array | None]:
        """Return an image for each row. The rows of a world share one array."""
        if self.render_mode != "rgb_array":
            raise KSwarmError(f'get_images() needs render_mode="rgb_array", not {self.render_mode!r}')
        return self.env_method("render")

    def close(self) -> None:
        self._drawing.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name)] * len(listed_rows(indices, self.num_envs))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set `scenario`, `max_cycles` or a note of your own, for all rows."""
        require_all(listed_rows(indices, self.num_envs), self.num_envs, f"setting {attr_name}")
        if attr_name not in self._settable:
            keys = [*SETTABLE, *Scenario.model_fields, *Scenario.shorthands, *vars(self.worlds), "max_steps", "stagger"]
            if hasattr(self, attr_name) or "." in attr_name or difflib.get_close_matches(attr_name, keys, cutoff=0.9):
                raise cannot_set(attr_name)
            self._settable.add(attr_name)
        setattr(self, attr_name, value)

    def get_wrapper_attr(self, name: str) -> Any:
        """Return an attribute. SB3's manual has `env_method` call this and `set_wrapper_attr`."""
        return getattr(self, name)

    set_wrapper_attr = set_attr

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Return each row's own answer. A method that acts on the batch is called once, and needs all rows."""
        rows, method = listed_rows(indices, self.num_envs), getattr(self, method_name)
        if method_name == "render" and self.render_mode == "rgb_array":
            worlds = [row // self.batch.num_uavs for row in rows]
            images = {world: self._drawing.render(world) for world in set(worlds)}
            return [images[world] for world in worlds]
        if method_name == "action_masks":
            return list(np.broadcast_to(method(), (self.num_envs, self.worlds.action_masks.shape[1]))[rows])
        if method_name == "state":
            return list(method()[rows])
        if method_name == "reward_terms":
            terms = method()
            return [{name: values[row].item() for name, values in terms.items()} for row in rows]
        if method_name != "get_wrapper_attr":
            require_all(rows, self.num_envs, f"{method_name}()")
        if method_name == "reset":
            observations = self._reset_as_gymnasium(*args, **kwargs)
            return [(observations[row], self.reset_infos[row]) for row in rows]
        return [method(*args, **kwargs)] * len(rows)

    def _reset_as_gymnasium(self, seed: int | None = None, options: dict | None = None) -> Array:
        if options is not None:
            self.set_options(options)
        if seed is not None:
            self.seed(seed)
        return self.reset()

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Own to a `Monitor`, so that `evaluate_policy` counts only the episodes that have `info["episode"]`."""
        return [wrapper_class is Monitor] * len(listed_rows(indices, self.num_envs))
