"""Counts collisions where there is no obstacle, in over 100,000 flights: `python benchmarks/safety.py MAPS [POLICY]`.

MAPS is a folder with three maps of the MovingAI benchmarks (R. Stern, N. Sturtevant and others, 2019).
"""

import sys
from pathlib import Path

import joblib
import numpy as np

import kswarm_env
from kswarm_cli.printing import print_table
from kswarm_env import Scenario, load_scenario
from kswarm_env.benchmark.plan import FIRST_SEED
from kswarm_env.evaluation.flight import evaluate

MAPS = "room-32-32-4", "random-32-32-10", "warehouse-10-20-10-2-1"
SLUGGISH = {"response_time": 0.6, "max_acceleration": 0.4}
FLIGHTS_AT_ONCE = 512


def swap(count: int) -> Scenario:
    ring = {"circle_radius": max(2.0, count / 16)}
    area, seconds = [2 * ring["circle_radius"]] * 2, 30.0 * ring["circle_radius"]
    return load_scenario("swap", num_uavs=count, area=area, time_limit=seconds, starts=ring, goals=ring)


def on_map(file: Path, count: int) -> Scenario:
    return load_scenario("corridors", map={"file": file, "cell_size": 0.4}, walls=[], num_uavs=count, time_limit=600)


def cases(maps: Path) -> dict[str, tuple[Scenario, int]]:
    """Return each scenario with its episodes."""
    listed = {f"a swap of {count}": (swap(count), episodes) for count, episodes in ((16, 1000), (64, 50), (128, 12))}
    listed["corridors"] = load_scenario("corridors"), 100
    listed |= {
        f"{name}, {count} UAVs": (on_map(maps / f"{name}.map", count), 20) for name in MAPS for count in (32, 64)
    }
    return listed | {
        "a swap of 16, with inertia": (load_scenario("swap", vehicle=SLUGGISH), 1000),
        "plaza's vehicle, 24 UAVs": (load_scenario("plaza", crowd=None, num_uavs=24), 1000),
        "rooms, with inertia": (load_scenario("rooms", obstacles=[], vehicle=SLUGGISH), 500),
        "mixed": (load_scenario("mixed", obstacles=[]), 1500),
        "mixed, with inertia": (load_scenario("mixed", obstacles=[], vehicle=SLUGGISH), 1200),
    }


def fly(scenario: Scenario, policy: str, seeds: list[int]) -> np.ndarray:
    kswarm_env.set_threads(1)
    return np.array([[each.uavs.success, each.uavs.collided] for each in evaluate(scenario, policy, seeds)])


def main(maps: str, policy: str = "smpc-v3") -> None:
    rows, total, parallel = [], np.zeros(2, int), joblib.Parallel(-1)
    for name, (scenario, episodes) in cases(Path(maps)).items():
        parts = np.array_split(FIRST_SEED + np.arange(episodes), -(-episodes * scenario.num_uavs // FLIGHTS_AT_ONCE))
        flown = np.concatenate(parallel(joblib.delayed(fly)(scenario, policy, part.tolist()) for part in parts))
        success, collided = flown.transpose(1, 0, 2)
        total += success.size, collided.sum()
        rows.append(
            [name, f"{success.size:,}", str(collided.sum()), f"{success.mean():.2%}", f"{success.all(1).mean():.0%}"]
        )
        print(*rows[-1], file=sys.stderr)
    rows.append(["all", f"{total[0]:,}", str(total[1]), "", ""])
    print_table([policy, "flights", "collided", "success", "episodes with all home"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
