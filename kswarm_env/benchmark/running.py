"""Flies a plan, keeping each shard as it finishes, and writes the folder."""

import json
import os
import platform
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from kswarm_env.benchmark import tables
from kswarm_env.benchmark.findings import with_findings
from kswarm_env.benchmark.plan import Plan
from kswarm_env.benchmark.results import FORMAT, Scores, describe_course, episodes_csv, make_row
from kswarm_env.benchmark.statistics import CONFIDENCE
from kswarm_env.benchmark.store import Pair, check_folder, holding, shard_path
from kswarm_env.evaluation.episode import Recording, record_episode
from kswarm_env.evaluation.flight import Flight
from kswarm_env.evaluation.outcomes import UavMetrics
from kswarm_env.inputs.files import write_text
from kswarm_env.inputs.plugins import registered
from kswarm_env.scenario import Scenario
from kswarm_env.shards.fingerprint import Fingerprint, fingerprinted
from kswarm_env.shards.folder import read_shard, tell_reused, write_shard
from kswarm_env.shards.jobs import Failure, Job, rehearse, vouched
from kswarm_env.shards.runner import Runner
from kswarm_env.shards.sources import versions

OnProgress = Callable[[int, int], None]


def run_benchmark(
    plan: Plan,
    out: str | os.PathLike[str],
    workers: int | None = None,
    ray: str | None = None,
    report: bool = True,
    on_progress: OnProgress | None = None,
) -> dict[str, Any]:
    """Fly what `out` does not hold yet, write its files, and return the contents of results.json.

    A policy that fails raises nothing: it is listed under `failures`, and the others have their rows.
    """
    out, runner = Path(out), Runner(workers, ray, plan.include)
    check_folder(out)
    pairs = {(course.label, policy): (course.scenario, policy) for course in plan.courses for policy in plan.policies}
    with fingerprinted(pairs.values(), plan.include) as fingerprints:
        sources = dict(zip(pairs, fingerprints, strict=True))
        for scenario, policy in pairs.values():
            rehearse(scenario, policy, plan.courses[0].seeds[0])
        with runner, holding(out, plan, sources):
            scores, failures = _fly(plan, out, sources, runner, on_progress or (lambda done, total: None))
            results = with_findings(_results(plan, sources, scores, failures))
            _write_files(out, results, scores)
            if report and not (out / "report.html").exists():
                _write_report(plan, results, sources, runner, out / "report.html")
    return results


def score_shard(scenario: Scenario, policy: str, seeds: range) -> Scores:
    """Fly some episodes side by side."""
    flight = Flight(scenario, policy, seeds)
    while not flight.over:
        flight.step()
    outcomes = flight.outcomes()
    scores = {name: np.stack([getattr(each.uavs, name) for each in outcomes]) for name in UavMetrics._fields}
    for name in ("seed", "steps", "decision_time"):
        scores[name] = np.array([getattr(each, name) for each in outcomes])
    for name in ("makespan", "flowtime"):
        scores[name] = np.array([[getattr(each, name)] for each in outcomes])
    flags = {"upper_bound": flight.pilot.upper_bound, "velocity": flight.pilot.policy.control == "velocity"}
    return scores | {name: np.full(len(seeds), flag) for name, flag in flags.items()}


def _jobs(plan: Plan, out: Path, sources: dict[Pair, Fingerprint]) -> Iterator[Job]:
    """Yield every shard. Policies take turns, so that a change in the machine's load weighs on all their times."""
    for place, course in enumerate(plan.courses):
        for seeds in course.shards:
            for number, policy in enumerate(plan.policies):
                own = sources[course.label, policy]
                path = shard_path(out, place, number, own.text, seeds[0])
                yield Job(((course.label, policy), path), score_shard, course.scenario, policy, seeds, own.loaded)


def _fly(
    plan: Plan, out: Path, sources: dict[Pair, Fingerprint], runner: Runner, on_progress: OnProgress
) -> tuple[dict[Pair, Scores], dict[Pair, Failure]]:
    jobs = list(_jobs(plan, out, sources))
    shards: dict[Pair, dict[int, Any]] = {job.key[0]: {} for job in jobs}  # scores or failures, by first seed
    for job in jobs:
        if stored := read_shard(job.key[1]):
            shards[job.key[0]][job.seeds[0]] = stored
    missing = [job for job in jobs if job.seeds[0] not in shards[job.key[0]]]
    total = sum(len(job.seeds) for job in jobs)
    done, failed = total - sum(len(job.seeds) for job in missing), set()
    tell_reused(out, done, total)
    on_progress(done, total)
    for job, returned in runner.run(job for job in missing if job.key[0] not in failed):
        pair, path = job.key
        result = vouched(job, returned, sources[pair])
        if isinstance(result, Failure):
            failed.add(pair)
        else:
            write_shard(path, result)
        shards[pair][job.seeds[0]], done = result, done + len(job.seeds)
        on_progress(done, total)
    scores, failures = {}, {}
    for pair, found in shards.items():
        parts = [found[seed] for seed in sorted(found)]
        if pair in failed:  # shards begin in order, so the first failure is the same with any workers
            failures[pair] = next(part for part in parts if isinstance(part, Failure))
        else:
            scores[pair] = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return scores, failures


def _results(
    plan: Plan, sources: dict[Pair, Fingerprint], scores: dict[Pair, Scores], failures: dict[Pair, Failure]
) -> dict[str, Any]:
    courses, rows = {course.label: course for course in plan.courses}, []
    for (label, policy), own in scores.items():
        reference = None if policy == plan.reference else scores.get((label, plan.reference))
        rows.append(make_row(courses[label], policy, sources[label, policy].text, own, reference))
    return {
        "format": FORMAT,
        "suite": plan.suite,
        "versions": versions(),
        "machine": f"{platform.system()} {platform.machine()}",
        "confidence": CONFIDENCE,
        "threads": 1,
        "reference": plan.reference,
        "policies": plan.policies,
        "failures": [{"scenario": pair[0], "policy": pair[1], **each._asdict()} for pair, each in failures.items()],
        "rows": rows,
        "scenarios": {label: describe_course(course) for label, course in courses.items()},
    }


def _write_files(out: Path, results: dict[str, Any], scores: dict[Pair, Scores]) -> None:
    text, path = _as_json(results) + "\n", out / "results.json"
    if not path.exists() or path.read_bytes() != text.encode():
        (out / "report.html").unlink(missing_ok=True)  # it is of other results
    write_text(path, text)
    write_text(out / "table.md", tables.markdown(results))
    write_text(out / "table.tex", tables.latex(results))
    write_text(out / "episodes.csv", episodes_csv(scores))  # last, since a spreadsheet may be holding it


def _as_json(value: Any, indent: str = "\n") -> str:
    """Return indented JSON in which a list of numbers takes one line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        items = [f"{inner}{json.dumps(key)}: {_as_json(item, inner)}" for key, item in value.items()]
        return "{" + ",".join(items) + indent + "}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[" + ",".join(inner + _as_json(item, inner) for item in value) + indent + "]"
    return json.dumps(value, allow_nan=False)


def _replay(scenario: Scenario, policy: str, seeds: range) -> Recording:
    return record_episode(scenario, policy, seeds[0])


def _write_report(
    plan: Plan, results: dict[str, Any], sources: dict[Pair, Fingerprint], runner: Runner, path: Path
) -> None:
    scenarios = {course.label: course.scenario for course in plan.courses}

    def replay_job(label: str, policy: str, seed: int) -> Job:
        seeds, loaded = range(seed, seed + 1), sources[label, policy].loaded
        return Job((label, policy, seed), _replay, scenarios[label], policy, seeds, loaded)

    def fly_again(episodes: list[tuple[str, str, int]]) -> dict[tuple[str, str, int], Recording]:
        jobs = (replay_job(*episode) for episode in episodes)
        return {job.key: flown for job, flown in runner.run(jobs) if not isinstance(flown, Failure)}

    # The report is built on this package, so it is found as the readers of checkpoints are.
    registered("kswarm.reports")["html"].load()(results, fly_again, path)
