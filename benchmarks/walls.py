"""What walls and the lidar cost, on one thread: beside VMAS's lidar, and as the walls grow in number."""

import itertools
import math
import time

import numpy as np
from timing import random_stepper, seconds_per_call

import kswarm_env
from kswarm_cli.printing import print_table
from kswarm_env.errors import import_extra

AGENTS, RAYS, PASSES = 8, 32, 2
UAVS = 400  # in each batch among pillars


def rooms_rate(worlds: int) -> float:
    env = kswarm_env.BatchEnv("rooms", worlds, observe=["rays"])
    return worlds * AGENTS / seconds_per_call(random_stepper(env), env.scenario.max_steps, 1)


def vmas_rate(worlds: int) -> float:
    make = import_extra("vmas", "peers").make_env
    env = make("navigation", worlds, continuous_actions=False, n_agents=AGENTS, n_lidar_rays=RAYS, seed=0)
    actions = itertools.cycle([env.get_random_actions() for _ in range(4)])
    return worlds * AGENTS / seconds_per_call(lambda: env.step(next(actions)), max(1, 2048 // worlds))


def among_pillars(count: int) -> tuple[float, float]:
    """Return the seconds of a UAV's step, and of its reset, with a given pillar for each m², and goals anywhere."""
    side, uavs = math.sqrt(count), count // 25
    corners = np.random.default_rng(0).uniform(-side / 2, side / 2 - 0.3, (count, 2))
    walls = [{"low": corner, "high": corner + 0.3} for corner in corners]
    keys = {"area": [side, side], "num_uavs": uavs, "num_obstacles": 3 * uavs // 2, "walls": walls, "observe": ["rays"]}
    env = kswarm_env.BatchEnv("clutter", UAVS // uavs, **keys)
    step = seconds_per_call(random_stepper(env), 90)
    started = time.perf_counter()
    env.reset(seed=1)
    return step / UAVS, (time.perf_counter() - started) / UAVS


def main() -> None:
    kswarm_env.set_threads(1)
    import_extra("torch", "peers").set_num_threads(1)
    own = theirs = 0.0
    for _ in range(PASSES):
        own = max(own, *map(rooms_rate, (32, 128)))
        theirs = max(theirs, *map(vmas_rate, (256, 1024, 4096)))
    rows = [["rooms with rays", f"{own:,.0f}", ""], ["VMAS navigation", f"{theirs:,.0f}", f"{own / theirs:.1f}"]]
    print_table([f"{AGENTS} agents, {RAYS} rays", "UAV-steps/s", "kswarm / this"], rows)
    few, many = np.min([[among_pillars(100), among_pillars(1000)] for _ in range(PASSES)], axis=0)
    rows = [
        [name, f"{1e6 * a:.2f}", f"{1e6 * b:.2f}", f"{b / a:.2f}"]
        for name, a, b in zip(("step", "reset"), few, many, strict=True)
    ]
    print_table(["µs for each UAV", "100 walls", "1,000 walls", "ratio"], rows)


if __name__ == "__main__":
    main()
