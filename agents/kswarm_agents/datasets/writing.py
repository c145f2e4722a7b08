"""Turns finished shards into a Minari dataset. Minari's files do not survive a kill, so they are written last."""

import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kswarm_agents.files.archives import STANDARD
from kswarm_env import KSwarmError, Layout
from kswarm_env.core.observing.standard import OBSERVATION_VERSION
from kswarm_env.core.state import NEVER
from kswarm_env.machinery.arrays import Array
from kswarm_env.shards.folder import read_shard
from kswarm_env.views.spaces import action_space, observation_space

FORMAT = 3
RAW_FORMAT, PLAIN_FORMAT = 2, 1  # of a dataset of raw observations, and of one with neither blocks nor action masks
FORMAT_KEY = "kswarm_format"
NO_ACTION = -1  # the label of an episode's last observation; of velocities, NaN
_BYTES_PER_EPISODE = 100_000  # HDF5's indexes and half-filled chunks, generously


def observation_layout(layout: Layout = STANDARD) -> dict[str, Any]:
    """Return what a dataset says of its observations."""
    parts = {name: [part.start, part.stop] for name, part in layout.items() if name not in layout.blocks}
    blocks = {} if layout == STANDARD else {"blocks": layout.as_json()}
    return {"version": OBSERVATION_VERSION, "parts": parts} | blocks


def write_dataset(
    shards: Sequence[Path],
    draft: Path,
    name: str,
    run: Mapping[str, Any],
    layout: Layout = STANDARD,
    scores: Mapping[str, Any] | None = None,
) -> None:
    """Write the dataset's folder at `draft`, holding one shard in memory at a time. `scores` are for Minari."""
    import minari
    from minari.dataset.minari_storage import MinariStorage

    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir()
    try:
        spaces = observation_space(layout), action_space(run["scenario"].get("control", "modes"))
        storage = MinariStorage.new((draft / "data").absolute(), *spaces)
        upper_bound = [_add_shard(storage, path, run) for path in shards]
        about = {"dataset_id": name, "minari_version": minari.__version__, "algorithm_name": run["policy"]}
        about["description"] = f"kswarm: {run['policy']} on {run['scenario']['name']}, an episode for each UAV's flight"
        own = {**run, "upper_bound": any(upper_bound), "observation_layout": observation_layout(layout)}
        storage.update_metadata(about | dict(scores or {}) | {FORMAT_KEY: run["format"], "kswarm": own})
        for path in (draft / "data").iterdir():
            with path.open("r+b") as written:
                os.fsync(written.fileno())
    except (OSError, RuntimeError) as error:
        shutil.rmtree(draft, ignore_errors=True)
        raise KSwarmError(f"cannot write the dataset: {error}; the shards are kept, so run this again") from None


def _add_shard(storage: Any, path: Path, run: Mapping[str, Any]) -> bool:
    """Append a shard's episodes, and say whether an upper bound flew them."""
    shard = read_shard(path)
    if shard is None:
        raise OSError(f"{path} is damaged")
    # HDF5 may crash, not raise, when the disk fills under it.
    if shutil.disk_usage(path).free < 2 * path.stat().st_size + _BYTES_PER_EPISODE * shard["success"].size:
        raise OSError("the disk is full")
    storage.update_episodes(_episodes(shard, run["successes_only"], run.get("until_arrival", False)))
    return bool(shard["upper_bound"])


def _episodes(shard: Mapping[str, Array], successes_only: bool, until_arrival: bool) -> Iterator[Any]:
    from minari.data_collector import EpisodeBuffer

    success = shard["clean_arrival" if until_arrival else "success"]
    for world, uav in np.argwhere(success | (not successes_only)).tolist():
        ends_early = until_arrival and shard["arrival_step"][world, uav] != NEVER
        count = int(max(shard["arrival_step"][world, uav], 1) if ends_early else shard["step"][world])
        steps, last = np.s_[:count, world, uav], np.arange(count) == count - 1
        # As Minari has it, infos go with observations: there is one more than there are steps.
        infos = {"cost": np.insert(shard["cost"][steps], 0, 0.0)}
        labels = shard["expert_action"][steps]
        none = np.full_like(labels[:1], NO_ACTION if labels.ndim == 1 else np.nan)
        infos["expert_action"] = np.concatenate([labels, none])
        if "action_costs" in shard:
            infos["action_costs"] = np.pad(shard["action_costs"][steps], ((0, 1), (0, 0)))
        if "goals" in shard:
            infos["goal"] = shard["goals"][: count + 1, world, uav]
        if "action_masks" in shard:
            infos["action_mask"] = np.tile(shard["action_masks"][uav], (count + 1, 1))
        infos["success"] = np.append(False, last & success[world, uav])
        arrays: dict[str, Any] = {
            "observations": shard["observations"][: count + 1, world, uav],
            "actions": shard["actions"][steps],
            "rewards": shard["rewards"][steps],
            "terminations": last & (shard["terminated"][world] | ends_early),
            "truncations": last & (shard["truncated"][world] & (not ends_early)),
            "infos": infos,
        }
        yield EpisodeBuffer(seed=int(shard["seed"][world]), options={"uav": uav}, **arrays)
