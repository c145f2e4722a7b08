"""A benchmark's folder: whose it is, and which of its shards still count."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kswarm_env.benchmark.plan import Plan
from kswarm_env.benchmark.results import FORMAT, load_results
from kswarm_env.inputs.files import check_writable
from kswarm_env.shards.fingerprint import Fingerprint
from kswarm_env.shards.folder import CHANGED_SOURCES, claimed, different_run
from kswarm_env.shards.sources import versions

Pair = tuple[str, str]  # the labels of a scenario and a policy
_SHARDS = ".shards"
_WRITTEN = ("results.json", "episodes.csv", "table.md", "table.tex", "report.html")


def check_folder(out: Path) -> None:
    """Refuse a folder that cannot be written to, or whose files are not a benchmark's own."""
    check_writable(out)
    found = [name for name in (*_WRITTEN, "run.json", "episode.npz") if (out / name).exists()]
    if found and not (out / _SHARDS / "run.json").exists():
        raise different_run(out, f"it has {found[0]}")


def shard_path(out: Path, place: int, number: int, sources: str, seed: int | str) -> Path:
    """Return the file of a shard, by the indices of its scenario and policy, their fingerprint and its first seed."""
    return out / _SHARDS / f"{place}-{number}-{sources}-{seed}.npz"


@contextmanager
def holding(out: Path, plan: Plan, sources: Mapping[Pair, Fingerprint]) -> Iterator[None]:
    """Hold a folder for a plan. A policy may have changed only if it failed, or has nothing stored."""
    before = load_results(out) if (out / "results.json").exists() else {}
    with claimed(out, out / _SHARDS, _identity(plan), taken=bool(before.get("rows"))):
        outdated = list(_outdated_shards(out, plan, sources))
        changed = {policy for policy, _ in outdated}
        for row in before.get("rows", []):
            if row["sources"] != sources[row["scenario"], row["policy"]].text:
                changed.add(row["policy"])
        if blocking := changed - {failure["policy"] for failure in before.get("failures", [])}:
            raise different_run(out, f"for {min(blocking)}, {CHANGED_SOURCES}")
        for _, path in outdated:
            path.unlink()
        yield


def _outdated_shards(out: Path, plan: Plan, sources: Mapping[Pair, Fingerprint]) -> Iterator[tuple[str, Path]]:
    for place, course in enumerate(plan.courses):
        for number, policy in enumerate(plan.policies):
            stored = (out / _SHARDS).glob(shard_path(out, place, number, "*", "*").name)
            yield from ((policy, path) for path in stored if sources[course.label, policy].text not in path.name)


def _identity(plan: Plan) -> dict[str, Any]:
    """Return all that decides the shards, beside their fingerprints. The reference does not, so it may be changed."""
    return {
        "format": FORMAT,
        "scenarios": [[course.label, course.scenario.model_dump(mode="json")] for course in plan.courses],
        "policies": plan.policies,
        "seed": plan.courses[0].seeds[0],
        "episodes": [len(course.seeds) for course in plan.courses],
        "shard_size": [len(course.shards) for course in plan.courses],
        "versions": versions(),
    }
