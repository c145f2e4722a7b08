"""A shard of episodes, and what comes of flying it."""

import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from kswarm_env.errors import KSwarmError, PolicyError
from kswarm_env.evaluation.flight import UAVS_PER_BATCH, Flight
from kswarm_env.inputs.limits import MAX_WORLDS, check_whole
from kswarm_env.machinery.threads import limit_threads
from kswarm_env.scenario import Scenario
from kswarm_env.shards.fingerprint import Fingerprint
from kswarm_env.shards.head_start import head_start

ATTEMPTS = 3  # at a shard whose worker is lost
MAX_EPISODES = 10_000_000
_UAV_STEPS_PER_SHARD = 160_000  # at most about half a minute of smpc, which is what a kill may cost


class Job(NamedTuple):
    """`function(scenario, policy, seeds)`, to be called wherever there is room. `key` names it for the caller."""

    key: Any
    function: Callable[[Scenario, str, range], Any]
    scenario: Scenario
    policy: str
    seeds: range
    loaded: str = ""  # `Fingerprint.loaded`


class Failure(NamedTuple):
    """What a job gives in place of a result."""

    seed: int | None  # None if no single episode could be blamed
    message: str
    traceback: str  # of the policy's own exception, if it raised


def split_seeds(scenario: Scenario, seeds: range, size: int | None = None) -> list[range]:
    """Cut seeds into nearly equal shards of at most `size` episodes. The number of workers plays no part."""
    if size is None:
        size = max(1, min(UAVS_PER_BATCH, _UAV_STEPS_PER_SHARD // scenario.max_steps) // scenario.num_uavs)
    count = -(-len(seeds) // check_whole("the shard size", size, 1, MAX_WORLDS))
    return [seeds[len(seeds) * part // count : len(seeds) * (part + 1) // count] for part in range(count)]


def rehearse(scenario: Scenario, policy: str, seed: int) -> None:
    """Fly one step, so that bad names and settings are refused at once, and workers find the kernels compiled."""
    try:
        with head_start(scenario, policy, seed):
            Flight(scenario, policy, [seed]).step()
    except (PolicyError, SystemExit):
        return  # its first shard will fail too, and be reported beside the other policies' results


def perform(job: Job) -> Any:
    """Return a job's result or its `Failure`. One thread does the work, so that decision times can be compared."""
    with limit_threads(1), threadpool_limits(1):
        try:
            return job.function(job.scenario, job.policy, job.seeds)
        except (KSwarmError, SystemExit) as error:
            return _blame(job, error)


def lost(job: Job, how: str) -> Failure:
    """Return the failure of a job that keeps killing its workers."""
    seed = job.seeds[0] if len(job.seeds) == 1 else None
    return Failure(seed, f"{_where(job.seeds)}: its worker was lost {ATTEMPTS} times ({how})", "")


def vouched(job: Job, result: Any, fingerprint: Fingerprint) -> Any:
    """Return a job's result, or a failure if a file has changed: each shard loads its checkpoint anew."""
    if path := fingerprint.changed_file():
        return Failure(None, f"{_where(job.seeds)}: {path} changed during the run; use a copy that stays as it is", "")
    return result


def _blame(job: Job, error: BaseException) -> Failure:
    """Find the first episode that fails when flown alone, as `kswarm run` flies it."""
    if len(job.seeds) == 1:
        return _failure(job, job.seeds, error)
    for index in range(len(job.seeds)):
        alone = job.seeds[index : index + 1]
        try:
            job.function(job.scenario, job.policy, alone)
        except (KSwarmError, SystemExit) as own:
            return _failure(job, alone, own)
    return _failure(job, job.seeds, error)


def _failure(job: Job, seeds: range, error: BaseException) -> Failure:
    exited = isinstance(error, SystemExit)
    cause, text = (error, f"raised SystemExit: {error}") if exited else (error.__cause__, str(error))
    # A flight's errors open with the scenario's bare name and the seed; keep them from the step on.
    _, marker, rest = text.partition(", step ")
    detail = f"{marker}{rest}" if marker and text.startswith(f"{job.policy} on ") else f": {text}"
    alone = len(seeds) == 1
    message = _where(seeds) + detail + ("" if alone else " (none of them fails when flown alone)")
    trace = "".join(traceback.format_exception(cause)) if cause else ""
    return Failure(seeds[0] if alone else None, " ".join(message.splitlines()), trace)


def _where(seeds: range) -> str:
    return f"seed {seeds[0]}" if len(seeds) == 1 else f"seeds {seeds[0]} to {seeds[-1]}"
