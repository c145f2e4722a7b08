"""Compiles on the idle cores the kernels that this process is about to call.

Nobody lists them. A tracer process rehearses the work as plain Python, which needs no compiling, and reports each
kernel that is called, with its types. Other processes compile those into the cache, the largest first. This is only
a head start: whatever they miss or fail at is compiled as usual, when it is called.
"""

import functools
import pickle
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from kswarm_env.machinery import compiling
from kswarm_env.machinery.compile_worker import BUSY, Order
from kswarm_env.machinery.pipes import start_child
from kswarm_env.machinery.progress import Progress, title_of
from kswarm_env.machinery.threads import get_threads

Process: TypeAlias = subprocess.Popen[bytes]
Rehearsal: TypeAlias = Callable[[], object]

_MOST_HELPERS = 3  # a flight has only a few large kernels, and each process takes 400 MB


@contextmanager
def compiling_ahead(plan: Callable[[], Rehearsal | None]) -> Iterator[None]:
    """If a kernel inside the block is not in the cache, start on all those that a rehearsal calls.

    Only then is `plan` asked for the rehearsal, if there can be one. That is pickled and run in another process, a
    thousand times slower than usual, so it should be short, and change nothing.
    """
    before = compiling.progress
    workers = compiling.progress = _Workers(plan)
    try:
        yield
    finally:
        compiling.progress = before
        workers.stop()


class _Workers(Progress):
    """The tracer and the helpers, each tended by a thread of this process, and what they have done."""

    def __init__(self, plan: Callable[[], Rehearsal | None]) -> None:
        super().__init__()
        self._plan = plan
        self._started: float | None = None
        self._processes: list[Process] = []
        self._threads: list[threading.Thread] = []
        self._changed = threading.Condition()
        self._orders: list[Order] = []
        self._taken: set[tuple[str, ...]] = set()  # these two hold the module, name and types of orders
        self._done: set[tuple[str, ...]] = set()  # by the helpers
        self._tracing, self._stopped = True, False

    def missed(self) -> None:
        if self._started is not None:
            return
        self._started = time.monotonic()
        if (rehearsal := self._plan()) is None:
            return
        helpers = min(get_threads() - 1, _MOST_HELPERS) if compiling.cache_root() else 0
        with suppress(OSError, RuntimeError):  # no more processes or threads are allowed
            self._start(functools.partial(self._hear_tracer, rehearsal), NUMBA_DISABLE_JIT="1")
            for number in range(helpers):
                # The first leaves this process the kernel that it calls next, which shares code with the last one.
                self._start(functools.partial(self._keep_busy, number == 0))

    def wait_for(self, kernel: Any) -> None:
        if order := self._take(wait=False):
            order.fill()
        else:
            self.say(f"compiling {title_of(kernel.__module__)}", self.how_far())

    def begin(self, kernel: Any, signature: Any, root: Path | None) -> None:
        self._taken.add((kernel.__module__, kernel.__name__, str(signature)))
        super().begin(kernel, signature, root)

    def how_far(self) -> str:
        if self._tracing or not self._orders or self._started is None:
            return super().how_far()
        done = sum(order.size for order in self._orders if order[:3] in self._done or order.is_loaded())
        share = min(done / sum(order.size for order in self._orders), 0.99)
        return f"about {share:.0%} done after {time.monotonic() - self._started:.0f} s"

    def stop(self) -> None:
        """End the processes. Numba writes each file whole or not at all, and their locks end with them."""
        with self._changed:
            self._stopped = True
            self._changed.notify_all()
        for process in self._processes:
            process.kill()
        for thread in self._threads:
            thread.join()
        for process in self._processes:
            with suppress(OSError), process:
                pass

    def _start(self, tend: Callable[[Process], None], **variables: str) -> None:
        def tend_until_lost() -> None:
            with suppress(OSError, EOFError, pickle.PickleError):
                tend(process)

        process = start_child("kswarm_env.machinery.compile_worker", variables, subprocess.DEVNULL)
        self._processes.append(process)
        thread = threading.Thread(target=tend_until_lost, name="kswarm-compiling", daemon=True)
        thread.start()
        self._threads.append(thread)

    def _hear_tracer(self, rehearsal: Rehearsal, tracer: Any) -> None:
        try:
            _send(tracer, rehearsal)
            while order := pickle.load(tracer.stdout):
                with self._changed:
                    self._orders.append(order)
                    self._changed.notify_all()
        finally:
            with self._changed:
                self._tracing = False
                self._changed.notify_all()

    def _keep_busy(self, spare_next: bool, helper: Any) -> None:
        pickle.load(helper.stdout)
        while order := self._take(wait=True, spare_next=spare_next):
            _send(helper, order)
            while pickle.load(helper.stdout) == BUSY:
                self.say(f"compiling {title_of(order.module)}", self.how_far())
            self._done.add(order[:3])
        helper.kill()

    def _take(self, wait: bool, spare_next: bool = False) -> Order | None:
        """Return the largest order that nobody has taken, or None if there is none to come."""
        with self._changed:
            while not self._stopped:
                free = [order for order in self._orders if not (order[:3] in self._taken or order.is_loaded())]
                if spare_next and (len(free) > 1 or self._tracing):
                    free = free[1:]
                if free:
                    order = max(free, key=lambda order: order.size)
                    self._taken.add(order[:3])
                    return order
                if not (wait and self._tracing):
                    break
                self._changed.wait()
        return None


def _send(process: Any, request: object) -> None:
    pickle.dump(pickle.dumps(request), process.stdin)
    process.stdin.flush()
