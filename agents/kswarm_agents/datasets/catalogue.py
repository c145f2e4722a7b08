"""Finds the datasets in a folder, and reads what they say of themselves."""

import contextlib
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from kswarm_agents.datasets.writing import FORMAT, FORMAT_KEY, observation_layout
from kswarm_env import KSwarmError, Layout
from kswarm_env.inputs.versioned import read_versioned


class Entry(NamedTuple):
    """One dataset."""

    folder: Path
    episodes: int
    steps: int
    layout: Layout
    runs: list[dict[str, Any]]  # what `collect` wrote of it, or of its parts; empty for a part that is gone
    control: str = "modes"

    @property
    def data(self) -> Path:
        """The file of its steps."""
        return self.folder / "data" / "main_data.hdf5"


def find_datasets(folder: str | os.PathLike[str]) -> list[Entry]:
    """Return a folder's own dataset, or those in it. They have one layout, and hold no flight twice."""
    folder = Path(folder)
    found = [*folder.glob("data/metadata.json")] or sorted(folder.glob("[!.]*/data/metadata.json"))
    if not found and any(folder.glob(".*.unfinished")):
        raise KSwarmError(f"the dataset in {folder} is not finished; run its kswarm collect command again")
    if not found:
        raise KSwarmError(f"{folder} holds no dataset; kswarm collect makes one")
    parts = {path.parents[1].name: set(_combination(path).get("combined_datasets", ())) for path in found}
    # `minari.combine_datasets` copies its parts. The copy is read in their place only if some of them are gone.
    doubles = {each for name, own in parts.items() if own for each in ({name} if own <= parts.keys() else own)}
    entries = [_entry(path) for path in found if path.parents[1].name not in doubles]
    for entry in entries[1:]:
        entries[0].layout.require(entry.layout, entry.folder)
        if entry.control != entries[0].control:
            raise KSwarmError(
                f"{entry.folder} and {entries[0].folder} cannot be joined: only one of them has velocities"
            )
    return entries


def _combination(path: Path) -> dict[str, Any]:
    """Return the metadata of a dataset that Minari made by combining others, and nothing for any other."""
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError, RecursionError):
        about = json.loads(path.read_bytes())
        if FORMAT_KEY not in about and about["combined_datasets"]:
            return about | {"combined_datasets": list(map(str, about["combined_datasets"]))}
    return {}


def _entry(path: Path, inside: tuple[Path, ...] = ()) -> Entry:
    about = _combination(path) or read_versioned(path, FORMAT, FORMAT_KEY)
    try:
        layout, runs = _of_run(path, about["kswarm"]) if FORMAT_KEY in about else _of_parts(path, about, inside)
        control = "velocity" if json.loads(about["action_space"])["type"] == "Box" else "modes"
        return Entry(path.parents[1], int(about["total_episodes"]), int(about["total_steps"]), layout, runs, control)
    except KSwarmError:
        raise
    except (KeyError, TypeError, ValueError):
        raise KSwarmError(f"{path} is damaged") from None


def _of_run(path: Path, run: dict[str, Any]) -> tuple[Layout, list[dict[str, Any]]]:
    stored = dict(run["observation_layout"])
    layout = Layout.from_json(stored.get("blocks", []), path)
    if stored != observation_layout(layout):
        raise KSwarmError(f"{path.parents[1]} has another observation layout than this kswarm; collect it again")
    return layout, [run]


def _of_parts(path: Path, about: dict[str, Any], inside: tuple[Path, ...]) -> tuple[Layout, list[dict[str, Any]]]:
    """Minari keeps none of our metadata in a combination, so ask the parts beside it."""
    path = path.resolve()
    files = [path.parents[2] / name / "data" / "metadata.json" for name in about["combined_datasets"]]
    parts = [_entry(file, (*inside, path)) for file in files if file.is_file() and file not in (*inside, path)]
    layout = parts[0].layout if parts else Layout()
    for part in parts:
        layout.require(part.layout, part.folder)
    if json.loads(about["observation_space"])["shape"] != [layout.size]:
        raise KSwarmError(f"{path.parents[1]} does not say what its observations are; keep one of its parts beside it")
    return layout, [run for part in parts for run in part.runs] + [{}] * (len(files) - len(parts))
