"""Takes what the report needs from the contents of results.json."""

from typing import Any

import numpy as np

from kswarm_env.benchmark import tables
from kswarm_env.report.scores import Score, Sweep


def read_scores(results: dict[str, Any]) -> list[Score]:
    """Return a score for each row."""
    points = {(each["base_scenario"], each["key"], each["policy"]): each for each in results.get("breaking_points", [])}
    return [_score(row, results["scenarios"][row["scenario"]], results["reference"], points) for row in results["rows"]]


def _sweep(row: dict[str, Any], points: dict[Any, dict[str, Any]]) -> Sweep:
    base, key = row["base_scenario"], row["sweep"]["key"]
    point = points.get((base, key, row["policy"]), {})
    return Sweep(f"{base} by {key}", key, row["sweep"]["value"], point.get("value"))


def _score(row: dict[str, Any], scenario: dict[str, Any], reference: str, points: dict[Any, dict[str, Any]]) -> Score:
    episodes, safety = row["per_episode"], scenario["safety_distance"]
    low, high = safety["obstacle"] or (safety["uav"], safety["uav"])
    return Score(
        scenario=row["scenario"],
        policy=row["policy"],
        is_reference=row["policy"] == reference,
        upper_bound=row["upper_bound"],
        sweep=_sweep(row, points) if row["sweep"] else None,
        num_uavs=row["num_uavs"],
        uav_radius=safety["uav"] / 2,
        contact=(low, high),
        uav_steps=row["num_uavs"] * float(np.mean(episodes["steps"])),
        decision_time=row["decision_time"],
        success=(row["success_rate"], *row["success_interval"]),
        collision=(row["collision_rate"], *row["collision_interval"]),
        seeds=episodes["seed"],
        steps=episodes["steps"],
        successes=np.array(episodes["successes"]),
        collisions=np.array(episodes["collisions"]),
        obstacle_distances=np.array(episodes["min_obstacle_distance"], float),
        uav_distances=np.array(episodes["min_uav_distance"], float),
        uav_contact=tuple(safety["uav_range"]) if "uav_range" in safety else None,
    )


def read_texts(results: dict[str, Any]) -> dict[str, Any]:
    """Return the page's tables and sentences."""
    suite = f"Suite {results['suite']}. " if results["suite"] else ""
    first_seed = min(scenario["first_seed"] for scenario in results["scenarios"].values())
    versions = ", ".join(f"{name} {version}" for name, version in results["versions"].items())
    return {
        "about": f"{suite}Seeds from {first_seed}. Flown on {results['machine']} with {versions}.",
        "failures": [tables.failure_line(failure) for failure in results["failures"]],
        "scores": tables.score_table(results),
        "findings": [tables.comparison_table(results), *tables.further_tables(results)],
        "episodes": {label: scenario["episodes"] for label, scenario in results["scenarios"].items()},
        "mark": tables.MARK,
        "notes": tables.notes(results),
        "markdown": tables.markdown(results),
        "latex": tables.latex(results),
    }
