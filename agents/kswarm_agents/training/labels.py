"""Steps that an expert has labelled: how they are gathered, read from a dataset, and kept."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kswarm_agents.datasets import dataset_layout, read_action_masks, read_demonstrations
from kswarm_agents.files.archives import STANDARD, read_archive, take_layout, write_archive
from kswarm_agents.inference.masks import allowed_actions, needs_masks
from kswarm_env import NUM_ACTIONS, BatchEnv, KSwarmError, Layout, Pilot, Scenario
from kswarm_env.core.vehicles.kinematics import HOVER
from kswarm_env.inputs.limits import check_memory
from kswarm_env.machinery.arrays import Array

MAX_REGRET = 5.0  # s; the cost of an unsafe action is so large that it would drown everything else


class Labels(NamedTuple):
    """Observations, and how much worse than the expert's choice each action is in them."""

    observations: Array  # (n, size) float32
    regrets: Array  # (n, 13) float32, from 0 to MAX_REGRET; inf where only a mask tells that it is barred

    @property
    def masks(self) -> Array:
        """(n, 13) bool, the actions that may be chosen."""
        return allowed_actions(self.observations, np.isfinite(self.regrets))


def label(observations: Array, actions: Array, costs: Array | None, masks: Array | None = None) -> Labels:
    """Return the labels for an expert's actions (n,) and costs (n, 13). Without costs, all other actions are bad."""
    masked = ~allowed_actions(observations, masks)
    if costs is None:
        flown = np.where(masked[np.arange(len(actions)), actions], HOVER, actions)
        costs = MAX_REGRET * (np.arange(NUM_ACTIONS) != flown[:, None])
    costs = np.where(masked, np.finfo(np.float32).max, np.nan_to_num(np.asarray(costs, np.float32), nan=np.inf))
    regrets = np.where(masked, MAX_REGRET, np.minimum(costs - costs.min(axis=1, keepdims=True), MAX_REGRET))
    regrets[masked & allowed_actions(observations)] = np.inf
    return Labels(observations.astype(np.float32, copy=False), regrets.astype(np.float32))


def join(parts: Sequence[Labels]) -> Labels:
    """Return the steps of all parts, in order."""
    return Labels(*map(np.concatenate, zip(*parts, strict=True)))


def read_dataset(folder: str, layout: Layout = STANDARD) -> Labels:
    """Return the labels in a dataset from `kswarm collect`."""
    layout.require(dataset_layout(folder), folder)
    found = read_demonstrations(folder)
    if found.expert_actions.ndim > 1:
        raise KSwarmError(f"kswarm train needs modes, but {folder} holds velocities; read_demonstrations reads them")
    if not len(found.observations):
        raise KSwarmError(f"{folder} holds no steps to learn from")
    return label(found.observations, found.expert_actions, found.action_costs, read_action_masks(folder)[found.episode])


def save_labels(path: Path, labels: Labels, layout: Layout = STANDARD) -> None:
    """Write labels, whole or not at all."""
    write_archive(path, labels._asdict(), layout)


def load_labels(path: Path, layout: Layout = STANDARD) -> Labels:
    """Return what `save_labels` wrote."""
    arrays = read_archive(path)
    layout.require(take_layout(arrays, path), path)
    count = arrays.get("regrets", np.zeros(0)).size // NUM_ACTIONS
    shapes = {"observations": (count, layout.size), "regrets": (count, NUM_ACTIONS)}
    if {name: array.shape for name, array in arrays.items()} != shapes:
        raise KSwarmError(f"{path} does not hold labelled steps")
    return Labels(**arrays)


class Teacher:
    """A batch of worlds in which an expert labels every step, whoever flies."""

    def __init__(self, expert: str, scenario: Scenario, num_worlds: int, seed: int) -> None:
        self._env = BatchEnv(scenario, num_worlds)
        self._observations, _ = self._env.reset(seed=seed)
        self._expert = Pilot(expert, self._env)
        if self._expert.policy.control != "modes":
            raise KSwarmError(
                f"kswarm train needs an expert with modes, such as smpc-v3, but {expert} gives velocities"
            )
        self.rows = num_worlds * scenario.num_uavs

    def gather(self, steps: int, student: Callable[..., Array] | None) -> Labels:
        """Fly on for some steps, by the student's actions if there is one. It gets `action_masks` if it needs them."""
        parts, masks = [], self._env.worlds.briefing.action_masks
        by_row = np.tile(masks, (self._env.num_worlds, 1))
        options = {"action_masks": masks} if needs_masks(masks) else {}
        for _ in range(steps):
            actions, costs = self._expert.actions(), self._expert.policy.action_costs
            rows = self._observations.reshape(self.rows, -1)
            parts.append(label(rows, actions.ravel(), None if costs is None else costs.reshape(self.rows, -1), by_row))
            self._observations, *_ = self._env.step(student(self._observations, **options) if student else actions)
        return join(parts)


class LabelStore:
    """All labels so far, in arrays that grow."""

    def __init__(self, layout: Layout = STANDARD) -> None:
        self._room = Labels(np.empty((0, layout.size), np.float32), np.empty((0, NUM_ACTIONS), np.float32))
        self.count = 0

    def add(self, labels: Labels) -> None:
        """Append some labels."""
        end = self.count + len(labels.regrets)
        if end > len(self._room.regrets):
            check_memory("the labelled steps", sum(array.itemsize * array.shape[1] for array in self._room) * end)
            grown = Labels(*(np.empty((end * 3 // 2, array.shape[1]), array.dtype) for array in self._room))
            for new, old in zip(grown, self._room, strict=True):
                new[: self.count] = old[: self.count]
            self._room = grown
        for room, added in zip(self._room, labels, strict=True):
            room[self.count : end] = added
        self.count = end

    def sample(self, size: int, generator: np.random.Generator) -> Labels:
        """Draw steps at random."""
        rows = generator.integers(self.count, size=size)
        return Labels(*(array[rows] for array in self._room))
