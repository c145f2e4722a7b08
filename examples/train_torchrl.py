"""Trains one shared policy by TorchRL's PPO on the batched environment: python train_torchrl.py [ROUNDS]

It needs the extra `torchrl`.
Then: kswarm bench --scenario clutter --policy torchrl_clutter.mlp --out runs/torchrl_clutter
"""

import sys

try:
    import torch
    from tensordict.nn import TensorDictModule
    from torchrl.modules import MLP, MaskedCategorical, ProbabilisticActor
    from torchrl.objectives import ClipPPOLoss
except ImportError as error:
    sys.exit(f'{error}; in a clone of kswarm, run: pip install ".[torchrl]"')

import kswarm_env
from kswarm_agents.files.mlp import save_mlp

rounds = int(sys.argv[1]) if len(sys.argv) > 1 else 60
torch.manual_seed(0)
torch.set_num_threads(1)  # a network this small gains nothing from more

env = kswarm_env.torchrl_env("clutter", num_worlds=64, stagger=True, observation="compact")
current = env.reset(seed=2**62)  # episodes that no benchmark uses


def network(outputs: int, key: str) -> TensorDictModule:
    layers = MLP(env.observation_layout.size, outputs, num_cells=[64, 64], activation_class=torch.nn.ReLU)
    return TensorDictModule(layers, in_keys=[("agents", "observation")], out_keys=[("agents", key)])


logits = network(kswarm_env.NUM_ACTIONS, "logits")
actor = ProbabilisticActor(
    logits,
    in_keys={"logits": ("agents", "logits"), "mask": ("agents", "action_mask")},
    out_keys=[env.action_key],
    distribution_class=MaskedCategorical,
    return_log_prob=True,
)
loss = ClipPPOLoss(actor, network(1, "value"), loss_critic_type="l2")
loss.set_keys(**{key: ("agents", key) for key in ("reward", "action", "value", "done", "terminated")})
loss.make_value_estimator(gamma=0.97, lmbda=0.9)
optimizer = torch.optim.Adam(loss.parameters())

for number in range(rounds):
    optimizer.param_groups[0]["lr"] = 3e-3 * (1 - number / rounds)
    with torch.no_grad():
        steps = []
        for _ in range(32):
            step, current = env.step_and_maybe_reset(actor(current))
            steps.append(step)
        batch = torch.stack(steps, dim=1)
        rewards = batch["next", "agents", "reward"]
        for key in ("done", "terminated"):  # a world's UAVs end together
            batch["next", "agents", key] = batch["next", key].unsqueeze(-1).expand_as(rewards)
        frames = loss.value_estimator(batch).reshape(-1)
    for _ in range(2):
        for rows in torch.randperm(len(frames)).split(256):
            terms = loss(frames[rows])
            optimizer.zero_grad()
            (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
            torch.nn.utils.clip_grad_norm_(loss.parameters(), 5.0)
            optimizer.step()
    print(f"round {number}: reward per step {rewards.mean():.3f}")

save_mlp("torchrl_clutter.mlp", logits.module, env.observation_layout)
