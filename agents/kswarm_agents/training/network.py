"""The one SB3 policy that cloning, DAgger and PPO all train. `inference.forward` is its torch-free twin."""

import dataclasses
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from kswarm_agents.files.archives import WITHOUT_BLOCKS, parse_layout
from kswarm_agents.files.checkpoints import Checkpoint
from kswarm_agents.inference.features import (
    BODY_FEATURES,
    FRAME_FEATURES,
    NUM_BODIES,
    OWN_FEATURES,
    block_columns,
    block_features,
    features_of,
)
from kswarm_agents.inference.forward import weight_shapes, width_of
from kswarm_agents.training.privileged import PRIVILEGED_FEATURES
from kswarm_baselines.primitives.risks import block_named
from kswarm_env.core.observing.layout import Layout
from kswarm_env.core.observing.standard import PLANAR
from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS, action_mask
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array

DEFAULT_WIDTH = 128
MASKED = -1e9  # added to the logit of a mode that may not be chosen
_VALUE_SCALE = 5.0  # returns are of this size, and a layer learns outputs near 1 soonest


class SwarmPolicy(ActorCriticPolicy):
    """An actor-critic that ignores the order of neighbours and obstacles. Use it as `PPO(SwarmPolicy, env)`.

    One layer encodes each body, and the codes are summed. That and the UAV's own features feed a trunk of `width`
    units, on which the actor and the critic each have a hidden layer of half as many.

    The observation's blocks feed the trunk too. They are not turned into the goal frame, so a network with blocks has
    a second set of logits, in the body frame, which is added to the first.

    All that is for the raw observation. Any other feeds the trunk as it is, so the network is then a plain MLP.
    """

    checkpoint_format = WITHOUT_BLOCKS  # SB3 copies this into a saved model's JSON, beside the space's blocks
    planar_mask: Tensor

    def __init__(self, *args: Any, width: int = DEFAULT_WIDTH, **kwargs: Any) -> None:
        self.width = width
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.layout = parse_layout(getattr(self.observation_space, "kswarm_blocks", "[]"), "the observation space")
        self._prepared = hasattr(self.observation_space, "kswarm_prepared")  # see `Prepared`
        raw, blocks, shapes = self.layout.is_raw, block_features(self.layout), weight_shapes(self.width, self.layout)
        own, bodies = (OWN_FEATURES, NUM_BODIES) if raw else (self.layout.size, 0)
        self._widths = [own, bodies * BODY_FEATURES, NUM_ACTIONS, blocks, NUM_ACTIONS]  # of a prepared row

        def linear(name: str) -> nn.Linear:
            outputs, inputs = shapes[f"{name}.weight"]
            return nn.Linear(inputs, outputs, bias=f"{name}.bias" in shapes)

        self.encoder = linear("encoder") if raw else None  # it has no bias, so that an absent body adds nothing
        self.trunk, self.actor, self.action_net = linear("trunk"), linear("actor"), linear("action_net")
        self.critic, self.value_net = linear("critic"), linear("value_net")
        gains = {self.encoder: 0.5, self.action_net: 0.01, self.value_net: 0.1}
        for layer in filter(None, (self.encoder, self.trunk, self.actor, self.action_net, self.critic, self.value_net)):
            self.init_weights(layer, gains.get(layer, 2**0.5))
        if blocks:  # it starts as blind to the goal frame as a network without blocks
            self.trunk.weight.data[:, -blocks : FRAME_FEATURES - blocks] = 0.0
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
        if self._prepared:
            own, bodies, order, blocks, *_ = self._unpack(observations)
        else:
            features = features_of(observations.cpu().numpy(), self.layout)
            own, bodies, order, blocks = (torch.from_numpy(part).to(self.device) for part in features.with_blocks)
        if not self.encoder:
            return self.trunk(own).relu_(), order.long()
        # The trunk takes its inputs one by one, so that no gradient is computed for the features.
        inputs = own, _pool(self.encoder, bodies), blocks
        trunk: Tensor = self.trunk.bias
        for part, weights in zip(inputs, self.trunk.weight.split([each.shape[1] for each in inputs], 1), strict=True):
            trunk = trunk.addmm(part, weights.T)
        return trunk.relu_(), order.long()

    def _unpack(self, rows: Tensor) -> tuple[Tensor, ...]:
        """Return the four `Features`, the masks and the privileged state in prepared rows."""
        return rows.split([*self._widths, rows.shape[1] - sum(self._widths)], dim=1)

    def _log_probabilities(
        self, observations: Tensor, trunk: Tensor, order: Tensor, masks: Tensor | None = None
    ) -> Tensor:
        outputs = self.action_net(self.actor(trunk).relu_())
        logits = outputs.gather(1, order) + outputs[:, NUM_ACTIONS:] if self._widths[3] else outputs.gather(1, order)
        masks = self._unpack(observations)[4] if self._prepared else masks
        barred = (observations[:, PLANAR, None] > 0) * self.planar_mask if masks is None else MASKED * (masks == 0)
        return (logits + barred).T.log_softmax(dim=0).T  # see `_probabilities`

    def _values(self, observations: Tensor, trunk: Tensor) -> Tensor:
        return _VALUE_SCALE * self.value_net(self.critic(trunk).relu_())

    def log_probabilities(self, observations: Tensor, masks: Tensor | None = None) -> Tensor:
        """Return the log of each action's probability, (rows, 13). Without `masks`, the observations tell them."""
        return self._log_probabilities(observations, *self._encode(observations), masks)

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        trunk, order = self._encode(obs)
        logs = self._log_probabilities(obs, trunk, order)
        actions = logs.argmax(dim=1, keepdim=True) if deterministic else _sample(logs)
        return actions[:, 0], self._values(obs, trunk), logs.gather(1, actions)[:, 0]

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        trunk, order = self._encode(obs)
        logs = self._log_probabilities(obs, trunk, order)
        entropy = -(_probabilities(logs) * logs).sum(dim=1)
        return self._values(obs, trunk), logs.gather(1, actions.long().view(-1, 1))[:, 0], entropy

    def get_distribution(self, obs: Any) -> Distribution:
        return self.action_dist.proba_distribution(self.log_probabilities(obs))

    def predict_values(self, obs: Any) -> Tensor:
        return self._values(obs, self._encode(obs)[0])


class CentralPolicy(SwarmPolicy):
    """A `SwarmPolicy` on `Prepared` rows, whose critic is a network apart that is also told the privileged state.

    That critic is not among the `weights`, but among the `moments`: only resuming needs it.
    """

    def _build(self, lr_schedule: Schedule) -> None:
        super()._build(lr_schedule)
        if not self._prepared:
            raise KSwarmError("a central critic is told the true state only in train_ppo")
        inputs = self._widths[0] + block_features(self.layout) + PRIVILEGED_FEATURES
        layers = [nn.Linear(inputs, self.width), nn.Linear(self.width, self.width // 2), nn.Linear(self.width // 2, 1)]
        for layer, gain in zip(layers, (2**0.5, 2**0.5, 0.1), strict=True):
            self.init_weights(layer, gain)
        self.central = nn.Sequential(layers[0], nn.ReLU(True), layers[1], nn.ReLU(True), layers[2])
        self.optimizer.add_param_group({"params": self.central.parameters()})

    def _values(self, observations: Tensor, trunk: Tensor) -> Tensor:
        own, _, _, blocks, _, privileged = self._unpack(observations)
        return _VALUE_SCALE * self.central(torch.cat([own, blocks, privileged], dim=1))

    def weights(self) -> dict[str, Array]:
        return {name: array for name, array in super().weights().items() if not name.startswith("central.")}

    def moments(self) -> dict[str, Array]:
        return super().moments() | {
            name: array for name, array in super().weights().items() if name.startswith("central.")
        }

    def restore(self, checkpoint: Checkpoint) -> None:
        own = {name: checkpoint.optimizer.get(name, array) for name, array in super().weights().items()}
        super().restore(dataclasses.replace(checkpoint, weights=own | checkpoint.weights))


def widened(checkpoint: Checkpoint, layout: Layout, source: object) -> Checkpoint:
    """Return a network that acts as the checkpoint's does, for a layout with more blocks. Their weights are 0."""
    old, width = checkpoint.layout, width_of(checkpoint.weights)
    if not (old.is_raw and layout.is_raw):
        return _with_more_inputs(checkpoint, layout, source)
    names = {name: name for name in old.blocks}
    if (forecast := block_named(old, "forecast")) and (other := block_named(layout, "forecast")):
        names[forecast] = other  # its features mean the same under any settings
    columns, known = block_columns(layout), block_columns(old)
    if any(name not in columns or _size(columns[name]) != _size(known[block]) for block, name in names.items()):
        layout.require(old, source)
    weights = {name: np.zeros(shape, np.float32) for name, shape in weight_shapes(width, layout).items()}
    first = weight_shapes(width)["trunk.weight"][1]
    for name, array in checkpoint.weights.items():
        shared = array[:, : first + FRAME_FEATURES] if name == "trunk.weight" else array
        weights[name][tuple(map(slice, shared.shape))] = shared
    before, after = checkpoint.weights["trunk.weight"][:, first:], weights["trunk.weight"][:, first:]
    for block, name in names.items():
        after[:, columns[name]] = before[:, known[block]]
    return Checkpoint(weights, layout=layout)


def _with_more_inputs(checkpoint: Checkpoint, layout: Layout, source: object) -> Checkpoint:
    old, before = checkpoint.layout, checkpoint.weights["trunk.weight"]
    kept = all(name in layout and _size(layout[name]) == _size(columns) for name, columns in old.items())
    if old.observation != layout.observation or not kept:
        layout.require(old, source)
    after = np.zeros((len(before), layout.size), np.float32)
    for name, columns in old.items():
        after[:, layout[name]] = before[:, columns]
    return Checkpoint(checkpoint.weights | {"trunk.weight": after}, layout=layout)


def _size(columns: slice) -> int:
    return int(columns.stop - columns.start)


def _pool(encoder: nn.Linear, bodies: Tensor) -> Tensor:
    """Return the sum of the codes of each row's bodies. Most are absent, and are skipped."""
    listed = bodies.reshape(-1, BODY_FEATURES)
    present = listed[:, 0].nonzero()[:, 0]
    codes = encoder(listed.index_select(0, present)).relu_()
    return codes.new_zeros(len(bodies), codes.shape[1]).index_add_(0, present // NUM_BODIES, codes)


def _probabilities(logs: Tensor) -> Tensor:
    """Return the softmax of each row. Rows of 13 are too short for torch's SIMD, so it works on the transpose."""
    return logs.T.softmax(dim=0).T


def _sample(logs: Tensor) -> Tensor:
    """Draw an action for each row, (rows, 1), from one random number; `Categorical` would take 13."""
    cumulative = _probabilities(logs).cumsum(dim=1)
    return (cumulative[:, :-1] <= torch.rand_like(cumulative[:, -1:]) * cumulative[:, -1:]).sum(dim=1, keepdim=True)
