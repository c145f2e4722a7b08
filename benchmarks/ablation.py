"""What each part of `smpc-v3` is worth: `python benchmarks/ablation.py [FIRST_SEED]`.

Each is turned off alone, in the scenario that it is there for, and compared on the same episodes.
"""

import sys
from pathlib import Path

import joblib
import numpy as np

import kswarm_env
from kswarm_cli.printing import print_table
from kswarm_env.benchmark.paired import compare
from kswarm_env.benchmark.plan import FIRST_SEED
from kswarm_env.evaluation.flight import evaluate

PARTS = {  # by scenario: its episodes, the metric, and the settings that turn a part off
    "corridors": (16, "success", ["insistence=1"]),
    str(Path(__file__).parents[1] / "examples" / "swap64.toml"): (16, "collided", ["safe_braking=false"]),
    "sim2real": (192, "success", ["latency=false", "hedge=false", "edge_cost=0"]),
    "convoy": (16, "tracking_error", ["pursuit=0"]),
    "swap,link.loss=0.9": (48, "success", ["silence=0", "keep_right=0"]),
    "thicket": (48, "success", ["impatience=0"]),
}


def fly(scenario: str, policy: str, seeds: range, metric: str) -> np.ndarray:
    """Return a metric by episode and UAV."""
    kswarm_env.set_threads(1)
    return np.array([getattr(each.uavs, metric) for each in evaluate(scenario, policy, seeds)], float)


def main(first_seed: int = FIRST_SEED) -> None:
    jobs = {
        (scenario, off): (f"smpc-v3,{off}".strip(","), range(first_seed, first_seed + episodes), metric)
        for scenario, (episodes, metric, settings) in PARTS.items()
        for off in ("", *settings)
    }
    results = joblib.Parallel(-1)(joblib.delayed(fly)(scenario, *job) for (scenario, _), job in jobs.items())
    flown, rows = dict(zip(jobs, results, strict=True)), []
    for (scenario, off), without in flown.items():
        if off:
            whole, metric = flown[scenario, ""], PARTS[scenario][1]
            p = compare((without - whole).sum(axis=1), np.full(len(whole), whole.shape[1])).p
            means = (format(each.mean(), ".3f" if metric == "tracking_error" else ".1%") for each in (whole, without))
            rows.append([off, Path(scenario).name, metric, str(len(whole)), *means, f"{p:.2g}"])
    print_table(["turned off", "scenario", "metric", "episodes", "with", "without", "p"], rows, labels=3)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
