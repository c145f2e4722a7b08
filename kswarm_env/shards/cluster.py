"""Workers on an existing Ray cluster. Users' files go to them, and results come back, through Ray's object store."""

import atexit
import logging
import os
import shutil
import socket
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from kswarm_env.errors import KSwarmError, import_extra
from kswarm_env.shards.jobs import ATTEMPTS, Failure, Job, lost, perform
from kswarm_env.shards.sources import digest, find_sources, installed_code

_CONNECT_SECONDS = 10.0
_homes: list[Path] = []  # on a worker, the folder of the files that it was sent


class Cluster:
    """A connection to Ray. It never starts a cluster."""

    def __init__(self, address: str, include: Sequence[str]) -> None:
        self._ray, self._include = import_extra("ray", "ray"), include
        self._own_connection = not self._ray.is_initialized()
        if self._own_connection:
            _check_reachable(address)
            try:
                self._ray.init(address=address, logging_level=logging.ERROR)
            except (OSError, ValueError, RuntimeError, self._ray.exceptions.RayError) as error:
                raise KSwarmError(f"cannot join the Ray cluster at {address}: {error}") from None
        self._remote = self._ray.remote(num_cpus=1, max_retries=ATTEMPTS - 1)(_perform_remotely)
        self._parcels: dict[tuple[int, str], tuple[Job, Any]] = {}

    def run(self, jobs: Iterator[Job]) -> Iterator[tuple[Job, Any]]:
        """Yield jobs with their results as they finish. Ray itself runs a lost worker's job again."""
        busy: dict[Any, Job] = {}
        while True:
            room = 2 * max(1, int(self._ray.cluster_resources().get("CPU", 1)))  # nodes come and go
            while len(busy) < room and (job := next(jobs, None)):
                busy[self._submit(job)] = job
            if not busy:
                return
            (finished,), _ = self._ray.wait(list(busy))
            job = busy.pop(finished)
            yield job, self._result(job, finished)

    def close(self) -> None:
        """Leave the cluster running."""
        if self._own_connection:
            self._ray.shutdown()

    def _submit(self, job: Job) -> Any:
        pair = id(job.scenario), job.policy
        if pair not in self._parcels:
            moved, files = _pack(job, self._include)
            self._parcels[pair] = moved._replace(key=job.scenario), self._ray.put(files)  # the key keeps the id in use
        moved, parcel = self._parcels[pair]
        sent = job._replace(scenario=moved.scenario, policy=moved.policy)
        return self._remote.remote(sent, parcel, installed_code(job.policy))

    def _result(self, job: Job, finished: Any) -> Any:
        try:
            return self._ray.get(finished)
        except self._ray.exceptions.RayTaskError as error:
            return Failure(None, f"seeds from {job.seeds[0]}: a Ray worker raised {error.cause!r}", error.traceback_str)
        except self._ray.exceptions.RayError as error:
            return lost(job, type(error).__name__)


def _check_reachable(address: str) -> None:
    """Ray would start a cluster for some addresses, and try a wrong one for minutes."""
    if address == "auto":
        return
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if not (parts.hostname and parts.port):
            raise ValueError("an address is HOST:PORT, ray://HOST:PORT or auto")
        socket.create_connection((parts.hostname, parts.port), _CONNECT_SECONDS).close()
    except (OSError, ValueError) as error:
        raise KSwarmError(f"no Ray cluster answers at {address!r}: {error}") from None


def _pack(job: Job, include: Sequence[str]) -> tuple[Job, dict[str, bytes]]:
    """Return the job with its paths leading into a worker's folder, and the files to put there."""
    modules, data = find_sources(job.scenario, job.policy, include)
    files = {name: path.read_bytes() for name, path in modules.items()}
    scenario, policy = job.scenario, job.policy
    for text in data:
        path, name = Path(text), text
        if path.is_absolute() or ".." in path.parts:
            name = f"sent/{digest([path])}/{path.name}"
            policy = policy.replace(text, name)
        if scenario.tracks and scenario.tracks.file == text:
            scenario = scenario.model_copy(update={"tracks": scenario.tracks.model_copy(update={"file": name})})
        files[name] = path.read_bytes()
    return job._replace(scenario=scenario, policy=policy), files


def _perform_remotely(job: Job, files: dict[str, bytes], code: str) -> Any:
    if not _homes:
        _homes.append(Path(tempfile.mkdtemp(prefix="kswarm-")))
        atexit.register(shutil.rmtree, _homes[0], ignore_errors=True)
        sys.path.insert(0, str(_homes[0]))
    os.chdir(_homes[0])
    for name, content in files.items():
        path = Path(name)
        if not (path.is_file() and path.read_bytes() == content):  # a track file written again would be parsed again
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    if installed_code(job.policy) != code:
        return Failure(None, f"node {socket.gethostname()} has another version of kswarm or of the policy", "")
    return perform(job)
