"""Worker processes on this machine.

`multiprocessing` would import the user's script again in each worker, and its pools give up when a worker dies.
"""

import contextlib
import pickle
import subprocess
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any

from kswarm_env.machinery.pipes import start_child
from kswarm_env.shards.jobs import ATTEMPTS, Job, lost
from kswarm_env.shards.serialisation import Declined, pack

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_GLANCE = 0.2  # s; on Windows, Ctrl-C is noticed only between waits


class _Worker:
    """A process that is started when it is first needed, and again if it is lost."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._stopped = False

    def perform(self, job: Job, request: bytes | Declined) -> Any:
        if isinstance(request, Declined):
            return request
        code = None
        for _ in range(ATTEMPTS):
            if self._stopped:
                break
            process = self._process = self._process or _start()
            assert process.stdin
            assert process.stdout
            try:
                pickle.dump(request, process.stdin)
                process.stdin.flush()
                if not self._stopped:  # `stop` may have come just before there was a process to kill
                    return pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                code = self.close()
        return lost(job, f"exit code {code}")

    def stop(self) -> None:
        """End the job in hand; this may be called from another thread."""
        self._stopped = True
        if process := self._process:
            process.kill()

    def close(self) -> int | None:
        process, self._process = self._process, None
        if process is None:
            return None
        with contextlib.suppress(OSError), process:
            process.kill()
        return process.wait()


def _start() -> subprocess.Popen[bytes]:
    return start_child("kswarm_env.shards.worker", _ONE_THREAD)


class Processes:
    """Up to `count` workers."""

    def __init__(self, count: int) -> None:
        self._workers = [_Worker() for _ in range(count)]
        self._threads = ThreadPoolExecutor(count)

    def run(self, jobs: Iterator[Job]) -> Iterator[tuple[Job, Any]]:
        """Yield jobs with their results as they finish, taking a job only when a worker is free."""
        idle = list(self._workers)
        busy: dict[Future[Any], tuple[Job, _Worker]] = {}
        while True:
            while idle and (job := next(jobs, None)):
                worker = idle.pop()
                busy[self._threads.submit(worker.perform, job, pack(job))] = job, worker
            if not busy:
                return
            if done := wait(busy, _GLANCE, FIRST_COMPLETED).done:
                job, worker = busy.pop(finished := done.pop())
                idle.append(worker)
                yield job, finished.result()

    def close(self) -> None:
        """End the workers, busy or not."""
        for worker in self._workers:
            worker.stop()
        self._threads.shutdown()
        for worker in self._workers:
            worker.close()
