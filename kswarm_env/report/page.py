"""Fills in report.html."""

import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from kswarm_env.evaluation.episode import Recording
from kswarm_env.evaluation.outcomes import Outcome
from kswarm_env.inputs.files import write_text
from kswarm_env.report.charts import draw_charts
from kswarm_env.report.packing import pack, shared_view
from kswarm_env.report.reading import read_scores, read_texts
from kswarm_env.report.scores import Score
from kswarm_env.report.worst import Case, ReplayKey, replays_wanted, run_line, worst_cases

_RANKS = ("worst", "second worst", "third worst")


def report_benchmark(
    results: dict[str, Any], fly_again: Callable[[list[ReplayKey]], Mapping[ReplayKey, Recording]], path: Path
) -> None:
    """Have the worst episodes flown again, and write the report with their replays."""
    write_report(results, fly_again(replays_wanted(results)), path)


def write_report(results: dict[str, Any], replays: Mapping[ReplayKey, Recording], path: str | os.PathLike[str]) -> None:
    """Write one file that needs no network. A worst episode that is not among `replays` gets only its command."""
    scores = read_scores(results)
    packed: dict[str, int] = {}  # by content, since the reference is beside many policies
    cases = [_describe(case, replays, packed) for case in worst_cases(scores)]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("kswarm_env.report", "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    data = {"cases": cases, "replays": [json.loads(each) for each in packed]}
    page = templates.get_template("report.html.j2").render(charts=draw_charts(scores), data=data, **read_texts(results))
    write_text(Path(path), page)


def _describe(case: Case, replays: Mapping[ReplayKey, Recording], packed: dict[str, int]) -> dict[str, Any]:
    flights, close_up = [_flight(score, case.seed) for score in case.scores], False
    stored = []
    for flight, score, key in zip(flights, case.scores, case.keys(), strict=True):
        if key in replays:
            stored.append((flight, replays[key].episode))
            flight["mismatch"] = _mismatch(score, replays[key].outcome)
    if stored:
        box, close_up = shared_view([episode for _, episode in stored])
        for flight, episode in stored:
            flight["replay"] = packed.setdefault(json.dumps(pack(episode, box)), len(packed))
    title, score = f"{_RANKS[case.rank]}: seed {case.seed}", case.scores[0]
    return {"scenario": score.scenario, "policy": score.policy, "title": title, "closeUp": close_up, "flights": flights}


def _flight(score: Score, seed: int) -> dict[str, Any]:
    index = score.seeds.index(seed)
    least = np.fmin(score.obstacle_distances[index], score.uav_distances[index])
    summary = f"{score.successes[index]:,} of {score.num_uavs:,} UAVs succeeded, {score.collisions[index]:,} collided"
    return {
        "title": score.policy + " (reference)" * score.is_reference + " (upper bound)" * score.upper_bound,
        "summary": summary + (f"; least distance {least:.3f} m" if np.isfinite(least) else ""),
        "command": run_line(score, seed),
        "replay": None,
        "mismatch": "",
    }


def _mismatch(score: Score, replayed: Outcome) -> str:
    """Return a warning if an episode went another way when it was flown again for its replay."""
    index, uavs = score.seeds.index(replayed.seed), replayed.uavs
    scored = score.steps, score.successes, score.collisions, score.obstacle_distances, score.uav_distances
    counts = replayed.steps, uavs.success.sum(), uavs.collided.sum()
    distances = np.fmin.reduce(uavs.min_obstacle_distance), np.fmin.reduce(uavs.min_uav_distance)
    if np.allclose([each[index] for each in scored], [*counts, *distances], rtol=0, atol=1e-9, equal_nan=True):
        return ""
    return (
        f"This replay is not the flight that was scored: here {counts[1]:,} succeeded and {counts[2]:,} collided. "
        "The policy acts differently on the same seed, as with np.random or state kept between episodes."
    )
