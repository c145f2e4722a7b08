"""Reads the expert's labels out of datasets."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kswarm_agents.datasets.catalogue import Entry, find_datasets
from kswarm_agents.inference.masks import allowed_actions
from kswarm_env import NUM_ACTIONS, KSwarmError, Layout, Scenario, load_scenario
from kswarm_env.errors import import_extra
from kswarm_env.inputs.limits import check_memory
from kswarm_env.machinery.arrays import Array
from kswarm_env.shards.sources import digest


class Demonstrations(NamedTuple):
    """Every step of some datasets, with what the expert would do there."""

    observations: Array  # (n, size) float32
    expert_actions: Array  # (n,) modes, or (n, 4) velocities
    action_costs: Array | None  # (n, 13) float32, unless some of the data has none
    episode: Array  # (n,) which UAV's flight the step is from, counted through all the datasets


def read_demonstrations(folder: str | os.PathLike[str]) -> Demonstrations:
    """Read a dataset's own folder, or all datasets in the `--out` folder of `kswarm collect`."""
    datasets = find_datasets(folder)
    total, size = sum(dataset.steps for dataset in datasets), datasets[0].layout.size
    check_memory(f"the steps of {folder}", 4 * (size + NUM_ACTIONS + 4) * total)
    observations, costs = (np.empty((total, width), np.float32) for width in (size, NUM_ACTIONS))
    actions = np.empty(total, np.int64) if datasets[0].control == "modes" else np.empty((total, 4), np.float32)
    episode = np.empty(total, np.int64)
    row, first_episode, costed = 0, 0, True
    for dataset in datasets:
        rows = slice(row, row + dataset.steps)
        with open_flights(dataset) as flights:
            costed &= _fill(flights, observations[rows], actions[rows], costs[rows], episode[rows])
        episode[rows] += first_episode
        row, first_episode = rows.stop, first_episode + dataset.episodes
    return Demonstrations(observations, actions, costs if costed else None, episode)


def read_action_masks(folder: str | os.PathLike[str]) -> Array:
    """Return each flight's action mask, (flights, 13) bool, in the order of `Demonstrations.episode`."""
    masks = []
    for dataset in find_datasets(folder):
        with open_flights(dataset) as flights:
            for flight in flights:
                stored = flight["infos"].get("action_mask")
                masks.append(allowed_actions(flight["observations"][0], None if stored is None else stored[0]))
    return np.array(masks, bool).reshape(-1, NUM_ACTIONS)


def dataset_layout(folder: str | os.PathLike[str]) -> Layout:
    """Return the layout of the observations that `read_demonstrations` would read."""
    return find_datasets(folder)[0].layout


def dataset_digest(folder: str | os.PathLike[str]) -> str:
    """Hash the steps that `read_demonstrations` would read."""
    return digest(dataset.data for dataset in find_datasets(folder) if dataset.data.exists())


def dataset_scenarios(folder: str | os.PathLike[str]) -> list[str | Scenario]:
    """Return the scenarios that were flown, each once: as it was typed if that still means the same, or else whole."""
    found: list[tuple[Scenario, str | Scenario]] = []
    for path, run in ((dataset.folder, run) for dataset in find_datasets(folder) for run in dataset.runs):
        scenario = recorded_scenario(run, path)
        label, given = run.get("scenario_label", scenario.name), scenario
        with contextlib.suppress(KSwarmError):
            given = label if load_scenario(label) == scenario else scenario
        if all(scenario != seen for seen, _ in found):
            found.append((scenario, given))
    return [given for _, given in found]


def recorded_scenario(run: dict[str, Any], folder: Path) -> Scenario:
    """Return the scenario in which one of an `Entry`'s runs was flown."""
    try:
        scenario = load_scenario(run["scenario"])
    except (KeyError, TypeError, KSwarmError):
        raise KSwarmError(
            f"{folder} holds no scenario that can be loaded; to train, name one with --scenario"
        ) from None
    if scenario.tracks and not os.path.isfile(scenario.tracks.file):
        raise KSwarmError(
            f"{folder} was flown with {scenario.tracks.file}, which is not here; to train, give --scenario"
        )
    return scenario


@contextlib.contextmanager
def open_flights(dataset: Entry) -> Iterator[Iterator[Any]]:
    """Yield a dataset's flights, as HDF5 groups. Damage that is met inside the block is reported in one line."""
    h5py = import_extra("h5py", "data")
    try:
        with h5py.File(dataset.data, "r") as file:
            yield (file[f"episode_{index}"] for index in range(dataset.episodes))
    except KSwarmError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise KSwarmError(f"{dataset.data} is truncated or damaged: {error}") from None


def _fill(flights: Iterator[Any], observations: Array, actions: Array, costs: Array, episode: Array) -> bool:
    """Read flights into arrays of their length. Say whether they had action costs."""
    row, costed = 0, True
    for index, flight in enumerate(flights):
        infos, rows = flight["infos"], slice(row, row + len(flight["actions"]))
        observations[rows], actions[rows] = flight["observations"][:-1], infos["expert_action"][:-1]
        costed &= "action_costs" in infos
        if costed:
            costs[rows] = infos["action_costs"][:-1]
        episode[rows], row = index, rows.stop
    if row != len(actions):
        raise ValueError(f"it has {row:,} steps, not {len(actions):,}")
    return costed
