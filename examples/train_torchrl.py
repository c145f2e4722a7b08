"""Trains one shared policy by TorchRL's PPO, through its PettingZoo wrapper: python train_torchrl.py [ROUNDS]

It needs the extra `torchrl`. The wrapper steps one world in Python, so this is far slower than `kswarm train ppo`.
"""

import sys

import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import PettingZooWrapper
from torchrl.modules import MLP, MaskedCategorical, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

import kswarm_env

rounds = int(sys.argv[1]) if len(sys.argv) > 1 else 60
torch.manual_seed(0)
torch.set_num_threads(1)

# The agents uav_0, uav_1, ... become one group, "uav". Seeds from 2**62 up are episodes that no benchmark uses.
env = PettingZooWrapper(kswarm_env.parallel_env("clutter", time_limit=20.0), seed=2**62)


def network(outputs: int, key: str) -> TensorDictModule:
    layers = MLP(kswarm_env.OBSERVATION_SIZE, outputs, num_cells=[64, 64])
    return TensorDictModule(layers, in_keys=[("uav", "observation")], out_keys=[("uav", key)])


actor = ProbabilisticActor(
    network(kswarm_env.NUM_ACTIONS, "logits"),
    in_keys={"logits": ("uav", "logits"), "mask": ("uav", "action_mask")},
    out_keys=[env.action_key],
    distribution_class=MaskedCategorical,
    return_log_prob=True,
)
loss = ClipPPOLoss(actor, network(1, "value"), normalize_advantage=True, normalize_advantage_exclude_dims=(-2,))
keys = {key: ("uav", key) for key in ("reward", "action", "value", "done", "terminated")}
loss.set_keys(**keys)
loss.make_value_estimator(gamma=0.9, lmbda=0.8)
optimizer = torch.optim.Adam(loss.parameters(), lr=3e-3)

for number in range(rounds):
    with torch.no_grad():
        episode = env.rollout(100, actor)
        loss.value_estimator(episode)
    for _ in range(8):
        terms = loss(episode)
        optimizer.zero_grad()
        (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
        optimizer.step()
    print(f"round {number}: return {episode['next', 'uav', 'reward'].sum(dim=0).mean():.2f}")
