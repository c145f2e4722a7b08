"""Behaviour cloning and DAgger. They differ in who flies while the expert labels."""

from pathlib import Path

import numpy as np
import torch
from stable_baselines3.common.utils import update_learning_rate

from kswarm_agents.inference.forward import Network
from kswarm_agents.training.labels import (
    MAX_REGRET,
    Labels,
    LabelStore,
    Teacher,
    join,
    load_labels,
    read_dataset,
    save_labels,
)
from kswarm_agents.training.learner import Learner, Start
from kswarm_agents.training.network import SwarmPolicy
from kswarm_agents.training.settings import CloningSettings, DaggerSettings
from kswarm_env import OBSERVATION_LAYOUT
from kswarm_env.inputs.limits import MAX_WORLDS, check_memory
from kswarm_env.views.spaces import action_space, observation_space

LABELS = "labels"  # the folder of a run that keeps each round's, so that resuming need not ask the expert again
_EXPERT_ROUNDS = 2  # DAgger's learner flies only once it has had something to learn from


def imitation_loss(logs: torch.Tensor, regrets: torch.Tensor, settings: CloningSettings) -> torch.Tensor:
    """Return the cross-entropy with soft labels, plus the expected regret.

    Many actions are near ties, which hard labels would make the network memorise. The second term tells a mistake
    that loses a moment from one that collides.
    """
    targets = (-regrets / settings.temperature).softmax(dim=1) * (logs > -1e6)
    return (settings.regret * logs.softmax(dim=1) * regrets - targets * logs).sum(dim=1).mean()


class Imitator(Learner):
    """A round gathers some labelled steps, then learns from a sample of all so far. Cloning `data` gathers nothing."""

    def __init__(self, start: Start) -> None:
        super().__init__(start)
        self._settings: CloningSettings = start.settings
        self._folder, self._layout, self._store = start.out / LABELS, start.layout, LabelStore(start.layout)
        self._generator = np.random.default_rng(start.seed)
        self._is_dagger = isinstance(start.settings, DaggerSettings)
        self.policy = SwarmPolicy(observation_space(start.layout), action_space(), lambda _: 0.0, width=start.width)
        if self._settings.data:
            self._store.add(read_dataset(self._settings.data, start.layout))
        self._teachers: list[Teacher] = []
        self._round_steps = self._settings.rows * self._settings.rollout
        if self._settings.data and not self._is_dagger:
            self.default_steps = max(self._store.count, self.default_steps)
        else:
            self._hire_teachers(start)

    def _hire_teachers(self, start: Start) -> None:
        for index, (scenario, count) in enumerate(start.worlds()):
            self._teachers.append(Teacher(start.settings.expert, scenario, count, start.seed + index * MAX_WORLDS))
        self._round_steps = sum(teacher.rows for teacher in self._teachers) * self._settings.rollout
        check_memory("a rollout", 4 * start.layout.size * self._round_steps)
        for steps in range(0, start.steps, self._round_steps):
            self._store.add(load_labels(self._path(steps), start.layout))

    def _path(self, steps: int) -> Path:
        return self._folder / f"{steps:012d}.npz"

    def learn_round(self, steps: int, learning_rate: float) -> tuple[int, dict[str, float]]:
        if self._teachers:
            self._gather(steps)
        update_learning_rate(self.policy.optimizer, learning_rate)
        size = self._settings.batch_size
        updates = -(-self._settings.epochs * self._round_steps // size)
        loss, regret = np.mean(
            [self._update(self._store.sample(size, self._generator)) for _ in range(updates)], axis=0
        )
        return self._round_steps, {"train/loss": loss, "train/regret": regret, "train/learning_rate": learning_rate}

    def _gather(self, steps: int) -> None:
        can_fly = self._settings.init or steps >= _EXPERT_ROUNDS * self._round_steps
        student = Network(self.policy.weights(), layout=self._layout) if self._is_dagger and can_fly else None
        labels = join([teacher.gather(self._settings.rollout, student) for teacher in self._teachers])
        self._folder.mkdir(exist_ok=True)
        save_labels(self._path(steps), labels, self._layout)
        self._store.add(labels)

    def _update(self, batch: Labels) -> tuple[float, float]:
        """Take a gradient step. Return the loss, and the mean regret of the most likely actions."""
        if self._layout.is_raw and not self._is_dagger:
            # In the expert's own flights the last input nearly always is the label, and a clone would only repeat it.
            # Each step gets another's, so the network learns to ignore it.
            last_inputs = batch.observations[:, OBSERVATION_LAYOUT["last_input"]]
            last_inputs[:] = np.roll(last_inputs, 1, axis=0)
        observations, regrets, masks = map(torch.from_numpy, (*batch, batch.masks))
        regrets = regrets.clamp(max=MAX_REGRET)
        logs = self.policy.log_probabilities(observations, masks)
        loss = imitation_loss(logs, regrets, self._settings)
        self.policy.optimizer.zero_grad()
        loss.backward()
        self.policy.optimizer.step()
        return loss.item(), regrets.gather(1, logs.argmax(dim=1, keepdim=True)).mean().item()
