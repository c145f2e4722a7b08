"""results.json and episodes.csv. Lengths are in m, times in s, rates are shares of UAVs, and null is "there is none".

results.json has `format`, `suite` (a name or null), `versions`, `machine`, `confidence`, `threads` (behind a decision),
`reference`, `policies`, and four more.

`scenarios`, by label: `base_scenario`, `sweep` ({key, value} or null), `first_seed`, `episodes`, `safety_distance`
(centre to centre: {uav: the least, uav_range: [least, greatest], obstacle: likewise, or null}) and `definition`, the
full scenario.

`failures`, for the pairs that have no row: `scenario`, `policy`, `seed` (or null), `message`, `traceback`.

`breaking_points`, one for each swept scenario, key and policy: `base_scenario`, `key`, `policy`, `upper_bound`,
`threshold`, `episodes`, `values` (as they were read), `status` ("falls", "never falls", "already below" or "not
numeric"), `value` (null unless it falls), `interval` (an end is null where the sweep sets no limit) and `recovers`.

`rows`, one for each scenario and policy:
    scenario, policy       labels that work as they are in `kswarm run`
    base_scenario, sweep, episodes, first_seed, num_uavs, upper_bound, sources (a hash of the code and files)
    control                what the policy returns: "modes" or "velocity"
    X_rate, X_interval     for X in `RATES`; an interval is [low, high]
    collision_bound        the one-sided bound on the rate if no collision was seen, else null
    time_to_goal           the mean over the UAVs that succeeded, with time_to_goal_interval
    path_efficiency, mean_acceleration    likewise
    makespan, flowtime     means over the `complete_episodes`, in which all succeeded, each with X_interval
    goals_reached, throughput, tracking_error    means over all UAVs, each with X_interval, where the task has them
    false_tracks, id_switches    likewise, where detections have no ids
    path_length, formation_error, mode_switches, infeasible_steps    means over all UAVs, each with X_interval
    min_obstacle_distance, min_uav_distance, min_wall_distance    the least in any episode
    override_rate          the share of UAV-steps at which a shield stepped in, or null without one; unsafe_rate, those
                           at which it found nothing safe
    decision_time          for one UAV and one step
    paired                 this row less the reference's, or null: success_rate, success_interval, collision_rate,
                           collision_interval; time_to_goal and its interval over the `both_succeeded` UAVs;
                           episodes_better and episodes_worse, by success; unseen_bound, on the share of episodes
                           that differ in a way not seen; and for Y in success, collision and time_to_goal: Y_p
                           (two-sided), Y_p_holm, and Y_verdict ("better", "worse", "no clear difference" or "too few
                           episodes"); and the metrics of `COMPARED` as time_to_goal is, where both have them
    groups                 by the label of each group of a mixed fleet: num_uavs; success, collision and clean_arrival
                           as X_rate and X_interval; time_to_goal and its interval
    per_episode            lists: seed, steps, successes, collisions, min_obstacle_distance, min_uav_distance
    histograms             edges, and counts of UAVs by min_obstacle_distance and by min_uav_distance; the last bin
                           also holds all that is beyond it

Keys are only ever added to a format, so a stored file may lack some of these.
"""

import csv
import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from kswarm_env.benchmark.paired import compare
from kswarm_env.benchmark.plan import Course
from kswarm_env.benchmark.statistics import mean_with_interval, rate_interval, unseen_bound
from kswarm_env.evaluation.outcomes import nan_as_none
from kswarm_env.inputs.files import no_formula
from kswarm_env.inputs.versioned import read_versioned
from kswarm_env.machinery.arrays import Array

FORMAT = 1
# These come last in episodes.csv, whose other columns keep their places.
_LATER_RATES = {"clean_arrival": "clean_arrival", "wall_collision": "hit_wall"}
RATES = {  # and the metric that each counts
    "success": "success",
    "collision": "collided",
    "obstacle_collision": "hit_obstacle",
    "uav_collision": "hit_uav",
    "reached": "reached",
    "stuck": "stuck",
    **_LATER_RATES,
}
_MEANS = ("time_to_goal", "path_length", "formation_error", "mode_switches", "infeasible_steps")
_LATER_MEANS = (
    "path_efficiency",
    "mean_acceleration",
    "makespan",
    "flowtime",
    "goals_reached",
    "throughput",
    "tracking_error",
    "false_tracks",
    "id_switches",
)
COMPARED = {  # 1 if more is better
    "path_efficiency": 1,
    "mean_acceleration": -1,
    "makespan": -1,
    "flowtime": -1,
    "throughput": 1,
    "tracking_error": -1,
}
_OF_SUCCESSES = ("time_to_goal", "path_efficiency", "mean_acceleration")
_DISTANCES = ("min_obstacle_distance", "min_uav_distance")
_BINS, _BINNED_RADII = 80, 8.0

# `UavMetrics`, each (E, N); makespan and flowtime, (E, 1); seed, steps, decision_time, upper_bound and velocity, (E,)
Scores: TypeAlias = dict[str, Array]


def load_results(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a results.json, given the file or its folder."""
    return read_versioned(Path(path) / "results.json" if Path(path).is_dir() else Path(path), FORMAT)


def describe_course(course: Course) -> dict[str, Any]:
    """Return an entry of `scenarios`."""
    scenario, own = course.scenario, sorted(course.scenario.by_uav("radius").tolist())
    radii = scenario.obstacle_radii()
    pair = [sum(each) for each in (own[:2], own[-2:])] if len(own) > 1 else [2 * own[0]] * 2
    obstacle = [own[0] + min(radii), own[-1] + max(radii)] if radii else None
    safety = {"uav": pair[0], "uav_range": pair, "obstacle": obstacle}
    return _heading(course) | {"safety_distance": safety, "definition": scenario.model_dump(mode="json")}


def _heading(course: Course) -> dict[str, Any]:
    seeds = course.seeds
    return {"base_scenario": course.base, "sweep": course.sweep, "episodes": len(seeds), "first_seed": seeds[0]}


def make_row(course: Course, policy: str, sources: str, scores: Scores, reference: Scores | None) -> dict[str, Any]:
    """Return an entry of `rows`."""
    row: dict[str, Any] = {"scenario": course.label, "policy": policy, **_heading(course)}
    row |= {"num_uavs": course.scenario.num_uavs, "upper_bound": bool(scores["upper_bound"].any()), "sources": sources}
    row["control"] = "velocity" if np.any(scores.get("velocity", False)) else "modes"
    row |= _rates(scores, RATES)
    row["collision_bound"] = None if scores["collided"].any() else unseen_bound(len(course.seeds))
    row |= _means(scores, _MEANS + _LATER_MEANS) | {"complete_episodes": int(scores["success"].all(axis=1).sum())}
    for name in (*_DISTANCES, "min_wall_distance"):
        (row[name],) = nan_as_none(_least(scores[name].reshape(1, -1)))
    return row | {
        **_shield_rates(scores),
        "decision_time": float(np.average(scores["decision_time"], weights=scores["steps"])),
        "paired": None if reference is None else _paired(scores, reference, course.scenario.dt),
        "groups": {label: _group(scores, uavs) for label, uavs in course.scenario.uav_groups().items()},
        "per_episode": _per_episode(scores),
        "histograms": _histograms(scores, course.scenario.by_uav("radius").max()),
    }


def _rates(scores: Scores, names: Iterable[str]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in names:
        found[f"{name}_rate"] = float(scores[RATES[name]].mean())
        found[f"{name}_interval"] = rate_interval(_shares(scores, RATES[name]))
    return found


def _means(scores: Scores, names: Iterable[str]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in names:
        found[name], found[f"{name}_interval"] = mean_with_interval(_counted(scores, name))
    return found


def _shield_rates(scores: Scores) -> dict[str, float | None]:
    steps, shielded = scores["steps"].sum() * scores["success"].shape[1], not np.isnan(scores["overridden_steps"]).all()
    counts = {"override_rate": "overridden_steps", "unsafe_rate": "infeasible_steps"}
    return {name: float(np.nansum(scores[metric]) / steps) if shielded else None for name, metric in counts.items()}


def _group(scores: Scores, uavs: slice) -> dict[str, Any]:
    own = {name: values[:, uavs] for name, values in scores.items() if values.ndim == 2}
    rates = _rates(own, ("success", "collision", "clean_arrival"))
    return {"num_uavs": own["success"].shape[1], **rates, **_means(own, ("time_to_goal",))}


def _shares(scores: Scores, metric: str) -> Array:
    return scores[metric].mean(axis=1)


def _counted(scores: Scores, name: str) -> Array:
    """Return a metric, NaN where it does not count: to arrive through an obstacle is no time to goal."""
    values = scores.get(name, np.full((len(scores["success"]), 1), np.nan))
    return np.where(scores["success"], values, np.nan) if name in _OF_SUCCESSES else values


def _episode_means(scores: Scores, name: str) -> Array:
    return np.ma.masked_invalid(_counted(scores, name)).mean(axis=1).filled(np.nan)


def _least(distances: Array) -> Array:
    return np.fmin.reduce(distances, axis=1)


def _paired(scores: Scores, reference: Scores, dt: float) -> dict[str, Any]:
    paired: dict[str, Any] = {}
    episodes, uavs = scores["success"].shape
    gains = {name: scores[RATES[name]].sum(1) - reference[RATES[name]].sum(1) for name in ("success", "collision")}
    for name, gain in gains.items():
        rate = compare(gain, np.full(episodes, uavs), limit=1.0)
        paired |= {f"{name}_rate": rate.mean, f"{name}_interval": rate.interval, f"{name}_p": rate.p}
    delays = np.rint((_counted(scores, "time_to_goal") - _counted(reference, "time_to_goal")) / dt)  # steps
    both = (~np.isnan(delays)).sum(axis=1)
    delay = compare(np.nansum(delays, axis=1), both)
    for name in COMPARED:
        gaps = np.round(_counted(scores, name) - _counted(reference, name), 9)  # rounding is no difference
        found = compare(np.nansum(gaps, axis=1), (~np.isnan(gaps)).sum(axis=1))
        paired |= {name: found.mean, f"{name}_interval": found.interval, f"{name}_p": found.p}
    return paired | {
        "episodes_better": int((gains["success"] > 0).sum()),
        "episodes_worse": int((gains["success"] < 0).sum()),
        "unseen_bound": unseen_bound(episodes),
        "time_to_goal": delay.mean and dt * delay.mean,
        "time_to_goal_interval": delay.interval and [dt * limit for limit in delay.interval],
        "time_to_goal_p": delay.p,
        "both_succeeded": int(both.sum()),
    }


def _per_episode(scores: Scores) -> dict[str, list[Any]]:
    columns = {"seed": scores["seed"], "steps": scores["steps"]}
    columns |= {"successes": scores["success"].sum(axis=1), "collisions": scores["collided"].sum(axis=1)}
    columns |= {name: _least(scores[name]) for name in _DISTANCES}
    return {name: nan_as_none(values) for name, values in columns.items()}


def _histograms(scores: Scores, uav_radius: float) -> dict[str, list[Any]]:
    edges = np.linspace(0.0, _BINNED_RADII * uav_radius, _BINS + 1)
    found = {name: scores[name][~np.isnan(scores[name])].clip(max=edges[-1]) for name in _DISTANCES}
    return {"edges": edges.tolist()} | {name: np.histogram(each, edges)[0].tolist() for name, each in found.items()}


def episodes_csv(all_scores: Mapping[tuple[str, str], Scores]) -> str:
    """Return a line for each scenario, policy and episode."""
    text = io.StringIO()
    writer = csv.writer(text)
    first = {name: metric for name, metric in RATES.items() if name not in _LATER_RATES}
    titles = ["scenario", "policy", "upper_bound", "seed", "steps", *(f"{name}_rate" for name in first)]
    titles += [*_MEANS, *_DISTANCES, "decision_time", *(f"{name}_rate" for name in _LATER_RATES), "overridden_steps"]
    writer.writerow([*titles, *_LATER_MEANS])
    for labels, scores in all_scores.items():
        columns = [scores["upper_bound"], scores["seed"], scores["steps"]]
        columns += [_shares(scores, metric) for metric in first.values()]
        columns += [_episode_means(scores, name) for name in _MEANS]
        columns += [*(_least(scores[name]) for name in _DISTANCES), scores["decision_time"]]
        columns += [_shares(scores, metric) for metric in _LATER_RATES.values()]
        columns += [scores["overridden_steps"].mean(axis=1), *(_episode_means(scores, name) for name in _LATER_MEANS)]
        writer.writerows([*map(no_formula, labels), *line] for line in zip(*map(nan_as_none, columns), strict=True))
    return text.getvalue()
