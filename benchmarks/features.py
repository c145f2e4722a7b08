"""What each feature costs a step of `clutter`: under random actions, on one thread, resets included."""

import statistics
import time
from typing import Any

import numpy as np
from timing import random_stepper, seconds_per_call

import kswarm_env
from kswarm_cli.printing import print_table
from kswarm_env.core.observing.registry import block_names

WORLDS, ROUNDS = 64, 5
SECONDS = 3.0  # a feature that has had this much time sits out the remaining rounds


def spread_out(step: Any) -> np.ndarray:
    """Stand in for a user's reward term: a little NumPy on the poses."""
    positions = step.poses[..., :3]
    return np.linalg.norm(positions - positions.mean(axis=1, keepdims=True), axis=-1)


_PILLARS = [{"low": [x - 0.2, y - 0.2], "high": [x + 0.2, y + 0.2]} for x in (-1.2, 1.2) for y in (-1.2, 1.2)]
_FLEET = [{"count": 4}, {"count": 2, "radius": 0.18, "speed": 0.3}, {"count": 2, "kind": "ground", "speed": 0.15}]
FEATURES: dict[str, dict[str, Any]] = {
    "inertia": {"vehicle": {"response_time": 0.23, "max_acceleration": 3.6}},
    "gusts": {"vehicle": {"gusts": 0.05}},
    "a poor link": {"link": {"delay": 0.4, "loss": 0.3}},
    "occlusion": {"sensing": {"occlusion": True}},
    "a field of view of 2 rad": {"sensing": {"field_of_view": 2.0}},
    "4 walls": {"walls": _PILLARS},
    "a mixed fleet": {"uavs": _FLEET},
    "a crowd of 12 for the obstacles": {"obstacles": [], "crowd": {"count": 12, "radius": 0.1125}},
    **{f"the observation {name}": {"observation": name} for name in ("compact", "predictive")},
    **{f"the block {name}": {"observe": [name]} for name in block_names()},
    "an extra reward term": {"extra_rewards": [spread_out]},
}


def step_timer(keys: dict[str, Any]) -> Any:
    """Return a function that flies a whole episode, and returns the CPU seconds of one UAV's step."""
    env = kswarm_env.BatchEnv("clutter", WORLDS, **keys)
    step, uavs = random_stepper(env), env.num_worlds * env.num_uavs
    return lambda: seconds_per_call(step, env.scenario.max_steps, 1, time.process_time) / uavs


def main() -> None:
    kswarm_env.set_threads(1)
    plain, rows, all_plain = step_timer({}), [], []
    for name, keys in FEATURES.items():
        timer, turns = step_timer(keys), []
        deadline = time.process_time() + SECONDS
        while len(turns) < ROUNDS and time.process_time() < deadline:  # in turns, since a machine's pace drifts
            turns.append((plain(), timer()))
        all_plain += [without for without, _ in turns]
        seconds = statistics.median(with_it for _, with_it in turns)
        ratio = statistics.median(with_it / without for without, with_it in turns)
        rows.append([name, f"{1e9 * seconds:,.0f}", f"{ratio:.2f}"])
    first = ["nothing", f"{1e9 * statistics.median(all_plain):,.0f}", "1.00"]
    print_table([f"{WORLDS} worlds of clutter with", "ns for a UAV's step", "ratio"], [first, *rows])


if __name__ == "__main__":
    main()
