"""Turns a name, a file or a dict, with overrides, into a `Scenario`."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from kswarm_env.errors import KSwarmError, unknown
from kswarm_env.inputs.files import read_text
from kswarm_env.inputs.limits import MAX_SCENARIO_BYTES
from kswarm_env.inputs.settings import parse_spec, plain, validate
from kswarm_env.inputs.versioned import too_new
from kswarm_env.maps.source import PATH_KEYS
from kswarm_env.scenario.schema import FORMAT, Scenario

ScenarioLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Scenario

_BUILTIN = Path(__file__).parent / "builtin"


def builtin_scenarios() -> list[str]:
    """Return the names of the scenarios that ship with kswarm."""
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def load_scenario(scenario: ScenarioLike = "clutter", /, **overrides: Any) -> Scenario:
    """Return a validated scenario.

    Args:
        scenario: A built-in name, a TOML file, a dict of the same keys or a `Scenario`. Text may end in overrides,
            as in `"clutter,num_uavs=4,sensing.dropout=0.1"`.
        overrides: Keys to replace. A dict is merged into its table, and a dotted key reaches into one.
    """
    if isinstance(scenario, Scenario):
        if not overrides:
            return scenario
        source, values = scenario.name, plain(scenario)
        if "observation" not in scenario.model_fields_set:  # so that `KSwarm-v1` may still choose it
            del values["observation"]
    elif isinstance(scenario, Mapping):
        source, values = "scenario", _resolve(plain(scenario), Path(), ())
    elif isinstance(scenario, str | os.PathLike):
        text = os.fspath(scenario)
        source, in_text = (text, {}) if os.path.isfile(text) else parse_spec(text)
        values = _overlay(_read(source, Path(), ()), in_text, Path())
    else:
        raise KSwarmError(f"a scenario is a name, a file, a dict or a Scenario, not {scenario!r:.60}")
    return validate(Scenario, _overlay(values, plain(overrides), Path()), source)


def _read(name: str, folder: Path, reading: tuple[Path, ...]) -> dict[str, Any]:
    """Return the keys of a built-in scenario or a file, with those of the scenario that it extends."""
    path = _BUILTIN / f"{name}.toml" if name in builtin_scenarios() else folder / name
    if not os.path.exists(path) and not (path.suffix or os.sep in name):
        raise unknown("scenario", name, builtin_scenarios())
    try:
        values = tomllib.loads(read_text(path, MAX_SCENARIO_BYTES))
    except KSwarmError:
        raise
    except (ValueError, RecursionError) as error:
        raise KSwarmError(f"{path} is not valid TOML: {error}") from None
    if not values:
        raise KSwarmError(f'{path} is empty: it sets no key. For a built-in scenario, write extends = "clutter" in it')
    if path.resolve() in reading:
        raise KSwarmError(f"{path} extends itself")
    if isinstance(values.get("format"), int) and values["format"] > FORMAT:
        raise too_new(path, values["format"], FORMAT)
    defaults = {"name": path.stem, "version": 1, "description": ""}
    return _resolve(defaults | values, path.parent, (*reading, path.resolve()))


def _resolve(values: dict[str, Any], folder: Path, reading: tuple[Path, ...]) -> dict[str, Any]:
    parent = values.pop("extends", None)
    if parent is not None and not isinstance(parent, str):
        raise KSwarmError(f"extends must name a scenario or a file, not {parent!r:.60}")
    return _overlay({} if parent is None else _read(parent, folder, reading), values, folder)


def _overlay(values: dict[str, Any], changes: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Apply `changes` to `values` and expand their shorthands. Files are relative to `folder`."""
    for key, value in changes.items():
        if key in ("starts", "goals") and isinstance(value, list):
            key = f"{key}.positions"
        if key == "map" and isinstance(value, str | os.PathLike):
            key = "map.file"
        if key != "num_obstacles":
            _assign(values, str(key).split("."), value, key)
    starts = values.get("starts")
    new_starts = "starts" in changes or "starts.positions" in changes
    if new_starts and "num_uavs" not in changes and isinstance(starts, dict):
        positions = starts.get("positions")
        values |= {"num_uavs": len(positions)} if isinstance(positions, list) else {}
    if "num_uavs" not in changes and any(str(key).partition(".")[0] == "uavs" for key in changes):
        _count_uavs(values)
    for name, key in [("tracks", "file"), *(("map", key) for key in PATH_KEYS)]:
        if isinstance(table := values.get(name), dict) and isinstance(table.get(key), str | os.PathLike):
            table[key] = os.path.abspath(folder / os.path.expanduser(table[key]))
    if "num_obstacles" in changes:
        _set_obstacle_count(values, changes["num_obstacles"])
    return values


def _assign(table: Any, path: list[str], value: Any, whole_key: str) -> None:
    key: Any = path[0]
    if isinstance(table, list) and key.isdecimal() and int(key) < len(table):
        key = int(key)
        present = table[key]
    elif isinstance(table, dict):
        present = table.get(key)
    else:
        raise KSwarmError(f"cannot set {whole_key}: the scenario has no entry {key!r} there")
    if len(path) > 1:
        table[key] = {} if present is None else present
        _assign(table[key], path[1:], value, whole_key)
    elif isinstance(present, dict) and isinstance(value, dict):
        present.update(value)
    else:
        table[key] = value


def _count_uavs(values: dict[str, Any]) -> None:
    groups = values["uavs"] if isinstance(values["uavs"], list) else []
    counts = [group.get("count", 1) if isinstance(group, dict) else None for group in groups]
    if counts and all(type(count) is int and count > 0 for count in counts):  # else validation names the fault
        values["num_uavs"] = sum(filter(None, counts))


def _set_obstacle_count(values: dict[str, Any], count: Any) -> None:
    groups = values.get("obstacles") or [{"motion": ["circle", "figure-eight", "line"]}]
    if isinstance(values.get("crowd"), dict) and not values.get("obstacles"):
        values["crowd"]["count"] = count
    elif count == 0:
        values["obstacles"] = []
    elif isinstance(groups, list) and len(groups) == 1 and isinstance(groups[0], dict):
        values["obstacles"] = [groups[0] | {"count": count}]
    else:
        raise KSwarmError("num_obstacles needs a scenario with one group of obstacles; set obstacles instead")
