"""What a benchmark is to fly: scenarios, sweeps, policies and seeds."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

from kswarm_env.errors import KSwarmError, unknown
from kswarm_env.inputs.limits import check_whole
from kswarm_env.inputs.settings import parse_value, split_commas
from kswarm_env.policies.registry import registered_policies, split_policy
from kswarm_env.scenario import Scenario, load_scenario
from kswarm_env.shards.jobs import MAX_EPISODES, split_seeds

SEED_LIMIT = 2**60  # the seeds from here up belong to validation and training
EPISODES = 200
FIRST_SEED = 1_000_000  # clear of the low seeds, on which policies get tuned


class Suite(NamedTuple):
    """A named benchmark. Any change to `FIRST_SEED`, to its episodes or to one of its scenarios needs a new version."""

    episodes: dict[str, int]  # by scenario
    policies: tuple[str, ...]  # those that fly unless others are named
    reference: str


SUITES = {
    "standard-v1": Suite(
        episodes={"paper": 200, "rings": 200, "clutter": 200, "clutter3d": 200, "swap": 200, "fleet": 3},
        policies=("smpc", "smpc-paper", "smpc-paper-tuned", "rvo", "dagger", "greedy"),
        reference="smpc",
    ),
    "challenge-v1": Suite(
        episodes=dict.fromkeys(("rush", "thicket", "fog", "plaza", "rooms", "mixed"), 100),
        policies=(
            "smpc-v2",
            "smpc",
            "smpc-paper-tuned",
            "rvo",
            "rvo-challenge",
            "shield,policy=ppo-v2",
            "ppo-v2",
            "dagger-v2",
            "dagger",
            "greedy",
        ),
        reference="smpc-v2",
    ),
    "challenge-v2": Suite(
        episodes={"corridors": 40, "warehouse": 40, "convoy": 100, "sim2real": 100},
        policies=(
            "smpc-v3",
            "smpc-v2",
            *(f"{rival},preset=challenge-v2" for rival in ("mppi", "orca", "cbf")),
            "shield,policy=ppo-v2",
            "ppo-v2",
        ),
        reference="smpc-v3",
    ),
}
SUITE_NAME = "standard-v1"  # the default
SUITE, DEFAULT_POLICIES, REFERENCE = SUITES[SUITE_NAME]


class Course(NamedTuple):
    """A scenario, and the episodes of it that every policy flies."""

    label: str  # works as `kswarm run --scenario`
    scenario: Scenario
    base: str  # the label before the sweep
    sweep: dict[str, Any] | None  # key and value
    seeds: range
    shards: list[range]


class Plan(NamedTuple):
    """A whole benchmark."""

    suite: str | None  # its name, if the scenarios and their seeds are a suite's
    courses: list[Course]
    policies: list[str]
    reference: str
    include: list[str]


def make_plan(
    scenarios: Sequence[str] = (),
    policies: Sequence[str] = (),
    episodes: int | None = None,
    seed: int = FIRST_SEED,
    *,
    suite: str = SUITE_NAME,
    reference: str | None = None,
    sweeps: Sequence[str] = (),
    max_flights: int | None = None,
    shard_size: int | None = None,
    include: Sequence[str] = (),
) -> Plan:
    """Return a checked plan. The arguments are the options of `kswarm bench`."""
    if suite not in SUITES:
        raise unknown("suite", suite, SUITES)
    defaults, courses = SUITES[suite], []
    for base in _labels(scenarios) or defaults.episodes:
        for label, sweep in _variants(base, sweeps):
            scenario = load_scenario(label)
            count = defaults.episodes.get(base, EPISODES) if episodes is None else episodes
            seeds = _seeds(scenario, seed, count, max_flights)
            courses.append(Course(label, scenario, base, sweep, seeds, split_seeds(scenario, seeds, shard_size)))
    if len({course.label for course in courses}) < len(courses):
        raise KSwarmError("the sweeps name the same scenario twice")
    chosen = _labels(policies) or [name for name in defaults.policies if split_policy(name)[0] in registered_policies()]
    if reference is None:
        reference = defaults.reference if defaults.reference in chosen else chosen[0]
    if reference not in chosen:
        raise unknown("reference (it must be one of the policies)", reference, chosen)
    flown = {course.label: len(course.seeds) for course in courses}
    whole = flown == defaults.episodes and seed == FIRST_SEED and not scenarios
    return Plan(suite if whole else None, courses, chosen, reference, list(include))


def _labels(given: Sequence[str]) -> list[str]:
    listed = [given] if isinstance(given, str) else given
    if not all(isinstance(each, str | os.PathLike) for each in listed):
        raise KSwarmError("a benchmark names its scenarios and policies by text: a name, a file or module:attr")
    return list(dict.fromkeys(map(os.fspath, listed)))


def _variants(base: str, sweeps: Sequence[str]) -> list[tuple[str, dict[str, Any] | None]]:
    """Return a scenario's labels: each sweep varies one key, with the others as they were."""
    variants: list[tuple[str, dict[str, Any] | None]] = []
    for sweep in _labels(sweeps):
        key, _, listed = (part.strip() for part in sweep.partition("="))
        values = [value.strip() for value in split_commas(listed)]
        if not (key and all(values)):
            raise KSwarmError(f"a sweep is key=a,b,c, such as noise_scale=1,2,4, not {sweep!r}")
        variants += [(f"{base},{key}={value}", {"key": key, "value": parse_value(value)}) for value in values]
    return variants or [(base, None)]


def _seeds(scenario: Scenario, first: int, count: int, max_flights: int | None) -> range:
    count = check_whole("the number of episodes", count, 1, MAX_EPISODES)
    if max_flights is not None:
        count = min(count, max(1, check_whole("--max-flights", max_flights, 1, 10**12) // scenario.num_uavs))
    if isinstance(first, int) and first + count > SEED_LIMIT:
        raise KSwarmError("a benchmark's seeds must stay below 2**60; those above belong to validation and training")
    first = check_whole("the seed", first, 0, SEED_LIMIT - count)
    return range(first, first + count)
