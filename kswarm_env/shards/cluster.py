"""Workers on an existing Ray cluster. Users' files go to them, and results come back, through Ray's object store."""

import atexit
import importlib
import logging
import os
import re
import secrets
import shutil
import socket
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import urlsplit

from kswarm_env.errors import KSwarmError, import_extra
from kswarm_env.shards.jobs import ATTEMPTS, Failure, Job, lost
from kswarm_env.shards.serialisation import Declined, checked, pack, perform_packed
from kswarm_env.shards.sources import Sources, digest, find_sources, installed_code

_CONNECT_SECONDS = 10.0
_homes: dict[str, Path] = {}  # on a worker, the folder of the files that it was sent, by the run that sent them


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
        # Ray's own retries would not do: unless there are none, those of a task killed for memory have no limit.
        self._remote = self._ray.remote(num_cpus=1, max_retries=0)(_perform_remotely)
        self._prepared: dict[tuple[int, str], tuple[Job, Any, list[str]]] = {}
        self._run = secrets.token_hex(8)

    def run(self, jobs: Iterator[Job]) -> Iterator[tuple[Job, Any]]:
        """Yield jobs with their results as they finish. A lost worker's job is run again."""
        busy: dict[Any, tuple[Job, int]] = {}  # with the number of the attempt
        while True:
            room = 2 * max(1, int(self._ray.cluster_resources().get("CPU", 1)))  # nodes come and go
            while len(busy) < room and (job := next(jobs, None)):
                busy[self._submit(job)] = job, 1
            if not busy:
                return
            (finished,), _ = self._ray.wait(list(busy))
            job, attempt = busy.pop(finished)
            try:
                result = self._ray.get(finished)
            except self._ray.exceptions.RayTaskError as error:
                message = f"seeds from {job.seeds[0]}: a Ray worker raised {error.cause!r}"
                result = Failure(None, message, error.traceback_str)
            except self._ray.exceptions.RayError as error:
                if attempt < ATTEMPTS:
                    busy[self._submit(job)] = job, attempt + 1
                    continue
                result = lost(job, type(error).__name__)
            yield job, result

    def close(self) -> None:
        """Leave the cluster running."""
        if self._own_connection:
            self._ray.shutdown()

    def _submit(self, job: Job) -> Any:
        pair = id(job.scenario), job.policy
        if pair not in self._prepared:
            sources = find_sources(job.scenario, job.policy, self._include)
            moved, files = _move(job, sources)
            # The key keeps the scenario's id in use.
            self._prepared[pair] = moved._replace(key=job.scenario), self._ray.put(files), sources.packages
        moved, files, packages = self._prepared[pair]
        packed = pack(job, job._replace(scenario=moved.scenario, policy=moved.policy))
        if isinstance(packed, Declined):
            return self._ray.put(packed)
        return self._remote.remote(self._run, packed, files, packages, installed_code(packages))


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


def _move(job: Job, sources: Sources) -> tuple[Job, dict[str, bytes]]:
    """Return the job with its paths leading into a worker's folder, and the files to put there.

    Their names have forward slashes, which a node of any system reads.
    """
    files = {name: path.read_bytes() for name, path in sources.modules.items()}
    names = {}
    for text in dict.fromkeys(sources.data):
        path = PurePath(text)
        name = f"sent/{digest([Path(text)])}/{path.name}" if path.anchor or ".." in path.parts else path.as_posix()
        files[name] = Path(text).read_bytes()
        names[text] = names[text.replace("\\", "\\\\")] = name  # in a quoted setting, backslashes are doubled
    if not names:
        return job, files
    paths = re.compile("|".join(map(re.escape, sorted(names, key=len, reverse=True))))  # one may be part of another

    def moved(spec: Any) -> Any:
        return paths.sub(lambda match: names[match[0]], spec) if isinstance(spec, str) else spec

    scenario = job.scenario
    changes: dict[str, Any] = {"observe": tuple(map(moved, scenario.observe))}
    if scenario.tracks:
        changes["tracks"] = scenario.tracks.model_copy(update={"file": moved(scenario.tracks.file)})
    if source := scenario.map:
        named = {"file": source.file, "image": source.image_file(), "agents": source.agents}
        changes["map"] = source.model_copy(update={key: moved(file) for key, file in named.items()})
    return job._replace(scenario=scenario.model_copy(update=changes), policy=moved(job.policy)), files


def _perform_remotely(run: str, packed: bytes, files: dict[str, bytes], packages: list[str], code: str) -> Any:
    if run not in _homes:
        _leave_homes()
        _homes[run] = Path(tempfile.mkdtemp(prefix="kswarm-"))
        atexit.register(shutil.rmtree, _homes[run], ignore_errors=True)
        sys.path.insert(0, str(_homes[run]))
    os.chdir(_homes[run])
    for name, content in files.items():
        path = Path(name)
        if not (path.is_file() and path.read_bytes() == content):  # a track file written again would be parsed again
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            if path.suffix == ".py":
                _forget(path.parts[0])  # another task of this worker may have imported a namesake
    if installed_code(packages) != code:
        return Failure(None, f"node {socket.gethostname()} has another version of kswarm or of the policy", "")
    return perform_packed(packed)


def _leave_homes() -> None:
    """Forget an earlier run's files, and all that was imported from them. Ray uses a worker for run after run."""
    for home in _homes.values():
        for path in home.rglob("*.py"):
            _forget(path.relative_to(home).parts[0])
        sys.path[:] = [entry for entry in sys.path if entry not in (str(home), str(home.resolve()))]
        shutil.rmtree(home, ignore_errors=True)
    _homes.clear()
    checked.clear()


def _forget(file_or_folder: str) -> None:
    top = file_or_folder.removesuffix(".py")
    for name in [name for name in sys.modules if name.partition(".")[0] == top and top != "__main__"]:
        del sys.modules[name]
    importlib.invalidate_caches()
