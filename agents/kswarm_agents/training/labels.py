"""Steps that an expert has labelled: how they are gathered, read from a dataset, and kept."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kswarm_agents.archives import read_archive, write_archive
from kswarm_env import NUM_ACTIONS, OBSERVATION_SIZE, BatchEnv, KSwarmError, Pilot, Scenario
from kswarm_env.core.observing.standard import PLANAR
from kswarm_env.core.vehicles.kinematics import HOVER, OUT_OF_PLANE
from kswarm_env.inputs.limits import check_memory
from kswarm_env.machinery.arrays import Array

MAX_REGRET = 5.0  # s; the cost of an unsafe action is so large that it would drown everything else


class Labels(NamedTuple):
    """Observations, and how much worse than the expert's choice each action is in them."""

    observations: Array  # (n, size) float32
    regrets: Array  # (n, 13) float32, from 0 to MAX_REGRET


def label(observations: Array, actions: Array, costs: Array | None) -> Labels:
    """Return the labels for an expert's actions (n,) and costs (n, 13). Without costs, all other actions are bad."""
    masked = (observations[:, PLANAR, None] > 0) & np.isin(np.arange(NUM_ACTIONS), OUT_OF_PLANE)
    if costs is None:
        flown = np.where(masked[np.arange(len(actions)), actions], HOVER, actions)
        costs = MAX_REGRET * (np.arange(NUM_ACTIONS) != flown[:, None])
    costs = np.where(masked, np.finfo(np.float32).max, np.nan_to_num(np.asarray(costs, np.float32), nan=np.inf))
    regrets = np.where(masked, MAX_REGRET, np.minimum(costs - costs.min(axis=1, keepdims=True), MAX_REGRET))
    return Labels(observations.astype(np.float32, copy=False), regrets.astype(np.float32))


def join(parts: Sequence[Labels]) -> Labels:
    """Return the steps of all parts, in order."""
    return Labels(*map(np.concatenate, zip(*parts, strict=True)))


def read_dataset(folder: str) -> Labels:
    """Return the labels in a dataset from `kswarm collect`."""
    from kswarm_agents.datasets import read_demonstrations

    found = read_demonstrations(folder)
    if not len(found.observations):
        raise KSwarmError(f"{folder} holds no steps to learn from")
    return label(found.observations, found.expert_actions, found.action_costs)


def save_labels(path: Path, labels: Labels) -> None:
    """Write labels, whole or not at all."""
    write_archive(path, labels._asdict())


def load_labels(path: Path) -> Labels:
    """Return what `save_labels` wrote."""
    arrays = read_archive(path)
    count = arrays.get("regrets", np.zeros(0)).size // NUM_ACTIONS
    shapes = {"observations": (count, OBSERVATION_SIZE), "regrets": (count, NUM_ACTIONS)}
    if {name: array.shape for name, array in arrays.items()} != shapes:
        raise KSwarmError(f"{path} does not hold labelled steps")
    return Labels(**arrays)


class Teacher:
    """A batch of worlds in which an expert labels every step, whoever flies."""

    def __init__(self, expert: str, scenario: Scenario, num_worlds: int, seed: int) -> None:
        self._env = BatchEnv(scenario, num_worlds)
        self._observations, _ = self._env.reset(seed=seed)
        self._expert = Pilot(expert, self._env)
        self.rows = num_worlds * scenario.num_uavs

    def gather(self, steps: int, student: Callable[[Array], Array] | None) -> Labels:
        """Fly on for some steps, by the student's actions if there is one."""
        parts = []
        for _ in range(steps):
            actions, costs = self._expert.actions(), self._expert.policy.action_costs
            rows = self._observations.reshape(self.rows, -1)
            parts.append(label(rows, actions.ravel(), None if costs is None else costs.reshape(self.rows, -1)))
            self._observations, *_ = self._env.step(student(self._observations) if student else actions)
        return join(parts)


class LabelStore:
    """All labels so far, in arrays that grow."""

    def __init__(self) -> None:
        self._room = Labels(np.empty((0, OBSERVATION_SIZE), np.float32), np.empty((0, NUM_ACTIONS), np.float32))
        self.count = 0

    def add(self, labels: Labels) -> None:
        """Append some labels."""
        end = self.count + len(labels.regrets)
        if end > len(self._room.regrets):
            check_memory("the labelled steps", 4 * (OBSERVATION_SIZE + NUM_ACTIONS) * end)
            grown = Labels(*(np.empty((end * 3 // 2, array.shape[1]), np.float32) for array in self._room))
            for new, old in zip(grown, self._room, strict=True):
                new[: self.count] = old[: self.count]
            self._room = grown
        for room, added in zip(self._room, labels, strict=True):
            room[self.count : end] = added
        self.count = end

    def sample(self, size: int, generator: np.random.Generator) -> Labels:
        """Draw steps at random."""
        rows = generator.integers(self.count, size=size)
        return Labels(self._room.observations[rows], self._room.regrets[rows])
