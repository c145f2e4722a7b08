"""Any scenario as a BenchMARL task."""

import functools
from collections.abc import Callable
from typing import Any

from benchmarl.environments import TaskClass
from tensordict import TensorDictBase
from torchrl.data import Composite
from torchrl.envs import EnvBase

from kswarm_env import Layout, ScenarioLike, load_scenario
from kswarm_env.core.seeds import DERIVED_SEEDS, VALIDATION_SEEDS
from kswarm_env.core.worlds import Worlds
from kswarm_env.inputs.limits import MAX_WORLDS, check_whole
from kswarm_env.inputs.settings import plain
from kswarm_env.views.torchrl import GROUP, KSwarmTorchRLEnv


class _ExperimentEnv(KSwarmTorchRLEnv):
    """Takes an experiment's seed, 0, 1, ..., to episodes of its own that no benchmark uses."""

    def __init__(self, scenario: ScenarioLike, num_worlds: int, seed: int | None, device: Any) -> None:
        super().__init__(Worlds(scenario, num_worlds), stagger=True, render_mode="rgb_array", device=device)
        self._first_seed, self._experiment_seed = DERIVED_SEEDS, seed
        self._set_seed(seed)

    def _set_seed(self, seed: int | None) -> None:
        if seed is not None:
            seed = self._first_seed + MAX_WORLDS * check_whole("an experiment's seed", seed, 0, 2**32 - 1)
        super()._set_seed(seed)

    def begin_at(self, seed: int) -> None:
        """Make the next reset start the episodes `seed`, `seed` + 1, ..."""
        super()._set_seed(seed)

    def use_for_evaluation(self) -> None:
        """Fly whole episodes, and others than training does."""
        self._stagger, self._first_seed = False, VALIDATION_SEEDS
        self._set_seed(self._experiment_seed)


class KSwarmTask(TaskClass):
    """A scenario, with `overrides` for its keys. All UAVs are one group, `agents`, with masks and the true `state`."""

    def __init__(self, scenario: ScenarioLike = "clutter", **overrides: Any) -> None:
        loaded = load_scenario(scenario, **overrides)
        super().__init__(loaded.name, plain(loaded))

    @property
    def observation_layout(self) -> Layout:
        """The slices of an observation, by name."""
        return Worlds(self.config, 1).layout

    @staticmethod
    def env_name() -> str:
        return "kswarm"

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], EnvBase]:
        return functools.partial(_ExperimentEnv, self.config, num_envs, seed, device)

    def max_steps(self, env: EnvBase) -> int:
        # BenchMARL makes its two environments alike. It asks this of the one that it evaluates in, and of no other.
        env.use_for_evaluation()
        return env.max_cycles

    def supports_continuous_actions(self) -> bool:
        return self.config["control"] == "velocity"

    def supports_discrete_actions(self) -> bool:
        return not self.supports_continuous_actions()

    def has_render(self, env: EnvBase) -> bool:
        return True

    def group_map(self, env: EnvBase) -> dict[str, list[str]]:
        return env.group_map

    def observation_spec(self, env: EnvBase) -> Composite:
        return _of_group(env, "observation")

    def action_mask_spec(self, env: EnvBase) -> Composite | None:
        return None if self.supports_continuous_actions() else _of_group(env, "action_mask")

    def info_spec(self, env: EnvBase) -> Composite:
        return _of_group(env, "info")

    def state_spec(self, env: EnvBase) -> Composite:
        return Composite(state=env.full_observation_spec_unbatched["state"])

    def action_spec(self, env: EnvBase) -> Composite:
        return env.full_action_spec_unbatched

    @staticmethod
    def log_info(batch: TensorDictBase) -> dict[str, float]:
        """Return the scores of the whole episodes that ended. BenchMARL's own means of `info` are over all steps."""
        whole = (batch["next", "done"] & ~batch["next", "info", "cut"]).squeeze(-1)
        return scores_of(batch["next", GROUP, "info"][whole], "collection") if whole.any() else {}


def scores_of(verdicts: TensorDictBase, prefix: str) -> dict[str, float]:
    """Return what to log of the UAVs' infos at the ends of some episodes."""
    names = {"success_rate": "is_success", "collision_rate": "collided"}
    return {f"{prefix}/{name}": verdicts[key].float().mean().item() for name, key in names.items()}


def _of_group(env: EnvBase, key: str) -> Composite:
    group = env.full_observation_spec_unbatched[GROUP]
    return Composite({GROUP: Composite({key: group[key].clone()}, shape=group.shape)})
