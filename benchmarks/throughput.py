"""UAV-steps per second under random actions, beside VMAS and MPE2. Needs the `peers` extra.

kswarm is timed over whole episodes, resets included. The peers are spared theirs.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from timing import random_stepper, seconds_per_call

import kswarm_env
from kswarm_cli.printing import print_table
from kswarm_env.errors import import_extra
from kswarm_env.machinery.jit import kernel
from kswarm_env.machinery.sharing import first_claim, next_claim, run_shared

AGENTS = 4  # of `rings`, and of the single worlds
THREADS = (1, 2)
PASSES = 2


def kswarm_rate(scenario: str, agents: int, worlds: int) -> float:
    env = kswarm_env.BatchEnv(scenario, worlds)
    assert env.num_uavs == agents
    return worlds * agents / seconds_per_call(random_stepper(env), env.scenario.max_steps)


def vmas_rate(scenario: str, agents: int, worlds: int) -> float:
    env = import_extra("vmas", "peers").make_env(scenario, worlds, continuous_actions=False, n_agents=agents, seed=0)
    actions = itertools.cycle([env.get_random_actions() for _ in range(4)])
    return worlds * agents / seconds_per_call(lambda: env.step(next(actions)), max(1, 16_384 // (worlds * agents)))


@kernel
def _fill(board: np.ndarray, bell: np.ndarray, member: int, rows: np.ndarray) -> None:
    start, stop = first_claim(board, bell, member)
    while start < stop:
        for row in range(start, stop):
            for entry in range(rows.shape[1]):
                rows[row, entry] = row
        start, stop = next_claim(board, bell, member, stop - start)


def writing_rate(agents: int, worlds: int) -> float:
    """Return the rate of only writing a new array of observations: no simulator of this interface can beat it."""
    rows, size = worlds * agents, kswarm_env.OBSERVATION_SIZE
    return rows / seconds_per_call(lambda: run_shared(_fill, rows, rows // 2, np.empty((rows, size), np.float32)), 200)


def parallel_rate(env: Any, steps: int) -> float:
    env.reset(seed=0)
    draws = [{agent: int(env.action_space(agent).sample()) for agent in env.agents} for _ in range(64)]
    actions = itertools.cycle(draws)
    return AGENTS / seconds_per_call(lambda: env.step(next(actions)) if env.agents else env.reset(), steps)


# By name and number of agents, with the batch sizes to try. The first of each number is kswarm.
CONTENDERS: dict[tuple[str, int], tuple[Callable[[int, int], float], tuple[int, ...]]] = {
    ("BatchEnv clutter", 8): (functools.partial(kswarm_rate, "clutter"), (64, 128, 256, 512)),
    ("VMAS navigation", 8): (functools.partial(vmas_rate, "navigation"), (2048, 4096, 8192)),
    ("BatchEnv rings", AGENTS): (functools.partial(kswarm_rate, "rings"), (256, 512, 1024, 2048)),
    ("VMAS navigation", AGENTS): (functools.partial(vmas_rate, "navigation"), (4096, 8192, 16_384, 32_768)),
    ("VMAS simple_spread", AGENTS): (functools.partial(vmas_rate, "simple_spread"), (8192, 32_768, 131_072)),
    ("only writing observations", AGENTS): (writing_rate, (1024, 2048)),
}


def best_rates() -> dict[tuple[str, int, int], tuple[float, int]]:
    """Return the best (rate, worlds) by name, agents and threads. They take turns, since a machine's pace drifts."""
    torch, best = import_extra("torch", "peers"), {}
    for _, ((name, agents), (rate, sizes)), threads in itertools.product(range(PASSES), CONTENDERS.items(), THREADS):
        kswarm_env.set_threads(threads)
        torch.set_num_threads(threads)
        key = name, agents, threads
        best[key] = max(best.get(key, (0.0, 0)), *((rate(agents, size), size) for size in sizes))
    return best


def main() -> None:
    best, own, rows = best_rates(), {}, []
    for (name, agents, threads), (rate, worlds) in best.items():
        ratio = own.setdefault((agents, threads), rate) / rate
        rows.append([name, str(agents), str(threads), f"{worlds:,}", f"{rate:,.0f}", f"{ratio:.2f}"])
    view = parallel_rate(kswarm_env.parallel_env("rings"), 20_000)
    mpe = import_extra("mpe2.simple_spread_v4", "peers").parallel_env(N=AGENTS, max_cycles=10**6)
    for name, rate in (("PettingZoo view, rings", view), ("MPE2 simple_spread", parallel_rate(mpe, 1000))):
        rows.append([name, str(AGENTS), "1", "1", f"{rate:,.0f}", f"{view / rate:.2f}"])
    print_table(["", "agents", "threads", "worlds", "UAV-steps/s", "kswarm / this"], rows)
    print(f"From one thread to two: clutter {own[8, 2] / own[8, 1]:.2f}x, rings {own[AGENTS, 2] / own[AGENTS, 1]:.2f}x")


if __name__ == "__main__":
    main()
