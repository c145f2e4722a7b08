"""Takes a job to another process, which must fly the very code that this one holds."""

import pickle
import sys
from types import ModuleType
from typing import Any

import cloudpickle

from kswarm_env.shards.jobs import Job, perform
from kswarm_env.shards.loaded import LoadedCode
from kswarm_env.shards.sources import find_sources

checked: set[str] = set()  # on a worker, the `Job.loaded` that it was found to hold


class Declined(str):
    """Why only the process that made a job can perform it."""


def pack(job: Job, sent: Job | None = None) -> bytes | Declined:
    """Return a job as bytes, with what it names in `__main__`. `sent` takes its place if its files have moved."""
    in_main, digests = {}, {job.loaded}
    try:
        if job.loaded:
            sources = find_sources(job.scenario, job.policy)
            names = [text.split(":")[1].split(".")[0] for text in sources.references if text.startswith("__main__:")]
            in_main = {name: getattr(sys.modules["__main__"], name) for name in names}
            digests.add(LoadedCode(sources.code).digest)  # what goes by value has its caches filled by now
        return cloudpickle.dumps(((sent or job)._replace(key=None), in_main, digests))
    except Exception as error:
        return Declined(f"its code cannot be sent to a worker ({error})")


def perform_packed(packed: bytes) -> Any:
    """Return what `perform` does, unless the job's code is not here as its sender has it."""
    try:
        job, in_main, digests = pickle.loads(packed)
    except Exception as error:
        return Declined(f"a worker cannot load its code ({error})")
    own_main = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    vars(sys.modules["__main__"]).update(in_main)
    try:
        if job.loaded and job.loaded not in checked:
            if LoadedCode(find_sources(job.scenario, job.policy).code).digest not in digests:
                return Declined("its code, as it is loaded here, is not what a worker gets by importing it")
            checked.add(job.loaded)
        return perform(job)
    finally:
        sys.modules["__main__"] = own_main
