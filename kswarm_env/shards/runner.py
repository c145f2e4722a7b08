"""Decides where jobs run."""

import itertools
import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self

from kswarm_env.errors import KSwarmError, import_extra
from kswarm_env.inputs.limits import check_whole
from kswarm_env.shards.cluster import Cluster
from kswarm_env.shards.jobs import Job, perform
from kswarm_env.shards.local import Processes
from kswarm_env.shards.serialisation import Declined

_START_UP_SECONDS = 2.0  # about what a worker takes to import kswarm and load its kernels
_SMALL_UAV_STEPS = 50_000  # a job beyond this may take so long that other cores should not wait for it


class Runner:
    """Runs jobs, inside a `with` block.

    Args:
        workers: 1 is this process, more are local processes. None is a process for each core, but only once the run
            proves long enough to repay starting them.
        ray: The address of a Ray cluster to use in their place.
        include: Files and folders that policies read, to send to that cluster too.
    """

    def __init__(self, workers: int | None = None, ray: str | None = None, include: Sequence[str] = ()) -> None:
        if workers is not None and ray is not None:
            raise KSwarmError("give --workers or --ray, not both")
        if ray is not None:
            import_extra("ray", "ray")  # before any kernel is compiled
        self._count = _cores() if workers is None else check_whole("the number of workers", workers, 1, 1024)
        self._patience = _START_UP_SECONDS if workers is None and ray is None else 0.0
        self._address, self._include = ray, include
        self._pool: Cluster | Processes | None = None
        self._declined: set[str] = set()

    def __enter__(self) -> Self:
        if self._address is not None:
            self._pool = Cluster(self._address, self._include)
        return self

    def __exit__(self, *raised: object) -> None:
        if self._pool:
            self._pool.close()

    def run(self, jobs: Iterable[Job]) -> Iterator[tuple[Job, Any]]:
        """Yield each job with its result or `Failure`, in any order. Jobs are begun in order, and taken lazily."""
        waiting = iter(jobs)
        for job in waiting:
            size = len(job.seeds) * job.scenario.num_uavs * job.scenario.max_steps
            if self._pool is None and self._count > 1 and (self._patience <= 0 or size > _SMALL_UAV_STEPS):
                self._pool = Processes(self._count)
            if self._pool:
                for done, result in self._pool.run(itertools.chain([job], waiting)):
                    yield done, self._perform_declined(done, result) if isinstance(result, Declined) else result
                return
            started = time.perf_counter()
            yield job, perform(job)
            self._patience -= time.perf_counter() - started

    def _perform_declined(self, job: Job, reason: Declined) -> Any:
        if job.policy not in self._declined:
            self._declined.add(job.policy)
            logging.getLogger("kswarm").warning(f"kswarm: {job.policy} is flown in this process, since {reason}")
        return perform(job)


def _cores() -> int:
    """Return the cores that this process may use, by its affinity and its container's CPU quota."""
    import joblib

    return joblib.cpu_count()
