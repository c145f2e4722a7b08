"""Turns an experiment's actor into a policy that kswarm can fly and score."""

import functools
import os
from typing import Any

import torch
from benchmarl.experiment import Experiment
from benchmarl.models import MlpConfig
from benchmarl.models.mlp import Mlp
from tensordict import TensorDictBase
from torchrl.envs import ExplorationType, set_exploration_type

from kswarm_agents.benchmarl.task import KSwarmTask
from kswarm_agents.files.mlp import save_mlp
from kswarm_env import Briefing, KSwarmError, Layout, Policy, View
from kswarm_env.machinery.arrays import Array
from kswarm_env.views.torchrl import GROUP


def save_policy(experiment: Experiment, path: str | os.PathLike[str]) -> None:
    """Write an MLP that all UAVs share as an `.mlp` file, which `--policy` flies with any number of UAVs."""
    actor = _actor(experiment)
    if type(experiment.model_config) is not MlpConfig or not experiment.config.share_policy_params:
        raise KSwarmError(
            f"cannot write {path}: it holds one MLP for all UAVs; fly any other actor through "
            "kswarm_agents.benchmarl.as_policy"
        )
    model = next(module for module in actor.modules() if isinstance(module, Mlp))
    squashed = all(getattr(experiment.algorithm, key, True) for key in ("use_tanh_normal", "use_tanh_mapping"))
    save_mlp(path, model.mlp.get_stateful_net(), experiment.test_env.observation_layout, squashed)


def as_policy(experiment: Experiment) -> Any:
    """Return any actor as a policy, for as many UAVs as it was trained with. `--policy module:attr` can name it."""
    actor, env = _actor(experiment), experiment.test_env
    blank = env.full_observation_spec_unbatched.zero().exclude("state", "info", (GROUP, "info"))
    policy = functools.partial(
        ActorPolicy, actor=actor, blank=blank, observe=env.observation_layout, control=env.control
    )
    vars(policy).update(__name__=experiment.algorithm_name, observe=env.observation_layout)
    return policy


class ActorPolicy(Policy):
    """What `as_policy` flies. `blank` is one world's input, all zeros, with the memory of a recurrent actor."""

    def __init__(
        self, briefing: Briefing, actor: torch.nn.Module, blank: TensorDictBase, observe: Layout, control: str = "modes"
    ) -> None:
        super().__init__(briefing)
        if (trained := len(blank[GROUP])) != briefing.num_uavs:
            raise KSwarmError(f"this actor was trained for {trained} UAVs, and cannot fly {briefing.num_uavs}")
        self.observe, self._actor, self.control = observe, actor, control
        self._inputs = blank.expand(briefing.num_worlds).clone().to(next(actor.parameters()).device)
        self._inputs[GROUP, "action_mask"][:] = torch.tensor(briefing.action_masks, dtype=torch.bool)

    def act(self, view: View) -> Array:
        self._inputs[GROUP, "observation"] = torch.tensor(view.observations)
        self._inputs["is_init"] = torch.tensor(view.steps == 0)[:, None]  # clears the memory
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            outputs = self._actor(self._inputs.copy())
        stepped = torch.tensor(view.active.any(axis=1))  # the other worlds keep their memory
        for key, memory in outputs.get("next", {}).items(True, True) if "next" in outputs else ():
            self._inputs[key][stepped] = memory[stepped]
        return outputs[GROUP, "action"].cpu().numpy()


def _actor(experiment: Experiment) -> torch.nn.Module:
    if not isinstance(getattr(experiment, "task", None), KSwarmTask):
        raise KSwarmError(f"a BenchMARL Experiment on a KSwarmTask is needed, not {experiment!r:.60}")
    if experiment.task.get_env_transforms(experiment.test_env):
        raise KSwarmError("the task has transforms of its own, which a flown policy would lack; use observe= instead")
    return experiment.algorithm.get_policy_for_loss(GROUP)
