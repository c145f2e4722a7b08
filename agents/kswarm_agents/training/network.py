"""The one SB3 policy that cloning, DAgger and PPO all train. `kswarm_agents.forward` is its torch-free twin."""

from typing import Any

import torch
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from kswarm_agents.archives import FORMAT
from kswarm_agents.checkpoints import Checkpoint
from kswarm_agents.features import BODY_FEATURES, OWN_FEATURES, features_of
from kswarm_env.core.observing.standard import PLANAR
from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS, action_mask
from kswarm_env.machinery.arrays import Array

DEFAULT_WIDTH = 128
MASKED = -1e9  # added to the logit of a mode that leaves the plane
_VALUE_SCALE = 5.0  # returns are of this size, and a layer learns outputs near 1 soonest


class SwarmPolicy(ActorCriticPolicy):
    """An actor-critic that ignores the order of neighbours and obstacles. Use it as `PPO(SwarmPolicy, env)`.

    One layer encodes each body, and the codes are summed. That and the UAV's own features feed a trunk of `width`
    units, on which the actor and the critic each have a hidden layer of half as many.
    """

    checkpoint_format = FORMAT  # SB3 copies this into a saved model's JSON
    planar_mask: Tensor

    def __init__(self, *args: Any, width: int = DEFAULT_WIDTH, **kwargs: Any) -> None:
        self.width = width
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        code, hidden = self.width // 4, self.width // 2
        self.encoder = nn.Linear(BODY_FEATURES, code, bias=False)  # so that an absent body adds nothing
        self.trunk = nn.Linear(OWN_FEATURES + code, self.width)
        self.actor, self.action_net = nn.Linear(self.width, hidden), nn.Linear(hidden, NUM_ACTIONS)
        self.critic, self.value_net = nn.Linear(self.width, hidden), nn.Linear(hidden, 1)
        gains = {self.encoder: 0.5, self.action_net: 0.01, self.value_net: 0.1}
        for layer in (self.encoder, self.trunk, self.actor, self.action_net, self.critic, self.value_net):
            self.init_weights(layer, gains.get(layer, 2**0.5))
        self.register_buffer("planar_mask", MASKED * torch.tensor(action_mask(True) == 0), persistent=False)
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-5, fused=True)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"width": self.width}

    def weights(self) -> dict[str, Array]:
        """Return a copy of the state dict."""
        return {name: tensor.cpu().numpy().copy() for name, tensor in self.state_dict().items()}

    def moments(self) -> dict[str, Array]:
        """Return a copy of the optimiser's state."""
        states = {name: self.optimizer.state.get(parameter, {}) for name, parameter in self.named_parameters()}
        return {f"{name}/{key}": value.cpu().numpy().copy() for name in states for key, value in states[name].items()}

    def restore(self, checkpoint: Checkpoint) -> None:
        """Take a checkpoint's weights, and the optimiser's state where it has a whole one."""
        self.load_state_dict({name: torch.tensor(array) for name, array in checkpoint.weights.items()})
        for name, parameter in self.named_parameters():
            shapes = {"step": (), "exp_avg": parameter.shape, "exp_avg_sq": parameter.shape}
            saved = {key: checkpoint.optimizer.get(f"{name}/{key}") for key in shapes}
            if all(array is not None and array.shape == shapes[key] for key, array in saved.items()):
                self.optimizer.state[parameter] = {key: parameter.new_tensor(array) for key, array in saved.items()}

    def _encode(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        own, bodies, order = (
            torch.from_numpy(part).to(self.device) for part in features_of(observations.cpu().numpy())
        )
        pooled = self.encoder(bodies).relu_().sum(dim=1)
        return self.trunk(torch.cat([own, pooled], dim=1)).relu_(), order

    def _log_probabilities(self, observations: Tensor, trunk: Tensor, order: Tensor) -> Tensor:
        logits = self.action_net(self.actor(trunk).relu_()).gather(1, order)
        return (logits + (observations[:, PLANAR, None] > 0) * self.planar_mask).log_softmax(dim=1)

    def _values(self, trunk: Tensor) -> Tensor:
        return _VALUE_SCALE * self.value_net(self.critic(trunk).relu_())

    def log_probabilities(self, observations: Tensor) -> Tensor:
        """Return the log of each action's probability, (rows, 13)."""
        return self._log_probabilities(observations, *self._encode(observations))

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        trunk, order = self._encode(obs)
        logs = self._log_probabilities(obs, trunk, order)
        actions = logs.argmax(dim=1, keepdim=True) if deterministic else _sample(logs)
        return actions[:, 0], self._values(trunk), logs.gather(1, actions)[:, 0]

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        trunk, order = self._encode(obs)
        logs = self._log_probabilities(obs, trunk, order)
        entropy = -(logs.softmax(dim=1) * logs).sum(dim=1)
        return self._values(trunk), logs.gather(1, actions.long().view(-1, 1))[:, 0], entropy

    def get_distribution(self, obs: Any) -> Distribution:
        return self.action_dist.proba_distribution(self.log_probabilities(obs))

    def predict_values(self, obs: Any) -> Tensor:
        return self._values(self._encode(obs)[0])


def _sample(logs: Tensor) -> Tensor:
    """Draw an action for each row, (rows, 1), from one random number; `Categorical` would take 13."""
    cumulative = logs.softmax(dim=1).cumsum(dim=1)
    return (cumulative[:, :-1] <= torch.rand_like(cumulative[:, -1:]) * cumulative[:, -1:]).sum(dim=1, keepdim=True)
