"""A centralised critic that gives each UAV a value of its own."""

from dataclasses import dataclass
from typing import Any

import torch
from benchmarl.models.common import Model, ModelConfig
from tensordict import TensorDictBase
from torch import nn

from kswarm_env import KSwarmError


class UavCritic(Model):
    """One network for all UAVs, from a UAV's observation and a code of the true state to that UAV's value.

    Rewards are by UAV. From the state alone, a critic either gives all of them one value, or has to find each UAV's
    surroundings among world coordinates. This is the agent-specific state of MAPPO's paper (arXiv:2103.01955).
    """

    in_keys: list[Any]

    def __init__(self, observation_size: int, width: int, **options: Any) -> None:
        super().__init__(**options)
        if self.in_keys != ["state"] or not self.output_has_agent_dim:
            raise KSwarmError("UavCriticConfig is a critic for MAPPO with share_param_critic=False")
        self.own = nn.Linear(observation_size, width)
        code = max(1, width // 8)  # narrow, since most of the state has no bearing on a UAV
        self.shared = nn.Sequential(nn.Linear(self.input_leaf_spec.shape[-1], code), nn.ReLU(), nn.Linear(code, width))
        self.head = nn.Sequential(nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))
        self.in_keys = ["state", (self.agent_group, "observation")]
        self.to(self.device)

    def _forward(self, tensordict: TensorDictBase) -> TensorDictBase:
        state, observations = (tensordict.get(key) for key in self.in_keys)
        hidden: torch.Tensor = self.own(observations) + self.shared(state).unsqueeze(-2)
        return tensordict.set(self.out_key, self.head(hidden))


@dataclass
class UavCriticConfig(ModelConfig):
    """MAPPO's `critic_model_config`. It needs `share_param_critic=False`, which asks for a value for each UAV."""

    observation_size: int
    width: int = 64

    @staticmethod
    def associated_class() -> type[Model]:
        return UavCritic
