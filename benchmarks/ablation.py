"""What each part of `smpc-v3` is worth: `python benchmarks/ablation.py [FIRST_SEED]`.

Each is turned off alone, in the scenario that it is there for, and compared on the same episodes.
"""

import sys

import joblib
import numpy as np

import kswarm_env
from kswarm_baselines.forecasting.unseen import unseen_rush
from kswarm_cli.printing import print_table
from kswarm_env.benchmark.paired import compare
from kswarm_env.benchmark.plan import FIRST_SEED
from kswarm_env.evaluation.flight import evaluate

LAWNMOWERS, LAYOUT_EPISODES = "rush on lawnmower paths", 16  # so many episodes share the paths, and fly as a batch
PARTS = {  # by scenario: its episodes, the metric, and the settings that turn a part off
    "corridors": (16, "success", ["safe_braking=false", "insistence=1"]),
    "sim2real": (64, "success", ["latency=false"]),
    "convoy": (16, "tracking_error", ["pursuit=0"]),
    "swap,link.loss=0.9": (48, "success", ["silence=0", "keep_right=0"]),
    "plaza": (256, "success", ["hedge=false", "edge_cost=0"]),
    "thicket": (96, "success", ["impatience=0"]),
    LAWNMOWERS: (256, "success", ["predictor=koopman-learned"]),
}


def fly(scenario: str, policy: str, seeds: range, metric: str) -> np.ndarray:
    """Return a metric by episode and UAV."""
    kswarm_env.set_threads(1)
    if scenario == LAWNMOWERS:
        batches = (seeds[first : first + LAYOUT_EPISODES] for first in range(0, len(seeds), LAYOUT_EPISODES))
        outcomes = [each for batch in batches for each in evaluate(unseen_rush(batch[0], ["lawnmower"]), policy, batch)]
    else:
        outcomes = evaluate(scenario, policy, seeds)
    return np.array([getattr(each.uavs, metric) for each in outcomes], float)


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
            means = (format(each.mean(), ".1%" if metric == "success" else ".3f") for each in (whole, without))
            rows.append([off, scenario, metric, str(len(whole)), *means, f"{p:.2g}"])
    print_table(["turned off", "scenario", "metric", "episodes", "with", "without", "p"], rows, labels=3)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
