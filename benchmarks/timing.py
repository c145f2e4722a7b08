"""How the benchmarks take times and read memory."""

import itertools
import resource
import statistics
import sys
import time
from collections.abc import Callable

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
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
