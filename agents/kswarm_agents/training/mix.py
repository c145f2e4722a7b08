"""Several scenarios as one `VecEnv`."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from kswarm_env.core.vehicles.actions import checked_actions
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.views.rows import listed_rows, require_all

_READING = ("action_masks", "reward_terms", "state", "render", "get_wrapper_attr")  # these serve any choice of rows


class MixedVecEnv(VecEnv):
    """The rows of several of kswarm's `VecEnv`s, one after another. A change to a part needs all of its rows."""

    def __init__(self, parts: Sequence[VecEnv]) -> None:
        self.parts = parts
        self.observation_layout = parts[0].get_attr("observation_layout", 0)[0]
        for place, part in enumerate(parts):
            self.observation_layout.require(part.get_attr("observation_layout", 0)[0], f"scenario {place} of the mix")
        self._places = [(part, row) for part in parts for row in range(part.num_envs)]
        self._starts = np.cumsum([0, *(part.num_envs for part in parts)]).tolist()
        super().__init__(len(self._places), parts[0].observation_space, parts[0].action_space)
        self.metadata = parts[0].metadata
        self._control = "velocity" if self.action_space.shape else "modes"

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        pairs = zip(self.parts, self._starts, strict=False)
        return [each for part, start in pairs for each in part.seed(None if seed is None else seed + start)]

    def set_options(self, options: list[dict] | dict | None = None) -> None:
        if isinstance(options, list) and len(options) != self.num_envs:
            raise KSwarmError(f"{self.num_envs} rows need as many sets of options, not {len(options)}")
        for part, start in zip(self.parts, self._starts, strict=False):
            part.set_options(options[start : start + part.num_envs] if isinstance(options, list) else options)

    def reset(self) -> Array:
        return np.concatenate([part.reset() for part in self.parts])

    def step_async(self, actions: Array) -> None:
        shares = np.split(checked_actions(actions, (self.num_envs,), self._control), self._starts[1:-1])
        for part, share in zip(self.parts, shares, strict=True):
            part.step_async(share)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards, dones, infos = zip(*(part.step_wait() for part in self.parts), strict=True)
        return np.concatenate(observations), np.concatenate(rewards), np.concatenate(dones), list(chain(*infos))

    def reward_terms(self) -> dict[str, Array]:
        """Return the last step's weighted reward terms, each (rows,); 0 where a scenario has no such term."""
        rows = self.env_method("reward_terms")
        return {name: np.array([row.get(name, 0.0) for row in rows]) for name in dict.fromkeys(chain(*rows))}

    def render(self, mode: str | None = None) -> Array | None:
        """Draw the first world."""
        return self.parts[0].render(mode)

    def get_images(self) -> Sequence[Array | None]:
        return [image for part in self.parts for image in part.get_images()]

    def close(self) -> None:
        for part in self.parts:
            part.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self._gather(indices, lambda part, rows: part.get_attr(attr_name, rows))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        parts = self._whole_parts(indices, f"setting {attr_name}")
        scenarios = [part.get_attr("scenario", 0)[0] for part in parts]
        try:
            for part in parts:
                part.set_attr(attr_name, value)
        except KSwarmError:  # one part's refusal must not leave the others changed
            for part, scenario in zip(parts, scenarios, strict=True):
                part.set_attr("scenario", scenario)
            raise

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        rows = listed_rows(indices, self.num_envs)
        if method_name not in _READING:
            self._whole_parts(rows, f"{method_name}()")
        return self._gather(rows, lambda part, own: part.env_method(method_name, *args, indices=own, **kwargs))

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return self._gather(indices, lambda part, rows: part.env_is_wrapped(wrapper_class, rows))

    def _by_part(self, indices: VecEnvIndices) -> dict[VecEnv, list[int]]:
        shares: dict[VecEnv, list[int]] = {}
        for row in listed_rows(indices, self.num_envs):
            part, own = self._places[row]
            shares.setdefault(part, []).append(own)
        return shares

    def _whole_parts(self, indices: VecEnvIndices, doing: str) -> list[VecEnv]:
        shares = self._by_part(indices)
        for part, rows in shares.items():
            require_all(rows, part.num_envs, doing)
        return list(shares)

    def _gather(self, indices: VecEnvIndices, ask: Callable[[VecEnv, list[int]], list[Any]]) -> list[Any]:
        """Ask each part about its own rows, and return the answers in the order of `indices`."""
        rows = listed_rows(indices, self.num_envs)
        answers = {part: iter(ask(part, own)) for part, own in self._by_part(rows).items()}
        return [next(answers[self._places[row][0]]) for row in rows]
