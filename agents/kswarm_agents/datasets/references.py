"""The reference scores of a scenario, by which `minari.get_normalized_score` scales a return."""

from typing import Any

import numpy as np

from kswarm_env import Scenario
from kswarm_env.core.lineage import VALIDATION_SEEDS
from kswarm_env.evaluation.flight import Flight

_POLICIES = {"ref_min_score": "random", "ref_max_score": "smpc-v2"}
_FLIGHTS = 256


def reference_scores(scenario: Scenario) -> dict[str, Any]:
    """Return Minari's metadata. The episodes are always the same, so all datasets of a scenario share one scale."""
    bare = scenario.model_copy(update={"observation": "raw", "observe": ()})
    seeds = range(VALIDATION_SEEDS, VALIDATION_SEEDS - (-_FLIGHTS // scenario.num_uavs))
    scores = {key: _mean_return(Flight(bare, policy, seeds)) for key, policy in _POLICIES.items()}
    return scores | {"num_episodes_average_score": len(seeds) * scenario.num_uavs}


def _mean_return(flight: Flight) -> float:
    returns = np.zeros(flight.worlds.shape)
    while not flight.over:
        flight.step()
        returns += flight.worlds.signals[0]
    return float(returns.mean())
