"""Reads the expert's labels out of datasets."""

import contextlib
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kswarm_agents.datasets.writing import FORMAT, FORMAT_KEY, observation_layout
from kswarm_env import NUM_ACTIONS, OBSERVATION_SIZE, KSwarmError, Scenario, load_scenario
from kswarm_env.errors import import_extra
from kswarm_env.inputs.limits import check_memory
from kswarm_env.machinery.arrays import Array
from kswarm_env.shards.folder import read_versioned
from kswarm_env.shards.sources import digest


class Demonstrations(NamedTuple):
    """Every step of some datasets, with what the expert would do there."""

    observations: Array  # (n, size) float32
    expert_actions: Array  # (n,)
    action_costs: Array | None  # (n, 13) float32, unless some of the data has none
    episode: Array  # (n,) which UAV's flight the step is from, counted through all the datasets


def read_demonstrations(folder: str | os.PathLike[str]) -> Demonstrations:
    """Read a dataset's own folder, or all datasets in the `--out` folder of `kswarm collect`."""
    import_extra("h5py", "data")
    sizes = {path: _checked_size(path) for path in _find(Path(folder))}
    total = sum(steps for _, steps in sizes.values())
    check_memory(f"the steps of {folder}", 4 * (OBSERVATION_SIZE + NUM_ACTIONS + 4) * total)
    observations, costs = (np.empty((total, width), np.float32) for width in (OBSERVATION_SIZE, NUM_ACTIONS))
    actions, episode = np.empty((2, total), np.int64)
    row, first_episode, costed = 0, 0, True
    for path, (episodes, steps) in sizes.items():
        rows, data = slice(row, row + steps), path.with_name("main_data.hdf5")
        try:
            costed &= _fill(data, episodes, observations[rows], actions[rows], costs[rows], episode[rows])
        except (OSError, KeyError, ValueError, RuntimeError) as error:
            raise KSwarmError(f"{data} is truncated or damaged: {error}") from None
        episode[rows] += first_episode
        row, first_episode = row + steps, first_episode + episodes
    return Demonstrations(observations, actions, costs if costed else None, episode)


def dataset_digest(folder: str | os.PathLike[str]) -> str:
    """Hash the steps that `read_demonstrations` would read."""
    return digest(data for path in _find(Path(folder)) for data in path.parent.glob("main_data.hdf5"))


def dataset_scenarios(folder: str | os.PathLike[str]) -> list[str | Scenario]:
    """Return the scenarios that were flown, each once: as it was typed if that still means the same, or else whole."""
    found: list[tuple[Scenario, str | Scenario]] = []
    for path in _find(Path(folder)):
        about = read_versioned(path, FORMAT, FORMAT_KEY)
        try:
            scenario = load_scenario(about["kswarm"]["scenario"])
        except (KeyError, TypeError, KSwarmError):
            raise KSwarmError(f"{path} holds no scenario that can be loaded; name one with --scenario") from None
        if scenario.tracks and not os.path.isfile(scenario.tracks.file):
            raise KSwarmError(f"{folder} was flown with {scenario.tracks.file}, which is not here; give --scenario")
        label, given = about["kswarm"].get("scenario_label", scenario.name), scenario
        with contextlib.suppress(KSwarmError):
            given = label if load_scenario(label) == scenario else scenario
        if all(scenario != seen for seen, _ in found):
            found.append((scenario, given))
    return [given for _, given in found]


def _find(folder: Path) -> list[Path]:
    found = [*folder.glob("data/metadata.json")] or sorted(folder.glob("[!.]*/data/metadata.json"))
    if not found and any(folder.glob(".*.unfinished")):
        raise KSwarmError(f"the dataset in {folder} is not finished; run its kswarm collect command again")
    if not found:
        raise KSwarmError(f"{folder} holds no dataset; kswarm collect makes one")
    return found


def _checked_size(path: Path) -> tuple[int, int]:
    """Return a dataset's episodes and steps, if its format and its observations are ours."""
    about = read_versioned(path, FORMAT, FORMAT_KEY)
    try:
        layout, size = about["kswarm"]["observation_layout"], (int(about["total_episodes"]), int(about["total_steps"]))
    except (KeyError, TypeError, ValueError):
        raise KSwarmError(f"{path} is damaged") from None
    if layout != observation_layout():
        raise KSwarmError(f"{path.parents[1]} has another observation layout than this kswarm; collect it again")
    return size


def _fill(path: Path, episodes: int, observations: Array, actions: Array, costs: Array, episode: Array) -> bool:
    """Read a file into arrays of its length. Say whether it had action costs."""
    import h5py

    row, costed = 0, True
    with h5py.File(path, "r") as file:
        for index in range(episodes):
            group = file[f"episode_{index}"]
            infos, rows = group["infos"], slice(row, row + len(group["actions"]))
            observations[rows], actions[rows] = group["observations"][:-1], infos["expert_action"][:-1]
            costed &= "action_costs" in infos
            if costed:
                costs[rows] = infos["action_costs"][:-1]
            episode[rows], row = index, rows.stop
    if row != len(actions):
        raise ValueError(f"it has {row:,} steps, not {len(actions):,}")
    return costed
