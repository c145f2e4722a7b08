"""How the benchmarks take times and read memory."""

import itertools
import statistics
import sys
import time
from collections.abc import Callable, Iterable

import numpy as np

from kswarm_env import NUM_ACTIONS, BatchEnv


def seconds_per_call(
    function: Callable[[], object], calls: int, rounds: int = 3, clock: Callable[[], float] = time.perf_counter
) -> float:
    """Return the median, over rounds, of the mean time of `calls` calls. One call before them is not timed."""
    function()
    times = []
    for _ in range(rounds):
        started = clock()
        for _ in range(calls):
            function()
        times.append((clock() - started) / calls)
    return statistics.median(times)


def random_stepper(env: BatchEnv) -> Callable[[], object]:
    """Return a function that steps the environment with random actions, drawn beforehand."""
    env.reset(seed=0)
    actions = itertools.cycle(np.random.default_rng(0).integers(NUM_ACTIONS, size=(64, env.num_worlds, env.num_uavs)))
    return lambda: env.step(next(actions))


def peak_megabytes() -> float:
    """Return the most memory that this process has held."""
    import resource  # Windows lacks it, and can still run the benchmarks that only take times

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def against_first(names: Iterable[str], turns: list[list[float]], per_second: float = 1.0) -> list[list[str]]:
    """Return a row for each case: its median time over the turns, and how many times as fast as the first it was."""
    rows = []
    for name, times in zip(names, zip(*turns, strict=True), strict=True):
        ratio = statistics.median(turn[0] / seconds for turn, seconds in zip(turns, times, strict=True))
        rows.append([name, f"{per_second * statistics.median(times):.1f}", f"{ratio:.2f}"])
    return rows
