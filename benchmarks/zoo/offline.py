"""The learners that read a dataset: cloning, and IQL and CQL by TorchRL's losses."""

import runpy
from collections.abc import Iterator
from pathlib import Path

import minari
import numpy as np
import torch
from run import Run
from tensordict import TensorDict
from tensordict.nn import TensorDictModule
from torchrl.modules import MLP, ProbabilisticActor, QValueActor
from torchrl.objectives import DiscreteCQLLoss, DiscreteIQLLoss, SoftUpdate

from kswarm_agents.datasets import dataset_layout
from kswarm_agents.files.mlp import save_mlp
from kswarm_env import NUM_ACTIONS

_CLONE = Path(__file__).parents[2] / "examples" / "clone.py"


def by_torch(run: Run) -> Path:
    clone = runpy.run_path(str(_CLONE))["clone"]
    return _train(run, clone(minari.MinariDataset(run.dataset / "data"), run.budget, **run.settings["options"]))


def by_torchrl(run: Run) -> Path:
    data = transitions(minari.MinariDataset(run.dataset / "data"))
    return _train(run, _learn(run.learner, data, run.budget, **run.settings["options"]))


def _train(run: Run, networks: Iterator[torch.nn.Sequential]) -> Path:
    def save() -> Path:
        save_mlp(run.folder / "policy.mlp", network, dataset_layout(run.dataset))
        return run.folder / "policy.mlp"

    for step, network in enumerate(networks, 1):  # noqa: B007 (`save` reads it)
        run.progress(step, save)
    return save()


def transitions(dataset: minari.MinariDataset) -> TensorDict:
    """Return every step as TorchRL's losses want it."""
    steps = [
        (each.observations[:-1], each.actions, each.observations[1:], each.rewards, each.terminations, each.truncations)
        for each in dataset.iterate_episodes()
    ]
    before, actions, after, *ends = (torch.from_numpy(np.concatenate(part)) for part in zip(*steps, strict=True))
    rewards, terminated, truncated = (each[:, None] for each in ends)
    outcome = {
        "observation": after,
        "reward": rewards.float(),
        "terminated": terminated,
        "done": terminated | truncated,
    }
    return TensorDict({"observation": before, "action": actions, "next": outcome}, [len(actions)])


def _learn(
    learner: str,
    data: TensorDict,
    steps: int,
    width: int,
    batch_size: int,
    learning_rate: float,
    gamma: float,
    tau: float,
    conservatism: float = 0.0,
    **options: float,
) -> Iterator[torch.nn.Sequential]:
    def network(outputs: int) -> MLP:
        return MLP(data["observation"].shape[1], outputs, num_cells=[width, width], activation_class=torch.nn.ReLU)

    def module(layers: MLP, key: str) -> TensorDictModule:
        return TensorDictModule(layers, ["observation"], [key])

    policy = network(NUM_ACTIONS)
    if learner == "iql":
        actor = ProbabilisticActor(
            module(policy, "logits"), ["logits"], distribution_class=torch.distributions.Categorical
        )
        critics = module(network(NUM_ACTIONS), "state_action_value"), module(network(1), "state_value")
        loss = DiscreteIQLLoss(actor, *critics, action_space="categorical", loss_function="l2", **options)
        weights = {"loss_actor": 1.0, "loss_qvalue": 1.0, "loss_value": 1.0}
    else:
        loss = DiscreteCQLLoss(QValueActor(policy, action_space="categorical"), action_space="categorical", **options)
        weights = {"loss_qvalue": 1.0, "loss_cql": conservatism}
    loss.make_value_estimator(gamma=gamma)
    targets, optimizer = SoftUpdate(loss, tau=tau), torch.optim.Adam(loss.parameters(), learning_rate, foreach=True)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, steps)
    for _ in range(steps):
        terms = loss(data[torch.randint(len(data), (batch_size,))])
        optimizer.zero_grad()
        sum(weight * terms[name] for name, weight in weights.items()).backward()
        optimizer.step()
        schedule.step()
        targets.step()
        yield policy
