"""Collects a dataset shard by shard, so that a kill loses only the shards in the air."""

import contextlib
import functools
import os
import re
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from kswarm_agents.datasets.recording import check_shard_size, record_shard
from kswarm_agents.datasets.references import reference_scores
from kswarm_agents.datasets.writing import FORMAT, FORMAT_KEY, PLAIN_FORMAT, RAW_FORMAT, write_dataset
from kswarm_agents.inference.masks import needs_masks
from kswarm_env import KSwarmError, PolicyError, Scenario, ScenarioLike, load_scenario
from kswarm_env.core.seeds import DERIVED_SEEDS
from kswarm_env.core.worlds import Worlds
from kswarm_env.errors import import_extra
from kswarm_env.inputs.files import check_writable
from kswarm_env.inputs.limits import MAX_SEED, check_whole
from kswarm_env.inputs.versioned import read_versioned
from kswarm_env.policies.registry import make_policy, split_policy
from kswarm_env.shards.fingerprint import Fingerprint, fingerprinted
from kswarm_env.shards.folder import (
    check_same_run,
    claimed,
    different_run,
    has_shards,
    read_shard,
    tell_reused,
    write_shard,
)
from kswarm_env.shards.jobs import MAX_EPISODES, Failure, Job, rehearse, split_seeds, vouched
from kswarm_env.shards.runner import Runner
from kswarm_env.shards.sources import versions

_UNFINISHED = ".unfinished"


class Collected(NamedTuple):
    """A finished dataset."""

    name: str  # for `minari.load_dataset`
    folder: Path
    episodes: int  # Minari's: one for each UAV's flight
    steps: int


class PolicyTracebackError(Exception):
    """Carries, as text, the traceback of a policy that raised in a worker."""


def collect(
    scenario: ScenarioLike,
    policy: str,
    episodes: int,
    seed: int,
    out: str | os.PathLike[str],
    *,
    name: str | None = None,
    observation: str | None = None,
    successes_only: bool = False,
    until_arrival: bool = False,
    random_actions: float = 0.0,
    workers: int | None = None,
    ray: str | None = None,
    include: Sequence[str] = (),
    shard_size: int | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> Collected:
    """Write a Minari dataset into `out`, or finish one that was begun. The arguments are `kswarm collect`'s options.

    Episode i has the seed 2**62 + `seed` + i, among the training seeds, which no benchmark or validation can use.
    """
    for module in ("minari", "h5py"):
        import_extra(module, "data")
    loaded = load_scenario(scenario, **{"observation": observation} if observation else {})
    out, runner = Path(out), Runner(workers, ray, include)
    if not isinstance(policy, str | os.PathLike):
        raise KSwarmError("collect names its policy by text: a name, a checkpoint or module:attr")
    if not 0 <= random_actions <= 1:
        raise KSwarmError(f"the chance of a random action must be from 0 to 1, not {random_actions!r}")
    policy, seeds = os.fspath(policy), _training_seeds(seed, episodes)
    shards = split_seeds(loaded, seeds, shard_size)
    folder = _dataset_folder(out, name, loaded.name, policy)
    work, stored = out / f".{folder.name}{_UNFINISHED}", folder.exists()
    run: dict[str, Any] = {"policy": policy, "first_seed": seeds[0]}
    run |= {"episodes": len(seeds), "successes_only": bool(successes_only), "random_actions": float(random_actions)}
    run |= {"until_arrival": bool(until_arrival)}
    with fingerprinted([(loaded, policy)], include) as (sources,):
        world = Worlds(loaded, 1)
        loaded = _with_control(world, policy)
        check_shard_size(loaded, max(map(len, shards)), world.layout)
        raw_format = RAW_FORMAT if world.layout.parts or needs_masks(world.briefing.action_masks) else PLAIN_FORMAT
        version = raw_format if world.layout.is_raw and loaded.control == "modes" else FORMAT
        run = {"format": version, "scenario": loaded.model_dump(mode="json")} | run
        rehearse(loaded, policy, seeds[0])
        run |= {"shards": len(shards), "versions": versions(), "sources": sources.text}
        if not stored:
            record = functools.partial(record_shard, random_actions=random_actions)
            files = {work / f"{index}.npz": part for index, part in enumerate(shards)}
            jobs = [Job(path, record, loaded, policy, part, sources.loaded) for path, part in files.items()]
            with runner, claimed(work, work, run):
                _fly(jobs, out, sources, runner, on_progress or (lambda done, total: None))
                label = os.fspath(scenario) if isinstance(scenario, str | os.PathLike) else loaded.name
                about, scores = run | {"scenario_label": label}, reference_scores(loaded)
                write_dataset(list(files), work / "dataset", folder.name, about, world.layout, scores)
                (work / "dataset").rename(folder)
    collected = _finished(folder, run)
    tell_reused(out, stored * len(seeds), len(seeds))
    shutil.rmtree(work, ignore_errors=True)
    return collected


def _with_control(world: Worlds, policy: str) -> Scenario:
    """Return the scenario with the dataset's kind of control: velocities, if it or the policy has those."""
    scenario = world.scenario
    with contextlib.suppress(PolicyError):  # its first shard will tell
        if make_policy(policy, world.briefing).control == "velocity":
            return load_scenario(scenario, control="velocity")
    if scenario.control == "velocity" and not scenario.planar:
        raise KSwarmError(f"in 3-D, {policy}'s modes roll and pitch, which no velocity does; collect from mppi instead")
    return scenario


def _training_seeds(seed: int, episodes: int) -> range:
    count = check_whole("the number of episodes", episodes, 1, MAX_EPISODES)
    first = check_whole("the seed", seed, 0, MAX_SEED - count) | DERIVED_SEEDS
    return range(check_whole("the first episode's seed", first, 0, MAX_SEED - count), first + count)


def _dataset_folder(out: Path, name: str | None, scenario: str, policy: str) -> Path:
    """Return where the dataset goes. Only one that was given a name may join others."""
    check_writable(out)
    if name is not None:
        if not re.fullmatch(r"\w[-\w]{0,200}-v\d+", name, re.ASCII):
            raise KSwarmError(f"a dataset's name is letters, digits, _ and -, and ends in a version like -v0: {name!r}")
        return out / name
    words = re.findall(r"\w+", f"{scenario} {Path(split_policy(policy)[0]).name}", re.ASCII)
    name = f"{'-'.join(words)[:200] or 'kswarm'}-v0"
    held = [path.parents[1].name for path in out.glob("*/data/metadata.json")]
    held += [path.name[1 : -len(_UNFINISHED)] for path in out.glob(f".*{_UNFINISHED}") if has_shards(path)]
    held += [path.name for path in (out / "results.json", out / "run.json") if path.exists()]
    if held and name not in held:
        raise KSwarmError(f"{out} holds a different run ({min(held)}); choose another --out, or join it with --name")
    return out / name


def _fly(
    jobs: list[Job], out: Path, sources: Fingerprint, runner: Runner, on_progress: Callable[[int, int], None]
) -> None:
    missing, total = [job for job in jobs if read_shard(job.key) is None], sum(len(job.seeds) for job in jobs)
    done = total - sum(len(job.seeds) for job in missing)
    tell_reused(out, done, total)
    on_progress(done, total)
    for job, returned in runner.run(missing):
        result = vouched(job, returned, sources)
        if isinstance(result, Failure):
            cause = PolicyTracebackError(f"\n{result.traceback.rstrip()}") if result.traceback else None
            raise PolicyError(f"{job.policy} on {job.scenario.name}, {result.message}") from cause
        write_shard(job.key, result)
        done += len(job.seeds)
        on_progress(done, total)


def _finished(folder: Path, run: dict[str, Any]) -> Collected:
    path = folder / "data" / "metadata.json"
    if not path.exists():
        raise different_run(folder, "it is no dataset")
    about = read_versioned(path, FORMAT, FORMAT_KEY)
    check_same_run(folder, about["kswarm"], run)
    return Collected(folder.name, folder, about["total_episodes"], about["total_steps"])
