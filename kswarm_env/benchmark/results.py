"""results.json and episodes.csv. Lengths are in m, times in s, rates are shares of UAVs, and null is "there is none".

results.json has `format`, `suite` (a name or null), `versions`, `machine`, `confidence`, `threads` (behind a decision),
`reference`, `policies`, and three more.

`scenarios`, by label: `base_scenario`, `sweep` ({key, value} or null), `first_seed`, `episodes`, `safety_distance`
({uav: d, obstacle: [least, greatest] or null}, centre to centre) and `definition`, the full scenario.

`failures`, for the pairs that have no row: `scenario`, `policy`, `seed` (or null), `message`, `traceback`.

`rows`, one for each scenario and policy:
    scenario, policy       labels that work as they are in `kswarm run`
    base_scenario, sweep, episodes, first_seed, num_uavs, upper_bound, sources (a hash of the code and files)
    X_rate, X_interval     for X in `RATES`; an interval is [low, high]
    collision_bound        the one-sided bound on the rate if no collision was seen, else null
    time_to_goal           the mean over the UAVs that succeeded, with time_to_goal_interval
    path_length, formation_error, mode_switches, infeasible_steps    means over all UAVs, each with X_interval
    min_obstacle_distance, min_uav_distance    the least in any episode
    decision_time          for one UAV and one step
    paired                 this row less the reference's, or null: success_rate, success_interval, collision_rate,
                           collision_interval; time_to_goal and its interval over the `both_succeeded` UAVs
    per_episode            lists: seed, steps, successes, collisions, min_obstacle_distance, min_uav_distance
    histograms             edges, and counts of UAVs by min_obstacle_distance and by min_uav_distance; the last bin
                           also holds all that is beyond it
"""

import csv
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from kswarm_env.benchmark.plan import Course
from kswarm_env.benchmark.statistics import difference_interval, mean_with_interval, rate_interval, unseen_bound
from kswarm_env.machinery.arrays import Array
from kswarm_env.shards.folder import read_versioned

FORMAT = 1
RATES = {  # and the metric that each counts
    "success": "success",
    "collision": "collided",
    "obstacle_collision": "hit_obstacle",
    "uav_collision": "hit_uav",
    "reached": "reached",
    "stuck": "stuck",
}
_MEANS = ("time_to_goal", "path_length", "formation_error", "mode_switches", "infeasible_steps")
_DISTANCES = ("min_obstacle_distance", "min_uav_distance")
_BINS, _BINNED_RADII = 80, 8.0

Scores: TypeAlias = dict[str, Array]  # `UavMetrics`, each (E, N); seed, steps, decision_time, upper_bound, each (E,)


def load_results(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a results.json, given the file or its folder."""
    return read_versioned(Path(path) / "results.json" if Path(path).is_dir() else Path(path), FORMAT)


def describe_course(course: Course) -> dict[str, Any]:
    """Return an entry of `scenarios`."""
    scenario, own = course.scenario, course.scenario.uav_radius
    radii = [radius for group in scenario.obstacles if group.count for radius in group.radius]
    radii += [scenario.tracks.radius] if scenario.tracks else []
    safety = {"uav": 2 * own, "obstacle": [own + min(radii), own + max(radii)] if radii else None}
    return _heading(course) | {"safety_distance": safety, "definition": scenario.model_dump(mode="json")}


def _heading(course: Course) -> dict[str, Any]:
    seeds = course.seeds
    return {"base_scenario": course.base, "sweep": course.sweep, "episodes": len(seeds), "first_seed": seeds[0]}


def make_row(course: Course, policy: str, sources: str, scores: Scores, reference: Scores | None) -> dict[str, Any]:
    """Return an entry of `rows`."""
    row: dict[str, Any] = {"scenario": course.label, "policy": policy, **_heading(course)}
    row |= {"num_uavs": course.scenario.num_uavs, "upper_bound": bool(scores["upper_bound"].any()), "sources": sources}
    for name, metric in RATES.items():
        row[f"{name}_rate"], row[f"{name}_interval"] = (
            float(scores[metric].mean()),
            rate_interval(_shares(scores, metric)),
        )
    row["collision_bound"] = None if scores["collided"].any() else unseen_bound(len(course.seeds))
    for name in _MEANS:
        row[name], row[f"{name}_interval"] = mean_with_interval(_counted(scores, name))
    for name in _DISTANCES:
        (row[name],) = _listed(_least(scores[name].reshape(1, -1)))
    return row | {
        "decision_time": float(np.average(scores["decision_time"], weights=scores["steps"])),
        "paired": None if reference is None else _paired(scores, reference),
        "per_episode": _per_episode(scores),
        "histograms": _histograms(scores, course.scenario.uav_radius),
    }


def _shares(scores: Scores, metric: str) -> Array:
    return scores[metric].mean(axis=1)


def _counted(scores: Scores, name: str) -> Array:
    """Return a metric, NaN where it does not count: to arrive through an obstacle is no time to goal."""
    return np.where(scores["success"] | (name != "time_to_goal"), scores[name], np.nan)


def _least(distances: Array) -> Array:
    return np.fmin.reduce(distances, axis=1)


def _listed(values: Array) -> list[Any]:
    return [None if value != value else value for value in values.tolist()]


def _paired(scores: Scores, reference: Scores) -> dict[str, Any]:
    paired: dict[str, Any] = {}
    for name in ("success", "collision"):
        own, other = _shares(scores, RATES[name]), _shares(reference, RATES[name])
        paired[f"{name}_rate"], paired[f"{name}_interval"] = (
            float((own - other).mean()),
            difference_interval(own, other),
        )
    delays = _counted(scores, "time_to_goal") - _counted(reference, "time_to_goal")
    paired["time_to_goal"], paired["time_to_goal_interval"] = mean_with_interval(delays)
    return paired | {"both_succeeded": int((~np.isnan(delays)).sum())}


def _per_episode(scores: Scores) -> dict[str, list[Any]]:
    columns = {"seed": scores["seed"], "steps": scores["steps"]}
    columns |= {"successes": scores["success"].sum(axis=1), "collisions": scores["collided"].sum(axis=1)}
    columns |= {name: _least(scores[name]) for name in _DISTANCES}
    return {name: _listed(values) for name, values in columns.items()}


def _histograms(scores: Scores, uav_radius: float) -> dict[str, list[Any]]:
    edges = np.linspace(0.0, _BINNED_RADII * uav_radius, _BINS + 1)
    found = {name: scores[name][~np.isnan(scores[name])].clip(max=edges[-1]) for name in _DISTANCES}
    return {"edges": edges.tolist()} | {name: np.histogram(each, edges)[0].tolist() for name, each in found.items()}


def episodes_csv(all_scores: Mapping[tuple[str, str], Scores]) -> str:
    """Return a line for each scenario, policy and episode."""
    text = io.StringIO()
    writer = csv.writer(text)
    rates = [f"{name}_rate" for name in RATES]
    writer.writerow(
        ["scenario", "policy", "upper_bound", "seed", "steps", *rates, *_MEANS, *_DISTANCES, "decision_time"]
    )
    for labels, scores in all_scores.items():
        columns = [scores["upper_bound"], scores["seed"], scores["steps"]]
        columns += [_shares(scores, metric) for metric in RATES.values()]
        columns += [np.ma.masked_invalid(_counted(scores, name)).mean(axis=1).filled(np.nan) for name in _MEANS]
        columns += [*(_least(scores[name]) for name in _DISTANCES), scores["decision_time"]]
        writer.writerows([*map(_no_formula, labels), *line] for line in zip(*map(_listed, columns), strict=True))
    return text.getvalue()


def _no_formula(name: str) -> str:
    """Keep a spreadsheet from running a name."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(("\t", "\r")) else name
