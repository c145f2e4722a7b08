"""run.json, which says what a `kswarm run` folder holds, so that two runs are never mixed."""

import hashlib
import json
from pathlib import Path
from typing import Any

from kswarm_env.errors import KSwarmError
from kswarm_env.evaluation.episode import Episode
from kswarm_env.inputs.files import check_writable, write_text
from kswarm_env.inputs.limits import MAX_SCENARIO_BYTES
from kswarm_env.inputs.versioned import read_versioned
from kswarm_env.scenario import Scenario

FORMAT = 1
_NAME = "run.json"
_FIGURES = ("paths", "snapshots", "obstacle_distances", "uav_distances", "wall_distances")
_OTHER_RUNS = (
    *("episode.npz", "metrics.json", "episode.gif", "episode.mp4", "results.json", "episodes.csv", ".shards"),
    *(f"{figure}.{suffix}" for figure in _FIGURES for suffix in ("png", "pdf", "svg")),
)


def describe_run(scenario: Scenario, policy: str, seed: int) -> dict[str, Any]:
    """Return the contents of run.json. Of the scenario it has the keys that differ from their defaults."""
    keys = scenario.model_dump(mode="json", exclude_defaults=True)
    return {"format": FORMAT, "policy": policy, "seed": seed, "scenario": keys}


def check_folder(folder: Path, run: dict[str, Any]) -> None:
    """Refuse a folder that cannot be written to, or that holds anything but this run."""
    check_writable(folder)
    if (folder / _NAME).exists():
        held = _read(folder / _NAME)
        differing = [key for key in ("scenario", "policy", "seed") if held.get(key) != run[key]]
        reasons = [f"another {key}" for key in differing]
        if not differing and "flight" in held and "flight" in run and held["flight"] != run["flight"]:
            reasons = ["another flight: the policy or a file has changed, or the policy does not repeat itself"]
    else:
        reasons = [name for name in _OTHER_RUNS if (folder / name).exists()]
    if reasons:
        raise KSwarmError(f"{folder} holds a different run ({', '.join(reasons)}); choose another --out, or delete it")


def claim_folder(folder: Path, run: dict[str, Any], episode: Episode) -> None:
    """Make the folder and write run.json.

    The flight itself is compared, since a policy's name does not show new code, new weights or random draws.
    """
    arrays = episode.poses, episode.actions, episode.obstacles
    run = run | {"flight": hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]}
    check_folder(folder, run)
    folder.mkdir(parents=True, exist_ok=True)
    write_text(folder / _NAME, json.dumps(run, indent=1) + "\n")


def _read(path: Path) -> dict[str, Any]:
    foreign = "was not written by kswarm run; choose another --out"
    return read_versioned(path, FORMAT, max_bytes=8 * MAX_SCENARIO_BYTES, if_damaged=foreign)
