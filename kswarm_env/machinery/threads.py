"""Runs a kernel over a range of items on several threads.

These are plain Python threads around kernels that release the GIL. Unlike Numba's OpenMP layer they survive `fork`,
and they sleep between calls instead of spinning for long on the cores that torch needs.
"""

import functools
import itertools
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from typing import Any, TypeAlias

import numba

from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.jit import COMPILING

Outcomes: TypeAlias = SimpleQueue[BaseException | None]

_jobs: SimpleQueue[Any] = SimpleQueue()
_helpers: list[threading.Thread] = []
_limit: int | None = None
_called: set[Callable[..., Any]] = set()


def get_threads() -> int:
    """Return how many threads kernels may use: what `set_threads` said, or else Numba's setting."""
    if _limit is not None:
        return _limit
    try:
        numba.threading_layer()
    except ValueError:  # asking further would start Numba's own pool, which resets torch's thread count
        return _within_quota(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return _within_quota(numba.get_num_threads())


@functools.cache
def _within_quota(count: int) -> int:
    """Numba's default counts cores, and overlooks a container's CPU quota."""
    if count == 1 or "NUMBA_NUM_THREADS" in os.environ:
        return int(count)
    import joblib

    return min(int(count), joblib.cpu_count())


def set_threads(count: int | None) -> None:
    """Set how many threads kernels may use in this process; None follows Numba. Results do not depend on it."""
    global _limit
    if count is not None and not (isinstance(count, int) and 1 <= count <= 1024):
        raise KSwarmError(f"the thread count must be a whole number from 1 to 1024, not {count!r}")
    _limit = count


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Use `count` threads inside the block."""
    before = _limit
    set_threads(count)
    try:
        yield
    finally:
        set_threads(before)


def count_parts(function: Callable[..., Any], count: int, grain: int) -> int:
    """Return how many threads should work on `count` items, if each is to have `grain` or more."""
    if count < 2 * grain or not COMPILING:  # plain Python gains nothing from threads, and is for debugging
        return 1
    # A first call may compile for half a minute, and Ctrl-C cannot stop a helper that does so.
    plain = getattr(function, "__func__", function)
    if plain not in _called:
        _called.add(plain)
        return 1
    return min(get_threads(), count // grain)


def run_split(function: Callable[..., Any], count: int, grain: int, *arguments: Any) -> None:
    """Call `function(start, stop, *arguments)` on parts of `range(count)`, a part per thread.

    A part has at least `grain` items; about 100 µs of work repays waking a thread.
    """
    parts = count_parts(function, count, grain)
    if parts == 1:
        function(0, count, *arguments)
        return
    # This thread starts at once and should finish last, so as not to be woken in turn; it takes a little more.
    lead = grain // 2
    edges = [lead + (count - lead) * part // parts for part in range(1, parts + 1)]
    finished = hand_out(function, [(start, stop, *arguments) for start, stop in itertools.pairwise(edges)])
    try:
        function(0, edges[0], *arguments)
    finally:
        wait_for(finished, parts - 1)


def hand_out(function: Callable[..., Any], calls: list[tuple[Any, ...]]) -> Outcomes:
    """Have helper threads call a function once with each tuple of arguments. If none can be started, this one does."""
    with suppress(RuntimeError):  # the system allows no more threads just now; fewer give the same results
        while len(_helpers) < len(calls):
            helper = threading.Thread(target=_serve, args=(_jobs,), name="kswarm", daemon=True)
            helper.start()
            _helpers.append(helper)
    finished: Outcomes = SimpleQueue()
    for arguments in calls:
        if _helpers:
            _jobs.put((function, arguments, finished))
        else:
            _work(function, arguments, finished)
    return finished


def wait_for(finished: Outcomes, calls: int) -> None:
    """Wait until all the calls handed out have ended, and raise the first error among them."""
    for outcome in [finished.get() for _ in range(calls)]:
        if outcome is not None:
            raise outcome


def _serve(jobs: SimpleQueue[Any]) -> None:
    while True:
        _work(*jobs.get())


def _work(function: Callable[..., Any], arguments: tuple[Any, ...], finished: Outcomes) -> None:
    try:
        function(*arguments)
    except BaseException as error:
        finished.put(error)
    else:
        finished.put(None)


def _forget_helpers() -> None:
    global _jobs
    _jobs = SimpleQueue()
    _helpers.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_helpers)
