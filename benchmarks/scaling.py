"""Time and memory per UAV-step as one world grows at equal density, and memory over a long run."""

import itertools
import tracemalloc

from timing import peak_megabytes, random_stepper, seconds_per_call

from kswarm_cli.printing import print_table
from kswarm_env import BatchEnv, Scenario, load_scenario, set_threads

LONG_RUN = 10_000_000  # steps, counted over the worlds
LONG_RUN_WORLDS = 8


def fleet_of(uavs: int) -> Scenario:
    """Return `fleet` with another number of UAVs, at the same density."""
    side = 5.0 * (uavs / 8) ** 0.5
    return load_scenario("fleet", num_uavs=uavs, num_obstacles=uavs * 3 // 2, area=[side, side])


def cost_per_uav(uavs: int) -> tuple[float, float]:
    """Return the seconds of a UAV-step, over whole episodes, and the peak bytes for each UAV."""
    scenario = fleet_of(uavs)
    seconds = seconds_per_call(random_stepper(BatchEnv(scenario)), scenario.max_steps * max(1, 1000 // uavs))
    tracemalloc.start()
    step = random_stepper(BatchEnv(scenario))
    for _ in range(3):
        step()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds / uavs, peak / uavs


def long_run() -> None:
    step, peaks = random_stepper(BatchEnv("rings", LONG_RUN_WORLDS)), []
    for _ in range(10):
        for _ in range(LONG_RUN // LONG_RUN_WORLDS // 10):
            step()
        peaks.append(peak_megabytes())
    print(f"peak memory after {LONG_RUN // 10:,} steps: {peaks[0]:.1f} MB; after {LONG_RUN:,}: {peaks[-1]:.1f} MB")


def main() -> None:
    set_threads(1)
    long_run()  # first, while the process's peak is still its own
    costs = {uavs: cost_per_uav(uavs) for uavs in (100, 1000, 10_000)}
    rows = [[f"{uavs:,}", f"{seconds * 1e9:.0f}", f"{size:,.0f}", "", ""] for uavs, (seconds, size) in costs.items()]
    for row, (smaller, larger) in zip(rows[1:], itertools.pairwise(costs.values()), strict=True):
        row[3:] = f"{larger[0] / smaller[0]:.2f}", f"{larger[1] / smaller[1]:.2f}"
    print_table(["UAVs", "ns a UAV-step", "bytes a UAV", "time growth", "memory growth"], rows, labels=0)


if __name__ == "__main__":
    main()
