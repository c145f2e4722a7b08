"""Reads a dataset by whole episodes, with all their UAVs and the global state, for offline multi-agent learning."""

import itertools
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kswarm_agents.datasets.catalogue import Entry, find_datasets
from kswarm_agents.datasets.reading import open_flights, recorded_scenario
from kswarm_env import KSwarmError
from kswarm_env.core.vehicles.actions import checked_actions
from kswarm_env.core.worlds import Worlds
from kswarm_env.machinery.arrays import Array
from kswarm_env.views.spaces import global_state


class TeamEpisode(NamedTuple):
    """T steps of N UAVs."""

    seed: int
    observations: Array  # (T + 1, N, size)
    states: Array  # (T + 1, state size), as `env.state()` gives them
    actions: Array  # (T, N) as flown; velocities, here and below, are (T, N, 4)
    expert_actions: Array  # (T, N)
    action_masks: Array  # (N, 13) bool
    rewards: Array  # (T, N)
    costs: Array  # (T, N)
    success: Array  # (N,) bool
    terminated: bool  # if not, it was truncated


def read_team_episodes(folder: str | os.PathLike[str]) -> Iterator[TeamEpisode]:
    """Yield the episodes of a dataset, or of all in a folder. States are not stored: each episode is flown again."""
    datasets = find_datasets(folder)
    for dataset, worlds in [(dataset, _world_of(dataset)) for dataset in datasets]:
        with open_flights(dataset) as flights:
            while team := list(itertools.islice(flights, worlds.num_uavs)):
                yield _episode(team, worlds, dataset)


def _world_of(dataset: Entry) -> Worlds:
    if len(dataset.runs) != 1:
        raise KSwarmError(f"{dataset.folder} is a combination; read the teams from its parts")
    for option in ("successes_only", "until_arrival"):
        if dataset.runs[0].get(option):
            flag = option.replace("_", "-")
            raise KSwarmError(f"{dataset.folder} was collected with --{flag}, so it does not hold whole teams")
    return Worlds(recorded_scenario(dataset.runs[0], dataset.folder).bare(), 1)


def _episode(team: list[Any], worlds: Worlds, dataset: Entry) -> TeamEpisode:
    def stacked(key: str) -> Array:
        return np.stack([flight[key][:] for flight in team], axis=1)

    seed, observations, actions = int(team[0].attrs["seed"]), stacked("observations"), stacked("actions")
    worlds.reset(worlds.seeds_from(seed))
    states = [global_state(worlds)[0]]
    for joint in actions:
        worlds.step(checked_actions(joint[None], worlds.shape, dataset.control))
        states.append(global_state(worlds)[0])
    goal = dataset.layout["goal_direction"]
    if not np.allclose(worlds.observations[0, :, goal], observations[-1, :, goal], atol=1e-3):
        raise KSwarmError(f"{dataset.folder}: episode {seed} does not replay; has a file of its scenario changed?")
    labels, masks = stacked("infos/expert_action")[:-1], worlds.action_masks.astype(bool)
    ends = stacked("infos/success")[-1], bool(team[0]["terminations"][-1])
    signals = stacked("rewards"), stacked("infos/cost")[1:]
    return TeamEpisode(seed, observations, np.array(states), actions, labels, masks, *signals, *ends)
