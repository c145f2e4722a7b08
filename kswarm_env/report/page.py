"""Fills in report.html."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from kswarm_env.evaluation.episode import Episode
from kswarm_env.files import write_text
from kswarm_env.report.charts import draw_charts
from kswarm_env.report.packing import pack, shared_view
from kswarm_env.report.reading import read_scores, read_texts
from kswarm_env.report.scores import Score
from kswarm_env.report.worst import Case, ReplayKey, run_line, worst_cases

_RANKS = ("worst", "second worst", "third worst")


def write_report(results: dict[str, Any], replays: Mapping[ReplayKey, Episode], path: str | os.PathLike[str]) -> None:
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


def _describe(case: Case, replays: Mapping[ReplayKey, Episode], packed: dict[str, int]) -> dict[str, Any]:
    flights, close_up = [_flight(score, case.seed) for score in case.scores], False
    stored = [(flight, replays[key]) for flight, key in zip(flights, case.keys(), strict=True) if key in replays]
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
    }
